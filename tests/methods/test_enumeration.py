import numpy as np

from htp_numba import solve

from .. import exact, families, oracles


def nearly_tied(seed):
    """Small integers, with the ties of q broken by amounts between rounding and the tolerance of a pivot."""
    rng = np.random.default_rng(seed)
    M, x = rng.integers(-2, 3, (3, 3)) * 1.0, rng.integers(0, 3, 3)
    M[1] = M[2]
    q = (x == 0) * rng.integers(0, 2, 3) - M @ x
    return M, q * (1 + 10 ** rng.uniform(-11, -6) * rng.standard_normal(3))


def test_claims_near_a_tie_hold_in_exact_arithmetic():
    proofs, orthant = 0, (np.zeros(3), np.full(3, np.inf))
    for seed in range(150):
        M, q = nearly_tied(seed)
        result, fewest = solve(M, q), exact.fewest_nonzeros(M, q, *orthant)
        if fewest is not None:
            assert (result.success, result.fewest_possible <= fewest) == (True, True), seed
            proofs += result.proved_sparsest
    assert proofs >= 50


def resting_cube(tilt):
    """Normal forces, four directions of friction and the sliding speed at each corner."""
    corners, axes = [(a, b, -0.5) for a in (-0.5, 0.5) for b in (-0.5, 0.5)], np.eye(3)
    normals = [np.r_[axes[2], np.cross(arm, axes[2])] for arm in corners]
    J = np.array(normals + [np.r_[d, np.cross(arm, d)] for arm in corners for d in (*axes[:2], *-axes[:2])])
    sums = np.c_[np.zeros((4, 4)), np.kron(np.eye(4), np.ones(4))]
    M = np.block([[J * [1, 1, 1, 6, 6, 6] @ J.T, sums.T], [0.5 * np.eye(4, 20) - sums, np.zeros((4, 4))]])
    return M, np.r_[J @ [0, 0, -0.1, tilt, 0.3 * tilt, 0], np.zeros(4)]


def test_search_goes_on_below_a_node_that_misses_narrowly():
    """Two opposite corners carry a cube that turns this slowly, with a residual far below the tolerance."""
    M, q = resting_cube(1e-10)
    result = solve(M, q)
    assert oracles.is_solution(M, q, result.x)
    assert (result.proved_sparsest, len(result.support)) == (True, 2)


def test_inferences_keep_the_sparsest_solution_with_friction():
    for seed in range(12):
        M, q = families.friction(2, seed)
        result = solve(M, q)
        assert (result.proved_sparsest, len(result.support)) == (True, oracles.fewest_nonzeros(M, q)), seed
