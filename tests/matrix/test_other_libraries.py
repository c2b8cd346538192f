"""Input from pandas, Dask and operator libraries that is easily misread."""

from types import SimpleNamespace

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from htp_numba import LowRank, solve, solve_many
from htp_numba.portfolio import max_sharpe

N = 1100
Q = np.r_[-2, np.ones(N - 1)]


def test_numbers_in_another_order_are_aligned():
    M, q = pd.DataFrame(np.eye(3), [2, 0, 1], [2, 0, 1]), pd.Series([-1.0, -2, -3])
    np.testing.assert_allclose([solve(M, q).x, solve_many(M, q.to_frame().T).x[0]], [[3, 1, 2]] * 2)
    np.testing.assert_allclose(solve(pd.DataFrame(np.eye(3)), q[[2, 0, 1]]).x, [1, 2, 3])
    np.testing.assert_allclose(solve(LowRank(pd.DataFrame(np.zeros((3, 1))), diag=-q[[2, 0, 1]]), q).x, 1)
    np.testing.assert_allclose(max_sharpe(-q, M).weights.sort_index(), [1 / 6, 2 / 6, 3 / 6])


def test_labels_that_differ_in_case_or_spaces():
    with pytest.warns(UserWarning, match="differ only in case or spaces"):
        result = solve(pd.DataFrame(np.eye(2), ["a", "b"], ["a", "b"]), pd.Series({"B": -1, " a": -2}))
    np.testing.assert_allclose(result.x, [2, 1])


def test_nullable_types():
    M = pd.DataFrame([[2, 0], [0, 1]]).convert_dtypes()
    assert solve(M, pd.Series([-1, 1], dtype="Float64")).x.tolist() == [0.5, 0]
    with pytest.raises(TypeError, match="missing"):
        solve(M, pd.Series([-1, None], dtype="object").astype("string"))


@pytest.mark.parametrize("n", [5, N])
def test_masked_dask_array_is_refused(n):
    with pytest.raises(ValueError, match="M has masked entries"):
        solve(da.ma.masked_equal(da.eye(n, chunks=600), 0), Q[:n])


def test_dask_array_with_sparse_or_unknown_chunks(monkeypatch):
    monkeypatch.setattr("htp_numba._matrix.chunked.ChunkedMatrix.gathered", None)
    M = da.eye(N, chunks=600)
    for given in M.map_blocks(sp.csr_matrix), M[da.ones(N, chunks=600) > 0]:
        assert solve(given, Q).support.tolist() == [0]


def test_objects_that_look_like_xarray_s_or_pylops_s():
    assert solve(SimpleNamespace(dims=("i", "j"), data=np.eye(N)), Q).x[0] == 2
    assert solve(SimpleNamespace(shape=(N, N), matvec=lambda x: 2 * x), Q).x[0] == pytest.approx(1)


def test_operator_in_single_precision_gets_a_warning():
    M = LinearOperator((N, N), lambda x: np.float32(3) * x.astype(np.float32), dtype=np.float32)
    with pytest.warns(UserWarning, match="single precision"):
        assert solve(M, Q, tol=1e-5).success


def test_none_is_no_bound():
    assert solve(np.eye(2), [1, -1], lower=None, upper=None).x.tolist() == [-1, 1]
    assert solve_many(np.eye(2), [[1, -1]], lower=None, upper=None).x.tolist() == [[-1, 1]]
