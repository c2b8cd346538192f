"""A fit as an LCP, with the columns of A scaled to length 1. Its variables are x times those lengths."""

import numpy as np
import scipy.sparse as sp

from ..._compile import Floats
from ..._core.box import ORTHANT, Box
from ..._core.lcp import ACCURATE
from ..._core.problem import Problem
from ..._matrix.base import SMALL_ORDER, Matrix
from ..._matrix.csr import from_scipy
from ..._matrix.dense import DenseMatrix
from ..._matrix.factored import FactoredMatrix
from ..._matrix.operator import OperatorMatrix
from .fitter import Fitter
from .rectangular import DENSE_ENTRIES, DenseColumns, Rectangular, SparseColumns

_SPARSE_SHARE = 0.2  # A'A is stored as a dense array if more of its entries may be nonzero.


def normal_equations(fitter: Fitter, gram: Matrix | None = None) -> Problem:
    """Make the LCP whose solutions are the minimisers. Without a `gram_matrix`, M is an operator."""
    A, lengths = fitter.A, fitter.A.lengths
    gram = gram or OperatorMatrix(lambda x: A.transposed_dot(A.dot(x / lengths)) / lengths, A.shape[1])
    return Problem(gram, -A.transposed_dot(fitter.b) / lengths, scaled_box(fitter.box, lengths), ACCURATE)


def scaled_box(box: Box, factors: Floats) -> Box:
    is_orthant = not box.lower.any() and (box.upper == np.inf).all()
    return ORTHANT if is_orthant else Box(box.lower * factors, box.upper * factors)


def gram_matrix(A: Rectangular) -> Matrix | None:
    """Form A'A in the cheapest storage, or return None if only products with it are affordable."""
    (m, n), lengths = A.shape, A.lengths
    if type(A) is SparseColumns:
        products = np.square(np.bincount(A.array.indices).astype(float)).sum()
        if products <= min(DENSE_ENTRIES, _SPARSE_SHARE * n * n):
            scaled = A.array @ sp.diags_array(1 / lengths)
            return from_scipy(sp.csr_array(scaled.T @ scaled))
    if isinstance(A, DenseColumns) and n > max(SMALL_ORDER, 2 * m):
        columns = np.ascontiguousarray(A.array.T / lengths[:, None])
        return FactoredMatrix(columns, columns, np.zeros(n))
    if isinstance(A, DenseColumns) or (A.has_columns and n * n <= DENSE_ENTRIES):
        return DenseMatrix(A.once(whole_gram).T)
    return None


def whole_gram(A: Rectangular) -> Floats:
    return A.gram(np.arange(A.shape[1]))
