import pickle
import tracemalloc
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

from htp_numba import LowRank, htp, problems, solve

M = np.array([[4.0, 1, 0], [2, 5, 1], [0, 1, 3]])
Q = np.array([-4.0, 1, -6])
X = [1, 0, 2]


def untidy_csr(index_type):
    """Unsorted, with duplicates and a stored zero."""
    matrix = sp.csr_array(([1.0, 3, 1, 0, 1, 5, 2, 3, 1], [1, 0, 0, 2, 2, 1, 0, 2, 1], [0, 4, 7, 9]))
    matrix.indices, matrix.indptr = matrix.indices.astype(index_type), matrix.indptr.astype(index_type)
    return matrix


def corrupted(form, field, place, value):
    matrix = sp.csr_array(M).asformat(form)
    getattr(matrix, field)[place] = value
    return matrix


MATRICES = {
    "lists": M.tolist(),
    "fractions": [[Fraction(v) for v in row] for row in M],
    **{dtype: M.astype(dtype) for dtype in ("f2", "f4", "g", "i1", "u8", ">f8", ">i4")},
    "column-major": np.asfortranarray(M),
    "strided": np.kron(M, np.ones((2, 2)))[::2, ::2],
    "reversed": M[::-1, ::-1].copy()[::-1, ::-1],
    "read-only and unaligned": np.frombuffer(b"\0" + M.tobytes(), offset=1).reshape(3, 3),
    "np.matrix": M.view(np.matrix),
    "nothing masked": np.ma.array(M, mask=False),
    "DataFrame": pd.DataFrame(M),
    "nullable DataFrame": pd.DataFrame(M).astype("Int64"),
    **{form: sp.csr_array(M).asformat(form) for form in ("csr", "csc", "coo", "bsr", "dia", "dok", "lil")},
    "integer csr_matrix": sp.csr_matrix(M.astype(int)),
    "untidy csr, 32 bits": untidy_csr(np.int32),
    "untidy csr, 64 bits": untidy_csr(np.int64),
    "LowRank": LowRank(M - np.eye(3), np.eye(3), diag=1),
}


@pytest.mark.parametrize("matrix", MATRICES.values(), ids=MATRICES)
@pytest.mark.parametrize("method", ["auto", "interior_point", "lemke"])
def test_every_form_of_m_is_read_and_left_alone(matrix, method):
    def contents():  # a DataFrame's pickle also holds its caches
        return matrix.to_csv() if isinstance(matrix, pd.DataFrame) else pickle.dumps(matrix)

    before = contents()
    np.testing.assert_allclose(solve(matrix, Q, method=method).x, X, rtol=1e-14)
    assert contents() == before


@pytest.mark.parametrize(
    "q",
    [Q.tolist(), Q[None], Q[:, None], pd.Series(Q), sp.csr_array(Q[None]), sp.coo_array(Q), Q.astype(">f4")],
)
def test_every_form_of_q(q):
    np.testing.assert_allclose(solve(M, q).x, X)


def test_vectors_are_not_modified_or_shared():
    q, x0 = Q.copy(), np.array([3.0, -1, 1])
    result = solve(M, q, x0=x0)
    assert (q.tolist(), x0.tolist()) == (Q.tolist(), [3, -1, 1])
    assert not np.shares_memory(solve(M, q + 10).w, q)
    assert result.success


def test_column_major_memmap_is_read_only_where_needed(tmp_path):
    dense, q, x = problems.psd(600, 1)
    stored = np.memmap(tmp_path / "M", float, "w+", shape=dense.shape, order="F")
    stored[:] = dense
    # Any use of a column that is neither violated at some stage nor in the support would spread NaN.
    stored[:, np.argsort(q)[-100:]] = np.nan
    np.fill_diagonal(stored, dense.diagonal())
    stored.flush()
    mapped = np.memmap(tmp_path / "M", float, "r", shape=dense.shape, order="F")
    np.testing.assert_allclose(solve(mapped, q, check_finite=False).x, x, atol=1e-12)


@pytest.mark.parametrize("storage", [np.asarray, np.asfortranarray, sp.csr_array])
def test_m_is_not_copied(storage):
    dense, q, _ = problems.psd(800)
    matrix = storage(dense)
    solve(matrix, q)
    tracemalloc.start()
    solve(matrix, q)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < dense.nbytes / 4


