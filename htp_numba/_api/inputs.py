"""The one place where a caller's M becomes a checked `Matrix`."""

import math
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._arrays import (
    as_vector,
    finite_array,
    non_finite_error,
    real_array,
    require_real,
    require_valid_indices,
)
from .._compile import Floats
from .._labels import warn
from .._low_rank import LowRank
from .._matrix.base import SMALL_ORDER, Matrix
from .._matrix.chunked import ChunkedMatrix
from .._matrix.csr import SparseMatrix, csr_storage, scanned
from .._matrix.dense import DenseMatrix
from .._matrix.factored import FactoredMatrix
from .._matrix.finite import is_finite_array, scan_finite
from .._matrix.mostly_zero import sparse_copy
from .._matrix.operator import OperatorMatrix

_WRITTEN_OUT_ORDER = 128  # Any matrix up to this order is made dense, which is faster and compiles less.
# An operator up to this order is written out, which takes as many products as a solve.
_WRITTEN_OUT_OPERATOR = 512
_LARGEST_EXPONENT = 1023  # No higher power of 2 is a finite float.


def as_matrix(M: Any, check_finite: bool, name: str = "M") -> Matrix:
    """Contiguous float64 arrays and CSR matrices are shared with the caller; the rest is converted."""
    matrix = _as_float64(M, check_finite, name)
    matrix.short_type = short_type_of(M)
    return matrix


def short_type_of(array: Any) -> Any:
    """Return the dtype if it is float32 or float16, and else None."""
    kind = getattr(array, "dtype", None)
    return kind if isinstance(kind, np.dtype) and kind.kind == "f" and kind.itemsize < 8 else None


def _as_float64(M: Any, check_finite: bool, name: str) -> Matrix:
    if type(M) is not np.ndarray:
        stored = _as_stored(M, check_finite, name)
        if isinstance(stored, Matrix) and stored.n > _WRITTEN_OUT_ORDER:
            return stored
        M, check_finite = (stored.toarray(), False) if isinstance(stored, Matrix) else (stored, check_finite)
    array = real_array(M, name)
    if array.ndim != 2 or len(array) ** 2 != array.size or not array.size:
        array = array.reshape(0, 0) if array.shape == (0,) else array
        _require_square(array.shape, name)
    if (copy := sparse_copy(array)) is not None:
        return _as_sparse(copy, check_finite, name)
    matrix = DenseMatrix(array)
    matrix.scan(check_finite, name)
    return matrix


def _as_stored(M: Any, check_finite: bool, name: str) -> Any:
    """A `Matrix`, or something that should be made an array."""
    if isinstance(M, LowRank):
        return _as_factored(M, check_finite, name)
    if sp.issparse(M):
        return _as_sparse(M, check_finite, name)
    if hasattr(M, "matvec") and hasattr(M, "shape"):  # SciPy's operators, and those of PyLops
        return _as_operator(M, name)
    if hasattr(M, "dims") and hasattr(M, "data"):  # xarray
        return _as_stored(M.data, check_finite, name)
    if not (hasattr(M, "__dask_graph__") and hasattr(M, "chunks")):
        return M
    M = M.copy().compute_chunk_sizes() if math.isnan(math.prod(M.shape)) else M
    M = M.map_blocks(_plain_block, name, dtype=M.dtype, meta=np.empty((0,) * M.ndim, M.dtype))
    return _as_chunked(M, check_finite, name) if math.prod(M.shape) > SMALL_ORDER**2 else M.compute()


def _plain_block(block: Any, name: str) -> Any:
    if np.ma.is_masked(block):
        raise ValueError(f"{name} has masked entries; fill them first")
    return (
        block.toarray()
        if sp.issparse(block)
        else np.asarray(block.todense() if hasattr(block, "todense") else block)
    )


def _as_operator(M: Any, name: str) -> Matrix | Floats:
    _require_square(M.shape, name)
    n = M.shape[0]

    def matvec(x: Floats) -> Floats:
        if not np.isfinite(x).all():  # iterates that have diverged are not the operator's fault
            return np.full(n, np.nan)
        # With entries of at most 1, a product that is not finite is. A power of 2 changes no digit.
        size = 2.0 ** min(int(np.frexp(np.abs(x).max())[1]), _LARGEST_EXPONENT)
        try:
            product = M.matvec(x / size)
        except ValueError as error:
            if "shape" not in str(error) and "dimension" not in str(error):
                raise
            raise ValueError(f"{name}'s matvec must return a vector of length {n}: {error}") from error
        return size * as_vector(product, f"{name}'s product", n)

    if n > _WRITTEN_OUT_OPERATOR and _has_single_precision(matvec, n):
        warn(f"{name}'s products have only single precision, so a tol below 1e-5 may not be reached")
    if n > _WRITTEN_OUT_OPERATOR:
        return OperatorMatrix(matvec, n)
    return np.array([matvec(unit) for unit in np.eye(n)]).T


