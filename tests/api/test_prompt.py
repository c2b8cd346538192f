"""What `help` and `print` show."""

import inspect

import numpy as np
import pytest

import htp_numba
from htp_numba import problems, solve, solve_least_squares, solve_many, solve_qp


@pytest.mark.parametrize(
    "name", [name for name in htp_numba.__all__ if name[0].islower() or name == "Solver"]
)
def test_signature_is_short(name):
    if callable(function := getattr(htp_numba, name)):
        assert len(str(inspect.signature(function))) <= 600


def test_printed_result_shows_x_and_the_reason_for_a_failure():
    assert "x: [2. 0.]" in str(solve([[2, 1], [1, 2]], [-4, 1]))
    failure = solve([[1, -1], [-1, 1]], [-1, -1])
    assert failure.message in str(failure)
    assert "misfit: 1" in str(solve_least_squares(np.eye(2), [3, -1]))
    assert "objective: -2" in str(solve_qp(np.eye(1), [-2]))
    assert "1 solved, 1 infeasible" in str(solve_many([[1, -1], [-1, 1]], [[-1, 2], [-1, -1]]))


def test_long_result_is_printed_by_its_support():
    text = str(solve(*problems.z_matrix(5000, factored=True)[:2]))
    assert "support: [0]" in text
    assert len(text) < 500


@pytest.mark.parametrize("family", [problems.semidefinite, problems.nonnegative])
def test_families_of_other_authors_are_solved_as_planted(family):
    M, q, x = family(400, seed=3)
    np.testing.assert_allclose(solve(M, q).x, x, atol=1e-8)
