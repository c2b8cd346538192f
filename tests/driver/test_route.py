"""Ordinary problems reach the method that suits them, without much work before it or after it."""

import numpy as np
import pytest
import scipy.sparse as sp

from htp_numba import LowRank, solve, solve_many
from htp_numba._methods.principal import method as principal

from .. import families, oracles


def names(result):
    return [stage.name for stage in result.stages]


def test_ill_conditioned_band_soon_gets_the_interior_point():
    rng, offsets = np.random.default_rng(0), np.arange(-10, 11)
    A = sp.diags_array(np.exp(-(offsets**2) / 10), offsets=offsets, shape=(2000, 2000), format="csr")
    M, q = A @ A, -A @ (A @ (1.0 * (rng.random(2000) < 0.1)) + 1e-3 * rng.normal(size=2000))
    result = solve(M, q)
    assert oracles.is_solution(M, q, result.x)
    assert result.method == "interior_point"
    assert result.nit < 1500


def test_least_solution_needs_no_search():
    links = sp.random_array((5000, 5000), density=1e-3, rng=np.random.default_rng(0))
    roots = sp.diags_array(1 / np.sqrt(0.01 + (links + links.T).sum(axis=1)))
    result = solve(
        sp.eye_array(5000) - 0.98 * roots @ (links + links.T) @ roots, 1e-4 - (np.arange(5000) == 0)
    )
    assert (result.proved_sparsest, names(result)[-1]) == (True, "definiteness")


def test_singular_z_matrix_is_not_taken_for_definite():
    M = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(1500, 1500)).tolil()
    M[0, 0] = M[-1, -1] = 1
    x = 2 + np.sin(np.arange(1500))
    result = solve(M.tocsr(), -M @ x, x0=x)
    assert np.count_nonzero(result.x) == 1499


@pytest.mark.parametrize(("speed", "is_factored"), [(0.02, False), (1.0, True)])
def test_multigrid_bears_a_slight_drift_and_gives_way_if_it_stagnates(speed, is_factored, monkeypatch):
    factored, factor = [], principal.factored_system
    monkeypatch.setattr(principal, "factored_system", lambda *given: factored.append(1) or factor(*given))
    drift = np.linspace(speed, -speed, 150)
    bands = -1 - drift[:-1].clip(0), 2 + np.abs(drift), drift[1:].clip(max=0) - 1
    line = sp.diags_array(bands, offsets=[-1, 0, 1])
    M, q = sp.kronsum(line, line) + 1e-4 * sp.eye_array(150**2), -0.5 - np.sin(np.linspace(-3, 3, 150**2))
    result = solve(M, q, max_iter=60)
    assert (result.success, result.method, bool(factored)) == (True, "principal_pivoting", is_factored)


def signed_grid(side, margin):
    """A dominant matrix with entries of both signs, and a load whose solution decays over many decades."""
    rng, line = np.random.default_rng(0), sp.diags_array([1.0], offsets=[1], shape=(side, side))
    links = sp.csr_array(sp.kronsum(line, line))
    links.data *= rng.uniform(0.5, 1, links.nnz) * rng.choice([-1, 1], links.nnz)
    links = links + links.T
    M = sp.csr_array(links + sp.diags_array((1 + margin) * abs(links).sum(axis=1)))
    return M, -1.0 * (rng.random(side**2) < 0.0005)


def test_large_dominant_matrix_is_factored_where_iterations_miss_a_decaying_solution():
    M, q = signed_grid(150, 1e-3)
    result = solve(M, q)
    assert (result.success, result.proved_sparsest) == (True, True)
    assert "interior_point" not in names(result)


def test_dominance_is_seen_in_entries_that_are_stored_as_several_terms():
    M, q = signed_grid(40, 0.2)
    split = sp.csr_array((np.outer(M.data, [2, -1]).ravel(), M.indices.repeat(2), 2 * M.indptr), M.shape)
    result = solve(split, q - 1)
    assert (result.proved_sparsest, names(result)) == (True, names(solve(M, q - 1)))


@pytest.mark.parametrize("order", "CF")
def test_grid_stored_densely(order):
    M, q = families.membrane(36, wind=0.5)[:2]
    array = M.toarray(order)
    np.testing.assert_array_equal(solve(array, q).x, solve(sp.csr_array(array), q).x)
    array[7, 1200] = np.nan
    with pytest.raises(ValueError, match=r"7, 1200"):
        solve(array, q)


def test_tiny_infeasible_problem_goes_straight_to_its_proof():
    assert names(solve([[1, -1], [-1, 1]], [-1, -1])) == ["chain", "origin", "single_rows", "feasibility"]


def test_large_problems_of_a_batch_are_solved_once(monkeypatch):
    monkeypatch.delattr("htp_numba._api.solve_many.run_batch")
    M, q = families.dominant(1500)[:2]
    assert solve_many(M, [q, 2 * q]).success.all()


@pytest.mark.parametrize("is_directed", [False, True])
def test_idle_variables_do_not_hide_that_the_solution_s_block_is_regular(is_directed):
    rng = np.random.default_rng(0)
    links = sp.random_array((5000, 5000), density=3 / 5000, rng=rng, format="csr")
    links = links if is_directed else links + links.T
    M = sp.csr_array(sp.diags_array(links.sum(axis=1)) - links)
    assert (M.diagonal() == 0).any()
    result = solve(M, rng.standard_normal(5000), lower=-1, upper=1)
    assert result.success
    assert not {"reduction", "search"} & set(names(result))


@pytest.mark.parametrize(("least", "is_unique"), [(0.01, True), (0.0, False)])
def test_factor_model_with_a_positive_diagonal_has_one_solution(least, is_unique):
    rng = np.random.default_rng(0)
    U, d = rng.standard_normal((3000, 10)), np.r_[np.full(30, least), rng.uniform(0.01, 0.1, 2970)]
    x = rng.random(3000)
    result = solve(M := LowRank(U, diag=d), -(M @ x))
    assert (result.success, result.proved_sparsest) == (True, is_unique)
    assert (len(result.support) < 3000) != is_unique


def test_factor_model_with_an_equation_is_neither_pivoted_at_length_nor_searched():
    rng, n = np.random.default_rng(0), 5000
    U, weights, multiplier = (
        np.r_[0.1 * rng.standard_normal((n, 10)), np.zeros((1, 10))],
        *np.zeros((2, n + 1)),
    )
    weights[:n], multiplier[n] = 1, 1
    left, right = np.c_[U, weights, -multiplier], np.c_[U, multiplier, weights]
    M = LowRank(left, right, diag=np.r_[rng.uniform(0.01, 0.1, n), 0])
    result = solve(M, multiplier, lower=np.r_[np.zeros(n), -np.inf], upper=np.r_[np.full(n, 2 / n), np.inf])
    assert result.success
    assert result.x[:n].sum() == pytest.approx(1)
    assert result.nit < 300
    assert not {"reduction", "search"} & set(names(result))
