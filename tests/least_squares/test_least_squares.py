import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from scipy.fft import dct, idct
from scipy.optimize import lsq_linear, nnls
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from htp_numba import solve_least_squares

from .. import families

STORAGES = pytest.mark.parametrize("store", [np.asarray, sp.csr_array, sp.coo_matrix, aslinearoperator])


def planted(m, n, nonzeros, level=0.0, seed=0):
    """A, b, the length of b's error, and x."""
    rng = np.random.default_rng(seed)
    A, x = rng.normal(size=(m, n)), np.zeros(n)
    x[rng.permutation(n)[:nonzeros]] = rng.uniform(0.5, 2, nonzeros)
    error = level * np.sqrt(nonzeros) * rng.normal(size=m)
    return A, A @ x + error, np.linalg.norm(error), x


@STORAGES
@pytest.mark.parametrize(("lower", "upper"), [(0, np.inf), (-np.inf, np.inf), (-0.1, 0.2), (0.05, 1)])
def test_minimiser(store, lower, upper):
    A, b, _, _ = planted(50, 20, 5, level=1)
    result = solve_least_squares(store(A), b, lower=lower, upper=upper)
    assert result.success
    np.testing.assert_allclose(result.x, lsq_linear(A, b, (lower, upper), method="bvls").x, atol=1e-9)
    assert result.misfit == pytest.approx(np.linalg.norm(A @ result.x - b))


@STORAGES
@pytest.mark.parametrize("level", [0, 1e-2])
def test_planted_support_is_found(store, level):
    A, b, noise, x = planted(80, 300, 25, level)
    result = solve_least_squares(store(A), b, noise=noise)
    assert result.success
    assert np.linalg.norm(A @ result.x - b) <= noise + 1e-12
    assert result.support.tolist() == np.flatnonzero(x).tolist()


def test_sparsest_of_many_minimisers():
    A, b, _, x = planted(60, 200, 22)
    result = solve_least_squares(np.vstack([A, np.zeros(200)]), np.r_[b, 3])
    np.testing.assert_allclose(result.x, x, atol=1e-9)
    assert result.misfit == pytest.approx(3)


def test_columns_in_mixed_units():
    A, b, noise, x = planted(80, 300, 20, 1e-2)
    result = solve_least_squares(A * np.logspace(-8, 8, 300), b, noise=noise)
    assert result.support.tolist() == np.flatnonzero(x).tolist()


def test_large_sparse_matrix():
    rng, x = np.random.default_rng(0), 1.0 * (np.arange(20_000) % 200 == 0)
    A = sp.random_array((3000, 20_000), density=0.004, rng=rng, data_sampler=rng.standard_normal)
    error = 1e-3 * rng.normal(size=3000)
    result = solve_least_squares(A, A @ x + error, noise=np.linalg.norm(error))
    assert result.success
    assert len(result.support) <= 100


def test_condition_number_is_not_squared():
    rng = np.random.default_rng(0)
    U, V = (np.linalg.qr(rng.normal(size=(m, 20)))[0] for m in (40, 20))
    A, x = U * np.logspace(0, -9, 20) @ V.T, rng.uniform(1, 2, 20)
    np.testing.assert_allclose(solve_least_squares(A, A @ x).x, x, atol=1e-4)


def test_noise_that_cannot_be_met():
    result = solve_least_squares([[1, 1]], [-1], noise=0.5)
    assert result.status == "infeasible"
    assert "the least misfit is 1." in result.message
    assert pickle.loads(pickle.dumps(result)).misfit == 1


@pytest.mark.parametrize("seed", range(5))
def test_best_three_columns(seed):
    rng = np.random.default_rng(seed)
    A, b = rng.uniform(size=(15, 12)), rng.uniform(size=15)
    best = min(nnls(A[:, columns], b)[1] for columns in itertools.combinations(range(12), 3))
    result = solve_least_squares(A, b, max_nonzeros=3)
    assert result.success
    assert len(result.support) <= 3
    assert np.linalg.norm(A @ result.x - b) == pytest.approx(best)


@STORAGES
def test_both_options(store):
    A, b, noise, _ = planted(40, 100, 6, 1e-2)
    assert len(solve_least_squares(store(A), b, noise=noise, max_nonzeros=9).support) == 6
    too_few = solve_least_squares(store(A), b, noise=noise, max_nonzeros=3)
    assert not too_few.success
    assert len(too_few.support) == 3


def test_exchanges_leave_few_more_blurred_spikes_than_were_planted():
    surplus = 0
    for seed in range(10):
        A, x = families.blurred_spikes(3, seed)
        error = 1e-2 * np.random.default_rng(seed).normal(size=len(A))
        surplus += len(solve_least_squares(A, A @ x + error, noise=np.linalg.norm(error)).support)
        surplus -= np.count_nonzero(x)
    assert surplus <= 6


def test_time_limit_that_is_ample_does_not_cut_a_wide_selection_short():
    A, b, _, _ = planted(40, 3000, 10)
    result = solve_least_squares(A, b, max_nonzeros=3, time_limit=30)
    assert result.success
    assert "cut short" not in result.message


def test_limit_is_reported():
    A, b, noise, _ = planted(80, 300, 25, 1e-2)
    assert solve_least_squares(A, b, noise=noise, max_iter=2).status == "max_iter"


