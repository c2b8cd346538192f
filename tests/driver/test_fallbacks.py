import numpy as np
import pytest
import scipy.sparse as sp

from htp_numba import LowRank, problems, solve
from htp_numba._core import memory
from htp_numba._linalg import factoring

from .. import families
from ..oracles import is_certificate, is_solution

BEYOND_HTP = {
    "skew, small": (lambda seed: families.mostly_skew(60, seed), "lemke"),
    "skew": (lambda seed: families.mostly_skew(1100, seed), "interior_point"),
    "linear program": (lambda seed: families.quadratic_program(75, 125, seed, 0), "lemke"),
    "small quadratic program": (lambda seed: families.quadratic_program(30, 50, seed), "lemke"),
    "large quadratic program": (lambda seed: families.quadratic_program(450, 800, seed), "interior_point"),
    "option": (lambda seed: families.option(15_000 + seed), "principal_pivoting"),
    "convection": (lambda seed: families.membrane(60, wind=2.0 + seed), "interior_point"),
    "friction": (lambda seed: families.friction(300, seed), "lemke"),
    "game": (lambda seed: families.game(25, 35, seed), "lemke_howson"),
}


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(("build", "method"), BEYOND_HTP.values(), ids=BEYOND_HTP)
def test_fallback_solves(build, method, seed):
    M, q = build(seed)
    result = solve(M, q)
    assert (result.status, result.method) == ("solved", method)
    assert is_solution(M, q, result.x)


@pytest.mark.parametrize(
    "problem", [families.copositive(250), families.quadratic_program(150, 250), families.game(8, 9)]
)
def test_other_units_and_order(problem):
    M, q, _ = families.in_other_units(*problem, 3)
    order = np.random.default_rng(0).permutation(len(q))
    M, q = M[order][:, order], q[order]
    result = solve(M, q)
    assert result.success
    assert is_solution(M, q, result.x)


@pytest.mark.parametrize("method", ["htp", "active_set", "interior_point", "lemke", "enumeration"])
def test_each_method_by_name(method):
    M, q, x = families.definite(14, nonzeros=5)
    result = solve(M, q, method=method)
    assert result.method == method
    np.testing.assert_allclose(result.x, x, atol=1e-13)


def test_htp_alone_says_that_it_gave_up():
    M, q = families.game(6, 6)
    result = solve(M, q, method="htp")
    assert (result.status, result.method, result.certificate) == ("stalled", "htp", None)
    assert solve(M, q, method="lemke_howson").success


def path_laplacian(n):
    difference = sp.diags_array([1.0, -1.0], offsets=[0, 1], shape=(n - 1, n))
    return sp.csr_array(difference.T @ difference)


def contradictory_program():
    M, q = families.quadratic_program(150, 250)
    q[250] -= 1  # one half of an equality
    return M, q


@pytest.mark.parametrize(
    "problem",
    [
        (np.array([[-1.0]]), np.array([-1.0])),
        (np.zeros((3, 3)), np.array([0.0, -1, 2])),
        (problems.z_matrix(150).M, -np.ones(150)),
        families.infeasible(20),
        families.infeasible(350),
        families.in_other_units(*families.infeasible(60), 4)[:2],
        (path_laplacian(5000), np.cos(np.arange(5000.0)) - 0.1),
        contradictory_program(),
        (np.random.default_rng(0).normal(size=(80, 80)) - 0.5, -np.ones(80)),
    ],
)
def test_infeasibility_is_proved(problem):
    result = solve(*problem)
    assert (result.status, result.success) == ("infeasible", False)
    assert is_certificate(*problem, result.certificate)
    assert np.isfinite(result.x).all()


def test_independent_games_are_solved_one_by_one():
    costs = np.random.default_rng(0).uniform(1, 2, (12, 2, 35, 35))
    M = sp.block_diag([np.block([[0 * A, A], [B, 0 * B]]) for A, B in costs], format="csr")
    q = -np.ones(M.shape[0])
    result = solve(M, q, sparsify=False)
    assert is_solution(M, q, result.x)
    assert ("parts", "solved") in [(stage.name, stage.outcome) for stage in result.stages]


def test_infeasible_low_rank():
    result = solve(problems.z_matrix(20_000, factored=True).M, -np.ones(20_000))
    assert result.status == "infeasible"
    np.testing.assert_allclose(result.certificate, 1)


def test_nearly_infeasible_problem_is_solved():
    result = solve([[1, -1], [-1, 1 + 1e-9]], [-1, -1])
    assert result.success
    assert result.x[1] == pytest.approx(2e9, rel=1e-5)


def test_feasible_problem_without_a_solution():
    result = solve([[0, 1], [0, 1]], [-1, 1])
    assert (result.status, result.certificate) == ("no_solution", None)


def test_large_sparse_problem_is_refused_rather_than_densified():
    M, q = families.membrane(100)
    for method in "lemke", "enumeration":
        result = solve(M, q, method=method)
        assert result.status == "too_large"
        assert "order" in result.message
        assert result.stages[-1].name == method
    assert solve(LowRank(np.ones(10**5)), -np.ones(10**5), method="lemke").status == "too_large"


def test_memory_is_checked_before_factoring(monkeypatch):
    monkeypatch.setattr(memory, "memory_size", lambda: 1e8)
    result = solve(np.eye(2600) + 1, -np.ones(2600), method="interior_point")
    assert result.status == "too_large"
    assert "memory" in result.message


def test_skew_problem_that_cannot_be_factored_falls_back_on_reflected_steps(monkeypatch):
    monkeypatch.setattr(factoring, "MAX_FACTORING_NS", 1.0)
    rng = np.random.default_rng(0)
    S = sp.random_array((4000, 4000), density=1e-3, rng=rng)
    M, q, x = families.planted(sp.csr_array(S - S.T + 0.1 * sp.eye_array(4000)), 1500, rng)
    result = solve(M, q)
    assert (result.status, result.method) == ("solved", "htp")
    np.testing.assert_allclose(result.x, x, atol=1e-8)


def test_order_that_was_abandoned_for_its_fill_is_never_used(monkeypatch):
    monkeypatch.setattr("htp_numba._linalg.sparse._MAX_FACTOR_ENTRIES", 100.0)
    M, q = families.membrane(35, wind=2.0)
    result = solve(M, q, method="interior_point")
    assert result.success
    assert is_solution(M, q, result.x)


def test_negative_diagonal_away_from_the_support_does_not_stop_htp():
    M, q, x = families.definite(1200, nonzeros=20)
    M[q.argmax(), q.argmax()] = -1
    result = solve(M, q, sparsify=False)
    assert (x[q.argmax()], result.method) == (0, "htp")
    np.testing.assert_allclose(result.x, x, atol=1e-11)
