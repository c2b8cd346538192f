"""Inputs on which a call once failed, claimed too much, or overran its limit."""

import numpy as np
import pytest
import scipy.sparse as sp

from htp_numba import Solver, solve, solve_contact, solve_nonlinear, solve_qp


@pytest.mark.parametrize("store", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("padding", [0, 200])
@pytest.mark.parametrize(
    ("M", "q", "options", "x"),
    [
        (np.eye(2), [-5, -5], {"upper": 1, "noise": 0.01}, [1, 1]),
        (np.diag([0, 1, 1]), [0.01, -1, -1], {"lower": -np.inf, "noise": 0.02}, [0, 1, 1]),
        ([[0, -16], [16, 32]], [-1, -31], {"noise": 1}, None),
    ],
)
def test_noise(M, q, options, x, padding, store):
    M, q = sp.block_diag([M, np.eye(padding)]).toarray(), np.pad(q, (0, padding))
    result = solve(store(M), q, **options)
    assert result.success
    if x is None:
        assert np.where(result.x > 0, np.abs(M @ result.x + q), -(M @ result.x + q)).max() <= 1 + 1e-12
    else:
        np.testing.assert_allclose(result.x[: len(x)], x, atol=0.021)


def test_pattern_without_variables():
    assert solve_nonlinear(lambda x: x, [], jac_sparsity=np.zeros((0, 0))).success


def test_pattern_with_a_full_row():
    def F(x):
        return np.r_[x.sum() - 50, x[1:] ** 3 - 1]

    pattern = np.eye(40)
    pattern[0] = 1
    np.testing.assert_allclose(
        solve_nonlinear(F, np.full(40, 2.0), jac_sparsity=pattern).x, np.r_[11, np.ones(39)]
    )


def test_contact_matrix_with_unsorted_indices():
    J = sp.csr_array(sp.eye_array(129) + 0.1 * sp.eye_array(129, k=3))
    W = J @ J.T
    indices = W.indices.copy()
    assert solve_contact(W, -np.ones(129), np.full(43, 0.3), sparsify=True).success
    assert (W.indices == indices).all()


@pytest.mark.parametrize("speed", [1e-300, 1e-165, 1e165, 1e300])
def test_contact_at_any_speed(speed):
    result = solve_contact(np.eye(3), speed * np.array([-1, 3, 4]), [0.5])
    assert result.success
    np.testing.assert_allclose(result.x / speed, [1, -0.3, -0.4])


def test_solver_prefers_the_origin_to_its_start():
    M = np.eye(1100) - 2 / 1100
    assert not Solver(M).solve(np.ones(1100), x0=np.ones(1100)).x.any()


def test_costs_are_no_residue_of_constraints():
    result = solve_qp(None, [1, -1e-6], G=[[-1, 0]], h=[-1e9], lb=0)
    assert (result.status, result.direction.tolist()) == ("unbounded", [0, 1])


def test_constraints_are_no_residue_of_costs():
    assert solve_qp(1e9 * np.eye(2), [-1e9, 0], G=[[0, 1]], h=-1e-6, lb=0).status == "infeasible"


def test_multipliers_are_in_the_given_units():
    result = solve_qp(1e9 * np.eye(2), [-1e9, 0], G=[[0, -1]], h=-1e-6)
    np.testing.assert_allclose([*result.x, *result.z, result.objective], [1, 1e-6, 1e3, -5e8])


def test_slight_descent_is_unbounded():
    assert solve_qp(None, [1e5, -1e5 - 1], A=[1, -1], b=0, lb=0).status == "unbounded"


def test_nearly_endless_edge_is_not_unbounded():
    result = solve_qp(None, [-1, 0], [[100000, -99999], [-100001, 100000]], [1, 1], lb=0)
    assert result.success
    np.testing.assert_allclose(result.x, [199999, 200001], rtol=1e-5)


def test_convexity_that_time_cannot_pay_for_is_not_assumed():
    rng, n = np.random.default_rng(0), 60_000
    A = sp.csr_array((rng.normal(size=4 * n), rng.integers(n, size=(2, 4 * n))), (n, n))
    result = solve_qp(A.T @ A, np.zeros(n), time_limit=0)
    assert (result.status, "semidefinite" in result.message) == ("time_limit", True)


def test_more_iterations_never_give_a_worse_point():
    rng = np.random.default_rng(0)
    G = sp.random_array((300, 200), density=0.03, rng=rng)
    results = [
        solve_qp(None, -np.ones(200), G, 1, lb=0, ub=1e20, max_iter=limit) for limit in (0, 3, 6, 9, 100)
    ]
    residuals = [result.residual for result in results]
    assert residuals == sorted(residuals, reverse=True)
