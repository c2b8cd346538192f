"""`nonzero_cost`, and proofs in every call."""

import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

from htp_numba import Solver, half_threshold, problems, solve, solve_contact, solve_least_squares, solve_qp

from .. import exact
from ..core.test_claims import BOXES, SEEDS
from ..oracles import is_solution

M, Q = np.array([[1.0, 0, 1], [0, 1, 1], [1, 1, 2]]), np.array([-1.0, -1, -2])
A, B = M[:2], np.ones(2)
CALLS = {
    "solve": lambda **options: solve(M, Q, **options),
    "Solver": lambda **options: pickle.loads(pickle.dumps(Solver(M, **options))).solve(Q),
    "solve_qp": lambda **options: solve_qp(None, np.zeros(3), A=A, b=B, lb=0, **{"sparsify": True} | options),
    "solve_least_squares": lambda **options: solve_least_squares(A, B, **{"sparsify": True} | options),
}


@given(SEEDS, st.booleans(), st.booleans(), st.sampled_from([True, "exact"]))
def test_least_total_against_exact_arithmetic(seed, is_monotone, has_bounds, sparsify):
    rng = np.random.default_rng(seed)
    n = rng.integers(2, 5)
    factor, (lower, upper) = (
        rng.integers(-1, 3, (2, n)),
        BOXES[rng.integers(len(BOXES), size=n) * has_bounds].T,
    )
    matrix = 1.0 * (factor.T @ factor if is_monotone else rng.integers(-1, 3, (n, n)))
    q, costs = -matrix @ np.clip(rng.integers(0, 3, n), lower, upper), rng.choice([0, 0, 0.5, 1, 2, 7], n)
    least = exact.fewest_nonzeros(matrix, q, lower, upper, costs)
    result = solve(matrix, q, lower=lower, upper=upper, nonzero_cost=costs, sparsify=sparsify)
    assert exact.backward_error(matrix, q, lower, upper, result.x) <= 1e-9
    assert result.total_cost == costs[result.support].sum() == least
    assert result.fewest_possible <= least
    assert result.proved_sparsest == (result.fewest_possible == least)


@pytest.mark.parametrize("sparsify", [True, "exact"])
@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_every_call_minimises_and_proves_the_total(call, sparsify):
    for costs, support, total in ([1, 1, 3], [0, 1], 2), ([True, False, True], None, 1), (2.5, [2], 2.5):
        result = call(nonzero_cost=costs, sparsify=sparsify)
        assert (result.total_cost, result.fewest_possible, result.proved_sparsest) == (total, total, True)
        assert support in (None, result.support.tolist())
    assert "2.5" in str(result)
    plain = call(sparsify=sparsify)
    assert (plain.total_cost, plain.fewest_possible, type(plain.fewest_possible)) == (None, 1, int)


@pytest.mark.parametrize("costs", [-1, [1, np.nan, 1], [1, np.inf, 1], [1, 1], "high", np.ones((3, 3)), 1j])
@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_bad_costs_are_named(call, costs):
    with pytest.raises((ValueError, TypeError), match="nonzero_cost"):
        call(nonzero_cost=costs)


def test_labels_are_aligned():
    costs = pd.Series({"c": 3, "a": 1, "b": 1})
    assert solve(pd.DataFrame(M, list("abc"), list("abc")), Q, nonzero_cost=costs).support.tolist() == [0, 1]
    fit = solve_least_squares(pd.DataFrame(A, columns=list("abc")), B, nonzero_cost=costs, sparsify=True)
    assert fit.support.tolist() == [0, 1]


def test_costs_with_noise():
    assert solve(M, Q + np.array([-1e-3, 1e-3, 0]), noise=2e-3, nonzero_cost=[1, 1, 3]).total_cost == 2
    assert solve_least_squares(A, [1.001, 0.999], noise=0.01, nonzero_cost=[1, 1, 3]).total_cost == 2


