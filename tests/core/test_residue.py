"""Rounding in the caller's own q."""

import numpy as np
import pytest
import scipy.sparse as sp

from htp_numba import solve, solve_many


@pytest.mark.parametrize("method", ["auto", "htp", "active_set", "interior_point", "lemke", "enumeration"])
def test_residue_in_a_zero_row_is_excused(method):
    result = solve([[0, 0], [0, 2.0]], [-1e-17, -1], method=method)
    assert (result.success, result.x.tolist()) == (True, [0, pytest.approx(0.5)])
    assert result.w[0] == pytest.approx(-1e-17, rel=1e-9)


def test_the_same_in_a_batch_at_any_size_and_in_an_equation():
    assert solve_many([[0, 0], [0, 2.0]], [[-1e-17, -1], [-1e-13, -1]]).status.tolist() == [
        "solved",
        "infeasible",
    ]
    diagonal = np.arange(2000) % 2.0
    np.testing.assert_allclose(solve(sp.diags_array(diagonal), np.where(diagonal, -1, -1e-17)).x, diagonal)
    assert solve([[0, 0], [0, 2.0]], [1e-17, -1], lower=-np.inf).success


def test_row_that_only_gets_worse_is_excused_up_to_the_same_violation():
    assert solve([[0, -1e-17], [0, 1]], [-1e-17, -1]).success
    assert solve([[0, -1e-6], [0, 1]], [-1e-17, -1]).status == "infeasible"


def test_huge_positive_entry_excuses_nothing():
    assert solve([[0, 0], [0, 1]], [-1e-20, 1]).status == "infeasible"
    assert solve(np.diag([0, 1, 1]), [-1e-6, -1, 1e12]).status == "infeasible"


def test_row_in_small_units_is_still_met():
    np.testing.assert_allclose(solve(np.diag([1e-17, 2]), [-1e-17, -1]).x, [1, 0.5])
    np.testing.assert_allclose(solve([[0, 1e-17], [-1, 1]], [-2e-17, -1]).x, [1, 2])


def test_residue_between_two_inequalities_is_not_taken_for_a_constraint():
    # x0 = 0 and x1 = 1 as pairs of inequalities, the first with a residue that makes x0 negative.
    G = np.array([[1.0, 0], [-1, 0], [0, 1], [0, -1]])
    M = np.block([[np.eye(2), -G.T], [G, np.zeros((4, 4))]])
    assert solve(M, [1, 1, 2e-16, -2e-16, -1, 1]).success


@pytest.mark.parametrize("n", [6, 60, 1500])
def test_noise_comes_back_as_exact_zeros(n):
    M = sp.diags_array([-1, 3.0, -1], offsets=[-1, 0, 1], shape=(n, n)).tocsr()
    x = 1.0 * (np.arange(n) % 5 == 0)
    q = -M @ x - 1e-16 * np.random.default_rng(0).random(n)
    np.testing.assert_array_equal(solve(M, q).support, np.flatnonzero(x))


def test_row_that_a_far_bound_can_meet_is_not_excused():
    result = solve(np.zeros((2, 2)), [-1e-8, -3e8], lower=[-1e8, 1e-8], upper=[1e8, 3e-8])
    assert result.x.tolist() == [1e8, 3e-8]
