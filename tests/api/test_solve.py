import pickle

import numpy as np
import pytest
import scipy.sparse as sp

from htp_numba import LowRank, Status, problems, solve

from .. import families
from ..oracles import is_solution

FOR_HTP = {
    "z-matrix": lambda: problems.z_matrix(700),
    "semidefinite": lambda: problems.psd(700, 5),
    "low rank": lambda: problems.psd(700, 5, rank=40),
    "large support": lambda: families.definite(500, nonzeros=250),
    "support beyond a working set": lambda: families.definite(1300, nonzeros=1100),
    "one large eigenvalue": lambda: families.one_large_eigenvalue(500),
    "other units": lambda: families.in_other_units(*families.definite(1100, nonzeros=120)[:2], 5),
    "dominant": lambda: families.dominant(50_000),
    "contacts": lambda: families.redundant_contacts(1500),
    "membrane": lambda: families.membrane(90),
}


@pytest.mark.parametrize("build", FOR_HTP.values(), ids=FOR_HTP)
def test_htp_solves_by_itself(build):
    M, q, *_ = build()
    result = solve(M, q, method="htp")
    assert (result.status, result.method) == ("solved", "htp")
    assert is_solution(M, q, result.x)
    np.testing.assert_allclose(result.w, M @ result.x + q, atol=1e-10 * np.abs(q).max())


@pytest.mark.parametrize("storage", [np.asarray, np.asfortranarray, sp.csr_array])
def test_finish_is_exact(storage):
    M, q, x = problems.psd(800, 2)
    result = solve(storage(M), q)
    np.testing.assert_array_equal(result.support, np.flatnonzero(x))
    np.testing.assert_allclose(result.x, x, atol=1e-14)


def test_matrix_that_only_looks_symmetric_is_verified_as_it_is():
    M, q, x = families.definite(600, nonzeros=20)
    M[np.ix_(x == 0, x > 0)] -= 0.05 * (q[x == 0, None] > 0.5)
    result = solve(M, q)
    assert result.success
    assert is_solution(M, q, result.x)


@pytest.mark.parametrize(("m_unit", "q_unit"), [(1e-150, 1), (1e150, 1), (1, 1e-200), (1e100, 1e250)])
@pytest.mark.parametrize("build", [families.definite, families.mostly_skew])
def test_extreme_units(build, m_unit, q_unit):
    M, q, *_ = build(40)
    result = solve(M * m_unit, q * q_unit)
    assert result.success
    np.testing.assert_allclose(result.x * m_unit / q_unit, solve(M, q).x, rtol=1e-9)


def test_residual_does_not_depend_on_units():
    M, q, x = families.definite(30)
    x0 = x * np.linspace(0.98, 1.02, 30)
    residuals = [solve(a * M, b * q, x0=x0 * b / a, max_iter=0).residual for a, b in [(1, 1), (1e9, 1e-7)]]
    assert 1e-4 < residuals[0] < 1
    assert residuals[1] == pytest.approx(residuals[0])


def test_row_in_tiny_units_is_not_ignored():
    np.testing.assert_allclose(solve(np.diag([1, 1e-20]), [-1, -1e-20]).x, [1, 1])
    np.testing.assert_allclose(solve(np.eye(2), [-1e-3, 1e12]).x, [1e-3, 0])


@pytest.mark.parametrize("size", [1e6, 1e10, 1e16, 1e30])
@pytest.mark.parametrize("q", [[-1, -1], [-1, 1 - 1e-6]])
def test_huge_null_vector_is_no_solution(size, q):
    for limit in 0, None:
        assert not solve([[1, -1], [-1, 1]], q, x0=[size + 1, size], max_iter=limit).success


def test_huge_true_solution_is_accepted():
    n = 30_000
    M = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(n, n))
    i = np.arange(1, n + 1)
    result = solve(M, -np.ones(n))
    assert result.success
    np.testing.assert_allclose(result.x, i * (n + 1 - i) / 2, rtol=1e-6)


@pytest.mark.parametrize(
    "problem", [families.definite(400, nonzeros=150), families.membrane(80), families.mostly_skew(60)]
)
def test_warm_start_saves_iterations(problem):
    M, q = problem[:2]
    nearby = q * np.random.default_rng(0).uniform(0.999, 1.001, len(q))
    cold, warm = solve(M, nearby), solve(M, nearby, x0=solve(M, q).x)
    assert warm.nit < cold.nit / 2
    np.testing.assert_allclose(warm.x, cold.x, atol=1e-9)


