"""Degenerate linear programs, and equilibria that are monotone but not symmetric."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import linprog

from asv_benchmarks.benchmarks import networks
from htp_numba import solve, solve_qp
from htp_numba._api.inputs import as_matrix
from htp_numba._core.attempt import Attempt
from htp_numba._core.box import Box
from htp_numba._core.budget import Budget
from htp_numba._core.problem import Problem
from htp_numba._methods import simplex
from htp_numba._methods.interior_point import method as interior_point
from htp_numba._methods.refit import refitted

from .. import families, oracles


def attempt_on(M, q, lower, upper):
    box = Box(lower + np.zeros(len(q)), upper + np.zeros(len(q)))
    return Attempt(Problem(as_matrix(M, True), np.array(q, float), box, 1e-9), Budget())


def conditions(C, cost, b, lb, ub):
    M, free = sp.block_array([[None, C.T], [-C, None]], format="csr"), np.full(len(b), np.inf)
    return M, np.r_[cost, b], np.r_[lb, -free], np.r_[ub, free]


def flux_balance(seed, m=150, n=400):
    """Reversible reactions form many closed loops, and the product needs traces of some metabolites."""
    rng = np.random.default_rng(seed)
    C = np.zeros((m, n))
    for j in range(n - 1):
        C[rng.choice(m, 2, replace=False), j] = -1, 1
    C[:, 0], C[:, -1] = np.eye(m)[0], -(10 ** rng.uniform(-6, 0, m)) * (rng.random(m) < 0.2)
    lb, ub = np.where(rng.random(n) < 0.7, -1000.0, 0.0), np.r_[10.0, np.full(n - 1, 1000.0)]
    return sp.csr_array(C), -np.eye(n)[-1], np.zeros(m), np.r_[lb[:-1], 0], ub


@pytest.fixture
def stalling_interior_point(monkeypatch):
    monkeypatch.setattr(interior_point._Run, "follow", lambda *_: 1.0)


@pytest.mark.usefixtures("stalling_interior_point")
@pytest.mark.parametrize("tol", [1e-11, 1e-9, 1e-7, 1e-6, 1e-5])
def test_simplex_method_takes_over_at_any_tol(tol):
    for seed in range(4):
        C, cost, b, lb, ub = flux_balance(seed)
        result = solve_qp(None, cost, A=C, b=b, lb=lb, ub=ub, tol=tol)
        assert (result.status, result.method) == ("solved", "simplex")
        assert result.objective == pytest.approx(linprog(cost, A_eq=C, b_eq=b, bounds=np.c_[lb, ub]).fun)
        assert (np.abs(C @ result.x) <= tol * (abs(C) @ np.abs(result.x))).all()


@pytest.mark.parametrize("seed", range(30))
def test_simplex_method_takes_any_bounds_on_both_sides(seed):
    rng = np.random.default_rng(seed)
    A, (lower, upper) = rng.normal(size=(4, 5)), families.random_box(9, rng)
    M, x = (
        np.block([[np.zeros((5, 5)), -A.T], [A, np.zeros((4, 4))]]),
        np.clip(rng.normal(size=9), lower, upper),
    )
    q = rng.random(9) * (1.0 * (x == lower) - (x == upper)) - M @ x
    simplex.run_simplex(attempt := attempt_on(M, q, lower, upper))
    assert attempt.solved
    assert oracles.is_boxed_solution(M, q, lower, upper, attempt.best.x)


def loop_with_a_trace():
    """A flow of 1e-8 passes through a loop of three arcs, round which any flow may go."""
    C = sp.csr_array([[-1.0, 0, 1, 1, 0], [1, -1, 0, 0, -1], [0, 1, -1, 0, 0]])
    return conditions(C, np.zeros(5), np.zeros(3), [0, 0, 0, 1e-8, 0], np.full(5, 1000.0))


def test_flow_round_a_loop_that_hides_a_load_is_taken_out(monkeypatch):
    x, loop = np.array([500, 500 - 1e-8, 500 - 1e-8, 1e-8, 1e-8, 0, 0, 0]), loop_with_a_trace()
    assert attempt_on(*loop).problem.measure(x).residual == 1
    monkeypatch.setattr(simplex, "_vertex", lambda *_: x)
    simplex.run_simplex(attempt := attempt_on(*loop))
    assert attempt.solved
    np.testing.assert_allclose(attempt.best.x[:5], [1e-8, 0, 0, 1e-8, 1e-8])


def test_terms_that_cancel_among_themselves_pass_unless_they_hide_q():
    M, x = np.array([[1.0, 0, 0], [0, 1, -1], [0, -1, 1]]), [1, 1e14, 1e14]
    assert attempt_on(M, [-1, 0, 0], 0, np.inf).problem.measure(x).residual < 1e-15
    assert attempt_on(M, [-1, -1, -1], 0, np.inf).problem.measure(x).residual == 1
    M[1:, 0] = -1
    assert attempt_on(M, [-1, 0, 0], 0, np.inf).problem.measure(x).residual == 1


def test_refit_makes_rows_with_tiny_terms_exact():
    C, cost, b, lb, ub = flux_balance(0)
    M, *vectors = conditions(C, cost, b, lb, ub)
    x = solve(M, vectors[0], lower=vectors[1], upper=vectors[2], sparsify=False).x
    attempt = attempt_on(M, *vectors)
    rough = x + 1e-9 * attempt.problem.is_inner(x) * np.random.default_rng(0).normal(size=len(x))
    assert attempt.problem.measure(rough).residual > 1e-9
    assert refitted(attempt, rough).residual < 1e-13


@pytest.mark.parametrize("asymmetry", [0, 1e-6, 0.3])
def test_market_stays_on_the_compiled_interior_point(asymmetry):
    M, q = networks.market(10, asymmetry)
    result = solve(M, q, sparsify=False)
    assert oracles.is_solution(M, q, result.x)
    assert (result.stages[0].name, result.stages[0].outcome) == ("interior_point", "solved")
    assert result.stages[0].iterations <= 20


def test_nearly_full_matrix_takes_one_route_in_any_storage():
    M, q = networks.traffic(9, trips=110)
    dense, sparse = (solve(each, q, sparsify=False) for each in (M.toarray(), M))
    assert len(q) > 1024
    # Rounding decides how long the path is, and so whether it ends before the interior point takes over.
    assert dense.stages[2].name == sparse.stages[2].name == "lemke"
    assert oracles.is_solution(M, q, sparse.x)
