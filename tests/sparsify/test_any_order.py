"""Problems with very many solutions get as sparse an answer above order 64 as below it."""

import numpy as np
import pytest
import scipy.sparse as sp

from htp_numba import problems, solve

from .. import families, oracles


def fewest(M, q, **bounds):
    result = solve(M, q, **bounds, sparsify="exact")
    assert result.proved_sparsest
    return result.fewest_possible


@pytest.mark.parametrize(("m", "n"), [(32, 32), (32, 33), (200, 300)])
def test_inequalities_with_slack(m, n):
    M, q, _ = problems.inequalities(m, n, nonzeros=5)
    result = solve(M, q)
    assert oracles.is_solution(M, q, result.x)
    assert len(result.support) <= 5


def test_cover_from_a_point_at_which_every_row_has_slack():
    M, q, _ = problems.covering(400, 700)
    A, is_covered, greedy = M[700:, :700], np.zeros(400, bool), 0
    while not is_covered.all():
        is_covered, greedy = is_covered | (A[:, A[~is_covered].sum(axis=0).argmax()] > 0), greedy + 1
    result = solve(M, q)
    assert oracles.is_solution(M, q, result.x)
    assert len(result.support) <= 1.1 * greedy


def test_variables_that_no_row_links():
    unit, needs = sp.eye_array(600), np.where(np.arange(600) % 10, 1.0, -1.0)
    assert len(solve(sp.block_array([[None, -unit], [unit, None]]), np.r_[0 * needs, needs]).support) == 60


@pytest.mark.parametrize("store", [sp.csr_array, sp.csr_array.toarray])
@pytest.mark.parametrize("n", [64, 65, 90])
def test_graph_is_near_its_optimum_and_the_message_says_that_it_is_open(store, n):
    M, q, _ = problems.public_good(n, seed=1)
    result = solve(store(M), q)
    assert oracles.is_solution(M, q, result.x)
    assert len(result.support) <= fewest(M, q) + 1
    assert "M is not monotone" in result.message


@pytest.mark.parametrize("change", ["units", "mirrored", "capped"])
def test_local_search_knows_nothing_of_graphs(change):
    M, q, x = problems.public_good(70, seed=2)
    lower, upper = 0, np.inf
    if change == "units":
        M, q, _ = families.in_other_units(M, q, 3)
    if change == "mirrored":
        q, lower, upper = -q, -np.inf, 0
    if change == "capped":
        upper = np.where(np.arange(70) % 4, np.inf, 0.6)
    result = solve(M, q, lower=lower, upper=upper)
    assert oracles.is_boxed_solution(M, q, lower, upper, result.x)
    assert len(result.support) <= fewest(M, q, lower=lower, upper=upper) + 1 < np.count_nonzero(x)


def test_large_graph_is_seen_not_to_be_monotone():
    M, q, x = problems.public_good(3000)
    assert len(solve(M, q).support) < 0.7 * np.count_nonzero(x)


@pytest.mark.parametrize("n", [62, 63, 200])
def test_subset_sum(n):
    M, q, _ = problems.subset_sum(n)
    result = solve(M, q)
    assert oracles.is_solution(M, q, result.x)
    assert len(result.support) == 1 + np.searchsorted(np.cumsum(-np.sort(-M[n, :n])), q[-1])


def test_sum_that_no_subset_has():
    M, q, _ = problems.subset_sum(80)
    M[80:, :80] *= 2
    q[80:] = -101, 101
    assert solve(M, q).status == "no_solution"


@pytest.mark.parametrize("seed", range(3))
def test_thorough_is_never_denser(seed):
    for M, q in (
        problems.public_good(150, seed)[:2],
        problems.covering(40, 60, seed)[:2],
        families.friction(20, seed),
    ):
        assert len(solve(M, q, sparsify="thorough").support) <= len(solve(M, q).support)