def test_each_fit_of_a_batch_has_the_costs():
    fits = solve_least_squares(A, np.c_[B, 2 * B], noise=0.01, nonzero_cost=[1, 1, 3])
    assert (fits.x != 0).tolist() == 2 * [[True, True, False]]


def test_columns_of_cost_zero_are_always_available():
    rng = np.random.default_rng(0)
    X, y, is_counted = rng.standard_normal((30, 9)), rng.standard_normal(30), np.arange(9) >= 3
    subsets = ([0, 1, 2, *pair] for pair in itertools.combinations(range(3, 9), 2))
    best = min(subsets, key=lambda members: np.linalg.lstsq(X[:, members], y, rcond=None)[1][0])
    fit = solve_least_squares(X, y, lower=-np.inf, max_nonzeros=2, nonzero_cost=is_counted)
    assert fit.support.tolist() == best
    with pytest.raises(ValueError, match="nonzero_cost"):
        solve_least_squares(X, y, max_nonzeros=2, nonzero_cost=2.0 * is_counted)


def test_costs_where_m_is_not_monotone():
    graph, costs = problems.public_good(70, 3), 1.0 + np.arange(70) % 9
    found, proved = (solve(*graph[:2], nonzero_cost=costs, sparsify=mode) for mode in (True, "exact"))
    assert is_solution(*graph[:2], found.x)
    assert proved.proved_sparsest
    assert proved.total_cost <= found.total_cost < costs[solve(*graph[:2]).support].sum()


@pytest.mark.parametrize("seed", range(3))
def test_proof_for_a_wide_part_matches_all_subsets(seed):
    rng = np.random.default_rng(seed)
    columns = 1.0 * rng.integers(0, 3, (4, 30)) + np.eye(4, 30)
    b = columns[:, rng.choice(30, 8)].sum(axis=1)
    results = (
        solve_least_squares(columns, b, sparsify="exact"),
        solve_qp(None, np.zeros(30), A=columns, b=b, lb=0, sparsify="exact"),
    )
    for result in results:
        assert result.proved_sparsest
        for members in itertools.combinations(range(30), len(result.support) - 1):
            x = np.linalg.lstsq(columns[:, members], b, rcond=None)[0]
            assert x.min() < -1e-9 or np.abs(columns[:, members] @ x - b).max() > 1e-9


@pytest.mark.parametrize("seed", range(4))
def test_the_default_proves_a_wide_part_in_which_few_variables_count(seed):
    rng, (m, n, counted) = np.random.default_rng(seed), (30, 100, 6)
    A = 1.0 * rng.integers(-3, 4, (m, n)) * (rng.random((m, n)) < 0.1)
    A[:counted] = np.c_[-np.eye(counted) - rng.integers(0, 2, (counted, counted)), abs(A[:counted, counted:])]
    b, costs = A @ np.r_[np.full(counted, 20), rng.integers(0, 3, n - counted)], np.arange(n) < counted
    result = solve_qp(None, np.zeros(n), A=A, b=b, lb=0, sparsify=True, nonzero_cost=costs)
    assert result.proved_sparsest
    assert result.fewest_possible == np.count_nonzero(result.x[:counted]) > 0
    for members in itertools.combinations(range(counted), int(result.fewest_possible) - 1):
        columns = A[:, [*members, *range(counted, n)]]
        assert linprog(np.zeros(columns.shape[1]), A_eq=columns, b_eq=b).status == 2  # infeasible


def test_error_says_why_there_is_no_proof():
    for options in {"noise": 0.1}, {"max_nonzeros": 1}:
        with pytest.raises(ValueError, match=next(iter(options))):
            solve_least_squares(A, B, sparsify="exact", **options)
    with pytest.raises(ValueError, match="exact"):
        solve_contact(np.eye(3), [-1, 3, 4], [0.5], sparsify="exact")


def test_threshold_takes_a_vector():
    t, lam = np.array([3.0, 3, 0.5, -2]), np.array([1.0, 20, 0.01, 0.5])
    assert half_threshold(t, lam).tolist() == [half_threshold(*pair) for pair in zip(t, lam, strict=True)]
