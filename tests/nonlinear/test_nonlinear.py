import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

from htp_numba import solve_nonlinear

from .. import families


def within(F, lower=0, upper=np.inf):
    def guarded(x):
        assert ((lower <= x) & (x <= upper)).all()
        return F(x)

    return guarded


@pytest.mark.parametrize("seed", range(20))
def test_planted_solution_with_every_kind_of_bound(seed):
    M, q, lower, upper, x = families.boxed(families.definite(12, seed)[0], seed)
    F = within(lambda y: M @ y + q + y**3 - x**3, lower, upper)
    result = solve_nonlinear(F, np.full(12, 5.0), lower=lower, upper=upper)
    assert (result.status, result.method) == ("solved", "newton")
    np.testing.assert_allclose(result.x, x, atol=1e-9)
    np.testing.assert_array_equal([result.x == lower, result.w], [x == lower, F(result.x)])


@pytest.mark.parametrize("form", [sp.csr_array, aslinearoperator, lambda J: J.toarray()])
def test_jacobian_in_any_form(form):
    M, q = families.membrane(25)
    result = solve_nonlinear(
        lambda x: M @ x + q + np.expm1(x), 0 * q, jac=lambda x: form(M + sp.diags_array(np.exp(x)))
    )
    assert result.success
    assert np.abs(np.minimum(result.x, result.w)).max() < 1e-10


@pytest.mark.parametrize("start", [1e-3, 1, 300])
def test_logarithms_and_roots(start):
    F = within(lambda x: np.array([np.log(x[0]) + 3, np.sqrt(x[1]) + 1, np.sqrt(x[2]) - 0.1]))
    for jac in None, lambda x: np.diag(np.r_[1 / x[0], 0.5 / np.sqrt(x[1:])]):
        result = solve_nonlinear(F, [start] * 3, jac=jac)
        assert result.success
        np.testing.assert_allclose(result.x, [np.exp(-3), 0, 0.01], rtol=1e-9)


def test_restart_leaves_a_local_minimum():
    """Billups's example."""
    result = solve_nonlinear(lambda x: (x - 1) ** 2 - 1.01, [0.5])
    assert result.x == pytest.approx([1 + 1.01**0.5])
    assert [stage.outcome for stage in result.stages][:1] == ["unsolved"]


def test_prefers_the_sparse_solution():
    rng = np.random.default_rng(0)
    A, x = rng.normal(size=(20, 60)) / 5, 1.0 * (np.arange(60) < 4)
    F, start = lambda y: A.T @ (np.sinh(A @ y) - np.sinh(A @ x)), np.full(60, 0.1)
    assert solve_nonlinear(F, start).support.tolist() == [0, 1, 2, 3]


@pytest.mark.parametrize("F", [lambda x: -np.exp(-x), lambda x: -1 - x**2, lambda x: -1 / (1 + x)])
def test_gives_up_without_claiming_infeasibility(F):
    result = solve_nonlinear(F, [1.0])
    assert (result.status, result.certificate) == ("stalled", None)


def test_limits_and_printing(capfd):
    F = np.sinh
    assert solve_nonlinear(F, [9.0], lower=-5, max_iter=2).status == "max_iter"
    assert solve_nonlinear(F, [9.0], time_limit=0).status == "time_limit"
    assert capfd.readouterr() == ("", "")
    solve_nonlinear(F, [9.0], verbose=True, progress=True)
    assert all("newton" in text for text in capfd.readouterr())


