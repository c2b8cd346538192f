"""The one place where a caller's M becomes a checked `Matrix`."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from ._arrays import non_finite_error, real_array, require_finite, require_real
from ._kernels.jit import Floats, read_only
from ._kernels.scan import all_finite, scan_csr
from ._low_rank import LowRank
from ._matrices import DenseMatrix, FactoredMatrix, Matrix, SparseMatrix, csr_storage


def as_matrix(M: Any, check_finite: bool, threads: int) -> Matrix:
    """Contiguous float64 arrays and CSR matrices are shared with the caller; the rest is converted."""
    if isinstance(M, LowRank):
        if check_finite:
            scan_finite(M.U, "M's factor U", threads)
            scan_finite(M.V, "M's factor V", threads)
            scan_finite(M.diag, "M's diag", threads)
        return FactoredMatrix(M.U, M.V, M.diag)
    if type(M) is not np.ndarray and sp.issparse(M):
        return _as_sparse(M, check_finite, threads)
    array = real_array(M, "M")
    if array.shape == (0,):
        array = array.reshape(0, 0)
    _require_square(array.shape)
    matrix = DenseMatrix(array)
    if check_finite and not all_finite(matrix.lines.ravel(), threads):
        require_finite(array, "M")
    return matrix


def scan_finite(array: Floats, name: str, threads: int) -> None:
    """`require_finite` without a temporary, for large contiguous arrays."""
    if not all_finite(read_only(array.reshape(-1)), threads):
        require_finite(array, name)


def _require_square(shape: tuple[int, ...]) -> None:
    if len(shape) != 2 or shape[0] != shape[1]:
        raise ValueError(f"M must be a square 2-D matrix, but has shape {shape}")


def _as_sparse(M: Any, check_finite: bool, threads: int) -> SparseMatrix:
    _require_square(M.shape)
    require_real(M.dtype, "M")
    if M.format != "csr":
        # SciPy's converters trust the indices, and crash on corrupt ones.
        _require_valid_indices(M, threads)
        M = M.tocsr()
    matrix = _compressed(M, threads)
    data = matrix.storage[0]
    if check_finite and not all_finite(data, threads):
        place = int(np.isfinite(data).argmin())
        row = int(np.searchsorted(M.indptr, place, side="right")) - 1
        raise non_finite_error("M", data[place], (row, M.indices[place]))
    return matrix


def _require_valid_indices(M: Any, threads: int) -> None:
    if M.format == "csc":
        _compressed(M, threads)
    elif M.format == "coo":
        for index in M.coords:
            if index.shape != M.data.shape or (index.size and (index.min() < 0 or index.max() >= M.shape[0])):
                raise ValueError("M has corrupt COO indices: out of range, or not one for each value")
    elif M.format == "bsr":
        try:
            M.copy().check_format(full_check=True)
        except ValueError as error:
            raise ValueError(f"M has corrupt BSR indices: {error}") from error


def _compressed(M: Any, threads: int) -> SparseMatrix:
    n, indices, indptr = M.shape[0], M.indices, M.indptr
    corrupt = f"M has corrupt {M.format.upper()} indices"
    if indices.dtype.kind not in "iu" or indptr.dtype.kind not in "iu":
        raise ValueError(f"{corrupt}: indices and indptr must be integers")
    if indptr.shape != (n + 1,) or indices.ndim != 1 or indices.shape != M.data.shape:
        raise ValueError(f"{corrupt}: indptr must have {n + 1} entries, and indices as many as data")
    stored = int(indptr[-1])
    if indptr[0] != 0 or not 0 <= stored <= len(indices):
        raise ValueError(f"{corrupt}: indptr must start at 0 and end within the {len(indices)} stored values")
    width = np.int32 if indices.dtype == indptr.dtype == np.int32 else np.int64
    storage = csr_storage(
        np.ascontiguousarray(real_array(M.data[:stored], "M")),
        np.require(indices[:stored], width, ["C", "A"]),
        np.require(indptr, width, ["C", "A"]),
    )
    diagonal = np.empty(n)
    if not scan_csr(storage, diagonal, threads):
        cause = "indptr decreases" if (indptr[1:] < indptr[:-1]).any() else f"an index is outside 0..{n - 1}"
        raise ValueError(f"{corrupt}: {cause}")
    return SparseMatrix(storage, diagonal)
