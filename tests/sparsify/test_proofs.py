import numpy as np
import pytest
import scipy.sparse as sp

from htp_numba import Solver, solve, solve_many

from .. import families, oracles


@pytest.mark.parametrize("options", [{}, {"sparsify": False}, {"method": "lemke"}, {"x0": 3.0}])
def test_proof_is_never_wrong(options):
    proofs = 0
    for seed in range(150):
        M, q = families.small_integer(seed)[:2]
        result = solve(
            M, q, **{name: np.full(len(q), v) if name == "x0" else v for name, v in options.items()}
        )
        if result.proved_sparsest:
            assert len(result.support) == oracles.fewest_nonzeros(M, q), seed
            proofs += 1
    assert proofs > 15


def test_uniqueness_is_a_proof():
    band = sp.diags_array([-1.0, 3.0, -1.0], offsets=[-1, 0, 1], shape=(3000, 3000))
    q = np.sin(np.arange(3000))
    assert solve(band, q).proved_sparsest
    assert Solver(band).solve(q).proved_sparsest


def test_heuristic_search_is_no_proof():
    result = solve(*families.many_solutions(300, 60, 12)[:2])
    assert (result.success, result.proved_sparsest) == (True, False)


def test_rows_of_a_batch():
    batch = solve_many([[[1, 0], [0, 1]], [[1, -1], [-1, 1]]], [[-1, -1], [-1, -1]])
    assert [row.proved_sparsest for row in batch] == [True, False]


def test_warm_friction_does_not_blame_a_search_that_never_ran():
    M, q = families.friction(30)[:2]
    start = solve(M, q, upper=1e3).x
    assert "branch and bound" not in solve(M, 1.001 * q, x0=start, upper=1e3).message
