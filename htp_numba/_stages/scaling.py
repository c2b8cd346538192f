"""Row and variable scales, so that no default depends on the caller's units."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from .._budget import Budget
from .._kernels.jit import Floats
from .._matrices import DenseMatrix, Matrix, SparseMatrix

_PATTERN_ORDER = 3000  # a larger dense matrix is taken to have no zeros


class Scaling(NamedTuple):
    """The scaled problem has the matrix diag(rows) M diag(units), the vector rows q, and x / units."""

    rows: Floats
    units: Floats


def unit_diagonal(matrix: Matrix, q: Floats, tilt: Floats | float = 1.0) -> Scaling:
    """Scales that put ones on the diagonal and make the most negative entry of q equal to -1."""
    root = np.sqrt(np.abs(np.where(matrix.diagonal != 0, matrix.diagonal, 1.0)))
    rows = tilt / root
    unit = -(rows * q).min()
    return Scaling(rows / unit, unit / (tilt * root))


def sinkhorn(
    row_means: Callable[[Floats], Floats],
    column_means: Callable[[Floats], Floats],
    scaling: Scaling,
    sweeps: int,
    budget: Budget,
) -> Scaling:
    """Bring the mean magnitude of the nonzeros in every row and column to 1.

    The limit does not depend on the starting units, and is symmetric if |M| is. So it undoes
    a nonsymmetric change of units of a symmetric or skew matrix.
    """
    rows, units = scaling
    for _ in range(sweeps):
        budget.check_time()
        means = rows * row_means(units), units * column_means(rows)
        by_row, by_column = (np.where(mean > 0, mean, 1.0) for mean in means)
        rows, units = rows / np.sqrt(by_row), units / np.sqrt(by_column)
        if max(np.abs(by_row - 1).max(), np.abs(by_column - 1).max()) < 1e-3:
            break
    return Scaling(rows, units)


def equilibrate(matrix: Matrix, q: Floats, budget: Budget) -> Scaling:
    """Scales for any M, with q's negative entries of size 1 in each independent part of the problem."""
    n = matrix.n
    row_counts, column_counts, parts = _pattern(matrix)
    rows, units = sinkhorn(
        lambda x: matrix.abs_dot(x) / row_counts,
        lambda y: matrix.abs_dot(y, transposed=True) / column_counts,
        Scaling(np.ones(n), np.ones(n)),
        int(np.clip(3e7 / (matrix.entries + n), 6, 40)),
        budget,
    )
    negative, positive = np.zeros((2, 2 * n))
    np.maximum.at(negative, parts[:n], -rows * q)
    np.maximum.at(positive, parts[:n], rows * q)
    # A negative entry that is mere rounding beside the positive ones must not set the unit.
    size = np.where(negative > 1e-12 * positive, negative, np.where(positive > 0, positive, 1.0))
    return Scaling(rows / size[parts[:n]], units * size[parts[n:]])


def _pattern(matrix: Matrix) -> tuple[Floats, Floats, np.typing.NDArray[np.intp]]:
    """Nonzeros per row and per column, and the connected part of each row, then of each column."""
    from scipy.sparse.csgraph import connected_components

    n = matrix.n
    if isinstance(matrix, SparseMatrix):
        pattern = matrix.magnitudes
    elif isinstance(matrix, DenseMatrix) and n <= _PATTERN_ORDER and not matrix.array.all():
        pattern = sp.csr_array(matrix.array)
    else:
        return np.full(n, float(n)), np.full(n, float(n)), np.zeros(2 * n, np.intp)
    offsets = np.concatenate([pattern.indptr, np.full(n, pattern.nnz)])
    graph = sp.csr_array((pattern.data, pattern.indices + n, offsets), shape=(2 * n, 2 * n))
    return (
        np.maximum(np.diff(pattern.indptr), 1.0),
        np.maximum(np.bincount(pattern.indices, minlength=n), 1.0),
        connected_components(graph, directed=False)[1],
    )
