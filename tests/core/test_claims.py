"""Every claim of a result is true, in any units."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

from htp_numba import LowRank, solve, solve_nonlinear, solve_qp
from htp_numba.games import nash_equilibrium
from htp_numba.portfolio import max_return, max_sharpe

from .. import exact, families
from ..api.test_njit import compiled
from ..oracles import is_solution

INF = np.inf
SEEDS = st.integers(0, 10**6)
BOXES = np.array([(0, INF), (0, INF), (0, 2), (-INF, INF), (-1, 1), (-INF, 0), (1, INF)])


def tiny_problem(seed, has_bounds=False):
    rng = np.random.default_rng(seed)
    n = rng.integers(1, 4)
    lower, upper = BOXES[rng.integers(len(BOXES), size=n) * has_bounds].T
    return 1.0 * rng.integers(-2, 3, (n, n)), 1.0 * rng.integers(-2, 3, n), lower, upper


def padded(M, q, n):
    """With variables that are zero in every solution."""
    return scipy.linalg.block_diag(M, np.eye(n - len(q))), np.r_[q, np.ones(n - len(q))]


def check_claims(problem, result, tol=1e-9):
    fewest = exact.fewest_nonzeros(*problem)
    if fewest is None:
        assert result.status == ("no_solution" if exact.is_feasible(*problem) else "infeasible")
    else:
        assert result.success
        assert exact.backward_error(*problem, result.x[: len(problem[1])]) <= tol + 1e-15
        assert np.count_nonzero(result.x) == fewest


@given(SEEDS, st.booleans(), st.sampled_from([0, 10, 20]))
def test_in_any_units(seed, has_bounds, bits):
    M, q, lower, upper = tiny_problem(seed, has_bounds)
    rows, units = 2.0 ** np.random.default_rng(seed).integers(-bits, bits + 1, (2, len(q)))
    problem = M, q, lower, upper = rows[:, None] * M * units, rows * q, lower / units, upper / units
    check_claims(problem, solve(M, q, lower=lower, upper=upper))


@given(SEEDS, st.sampled_from([1e20, 1e30]))
def test_huge_bounds_stand_for_infinity(seed, huge):
    problem = M, q, lower, upper = tiny_problem(seed, True)
    result = solve(M, q, lower=np.maximum(lower, -huge), upper=np.minimum(upper, huge))
    if exact.fewest_nonzeros(*problem) is not None:
        check_claims(problem, result)
    elif result.success:
        assert np.abs(result.x).max() == huge
    else:
        assert result.status not in ("infeasible", "no_solution")  # a finite box has a solution


@given(SEEDS, st.booleans(), st.sampled_from([1e-12, 1e-9, 1e-4]))
def test_from_any_start_and_at_any_tol(seed, has_bounds, tol):
    problem = M, q, lower, upper = tiny_problem(seed, has_bounds)
    x0 = np.random.default_rng(seed).choice([0, 1e-7, 1, 2], len(q))
    check_claims(problem, solve(M, q, lower=lower, upper=upper, x0=x0, tol=tol), tol)


@pytest.mark.parametrize("n", [25, 49, 65, 129, 1025])
def test_padded_past_each_size_threshold(n):
    for seed in range(30):
        problem = tiny_problem(seed)
        M, q = padded(*problem[:2], n)
        check_claims(problem, solve(sp.csr_array(M) if seed % 2 else M, q))


@pytest.mark.parametrize(
    ("M", "q", "options", "x"),
    [
        (np.eye(2), [-1e13, -1], {}, [1e13, 1]),
        ([[0, -1, -1], [1, -2, 0], [1, -1, -2]], [0, -1, -1], {"upper": 1e20}, [1, 0, 0]),
        ([[1, 0], [-1e7, 1]], [-1, 0], {}, [1, 1e7]),
        ([[0, 0], [0, 1]], [-1, -1], {"upper": 1e20}, [1e20, 1]),
        ([[1, 4, 0], [0, 4, 2], [2, 2, 1]], [-7, -12, -6], {"x0": [0, 2, 2]}, [0, 3, 0]),
        ([[1, 0, 3], [0, 1, 3], [1, 1, 1]], [-1, -1, -0.5], {"upper": 1e9}, [0, 0, 0.5]),
        (*padded([[0, 1], [0, -1]], [-2, 2], 65), {}, np.r_[0, 2, np.zeros(63)]),
    ],
)
def test_known_answers(M, q, options, x):
    result = solve(M, q, **options)
    assert result.success
    np.testing.assert_allclose(result.x, x, rtol=1e-12)


def test_large_variable_excuses_no_other_row():
    result = solve([[0, 1, -1], [-1, 0, 0], [1, 0, 0]], [1e9, 0, -1e-4], lower=[-INF, 0, 0])
    assert result.status == "infeasible"


@pytest.mark.parametrize("k", [1e3, 1e6, 1e7])
def test_nearly_singular_problem_is_not_called_unsolvable(k):
    M, q = [[k, -k - 1], [1 - k, k]], [-1, -1]
    for result in solve(M, q), compiled(M, q):
        assert result.status in (("solved",) if k == 1e3 else ("solved", "stalled"))
        assert not result.success or np.allclose(result.x, [2 * k + 1, 2 * k - 1], rtol=1e-2)


@pytest.mark.parametrize("seed", range(12))
def test_linear_program_in_a_large_low_rank_matrix(seed):
    rng = np.random.default_rng(seed)
    A, q = rng.integers(-2, 3, (2, 2)), 1.0 * rng.integers(-2, 3, 4)
    M = np.block([[0 * A, -A.T], [A, 0 * A]])
    large = LowRank(np.eye(1025, 4) @ M, np.eye(1025, 4), diag=np.arange(1025) >= 4)
    result, fewest = solve(large, np.r_[q, np.ones(1021)]), exact.fewest_nonzeros(M, q, [0] * 4, [INF] * 4)
    assert result.status == ("infeasible" if fewest is None else "solved")
    assert fewest is None or is_solution(M, q, result.x[:4])


def test_start_that_is_a_solution_is_never_lost():
    M, x = np.random.default_rng(0).normal(size=(100, 100)), 1.0 * (np.arange(100) < 50)
    M[:, 1] = M[:, 0]
    result = solve(M, 1.0 * (x == 0) - M @ x, x0=x)
    assert result.success
    assert len(result.support) < 50


@pytest.mark.parametrize("n", [65, 650])
def test_one_column_that_replaces_all_others(n):
    M = np.eye(n)
    M[:, -1], M[-1] = 1, 0
    assert solve(M, np.r_[-np.ones(n - 1), 0]).support.tolist() == [n - 1]


@pytest.mark.parametrize("method", ["auto", "htp"])
def test_noise_in_the_start_leaves_the_support(method):
    M, q, x = families.definite(80)
    result = solve(M, q, x0=x + 1e-7, tol=1e-4, method=method)
    assert result.support.tolist() == np.flatnonzero(x).tolist()


@pytest.mark.parametrize(
    ("F", "x0", "lower"), [(lambda x: 1 / (x - 1), 2, 1), (lambda x: np.cos(x) - 2, np.pi, 0)]
)
def test_nonlinear_problem_without_a_solution(F, x0, lower):
    with np.errstate(divide="ignore"):
        assert not solve_nonlinear(F, [x0], lower=lower).success


def test_differences_suit_each_variable():
    result = solve_nonlinear(lambda x: np.array([x[0] - 1e11, np.exp(x[1]) - 2]), [1e11, 3])
    assert result.success
    np.testing.assert_allclose(result.x, [1e11, np.log(2)])


def test_error_of_the_caller_s_jacobian_is_passed_on():
    def jac(x):
        raise ValueError("prices must be finite")

    with pytest.raises(ValueError, match="prices"):
        solve_nonlinear(lambda x: x - 1, [3.0], jac=jac)


def test_sharpe_ratio_with_a_covariance_of_rank_one():
    u, mean = np.array([-2.0, 2, 1, -1]), np.array([-1.0, -1, 2, -1])
    found = max_sharpe(mean, np.outer(u, u), upper=0.5)
    assert found.success
    assert found.weights @ mean == pytest.approx(0.5)
    assert found.weights @ u == pytest.approx(0, abs=1e-7)


def test_highest_return_with_cash():
    cov = np.array([[5.0, 0, -6], [0, 0, 0], [-6, 0, 9]])
    found = max_return([1, 0, 0], cov, 0.2)
    assert found.success
    assert found.weights[0] == pytest.approx(0.2)
    assert found.variance <= 0.04 * (1 + 1e-9)


def test_game_with_forbidden_moves():
    A = np.array([[-2, 1, -2], [0, 1, -1e12], [1, -1e12, 0]])
    found = nash_equilibrium(A)
    assert found.success
    assert (A @ found.column).max() - (found.row @ A).min() < 1e-6


def with_cancelling_terms(matrix):
    """The same matrix, with each entry stored as itself, a huge term and the opposite of that."""
    terms = np.outer(matrix.data, [2.0**40, -(2.0**40), 1]).ravel()
    return sp.csr_array((terms, matrix.indices.repeat(3), 3 * matrix.indptr), matrix.shape)


def test_stored_terms_that_cancel_excuse_nothing():
    M = sp.diags_array([-1.0, 3.0, -1.0], offsets=[-1, 0, 1], shape=(2000, 2000), format="csr")
    q = -np.ones(2000)
    x, split = solve(M, q).x, with_cancelling_terms(M)
    assert not solve(split, q, x0=1.01 * x, max_iter=0).success
    np.testing.assert_allclose(solve(split, q, x0=1.01 * x).x, x, rtol=1e-9)
    assert split.nnz == 3 * M.nnz
    assert not solve_qp(split, q, x0=1.01 * x, max_iter=0).success
    np.testing.assert_allclose(solve_qp(split, q, A=split, b=-q).x, x, rtol=1e-9)
