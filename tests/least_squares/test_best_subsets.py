import itertools

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import nnls
from scipy.sparse.linalg import aslinearoperator

from htp_numba import solve_least_squares

from .. import families


def least_misfits(A, b, lower, upper, total):
    """The least misfit with at most 0, 1, ..., n nonzeros, from every state of every variable."""
    best = np.full(A.shape[1] + 1, np.inf)
    states = [None, *{value for value in (lower, upper, 0.0) if np.isfinite(value)}]
    for state in itertools.product(states, repeat=A.shape[1]):
        x, free = (
            np.array([value or 0.0 for value in state], float),
            [j for j, value in enumerate(state) if value is None],
        )
        moves = np.eye(len(x))[:, free]
        if total is not None and free:
            x[free[0]], moves = total - x.sum(), moves[:, 1:] - moves[:, :1]
        x += moves @ np.linalg.pinv(A @ moves, 1e-10) @ (b - A @ x)
        if lower - 1e-10 <= x.min() <= x.max() <= upper + 1e-10 and (
            total is None or np.isclose(x.sum(), total)
        ):
            count = np.count_nonzero(np.abs(x) > 1e-10)
            best[count:] = np.minimum(best[count:], np.linalg.norm(A @ x - b))
    return best


@pytest.mark.parametrize("total", [None, 1.5, 0.0])
@pytest.mark.parametrize(("lower", "upper"), [(0, np.inf), (-np.inf, np.inf), (-1, 1)])
def test_tiny_problems_against_every_subset(lower, upper, total):
    for seed in range(12):
        rng = np.random.default_rng(seed)
        A, b = rng.integers(-2, 3, (3 + seed % 3, 4)), rng.integers(-4, 5, 3 + seed % 3)
        best, limits = (
            least_misfits(A, b, lower, upper, total),
            {"lower": lower, "upper": upper, "total": total},
        )
        for wish, misfit in (
            ({}, best[-1]),
            ({"max_nonzeros": 2}, best[2]),
            ({"noise": best[-1] + 0.6}, best[-1] + 0.6),
        ):
            result = solve_least_squares(A, b, **limits, **wish)
            assert (result.success, result.proved_sparsest) == (True, True), (seed, wish)
            assert np.linalg.norm(A @ result.x - b) <= misfit + 1e-9
            assert len(result.support) == np.argmax(best <= misfit + 1e-9)


def test_branch_and_bound_finishes_on_millions_of_subsets():
    rng = np.random.default_rng(0)
    A = rng.normal(size=(80, 36))
    result = solve_least_squares(A, A[:, :8].sum(axis=1) + rng.normal(size=80), max_nonzeros=9, lower=-np.inf)
    assert result.proved_sparsest
    assert "the best of all" in result.message


def test_heuristic_answer_is_not_called_proved():
    rng = np.random.default_rng(0)
    result = solve_least_squares(rng.normal(size=(40, 200)), rng.normal(size=40), max_nonzeros=10)
    assert (result.success, result.proved_sparsest) == (True, False)


def test_blurred_spikes_fit_as_well_as_the_planted_ones():
    wins = 0
    for seed in range(10):
        A, x = families.blurred_spikes(4, seed)
        b = A @ x + 1e-2 * np.random.default_rng(seed).normal(size=len(A))
        found = solve_least_squares(A, b, max_nonzeros=np.count_nonzero(x))
        wins += found.misfit <= (1 + 1e-9) * nnls(A[:, x != 0], b)[1]
    assert wins >= 9


@pytest.mark.parametrize("store", [np.asarray, sp.csr_array, aslinearoperator])
@pytest.mark.parametrize("wish", [{}, {"noise": 1e-6}, {"max_nonzeros": 12}])
def test_total_with_any_other_option(store, wish):
    rng, x = np.random.default_rng(0), np.zeros(1300)
    A, x[::110] = (
        rng.normal(size=(1100, 1300)) * (rng.random((1100, 1300)) < 0.02),
        rng.dirichlet(np.full(12, 9)),
    )
    result = solve_least_squares(store(A), A @ x, total=1, upper=0.5, **wish)
    assert result.success
    assert result.x.sum() == pytest.approx(1, abs=1e-14)
    np.testing.assert_allclose(result.x, x, atol=1e-6)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"upper": 0.2}, "`upper` allows a sum of at most 0.6"),
        ({"lower": 0.5}, "`lower` allows a sum of at least 1.5"),
        ({"upper": 0.4, "max_nonzeros": 2}, "the bounds need 3 nonzeros"),
    ],
)
def test_total_out_of_reach(options, cause):
    result = solve_least_squares(np.eye(3), np.ones(3), total=1, **options)
    assert result.status == "infeasible"
    assert cause in result.message


def test_no_rows_and_bounds_that_exclude_zero():
    assert solve_least_squares(np.zeros((0, 2)), [], lower=1, max_nonzeros=5).x.tolist() == [1, 1]
