"""A quick pass over the methods, which .ci/run repeats under each of Numba's switches."""

import numpy as np
import pytest

from htp_numba import Solver, solve, solve_least_squares, solve_many

from .. import families
from ..oracles import is_solution


@pytest.mark.parametrize(
    "problem",
    [
        families.friction(3),
        families.definite(60),
        families.many_solutions(30, 10, 2),
        families.definite(1030, nonzeros=3),
    ],
)
def test_dense(problem):
    M, q = problem[:2]
    cold = solve(M, q)
    assert is_solution(M, q, cold.x)
    assert is_solution(M, 1.1 * q, solve(M, 1.1 * q, x0=cold.x).x)


def test_bounds_and_failure():
    assert solve([[0, 1], [0, -1]], [-3, 2], upper=5).success
    assert solve([[1, -1], [-1, 1]], [-1, -1]).status == "infeasible"


def test_band():
    M, q = families.option(150)
    solver = Solver(M)
    x = solver.solve(q).x
    assert is_solution(M, q, x)
    assert np.array_equal(solver.solve(q, upper=0.5 * x.max()).x.max(), 0.5 * x.max())


def test_batch():
    assert solve_many(np.eye(2), [[-1, 2], [3, -4]]).x.tolist() == [[1, 0], [0, 4]]


def test_fit():
    assert solve_least_squares([[1, 0, 1], [0, 1, 1]], [2.01, 1.99], noise=0.02).support.tolist() == [2]


def test_plain_fit():
    assert solve_least_squares([[1, 0], [0, 2], [1, 1]], [1, -2, 1]).x.tolist() == [pytest.approx(1), 0]


def test_lemke_with_random_covering_vectors():
    assert not solve([[1, 0, 0], [1, 0, 0], [0, 0, 0]], [-1, -2, -1e-20], method="lemke").success
