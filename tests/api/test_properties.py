import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import example, given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from htp_numba import solve

from .. import families
from ..oracles import fewest_nonzeros, is_certificate, is_feasible, is_solution

ENTRIES = st.one_of(st.integers(-3, 3).map(float), st.floats(1e-6, 1e6), st.floats(-1e6, -1e-6))
PROBLEMS = st.integers(1, 7).flatmap(
    lambda n: st.tuples(arrays(float, (n, n), elements=ENTRIES), arrays(float, n, elements=ENTRIES))
)


@example((np.eye(2), np.array([-1.0, 1])), "auto")
@example((-np.eye(2), np.array([-1.0, 1])), "auto")
@given(PROBLEMS, st.sampled_from(["auto", "htp", "interior_point", "lemke", "enumeration"]))
def test_every_claim_is_true(problem, method):
    M, q = problem
    result = solve(M, q, method=method, max_iter=3000)
    assert np.isfinite(result.x).all()
    assert result.x.min() >= 0
    assert result.success == (result.residual <= 1e-9)
    if result.success:
        assert is_solution(M, q, result.x)
    # Where the answer is plain, a claim is due.
    if (q >= 0).all() or (method != "htp" and (2 * M.diagonal() > 1.01 * np.abs(M).sum(axis=1)).all()):
        assert result.success
    if ((M.max(axis=1) <= 0) & (q < 1e-9 * q.min())).any():
        assert result.status == "infeasible"
    if result.status == "infeasible":
        assert is_certificate(M, q, result.certificate)
    else:
        assert result.certificate is None


@given(st.integers(1, 90), st.integers(0, 10**6), st.floats(0, 6), st.booleans())
def test_order_and_units_do_not_change_a_unique_solution(n, seed, decades, sparse):
    M, q, x = families.definite(n, seed)
    order = np.random.default_rng(seed).permutation(n)
    M, q, units = families.in_other_units(M[order][:, order], q[order], decades, seed)
    result = solve(sp.csr_array(M) if sparse else M, q)
    assert result.success
    np.testing.assert_allclose(result.x * units, x[order], rtol=1e-8)


@pytest.mark.parametrize("first_seed", range(0, 3000, 1000))
def test_small_integer_problems_against_enumeration(first_seed):
    solvable = minimal = 0
    for seed in range(first_seed, first_seed + 1000):
        M, q = families.small_integer(seed)
        result, fewest = solve(M, q), fewest_nonzeros(M, q)
        if fewest is not None:
            assert result.success, seed
            assert is_solution(M, q, result.x), seed
            solvable += 1
            minimal += len(result.support) == fewest
        elif is_feasible(M, q):
            assert result.status == "no_solution", seed
        else:
            assert result.status == "infeasible", seed
            assert is_certificate(M, q, result.certificate), seed
    assert minimal == solvable > 500
