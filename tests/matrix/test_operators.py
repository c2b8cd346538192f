import tracemalloc

import numpy as np
import pytest
import scipy.fft
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from htp_numba import htp, problems, solve

from .. import families
from ..oracles import is_solution


def operator(M):
    def matvec(x):
        assert x.ndim == 1
        return M @ x

    return LinearOperator(M.shape, matvec, dtype=float)


@pytest.mark.parametrize(
    "problem",
    [families.membrane(50), families.membrane(40, wind=0.3), families.dominant(5000), problems.psd(700)],
)
def test_products_are_enough(problem):
    M, q = problem[:2]
    result = solve(operator(M), q)
    assert (result.status, result.method) == ("solved", "htp")
    assert is_solution(M, q, result.x)
    np.testing.assert_array_equal(result.support, solve(M, q).support)


def test_bounds_in_linear_memory():
    n = 20_000
    M, q, lower, upper, x = families.boxed(sp.diags_array([-1, 3.0, -1], offsets=[-1, 0, 1], shape=(n, n)))
    solve(operator(M), q, lower=lower, upper=upper)
    tracemalloc.start()
    result = solve(operator(M), q, lower=lower, upper=upper)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    np.testing.assert_allclose(result.x, x, atol=1e-8)
    assert peak < 80 * 8 * n


@pytest.mark.parametrize("keeps_the_mean", [False, True])
def test_sparsest_from_a_partial_transform(keeps_the_mean):
    rng, n = np.random.default_rng(0), 4096
    kept, x = rng.permutation(n) < 700, (rng.permutation(n) < 170) * rng.uniform(0.2, 2, n)
    kept[0] = keeps_the_mean
    M = LinearOperator(
        (n, n), lambda v: scipy.fft.idct(kept * scipy.fft.dct(v, norm="ortho"), norm="ortho"), dtype=float
    )
    result = solve(M, -(M @ x))
    np.testing.assert_array_equal(result.support, np.flatnonzero(x))
    assert result.nit < 1000


def test_htp_runs_the_same_iteration():
    M, q, _ = problems.z_matrix(1000)
    by_products, by_entries = htp(operator(M), q), htp(M, q)
    assert (by_products.success, by_products.nit) == (True, 35)
    np.testing.assert_allclose(by_products.x, by_entries.x, atol=1e-13)


def test_small_operator_gets_every_method():
    M, q = families.game(6, 6)
    assert solve(operator(M), q, method="lemke_howson").success


def test_no_success_without_a_solution():
    M, q = families.infeasible(600)
    assert solve(operator(M), q).status == "stalled"


@pytest.mark.parametrize("n", [5, 600])
@pytest.mark.parametrize(
    ("matvec", "message"),
    [
        (lambda x: x[1:], "must return a vector of length"),
        (lambda x: 1j * x, "product is complex"),
        (lambda x: x * np.nan, "product must be finite"),
    ],
)
def test_bad_product_is_named(n, matvec, message):
    with pytest.raises((ValueError, TypeError), match=message):
        solve(LinearOperator((n, n), matvec, dtype=float), -np.ones(n))


def test_method_that_needs_entries_is_refused():
    with pytest.raises(ValueError, match="needs M's entries"):
        solve(operator(sp.eye_array(600)), -np.ones(600), method="lemke")
