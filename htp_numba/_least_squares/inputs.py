"""Checks of a matrix that need not be square."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from .._api.inputs import checked_matrix
from .._arrays import as_vector
from .._low_rank import LowRank
from .._sparsify.fitting.rectangular import Rectangular, rectangular


def as_rectangular(A: Any, name: str) -> Rectangular:
    if isinstance(A, LowRank):
        A = LinearOperator(A.shape, A.__matmul__, LowRank(A.V, A.U, diag=A.diag).__matmul__, dtype=float)
    is_operator = hasattr(A, "matvec") and not sp.issparse(A)
    return rectangular(_checked_operator(A, name) if is_operator else checked_matrix(A, name))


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
