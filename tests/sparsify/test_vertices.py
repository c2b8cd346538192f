"""The search of a polyhedron part by part, on stacked bodies and on transport."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import linprog

from htp_numba import solve, solve_least_squares, solve_qp
from htp_numba._core.budget import Budget
from htp_numba._linalg.lines import rows_of
from htp_numba._sparsify.offers import Offers
from htp_numba._sparsify.polyhedra import Region
from htp_numba._sparsify.vertices.parts import Polyhedron

from ..oracles import fewest_nonzeros, is_solution


def tower(boxes, seed=0):
    """Every other box has its weight above a diagonal of its base, so that two corners can carry it."""
    rng, corners = np.random.default_rng(seed), np.array([[1.0, 1], [-1, 1], [-1, -1], [1, -1]])
    centres = rng.uniform(0.1, 0.3, (boxes, 2)) * [1, 2]
    centres[::2, 1] = centres[::2, 0]
    steps = sp.kron(sp.eye_array(boxes) - sp.eye_array(boxes, k=1), sp.eye_array(3))
    J = sp.csr_array(steps @ sp.kron(sp.eye_array(boxes), np.c_[np.ones(4), corners].T))
    loads = steps @ (np.arange(boxes, 0, -1)[:, None] * np.c_[np.ones(boxes), centres]).ravel()
    return sp.csr_array(J.T @ J), -J.T @ loads


def transport(towns, seed=0):
    rng, ones, unit = np.random.default_rng(seed), np.ones((1, towns)), sp.eye_array(towns)
    stocks = 1.0 * rng.integers(2, 12, towns)
    A = sp.vstack([sp.kron(unit, ones), sp.kron(ones, unit)], format="csr")
    return {
        "P": None,
        "q": 1.0 + rng.integers(2, size=towns**2),
        "A": A,
        "b": np.r_[stocks, rng.permutation(stocks)],
        "lb": 0,
    }


def test_count_of_a_low_tower_is_that_of_all_supports():
    M, q = tower(2)
    assert fewest_nonzeros(M.toarray(), q) == 5


@pytest.mark.parametrize("boxes", [2, 8, 16, 18, 40, 300])
@pytest.mark.parametrize("store", [sp.csr_array, sp.csr_array.toarray])
def test_tower_of_any_height_is_proved(boxes, store):
    M, q = tower(boxes)
    result = solve(store(M), q)
    assert is_solution(M, q, result.x)
    assert len(result.support) == result.fewest_possible == 5 * boxes // 2


@pytest.mark.parametrize("n", [30, 100, 400])
@pytest.mark.parametrize("method", ["auto", "lemke"])
def test_triangle_is_proved_whichever_method_solved_it(n, method):
    rng = np.random.default_rng(n)
    order, entries = rng.permutation(n), rng.uniform(0, 3, (n, n)) * (rng.random((n, n)) < 6 / n)
    M, q = (np.tril(entries, -1) + np.eye(n))[order][:, order], rng.standard_normal(n)
    result = solve(M, q, method=method)
    assert is_solution(M, q, result.x)
    assert result.proved_sparsest


@pytest.mark.parametrize("towns", [6, 20])
def test_transport_is_sparser_than_a_plain_vertex(towns):
    program = transport(towns)
    vertex = linprog(program["q"], A_eq=program["A"], b_eq=program["b"])
    result = solve_qp(**program, sparsify=True)
    assert result.objective == pytest.approx(vertex.fun, rel=1e-9)
    assert result.fewest_possible <= len(result.support) <= np.count_nonzero(vertex.x) - (towns > 6)


def test_limit_does_not_leave_the_interior_point():
    program = transport(20)
    inner = solve_qp(**program)
    result = solve_qp(**program, sparsify=True, max_iter=inner.nit + 3)
    assert "max_iter" in result.message
    assert len(result.support) < 40 < len(inner.support)


def test_walk_thins_a_cover_whose_nonzeros_lie_at_their_bounds():
    """The greedy choice and the exchanges take 61 of these sets in all."""
    total = 0
    for rng in map(np.random.default_rng, (0, 7)):
        A = np.zeros((200, 60))
        for item in A:
            item[rng.choice(60, 3, replace=False)] = 1
        result = solve_qp(None, np.zeros(60), -sp.csr_array(A), -np.ones(200), lb=0, ub=1, sparsify=True)
        assert (A @ result.x).min() >= 1 - 1e-9
        total += len(result.support)
    assert total < 60


@pytest.mark.parametrize("can_eliminate", [True, False])
@pytest.mark.parametrize("call", ["lcp", "conditions", "qp", "fit"])
def test_a_sparse_dictionary_is_recovered_although_its_tableau_is_full(call, can_eliminate, monkeypatch):
    if not can_eliminate:
        monkeypatch.setattr("htp_numba._sparsify.part_search.elimination_allowance", lambda *_: 1e3)
    rng, (m, n, entries) = np.random.default_rng(0), (300, 1500, 6)
    rows = np.concatenate([rng.choice(m, entries, replace=False) for _ in range(n)])
    A = sp.csr_array((rng.standard_normal(entries * n), (rows, np.repeat(np.arange(n), entries))))
    planted = np.where(np.arange(n) < 90, rng.uniform(0.5, 2, n), 0)
    M, q = sp.csr_array(A.T @ A), -A.T @ (A @ planted)
    if call == "fit":
        result = solve_least_squares(A, A @ planted)
    elif call == "conditions":
        M, lower = sp.block_array([[None, -A.T], [A, None]], format="csr"), np.repeat([0, -np.inf], (n, m))
        result = solve(M, np.r_[np.zeros(n), -A @ planted], lower=lower)
    else:
        result = solve(M, q) if call == "lcp" else solve_qp(M, q, lb=0, sparsify=True)
    assert result.success
    np.testing.assert_allclose(result.x[:n], planted, atol=1e-7)
    assert len(result.support) == 90


def test_a_regular_block_that_is_too_full_to_eliminate_gets_no_wide_search():
    rng, n = np.random.default_rng(0), 1200
    inputs = rng.random((n, n)) ** 8
    M, planted = np.eye(n) - 0.95 * inputs / inputs.sum(axis=0), rng.random(n) * (np.arange(n) % 4 > 0)
    result = solve(M, np.where(np.arange(n) % 8 == 0, 1.0, 0.0) - M @ planted)
    np.testing.assert_allclose(result.x, planted, atol=1e-9)
    assert result.success
    assert "vertices" not in [stage.name for stage in result.stages]


def test_a_move_that_does_not_verify_costs_only_its_own_part():
    y, labels = np.ones(14), np.arange(14) // 2
    rows = rows_of(sp.csr_array(sp.kron(sp.eye_array(7), np.ones((1, 2)))))
    region = Region(Polyhedron(rows, y, np.zeros(14), np.full(14, np.inf), np.ones(14), 14))
    offers = Offers(region, lambda x: x if x[6] == 1 else None, Budget())
    y[:] = np.tile([0.0, 2.0], 7)
    assert not offers.accept_by_parts(labels)
    np.testing.assert_array_equal(y, np.where(labels == 3, 1, np.tile([0, 2], 7)))


def test_walk_finds_the_groups_that_balance_among_themselves():
    """Each of 8 depots could serve two of the 16 shops alone, which gives 16 routes where a vertex has 23."""
    routes = []
    for seed in range(4):
        orders = np.random.default_rng(seed).integers(1, 100, (8, 2))
        A = sp.vstack(
            [sp.kron(sp.eye_array(8), np.ones((1, 16))), sp.kron(np.ones((1, 8)), sp.eye_array(16))]
        )
        b = np.r_[orders.sum(axis=1), np.sort(orders.ravel())]
        routes.append(len(solve_qp(None, np.zeros(128), A=A, b=b, lb=0, sparsify=True).support))
    assert np.mean(routes) <= 17
