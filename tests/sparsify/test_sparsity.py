import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import nnls

from htp_numba import LowRank, problems, solve
from htp_numba._core.budget import Budget

from .. import families
from ..oracles import has_independent_support, is_solution


def test_recovers_beyond_the_reach_of_l1():
    recovered = 0
    for seed in range(10):
        M, q, x = families.many_solutions(300, 75, 29, seed)
        recovered += np.array_equal(solve(M, q).support, np.flatnonzero(x))
    assert recovered >= 9


@pytest.mark.parametrize("seed", range(3))
def test_support_does_not_depend_on_units_or_storage(seed):
    M, q, x = families.many_solutions(200, 50, 17, seed)
    scaled, scaled_q, units = families.in_other_units(M, q, 4, seed)
    np.testing.assert_allclose(solve(scaled, scaled_q).x * units, x, atol=1e-9)
    np.testing.assert_allclose(solve(sp.csr_array(M), q).x, x, atol=1e-9)


def test_same_input_gives_the_same_output():
    M, q, _ = families.many_solutions(200, 50, 40)
    np.testing.assert_array_equal(solve(M, q).x, solve(M, q).x)


@pytest.mark.parametrize("method", ["auto", "htp", "interior_point", "lemke"])
@pytest.mark.parametrize("sparsify", [True, False])
def test_every_answer_is_reduced(method, sparsify):
    M, q, _ = families.many_solutions(120, 30, 60)
    result = solve(M, q, method=method, sparsify=sparsify)
    assert is_solution(M, q, result.x)
    assert has_independent_support(M, result.x)
    assert result.x[result.support].min() > 1e-10 * result.x.max()


def test_sparsify_false_skips_the_search():
    M, q, x = families.many_solutions(300, 75, 29, 1)
    quick, searched = solve(M, q, sparsify=False), solve(M, q)
    assert quick.success
    assert quick.nit < searched.nit
    assert len(searched.support) == np.count_nonzero(x) < len(quick.support)


def test_unique_solution_costs_no_search():
    M, q, _ = problems.psd(500)
    assert solve(M, q).nit == solve(M, q, sparsify=False).nit


@pytest.mark.parametrize("n", [50, 2500])
def test_dense_start_does_not_hide_the_sparsest(n):
    M, q, x = problems.z_matrix(n)
    assert solve(M, q, x0=x + 1).support.tolist() == [0]


def test_time_step_is_spared_the_search_and_says_so():
    M, q = families.friction(30, 0)
    x0 = solve(M, q).x
    result = solve(M, 1.001 * q, x0=x0)
    assert is_solution(M, 1.001 * q, result.x)
    assert len(result.support) <= np.count_nonzero(x0)
    assert result.nit <= 3
    assert "skipped, as x is no denser than x0" in result.message


def test_vertex_as_a_start_does_not_hide_the_sparsest():
    M, q, x = families.many_solutions(90, 50, 33, 2)
    vertex = solve(M, q, sparsify=False).x
    assert np.count_nonzero(vertex) > 33
    np.testing.assert_allclose(solve(M, q, x0=vertex).x, x, atol=1e-9)


def test_small_parts_of_a_large_problem_are_searched_to_the_end():
    blocks = [families.many_solutions(12, 6, 5, seed) for seed in range(100)]
    M, q = sp.block_diag([block[0] for block in blocks], format="csr"), np.hstack([b[1] for b in blocks])
    result = solve(M, q)
    assert is_solution(M, q, result.x)
    assert len(result.support) == 500
    assert "cut short" not in result.message


@pytest.mark.parametrize("seed", range(5))
def test_planted_solution_of_an_indefinite_matrix_is_found_among_the_others(seed):
    rng = np.random.default_rng(seed)
    M, q, x = families.planted(rng.normal(size=(32, 32)), 9, rng)
    result = solve(M, q)
    assert is_solution(M, q, result.x)
    assert len(result.support) <= np.count_nonzero(x)


def test_independent_blocks_are_searched_one_by_one():
    blocks = [families.many_solutions(60, 20, 7, seed) for seed in range(12)]
    M = sp.block_diag([block[0] for block in blocks], format="csr")
    q, x = (np.concatenate([block[i] for block in blocks]) for i in (1, 2))
    np.testing.assert_allclose(solve(M, q).x, x, atol=1e-9)


def test_many_duplicate_columns_are_merged():
    M = sp.kron(sp.eye_array(3000), np.ones((2, 2)), format="csr")
    assert len(solve(M, -np.ones(6000)).support) == 3000