@pytest.mark.parametrize(
    ("F", "options", "message"),
    [
        (np.log, {}, r"F\(x0\) must be finite, but has -inf at \[0\]"),
        (lambda x: x[1:], {}, r"F\(x\) must be a vector of length 2"),
        (np.eye(2), {}, "F must be a function"),
        (np.cos, {"jac": np.eye(2)}, "jac must be a function"),
        (np.cos, {"jac": lambda x: np.eye(3)}, r"jac\(x\) must have shape \(2, 2\)"),
        (np.cos, {"jac": lambda x: x}, r"jac\(x\) must be a square"),
    ],
)
def test_bad_input_is_named(F, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        solve_nonlinear(F, [0, 1], **options)


def test_full_steps_come_before_descent():
    result = solve_nonlinear(lambda x: [x[0] - 1e4, x[1] - x[0] ** 2], [1, 1])
    np.testing.assert_allclose(result.x, [1e4, 1e8])
    assert result.nit <= 5


@pytest.mark.parametrize("power", [2, 3])
def test_multiple_root_at_the_bound(power):
    result = solve_nonlinear(lambda x: x**power, [1])
    assert (result.success, result.x[0]) == (True, 0)


@pytest.mark.parametrize("seed", range(4))
def test_prices_without_a_numeraire(seed):
    rng = np.random.default_rng(seed)
    owned, shares, elasticity = (
        rng.uniform(0.1, 10, (4, 8)),
        rng.uniform(0.1, 10, (4, 8)),
        rng.uniform(0.3, 3, (4, 1)),
    )

    def excess_supply(p):
        wanted = shares * p**-elasticity
        return owned.sum(axis=0) - (owned @ p / (wanted @ p)) @ wanted

    result = solve_nonlinear(excess_supply, np.ones(8))
    assert result.success
    assert np.abs(excess_supply(result.x)).max() < 1e-6


def test_sparse_differences_take_few_calls():
    M, calls = families.membrane(40)[0], []

    def F(u):
        calls.append(1)
        return M @ u - 0.005 * np.exp(u)

    result = solve_nonlinear(F, np.zeros(1600), jac_sparsity=M, upper=1)
    assert len(calls) < 100
    assert np.abs(result.x - np.clip(result.x - F(result.x), 0, 1)).max() < 1e-9
    with pytest.raises(ValueError, match=r"jac_sparsity must have shape \(2, 2\)"):
        solve_nonlinear(F, [0, 0], jac_sparsity=M)


def test_large_network_gets_one_interior_point_run():
    rng, m, n = np.random.default_rng(0), 25, 30
    A = sp.csr_array(sp.vstack([-sp.kron(sp.eye(m), np.ones((1, n))), sp.kron(np.ones((1, m)), sp.eye(n))]))
    cost, amounts = rng.uniform(1, 9, m * n), np.r_[np.full(m, 2.0), -rng.uniform(0.5, 1.5, n)]

    def F(z):
        return np.r_[cost + z[: m * n] ** 3 - A.T @ z[m * n :], A @ z[: m * n] + amounts]

    def jac(z):
        return sp.block_array([[sp.diags_array(3 * z[: m * n] ** 2), -A.T], [A, None]])

    result = solve_nonlinear(F, np.zeros(m * n + m + n), jac=jac)
    assert np.abs(np.minimum(result.x, F(result.x))).max() < 1e-8
    assert [stage.name for stage in result.stages[:2]] == ["interior_point", "newton"]
    assert result.stages[1].iterations <= 3


def test_failure_names_the_rows_and_the_infeasible_linearisation():
    result = solve_nonlinear(lambda x: np.array([x[0] - 1, 5 - x[2], x[1] - 7 + 0 * x[2], -2.0]), np.ones(4))
    assert "furthest from met are 3 (F = -2)" in result.message
    assert "proved infeasible" in result.message
    assert "jac" not in result.message


def test_failure_names_the_wrong_entry_of_jac():
    def F(x):
        return np.array([x[0] - 1, x[1] - 2, np.exp(x[2]) - 5])

    result = solve_nonlinear(F, [3, 3, 1], jac=lambda x: np.diag([1, 1, -np.exp(x[2])]), lower=-np.inf)
    assert not result.success
    assert "entry [2, 2] is -2.718, and they give 2.718" in result.message