def test_smallest_and_trivial_problems():
    for empty in np.empty((0, 0)), [], sp.csr_array((0, 0)):
        assert solve(empty, []).success
    assert solve([[2]], [-1]).x.tolist() == pytest.approx([0.5])
    for method in "auto", "htp", "lemke", "interior_point", "enumeration":
        assert solve(-M, abs(Q), x0=X, method=method).x.tolist() == [0, 0, 0]


@pytest.mark.parametrize("solver", [solve, htp])
@pytest.mark.parametrize(
    ("matrix", "q", "message"),
    [
        (M[:2], Q, r"M must be a square.*\(2, 3\)"),
        (Q, Q, "M must be a square"),
        (sp.csr_array(M[:2]), Q, "M must be a square"),
        (M, Q[:2], "q must be a vector of length 3"),
        (M, M, "q must be a vector"),
        ([[1, 2], [3]], Q, "M is ragged"),
        (M * 1j, Q, "M is complex"),
        (sp.csr_array(M * 1j), Q, "M is complex"),
        (M, Q + 0j, "q is complex"),
        (M.astype(str), Q, "M is non-numeric"),
        (None, Q, "M has a missing or non-numeric"),
        (M, pd.Series([1, None, 2], dtype=object), "q has a missing"),
        (M, [10**400, 1, 1], "q holds a number too large"),
        (np.ma.masked_equal(M, 5), Q, "M has masked"),
        (M, np.ma.masked_equal(Q, 1), "q has masked"),
        (np.where(M == 2, np.nan, M), Q, r"M must be finite, but has NaN at \[1, 0\]"),
        (np.asfortranarray(np.where(M == 2, np.inf, M)), Q, r"M must be finite, but has inf at \[1, 0\]"),
        (corrupted("csr", "data", 2, np.nan), Q, r"NaN at \[1, 0\]"),
        (LowRank([1, np.nan, 1]), Q, "U must be finite"),
        (M, [1, -np.inf, 1], "q must be finite"),
        (corrupted("csr", "indices", 1, 3), Q, "corrupt CSR indices: an index is outside"),
        (corrupted("csr", "indices", 1, -1), Q, "corrupt CSR indices: an index is outside"),
        (corrupted("csr", "indptr", 1, 6), Q, "corrupt CSR indices: indptr decreases"),
        (corrupted("csr", "indptr", 3, 99), Q, "corrupt CSR indices: indptr must"),
        (corrupted("csc", "indices", 1, 10**6), Q, "corrupt CSC"),
        (corrupted("coo", "row", 1, 10**6), Q, "corrupt COO"),
        (corrupted("bsr", "indices", 0, 10**6), Q, "corrupt BSR"),
    ],
)
def test_bad_input_is_named(solver, matrix, q, message):
    with pytest.raises((ValueError, TypeError), match=message):
        solver(matrix, q)


@pytest.mark.parametrize(
    "options",
    [
        {"x0": [1, 2]},
        {"x0": [1, np.nan, 1]},
        {"method": "simplex"},
        {"method": "lemke_howson"},
        {"tol": 0},
        {"tol": np.nan},
        {"max_iter": -1},
        {"max_iter": 1.5},
        {"time_limit": -1},
        {"sparsify": "no"},
        {"progress": None},
    ],
)
def test_bad_option_is_named(options):
    with pytest.raises((ValueError, TypeError), match=f"^{next(iter(options))} "):
        solve(M, Q, **options)


@pytest.mark.parametrize("storage", [np.asarray, np.asfortranarray, sp.csr_array])
@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
@pytest.mark.parametrize("place", [(0, 0), (1, 0), (1, 2), "q"])
def test_unchecked_nan_that_matters_is_no_success(storage, bad, place):
    matrix, q = M.copy(), Q.copy()
    if place == "q":
        q[1] = bad
    else:
        matrix[place] = bad
    result = solve(storage(matrix), q, check_finite=False)
    assert result.status == "non_finite"
    assert np.isfinite(result.x).all()


def test_unchecked_input_still_has_its_indices_checked():
    with pytest.raises(ValueError, match="corrupt"):
        solve(corrupted("csr", "indices", 1, 3), Q, check_finite=False)


@pytest.mark.parametrize("index", [2**32, 2**32 + 1, -1])
def test_wide_index_is_not_wrapped_into_range(index):
    matrix = sp.csr_array(sp.eye_array(200))
    matrix.indices, matrix.indptr = matrix.indices.astype(np.int64), matrix.indptr.astype(np.int64)
    matrix.indices[0] = index
    with pytest.raises(ValueError, match="an index is outside"):
        solve(matrix, -np.ones(200))
