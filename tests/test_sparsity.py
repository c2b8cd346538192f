import numpy as np
import pytest
import scipy.sparse as sp

from htp_numba import LowRank, problems, solve
from htp_numba._core.budget import Budget

from . import families
from .oracles import has_independent_support, is_solution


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


def test_solution_in_hand_survives_the_end_of_time(monkeypatch):
    M, q, _ = families.many_solutions(200, 50, 40)
    first = solve(M, q, sparsify=False)
    monkeypatch.setattr(Budget, "seconds_left", property(lambda self: first.nit + 1 - self.nit))
    result = solve(M, q)
    assert result.success
    assert is_solution(M, q, result.x)
    assert "cut short by time_limit" in result.message
