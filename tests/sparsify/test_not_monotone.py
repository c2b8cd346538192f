import numpy as np
import pytest
import scipy.sparse as sp

from htp_numba import LowRank, solve

from .. import families, oracles


@pytest.mark.parametrize("store", [np.asarray, np.asfortranarray, sp.csr_array])
@pytest.mark.parametrize("method", ["auto", "htp"])
def test_planted_solution_of_a_gaussian_matrix(store, method):
    M, q, x = families.indefinite(150, 6)
    result = solve(store(M), q, method=method)
    np.testing.assert_allclose(result.x, x, atol=1e-9)
    assert (result.success, result.method, result.proved_sparsest) == (True, "htp", False)


def test_low_rank():
    rng, x = np.random.default_rng(0), 1.0 * (np.arange(1500) % 100 == 0)
    M = LowRank(*rng.normal(size=(2, 1500, 400)))
    w = rng.uniform(0, 100, 1500) * (rng.random(1500) > 0.3) * (x == 0)
    np.testing.assert_allclose(solve(M, w - M @ x).x, x, atol=1e-9)


def test_bounds_on_both_sides():
    rng, x = np.random.default_rng(0), np.zeros(200)
    M, x[:6] = rng.normal(size=(200, 200)), [1, 1, -1, 0.5, -0.4, 0.7]
    lower = np.where((x < 0) | (rng.random(200) < 0.3), -1.0, 0.0)
    w = rng.uniform(0, 3, 200) * (lower == 0) * (x == 0) - 2 * np.trunc(x)
    np.testing.assert_allclose(solve(M, w - M @ x, lower=lower, upper=1).x, x, atol=1e-9)


def test_units_do_not_matter():
    M, q, x = families.indefinite(150, 6)
    rows, units = 10 ** np.random.default_rng(1).uniform(-3, 3, (2, 150))
    assert solve(rows[:, None] * M * units, rows * q).support.tolist() == np.flatnonzero(x).tolist()


@pytest.mark.parametrize("seed", range(8))
def test_distant_pair_replaces_the_first_solution(seed):
    rng, x = np.random.default_rng(seed), np.zeros(200)
    M, x[[17, 101]] = rng.random((200, 200)), rng.uniform(0.5, 1, 2)
    q = rng.uniform(0, 0.5, 200) * (x == 0) - M @ x
    result = solve(M, q)
    assert oracles.is_solution(M, q, result.x)
    assert len(result.support) <= 2
    assert result.proved_sparsest


def test_search_that_finds_nothing_is_bounded():
    result = solve(*families.copositive(120)[:2])
    assert result.success
    assert sum(stage.iterations for stage in result.stages if stage.name == "htp_gradient") <= 1200