def test_wide_face_of_a_factored_matrix():
    rng = np.random.default_rng(0)
    M, _, x = families.planted(LowRank(rng.normal(size=(1500, 120))), 33, rng)
    np.testing.assert_allclose(solve(M, -(M @ x)).x, x, atol=1e-9)


def test_nonsymmetric_search_respects_the_other_rows():
    M, q, x = families.many_solutions(150, 40, 15, 2)
    guards = np.random.default_rng(0).normal(size=(20, 150))
    whole = np.block([[M, np.zeros((150, 20))], [guards, np.eye(20)]])
    result = solve(whole, np.r_[q, 50 - guards @ x])
    np.testing.assert_allclose(result.x, np.r_[x, np.zeros(20)], atol=1e-9)


@pytest.mark.parametrize("storage", [np.asarray, sp.csr_array, None])
@pytest.mark.parametrize("sparsify", [True, False])
def test_wide_support_is_reduced_to_the_rank(storage, sparsify):
    rng = np.random.default_rng(0)
    A = rng.normal(size=(30, 4500 if storage is None else 1300))
    M, x0 = LowRank(A.T) if storage is None else storage(A.T @ A), rng.uniform(size=A.shape[1])
    result = solve(M, -A.T @ (A @ x0), x0=x0, sparsify=sparsify)
    np.testing.assert_allclose(A @ result.x, A @ x0, atol=1e-7)
    assert len(result.support) <= 30


def test_large_sparse_support_of_nearly_full_rank_is_reduced():
    difference = sp.diags_array([1.0, -1.0], offsets=[0, 1], shape=(5999, 6000))
    M, x0 = sp.csr_array(difference.T @ difference), 2 + np.sin(np.arange(6000) / 50)
    result = solve(M, -M @ x0, x0=x0, sparsify=False)
    np.testing.assert_allclose(result.x, x0 - x0.min(), atol=1e-7)
    assert len(result.support) == 5999


@pytest.mark.parametrize("seed", [101, 102])
def test_support_is_reduced_although_large_multipliers_cancel(seed):
    M, q = families.quadratic_program(1000, 1700, seed)
    result = solve(M, q, sparsify=False)
    assert is_solution(M, q, result.x)
    assert np.linalg.matrix_rank(M[:, result.support].toarray()) == len(result.support)


def test_pivot_on_rounding_error_leaves_no_dependent_column():
    M, q = families.quadratic_program(100, 170, 0)
    assert has_independent_support(M.toarray(), solve(M.toarray(), q, sparsify=False).x)


def test_sparsest_point_of_a_line_of_solutions():
    difference = sp.diags_array([1.0, -1.0], offsets=[0, 1], shape=(1199, 1200))
    M, x = sp.csr_array(difference.T @ difference), np.sin(np.arange(1200) / 9) * (np.arange(1200) % 300 < 40)
    result = solve(M, -M @ x, lower=-np.inf, x0=x + 0.5)
    np.testing.assert_allclose(result.x, x, atol=1e-9)
    assert len(result.support) == np.count_nonzero(x)


def test_recovers_where_nnls_does_not():
    ours = theirs = 0
    for seed in range(3):
        rng = np.random.default_rng(seed)
        A, x = rng.normal(size=(220, 1100)), (np.arange(1100) < 90) * (0.1 + np.abs(rng.normal(size=1100)))
        ours += len(solve(A.T @ A, -A.T @ (A @ x)).support) == 90
        theirs += np.count_nonzero(nnls(A, A @ x)[0] > 1e-8) == 90
    assert ours == 3 > theirs


@pytest.mark.parametrize("method", ["auto", "active_set"])
@pytest.mark.parametrize("seed", range(4))
def test_nearly_parallel_columns(method, seed):
    A, x = families.blurred_spikes(6, seed)
    np.testing.assert_array_equal(solve(A.T @ A, -A.T @ (A @ x), method=method).support, np.flatnonzero(x))


@pytest.mark.parametrize("cluster", [(127, 129, 134), (150, 152, 156)])
def test_spikes_closer_than_the_blur_are_told_apart(cluster):
    t, x = np.arange(400), np.zeros(400)
    A = np.exp(-0.5 * ((t[::4, None] - t) / 10) ** 2)
    x[[*cluster, *(cluster[-1] + np.array([23, 46, 48]))]] = 0.85, 1.1, 0.26, 1.5, 0.7, 1.7
    np.testing.assert_array_equal(solve(A.T @ A, -A.T @ (A @ x)).support, np.flatnonzero(x))


