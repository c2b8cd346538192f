"""The call in the place of `nnls`, many right sides, and many nonzeros."""

import pickle

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from scipy.optimize import lsq_linear, nnls
from scipy.sparse.linalg import aslinearoperator

from htp_numba import solve_least_squares


@pytest.mark.parametrize("seed", range(20))
def test_one_minimiser_is_that_of_scipy(seed):
    rng = np.random.default_rng(seed)
    A, b, units = rng.random((40, 12)), rng.normal(size=40), 10.0 ** rng.integers(-9, 9, 12)
    lower, upper = rng.choice([-np.inf, -0.1, 0, 0.05], 12), rng.choice([0.1, np.inf], 12)
    result = solve_least_squares(np.asfortranarray(A * units), b, lower=lower / units, upper=upper / units)
    expected = lsq_linear(A, b, (lower, upper), "bvls", tol=1e-14)
    assert (result.success, result.proved_sparsest, len(result.stages)) == (True, True, 1)
    np.testing.assert_allclose(result.x * units, expected.x, atol=1e-11)
    np.testing.assert_allclose(result.w / units, A.T @ expected.fun, atol=1e-10)
    assert result.misfit == pytest.approx(np.linalg.norm(expected.fun))


@pytest.mark.parametrize("condition", [1, 1e3, 1e5, 1e8])
@pytest.mark.parametrize("small", [1, 1e-8])
def test_exact_fit_has_exact_zeros_at_any_condition(condition, small):
    rng = np.random.default_rng(0)
    U, _, V = np.linalg.svd(rng.normal(size=(60, 10)), full_matrices=False)
    A, x = U * np.geomspace(1, 1 / condition, 10) @ V, np.r_[1, 2, small, np.zeros(7)]
    result = solve_least_squares(A, A @ x, lower=-np.inf)
    assert result.success
    assert len(result.support) <= 3
    assert result.misfit < 1e-9


@pytest.mark.parametrize(("place", "name"), [((3, 1), "A"), ((3, 2), "b")])
def test_nan_is_named(place, name):
    table = np.random.default_rng(0).random((9, 3))
    table[place] = np.nan
    with pytest.raises(ValueError, match=f"{name} must be finite"):
        solve_least_squares(table[:, :2], table[:, 2])


@pytest.mark.parametrize("options", [{}, {"max_nonzeros": 2}, {"noise": 1.5}, {"total": 1}])
@pytest.mark.parametrize("store", [np.asarray, sp.csr_array, aslinearoperator])
def test_each_column_of_b_gets_its_own_fit(options, store):
    rng = np.random.default_rng(0)
    A, B = rng.random((30, 6)), rng.random((30, 5)) * [0, 1, 1, 1, 3]
    batch = pickle.loads(pickle.dumps(solve_least_squares(store(A), B, **options)))
    for row, b in zip(batch, B.T, strict=True):
        alone = solve_least_squares(store(A), b, **options)
        assert (row.status, row.message, row.misfit) == (
            alone.status,
            alone.message,
            pytest.approx(alone.misfit),
        )
        np.testing.assert_allclose([row.x, row.w], [alone.x, alone.w], atol=1e-12)


def test_labelled_columns_of_b_are_aligned():
    A = pd.DataFrame(np.eye(3), list("abc"))
    batch = solve_least_squares(A, pd.DataFrame([[3, 6], [1, 4], [2, 5]], list("cab")))
    np.testing.assert_allclose(batch.x, [[1, 2, 3], [4, 5, 6]])


def test_columns_that_time_does_not_reach_stay_at_the_origin():
    batch = solve_least_squares(np.eye(3), np.ones((3, 4)), time_limit=0)
    assert batch.status[1:].tolist() == ["time_limit"] * 3
    np.testing.assert_allclose([batch.misfit[-1], *batch.w[-1]], [3**0.5, -1, -1, -1])


def test_only_the_parts_that_may_gain_are_searched():
    A = sp.block_diag([[[1.0, 2.0]]] * 400 + [[[1, 0, 1], [0, 1, 1]]], format="csc")
    result = solve_least_squares(A, np.ones(402))
    assert (len(result.support), result.x[-1]) == (401, pytest.approx(1))
    assert result.proved_sparsest


def test_many_peaks_under_a_blur():
    rng, n, offsets = np.random.default_rng(0), 2500, np.arange(-8, 9)
    A = sp.diags_array(np.exp(-(offsets**2) / 8), offsets=offsets, shape=(n, n), format="csc")
    S = A[:, rng.choice(n, 200, replace=False)].toarray()
    b = S @ 10 ** rng.uniform(1, 3, 200) + rng.normal(size=n)
    result = solve_least_squares(A, b, max_nonzeros=200)
    assert result.success
    assert len(result.support) <= 200
    assert result.misfit <= 1.02 * (planted := nnls(S, b)[1])
    assert len(solve_least_squares(A, b, noise=planted).support) <= 202


@pytest.mark.parametrize(("copies", "total"), [(1, 1), (2, None), (3, 1)])
def test_operator_with_a_total_or_repeated_columns(copies, total):
    rng, n = np.random.default_rng(copies), 1100
    A = sp.random_array((n, n), density=0.01, rng=rng, data_sampler=rng.standard_normal, format="csc")
    A = A[:, np.arange(n) // copies]
    b = A[:, [5, 300, 700]] @ np.array([0.5, 0.3, 0.2])
    result = solve_least_squares(aslinearoperator(A), b, total=total, max_nonzeros=3)
    assert result.success
    assert result.misfit < 1e-12


def test_no_claim_for_all_subsets_where_rounding_outweighs_the_misfit():
    A = 1e6 + np.array([[1, 1, 0, 2, -2], [0, 0, -1, 1, 3], [-3, 2, -1, 0, -3], [2, -3, 2, 1, 1]])
    result = solve_least_squares(A, -2e6 - np.array([2, 1, 3, 3]), lower=-np.inf, total=1, max_nonzeros=4)
    assert result.success
    assert "best of all" not in result.message or result.misfit < 0.34  # the best is 0.331, by fractions


def test_last_fit_does_not_count_beyond_max_iter():
    assert (
        solve_least_squares([[2, 2], [0, 2]], [1, 0], upper=0.5, noise=0, max_nonzeros=0, max_iter=2).nit <= 2
    )
