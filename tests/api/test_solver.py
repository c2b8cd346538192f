import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

from htp_numba import LowRank, Solver, solve
from htp_numba._methods import support_system

from .. import families
from ..oracles import is_boxed_solution


def low_rank(n):
    return LowRank(np.random.default_rng(0).normal(size=(n, 5)), diag=2.0)


MATRICES = {
    "small dense": lambda: families.mostly_skew(40)[0] + np.eye(40),
    "large dense": lambda: families.definite(1100)[0],
    "large nonsymmetric": lambda: families.mostly_skew(1100)[0] / 50 + np.eye(1100),
    "three diagonals": lambda: families.option(300)[0],
    "plane grid": lambda: families.membrane(36, 0.3)[0],
    "dominant": lambda: families.dominant(3000)[0],
    "low rank": lambda: low_rank(1500),
    "operator": lambda: aslinearoperator(sp.csr_array(families.membrane(25)[0] + sp.eye_array(625))),
}


@pytest.mark.parametrize("name", MATRICES)
def test_steps_and_derivative(name):
    M, rng = MATRICES[name](), np.random.default_rng(1)
    solver, (q, u, v) = Solver(M, lower=-0.5, upper=1), rng.normal(size=(3, M.shape[0]))
    for step in range(4):
        q = q + 0.01 * step * u
        result = solver.solve(q)
        assert result.success
        np.testing.assert_allclose(result.x, solve(M, q, lower=-0.5, upper=1).x, atol=1e-7)
    J = solver.derivative()
    change = (solver.solve(q + 1e-6 * v).x - result.x) / 1e-6
    solver.solve(-q)  # J must outlast it
    np.testing.assert_allclose(J @ v, change, atol=1e-3 * np.abs(change).max())
    assert not (J @ v)[(result.x == -0.5) | (result.x == 1)].any()
    assert u @ (J @ v) == pytest.approx((J.T @ u) @ v)


def test_factors_are_kept_while_few_variables_change_sides(monkeypatch):
    M, q, x = families.definite(1500, nonzeros=900)
    solver, plans, plan = Solver(M), [], support_system.plan_factoring
    solver.solve(q), solver.solve(q)
    monkeypatch.setattr(support_system, "plan_factoring", lambda *given: plans.append(1) or plan(*given))
    q[np.flatnonzero(x == 0)[:3]] -= 2
    result = solver.solve(q)
    assert is_boxed_solution(M, q, 0, np.inf, result.x)
    assert not np.array_equal(result.support, np.flatnonzero(x))
    assert not plans


@pytest.mark.parametrize("store", [np.array, sp.csr_array])
def test_caller_s_arrays_may_change(store):
    given, q = families.option(200)
    M, upper = store(given.toarray()), np.full(200, 9.0)
    solver = Solver(M, upper=upper)
    first = solver.solve(q)
    expected = first.x.copy()
    M *= 2
    upper[:] = first.x[:] = 0
    np.testing.assert_allclose(solver.solve(q).x, expected, rtol=1e-9)


def test_operator_that_changes_gives_no_false_success():
    M, q = sp.csr_array(2 * sp.eye_array(600)), -np.ones(600)
    solver = Solver(aslinearoperator(M))
    solver.solve(q)
    M.data *= 2
    np.testing.assert_allclose(solver.solve(q).x, 0.25)


def test_bounds_hold_for_one_call():
    solver = Solver(np.eye(2), upper=5)
    assert solver.solve([-9, 9], lower=-1, upper=2).x.tolist() == [2, -1]
    assert solver.solve([-9, 9], x0=[1, 1]).x.tolist() == [5, 0]


def test_pickle_keeps_the_last_answer():
    M, q = families.membrane(36)
    solver = Solver(M, tol=1e-10)
    first, q = solver.solve(q - 1e-3), q - 1e-3
    copy = pickle.loads(pickle.dumps(solver))
    np.testing.assert_allclose(copy.derivative() @ q, solver.derivative() @ q)
    assert copy.solve(q).nit < first.nit


def test_threads_may_share_one():
    M, q = families.membrane(36)
    solver, loads = Solver(M), [q + 1e-3 * k for k in range(8)]
    with ThreadPoolExecutor(4) as pool:
        for load, result in zip(loads, pool.map(solver.solve, loads), strict=True):
            assert is_boxed_solution(M, load, 0, np.inf, result.x)


def test_labels_and_noise():
    M = pd.DataFrame([[2, 1], [1, 2]], ["a", "b"], ["a", "b"])
    assert Solver(M).solve(pd.Series({"b": 1, "a": -4})).x.tolist() == [2, 0]
    assert Solver(np.eye(2), noise=0.1).solve([-1, -0.05]).support.tolist() == [0]


def test_derivative_says_where_there_is_none():
    solver = Solver([[1, -1], [-1, 1]])
    with pytest.raises(RuntimeError, match="needs a solution"):
        solver.derivative()
    solver.solve([-1, 1])
    with pytest.warns(UserWarning, match="not differentiable"):
        solver.derivative()
    solver.solve([-1, 1], lower=-np.inf)
    with pytest.raises(np.linalg.LinAlgError, match="not unique"):
        solver.derivative()
    assert not solver.solve([-1, -1]).success
    with pytest.raises(RuntimeError, match="needs a solution"):
        solver.derivative()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Solver(np.ones((2, 3))), "M must be a square"),
        (lambda: Solver(np.eye(2), lower=1, upper=0), "lower must not exceed upper"),
        (lambda: Solver(np.eye(2), tol=2), "tol must be"),
        (lambda: Solver(np.eye(2)).solve([1, 2, 3]), "q must be a vector of length 2"),
        (lambda: Solver(families.option(200)[0]).solve(np.full(200, np.nan)), "q must be finite"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