def test_right_support_with_other_values_takes_one_solve():
    M, q, x = problems.psd(300, nonzeros=60)
    result = solve(M, q, x0=0.5 * (x > 0))
    assert (result.method, result.nit) == ("warm_start", 1)


@pytest.mark.parametrize(
    "problem", [families.definite(200), families.friction(40), families.mostly_skew(1100)]
)
def test_support_of_x0_is_tried_first(problem):
    M, q = problem[:2]
    x = solve(M, q).x
    warm = solve(M, 1.5 * q, x0=x, sparsify=False)
    assert warm.nit <= 2
    assert warm.method == ("warm_start" if len(q) < 1000 else "htp")
    np.testing.assert_allclose(warm.x, 1.5 * x, atol=1e-9)


def test_large_problem_that_htp_cannot_serve_is_finished_from_x0():
    M, q, lower, upper = families.equality_program(500, 900)
    x = solve(M, q, lower=lower, upper=upper, sparsify=False).x
    warm = solve(M, q * (1 + 1e-6), lower=lower, upper=upper, x0=x, sparsify=False)
    assert (warm.status, warm.method) == ("solved", "warm_start")


def test_stale_start_is_dropped_at_once():
    M, q = families.friction(40)
    assert solve(M, q, x0=np.full(len(q), 50.0)).nit == solve(M, q).nit


def test_nearly_right_start_is_still_finished_exactly():
    M, q, x = families.definite(60)
    np.testing.assert_allclose(solve(M, q, x0=x * (1 + 1e-11)).x, x, rtol=1e-13)


@pytest.mark.parametrize("size", [1.0, 1e12, 1e300])
def test_useless_start_does_no_harm(size):
    M, q, x = families.definite(100)
    np.testing.assert_allclose(solve(M, q, x0=np.full(100, size)).x, x, atol=1e-10)


def test_result_is_complete_and_pickles(capfd):
    result = pickle.loads(pickle.dumps(solve([[2, 1], [1, 2]], [-4, 1])))
    assert result.success is True
    assert result.status is Status.SOLVED
    assert (f"{result.status}", result.certificate, result.support.tolist()) == ("solved", None, [0])
    assert len(repr(result)) < 100
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("diag", [None, 0.5])
def test_large_low_rank_is_never_formed(diag):
    rng = np.random.default_rng(0)
    M, q, x = families.planted(LowRank(rng.normal(size=(300_000, 20)), diag=diag), 8, rng)
    np.testing.assert_allclose(solve(M, q).x, x, atol=1e-9)


def test_low_rank_with_a_large_support_or_a_skew_part():
    rng = np.random.default_rng(1)
    U, V = rng.normal(size=(2, 5000, 3))
    for M in LowRank(U, diag=1), LowRank(np.hstack([U, V]), np.hstack([V, -U]), diag=0.1):
        _, q, x = families.planted(M, 2000, rng)
        np.testing.assert_allclose(solve(M, q).x, x, atol=1e-8)


def test_low_rank_checks_its_shapes():
    with pytest.raises(ValueError, match="V must have U's shape"):
        LowRank(np.ones((3, 2)), np.ones((3, 1)))
    with pytest.raises(ValueError, match="diag must be a vector of length 3"):
        LowRank(np.ones((3, 2)), diag=[1, 2])


@pytest.mark.parametrize("build", [problems.z_matrix, problems.psd])
def test_generators_are_seeded_and_know_their_solutions(build):
    M, q, x = build(200)
    assert is_solution(M, q, x)
    np.testing.assert_array_equal(build(200, factored=True).M.toarray(), M)


@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf])
@pytest.mark.parametrize("place", [0, 1])
def test_small_call_lets_no_bad_q_through(value, place):
    q = np.array([-1.0, 1.0])
    q[place] = value
    with pytest.raises(ValueError, match="q must be finite"):
        solve(np.eye(2), q)


def test_warm_start_follows_a_change_of_load_at_once():
    M, q = families.membrane(60)
    cold = solve(M, q)
    warm = solve(M, 1.01 * q, x0=cold.x)
    assert warm.nit < cold.nit / 5
    np.testing.assert_allclose(warm.x, 1.01 * cold.x, atol=1e-10)
