import numpy as np
import pytest

from asv_benchmarks.benchmarks.families import friction as chain_with_friction
from htp_numba import solve
from htp_numba._api.inputs import as_matrix
from htp_numba._core.box import ORTHANT
from htp_numba._core.budget import Work
from htp_numba._core.lcp import Point
from htp_numba._core.problem import Problem
from htp_numba._core.scaling import Scaling
from htp_numba._methods.pivoting import basis, path

from .. import families
from ..oracles import is_solution


def plain_path(M, q, drift=None):
    problem, n = Problem(as_matrix(M, True), np.array(q, float), ORTHANT, 1e-9), len(q)
    scaling = Scaling(np.ones(n), np.ones(n))
    table = basis.new_basis(problem.lcp, scaling, Point(*problem.origin[:3]), 0)
    table.variables[basis.COVER] = 1
    if drift is not None:
        table.columns[basis.DRIFT, :n] = drift
    return path.follow(
        problem.matrix.storage, scaling, table, path.new_path(n, n, 1), Work(1000, np.inf), None
    )


def test_drift_prevents_a_cycle_and_without_it_the_cycle_is_noticed():
    M, q = [[1, 2, 0], [0, 1, 2], [2, 0, 1]], [-1, -1, -1]  # Kostreva's example
    assert plain_path(M, q).outcome == path.PathEnd.COMPLEMENTARY
    unguarded = plain_path(M, q, drift=0)
    assert unguarded.outcome == path.PathEnd.CYCLE
    assert unguarded.pivots < 30


def test_other_covering_vectors_rescue_lemke():
    by_one = by_all = 0
    for seed in range(30):
        rng = np.random.default_rng(seed)
        M, q, _ = families.planted(rng.normal(size=(8, 8)), 3, rng)
        by_one += (q >= 0).all() or plain_path(M, q).outcome == path.PathEnd.COMPLEMENTARY
        result = solve(M, q, method="lemke", sparsify=False)
        by_all += result.success and is_solution(M, q, result.x)
    assert by_all >= 20
    assert by_all >= by_one + 8


def test_pausing_does_not_change_the_path(monkeypatch):
    M, q = families.friction(30)
    whole = solve(M, q, method="lemke", sparsify=False)
    monkeypatch.setattr("htp_numba._core.budget.SLICE_COST", 1.0)
    paused = solve(M, q, method="lemke", sparsify=False)
    assert (paused.nit, paused.x.tolist()) == (whole.nit, whole.x.tolist())


def test_no_denser_than_quantecon_on_friction():
    from quantecon.optimize import lcp_lemke

    for seed in range(10):
        M, q = families.friction(10 + 5 * seed, seed)
        result, theirs = solve(M, q), lcp_lemke(M, q, max_iter=5000).z
        assert is_solution(M, q, result.x)
        assert len(result.support) <= np.count_nonzero(theirs > 1e-12)


@pytest.mark.parametrize("seed", range(3))
def test_end_of_a_long_degenerate_path_is_finished_on_its_basis(seed):
    """Rounding often ends such a path in a ray."""
    M, q = chain_with_friction(2400, seed)
    result = solve(M, q, sparsify=False, max_iter=2 * len(q))
    assert (result.status, result.method) == ("solved", "lemke")
    assert is_solution(M, q, result.x)
