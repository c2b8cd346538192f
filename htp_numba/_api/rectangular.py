"""Checks of a matrix that need not be square."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from .._arrays import as_vector, finite_array, non_finite_error, require_real, require_valid_indices
from .._low_rank import LowRank
from .._matrix.rectangular import Rectangular


def as_rectangular(A: Any, name: str) -> Rectangular:
    if isinstance(A, LowRank):
        A = LinearOperator(A.shape, A.__matmul__, LowRank(A.V, A.U, diag=A.diag).__matmul__, dtype=float)
    is_operator = hasattr(A, "matvec") and not sp.issparse(A)
    return Rectangular(_checked_operator(A, name) if is_operator else checked_matrix(A, name))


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
    for place in np.flatnonzero(~np.isfinite(array.data))[:1]:
        column = int(np.searchsorted(array.indptr, place, side="right")) - 1
        raise non_finite_error(name, array.data[place], (array.indices[place], column))
    array.sum_duplicates()
    return array


def _checked_operator(A: Any, name: str) -> LinearOperator:
    m, n = A.shape
    try:
        A.rmatvec(np.zeros(m))
    except (AttributeError, NotImplementedError) as error:
        raise TypeError(f"{name} is an operator without rmatvec, the product with its transpose") from error

    def checked(product: Any, length: int) -> Any:
        """Iterates that have diverged are not the operator's fault."""
        return lambda x: (
            as_vector(product(x.ravel()), f"{name}'s product", length)
            if np.isfinite(x).all()
            else np.full(length, np.nan)
        )

    return LinearOperator((m, n), checked(A.matvec, m), checked(A.rmatvec, n), dtype=float)