def _fading_dictionary(nonzeros, decades):
    """The singular values of A span these decades, and those of M twice as many."""
    rng = np.random.default_rng(0)
    A = rng.normal(size=(200, 1200)) * np.logspace(0, -decades, 200)[:, None]
    return A, rng.permutation((np.arange(1200) < nonzeros) * (0.1 + np.abs(rng.normal(size=1200))))


@pytest.mark.parametrize("sparsify", [True, False])
def test_crawling_htp_gives_way_to_the_search(sparsify):
    A, x = _fading_dictionary(60, 2)
    result = solve(sp.csr_array(A.T @ A), -A.T @ (A @ x), sparsify=sparsify)
    np.testing.assert_allclose(result.x, x, atol=1e-8)
    assert [(stage.name, stage.outcome) for stage in result.stages[-2:]] == [
        ("htp", "unsolved"),
        ("search", "solved"),
    ]


def test_htp_goes_on_if_the_face_is_empty():
    A, x = _fading_dictionary(20, 2)
    A[0] = 1.0  # so that a price on the sum of x leaves M x + q = 0 solvable, but not with x >= 0
    M, q = sp.csr_array(A.T @ A), 1e-3 - A.T @ (A @ x)
    result = solve(M, q)
    assert is_solution(M, q, result.x)
    assert ("search", "unsolved") in [(stage.name, stage.outcome) for stage in result.stages]


@pytest.mark.parametrize(("nonzeros", "decades"), [(24, 3), (60, 3), (12, 6.5)])
def test_noise_that_an_ill_conditioned_support_amplifies_is_dropped(nonzeros, decades):
    A, x = _fading_dictionary(nonzeros, decades)
    np.testing.assert_array_equal(solve(A.T @ A, -A.T @ (A @ x)).support, np.flatnonzero(x))


def test_thorough_finds_more_and_stops_when_it_is_done():
    found = {True: 0, "thorough": 0}
    for seed in range(12):
        M, q, _ = families.many_solutions(160, 40, 21, seed)
        for sparsify in found:
            found[sparsify] += len(solve(M, q, sparsify=sparsify).support) <= 21
    assert found["thorough"] > found[True]
    M, q, _ = families.many_solutions(300, 75, 20)
    assert solve(M, q, sparsify="thorough").nit == solve(M, q).nit


def test_message_says_when_the_search_is_cut_short(monkeypatch):
    M, q, _ = families.many_solutions(200, 50, 45)
    assert "runs among 200 variables of rank 50" in solve(M, q).message
    assert "cut short" not in solve(*families.many_solutions(200, 50, 10)[:2]).message
    monkeypatch.setattr("htp_numba._sparsify.lcp.face.affordable_rank", lambda *_: 5)
    assert "would take too long to factor" in solve(M, q).message


def test_solution_in_hand_survives_the_end_of_time(monkeypatch):
    M, q, _ = families.many_solutions(200, 50, 40)
    first = solve(M, q, sparsify=False)
    monkeypatch.setattr(Budget, "seconds_left", property(lambda self: first.nit + 1 - self.nit))
    result = solve(M, q)
    assert result.success
    assert is_solution(M, q, result.x)
    assert "cut short by time_limit" in result.message


def test_repeated_constraints_of_a_large_program_are_settled_piece_by_piece():
    """A projection under banded caps, of which some repeat others, and with a given sum."""
    rng, n = np.random.default_rng(0), 2000
    caps = sp.diags_array(
        [1.0 * (rng.uniform(size=n - abs(k)) < 0.4) for k in (-1, 0, 1)], offsets=[-1, 0, 1]
    )
    G = sp.vstack([np.ones((1, n)), caps])
    M, q = sp.block_array([[sp.eye_array(n), G.T], [-G, None]]), np.r_[-np.arange(n), 50, np.ones(n)]
    lower = np.r_[np.full(n + 1, -np.inf), np.zeros(n)]
    result = solve(M, q, lower=lower)
    assert result.success
    assert "cut short" not in result.message
    assert len(result.support) <= len(solve(M, q, lower=lower, sparsify=False).support)


def test_pivoting_follows_the_interior_point_method_on_a_small_degenerate_program():
    M, q = families.quadratic_program(130, 230, 0)
    result = solve(sp.csr_array(M), q)
    assert result.stages[0].name == "interior_point"
    assert len(result.support) <= len(solve(M, q, method="lemke", sparsify=False).support)