def _has_single_precision(matvec: Any, n: int) -> bool:
    """Whether a change of x that float32 cannot hold is lost."""
    x = np.random.default_rng(0).integers(512, 1024, n) / 1024
    product = matvec(x)
    return bool(product.any() and np.array_equal(product.astype(np.float32), matvec(x * (1 + 2.0**-40))))


def _as_chunked(M: Any, check_finite: bool, name: str) -> Matrix:
    """Wrap a Dask array. One pass reads the diagonal, and looks for NaN."""
    import dask.array as da

    _require_square(M.shape, name)
    require_real(M.dtype, name)
    M = M.astype(float)
    diagonal, finite_rows = da.compute(
        da.diagonal(M), da.isfinite(M).all(axis=1) if check_finite else np.ones(1, bool)
    )
    if not finite_rows.all():
        row = np.asarray(M[finite_rows.argmin()].compute())
        column = np.isfinite(row).argmin()
        raise non_finite_error(name, row[column], (finite_rows.argmin(), int(column)))
    return ChunkedMatrix(M, np.array(diagonal))


def _as_factored(M: LowRank, check_finite: bool, name: str) -> Matrix:
    U, V = M.U, M.V
    if check_finite:
        scan_finite(U, f"{name}'s factor U")
        if U.ctypes.data != V.ctypes.data:
            scan_finite(V, f"{name}'s factor V")
        scan_finite(M.diag, f"{name}'s diag")
    return FactoredMatrix(U, V, M.diag)


def _require_square(shape: tuple[int, ...], name: str) -> None:
    if len(shape) != 2 or shape[0] != shape[1]:
        raise ValueError(f"{name} must be a square 2-D matrix, but has shape {shape}")


def _as_sparse(M: Any, check_finite: bool, name: str) -> SparseMatrix:
    _require_square(M.shape, name)
    require_real(M.dtype, name)
    if M.format != "csr":
        if M.format == "csc":  # our own scan needs no copy
            _compressed(M, name)
        else:
            require_valid_indices(M, name)
        M = M.tocsr()
    matrix = _compressed(M, name)
    data = matrix.storage[0]
    if check_finite and not is_finite_array(data):
        place = int(np.isfinite(data).argmin())
        row = int(np.searchsorted(M.indptr, place, side="right")) - 1
        raise non_finite_error(name, data[place], (row, M.indices[place]))
    return matrix


def _compressed(M: Any, name: str) -> SparseMatrix:
    n, indices, indptr = M.shape[0], M.indices, M.indptr
    corrupt = f"{name} has corrupt {M.format.upper()} indices"
    if indices.dtype.kind not in "iu" or indptr.dtype.kind not in "iu":
        raise ValueError(f"{corrupt}: indices and indptr must be integers")
    if indptr.shape != (n + 1,) or indices.ndim != 1 or indices.shape != M.data.shape:
        raise ValueError(f"{corrupt}: indptr must have {n + 1} entries, and indices as many as data")
    stored = int(indptr[-1])
    if indptr[0] != 0 or not 0 <= stored <= len(indices):
        raise ValueError(f"{corrupt}: indptr must start at 0 and end within the {len(indices)} stored values")
    indices = indices[:stored]
    width = np.int32 if indices.dtype == indptr.dtype == np.int32 else np.int64
    storage = csr_storage(
        np.ascontiguousarray(real_array(M.data[:stored], name)),
        np.require(indices, width, ["C", "A"]),
        np.require(indptr, width, ["C", "A"]),
    )
    if (matrix := scanned(storage)) is None:
        cause = "indptr decreases" if (indptr[1:] < indptr[:-1]).any() else f"an index is outside 0..{n - 1}"
        raise ValueError(f"{corrupt}: {cause}")
    return matrix


def checked_matrix(A: Any, name: str) -> Any:
    """A finite float64 array, or a CSC copy of a sparse matrix."""
    array = A if sp.issparse(A) else finite_array(A, name)
    if array.ndim != 2:
        raise ValueError(f"{name} must be a 2-D matrix, but has shape {array.shape}")
    if not sp.issparse(array):
        return array
    require_real(array.dtype, name)
    require_valid_indices(array, name)
    array = sp.csc_array(array, dtype=float, copy=True)
    if not np.isfinite(array.data).all():
        place = np.isfinite(array.data).argmin()
        column = int(np.searchsorted(array.indptr, place, side="right")) - 1
        raise non_finite_error(name, array.data[place], (array.indices[place], column))
    array.sum_duplicates()
    return array
