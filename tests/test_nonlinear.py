import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

from htp_numba import solve_nonlinear

from . import families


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