def test_labels_are_aligned():
    A = pd.DataFrame([[1, 0], [0, 2]], ["r", "s"], ["u", "v"])
    result = solve_least_squares(A, pd.Series({"s": 8, "r": 3}), upper=pd.Series({"v": 1, "u": 9}))
    np.testing.assert_allclose(result.x, [3, 1])


@pytest.mark.parametrize(
    ("A", "b", "options", "message"),
    [
        ([[1, np.nan]], [1], {}, "A must be finite"),
        ([1, 2], [1], {}, "A must be a 2-D"),
        ([[1, 2]], [1, 2], {}, "b must be a vector of length 1"),
        ([[1, 2]], [1], {"noise": -1}, "noise must be non-negative"),
        ([[1, 2]], [1], {"max_nonzeros": 1, "lower": 1}, "the bounds keep 2 entries from zero"),
    ],
)
def test_bad_input_is_named(A, b, options, message):
    with pytest.raises(ValueError, match=message):
        solve_least_squares(A, b, **options)


def test_small_slope_is_no_proof_that_nothing_fits():
    A = np.exp(-np.outer(np.linspace(0, 5, 30), np.geomspace(0.1, 10, 30)))
    result = solve_least_squares(A, A @ np.linspace(0, 1, 30), upper=1, noise=1e-10)
    assert result.success
    assert result.misfit <= 1.01e-10


@pytest.mark.parametrize("shape", [(60, 20), (20, 60), (40, 40), (200, 100)])
@pytest.mark.parametrize("seed", range(4))
def test_free_variables_on_columns_that_are_dependent_up_to_rounding(shape, seed):
    rng, (m, n) = np.random.default_rng(seed), shape
    A = np.exp(-np.outer(np.linspace(0, 5, m), np.geomspace(0.1, 10, n)))
    b = A @ rng.normal(size=n) + 0.01 * rng.normal(size=m)
    result = solve_least_squares(A, b, lower=-np.inf, sparsify=False)
    assert result.success
    units = A / np.linalg.norm(A, axis=0)
    truncated = np.linalg.norm(units @ np.linalg.lstsq(units, b, rcond=1e-11)[0] - b)
    assert np.linalg.norm(A @ result.x - b) <= 1.001 * truncated
    assert m > 20 or "dependent up to 1e-12" in result.message


def test_small_slope_is_no_proof_of_a_minimum():
    A = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(10_000, 10_000))
    result = solve_least_squares(A, np.sin(np.linspace(0, np.pi, 10_002))[1:-1], max_iter=0)
    assert result.status == "max_iter"


def test_sparse_matrix_too_ill_conditioned_for_products_is_factored():
    A = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(10_000, 10_000))
    x = 0.1 + np.sin(np.linspace(0, 3, 10_000)) ** 2
    result = solve_least_squares(A, A @ x, sparsify=False)
    assert result.success
    np.testing.assert_allclose(result.x, x, atol=1e-5)


def test_terms_that_cancel_excuse_only_their_own_rows():
    result = solve_least_squares([[1, -1], [0, 1e-8], [0, 0]], [0, 1, 5e-7], noise=1e-12)
    assert (result.status, result.misfit) == ("infeasible", pytest.approx(5e-7, rel=1e-2))


def test_no_columns():
    assert solve_least_squares(np.zeros((2, 0)), [3, 4], noise=0).status == "infeasible"
    assert solve_least_squares(np.zeros((2, 0)), [0, 0], noise=0).success


def test_column_of_zeros_has_no_size():
    result = solve_least_squares([[1e-100, 0]], [3e-100], lower=[0, 1])
    np.testing.assert_allclose(result.x, [3, 1])


@pytest.mark.parametrize("option", ["noise", "max_nonzeros"])
def test_limit_costs_no_answer_that_was_found(option):
    A, b, noise, _ = planted(60, 300, 18, 0.1)
    wish, best = {"noise": noise, "max_nonzeros": 18}[option], np.inf
    for max_iter in 100, 130, 200, 400, 10_000:
        result = solve_least_squares(A, b, max_iter=max_iter, **{option: wish})
        assert result.success
        score = len(result.support) if option == "noise" else result.misfit
        assert score <= best + 1e-12
        best = score


def test_wide_regression_is_solved_without_the_minimiser():
    A, b, _, x = planted(200, 5000, 8, 0.1)
    result = solve_least_squares(A, b, max_nonzeros=8, lower=-np.inf)
    assert result.support.tolist() == np.flatnonzero(x).tolist()
    assert "minimiser" not in [stage.name for stage in result.stages]


@pytest.mark.parametrize("option", ["noise", "max_nonzeros"])
def test_large_operator(option):
    rng, x = np.random.default_rng(0), np.zeros(8192)
    rows, x[rng.permutation(8192)[:450]] = rng.permutation(8192)[:2048], rng.choice([-1, 1], 450)
    A = LinearOperator(
        (2048, 8192),
        lambda v: dct(v.ravel(), norm="ortho")[rows],
        lambda y: idct(np.bincount(rows, y.ravel(), 8192), norm="ortho"),
    )
    error = 1e-3 * rng.normal(size=2048)
    wish = {option: {"noise": np.linalg.norm(error), "max_nonzeros": 450}[option]}
    assert (
        solve_least_squares(A, A @ x + error, lower=-np.inf, **wish).support.tolist()
        == np.flatnonzero(x).tolist()
    )
