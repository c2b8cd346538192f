"""Row and variable scales, so that no default depends on the caller's units."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from .._compile import Floats, Indices, as_key, helper, intp, kernel, largest_magnitude, link
from .._matrix.base import Matrix
from .._matrix.primitives import Storage, balance, row_terms
from .box import bounds
from .budget import Budget
from .connections import term_scratch
from .lcp import Lcp, copy_vector, count_nonzeros
from .problem import Problem

_ROUGH_SWEEPS = 2  # The second sweep removes what is left of the caller's units from a full matrix.
_BALANCED = 1e-3  # The sweeps end once all means are this near to 1.
_LEAST_SWEEPS = 6
_MOST_SWEEPS = 40  # No matrix gets more.
_SWEPT_ENTRIES = 3e7  # read by all sweeps together, between those limits
_NEGLIGIBLE = 1e-12  # A violation this small beside the slacks is rounding, and must not set the unit.


class Scaling(NamedTuple):
    """The scaled problem has the matrix diag(rows) M diag(units), the vector rows q, and x / units."""

    rows: Floats
    units: Floats


@link
def _sweep(matrix: Storage, scaling: Scaling, sweeps: int) -> None:
    sums = np.empty(len(scaling.rows))
    for _ in range(sweeps):
        for i in range(len(sums)):
            sums[i] = 0.0
        balance(matrix, scaling.rows, scaling.units, sums)


@helper
def rough_scaling(matrix: Storage, n: int) -> Scaling:
    """Scales that are good enough to tell pivots from rounding, for the price of a few products."""
    scaling = Scaling(np.empty(n), np.empty(n))
    for i in range(n):
        scaling.rows[i] = scaling.units[i] = 1.0
    _sweep(matrix, scaling, intp(_ROUGH_SWEEPS))
    return scaling


@helper
def _scaling_from_loads(matrix: Storage, lcp: Lcp) -> Scaling:
    """Sweeps that start from q and the bounds, and so never see the caller's units. 0 is not yet known."""
    n, known = len(lcp.q), -1
    scaling = Scaling(np.empty(n), np.empty(n))
    for i in range(n):
        scaling.rows[i], scaling.units[i] = 1.0 / abs(lcp.q[i]) if lcp.q[i] != 0.0 else 0.0, 0.0
    for _ in range(_MOST_SWEEPS):
        _sweep(matrix, scaling, intp(1))
        before, known = known, count_nonzeros(scaling.rows) + count_nonzeros(scaling.units)
        if known == before:
            break
    for i in range(n):
        lower, upper = bounds(lcp.box, i)
        size = abs(lower) if 0.0 < abs(lower) < np.inf else abs(upper) if 0.0 < abs(upper) < np.inf else 1.0
        scaling.units[i] = scaling.units[i] or size
    _sweep(matrix, scaling, intp(_ROUGH_SWEEPS))
    for i in range(n):
        scaling.rows[i] = scaling.rows[i] or 1.0
    return scaling


@helper
def _imbalance(matrix: Storage, lcp: Lcp, scaling: Scaling) -> float:
    """The sum of the squared logarithms of the scaled entries, with those of q taken beside their largest."""
    _, support, operand, terms = term_scratch(matrix, scaling.units)
    n, total, loads = len(lcp.q), 0.0, np.empty(len(lcp.q))
    for i in range(n):
        loads[i] = abs(scaling.rows[i] * lcp.q[i])
    one, largest = as_key(1.0), as_key(largest_magnitude(loads))
    for i in range(n):
        total += float(as_key(loads[i]) - largest) ** 2.0 if loads[i] > 0.0 else 0.0
        for k in range(row_terms(matrix, scaling.units, support, operand, i, terms)):
            total += float(as_key(scaling.rows[i] * abs(terms.values[k])) - one) ** 2.0
    return total


@link
def _rescale_from_loads(matrix: Storage, lcp: Lcp, scaling: Scaling) -> None:
    """Replace a scaling that sparse rows have kept from converging.

    The one from the loads is not always the better, since rounding residue in q distorts it.
    """
    other = _scaling_from_loads(matrix, lcp)
    if _imbalance(matrix, lcp, other) < _imbalance(matrix, lcp, scaling):
        copy_vector(other.rows, scaling.rows)
        copy_vector(other.units, scaling.units)


@helper
def careful_scaling(matrix: Storage, lcp: Lcp) -> Scaling:
    scaling = rough_scaling(matrix, len(lcp.q))
    _rescale_from_loads(matrix, lcp, scaling)
    return scaling


@helper
def diagonal_scaling(row_sizes: Floats) -> Scaling:
    scales = np.empty(len(row_sizes))
    _fill_inverse_roots(row_sizes, scales)
    return Scaling(scales, scales)


@kernel
def _fill_inverse_roots(row_sizes: Floats, scales: Floats) -> None:
    for i in range(len(scales)):
        scales[i] = 1.0 / math.sqrt(row_sizes[i]) if row_sizes[i] > 0.0 else 1.0


def unit_diagonal(problem: Problem, row_weights: Floats | float = 1.0) -> Scaling:
    """Scales that put ones on the diagonal and make the largest violation at the origin 1."""
    diagonal = problem.matrix.diagonal
    root = np.sqrt(np.abs(np.where(diagonal != 0, diagonal, 1.0)))
    rows = row_weights / root
    unit = (rows * problem.violations(problem.origin)).max() or 1.0
    return Scaling(rows / unit, unit / (row_weights * root))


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
        if max(np.abs(by_row - 1).max(), np.abs(by_column - 1).max()) < _BALANCED:
            break
    return Scaling(rows, units)


def equilibrate(problem: Problem, budget: Budget) -> Scaling:
    """Scales for any M, with violations of size 1 at the origin in each independent part of the problem."""
    matrix, n = problem.matrix, problem.n
    if not matrix.has_entries:
        return unit_diagonal(problem)
    row_counts, column_counts, parts = _structure(matrix)
    rows, units = sinkhorn(
        lambda x: matrix.abs_dot(x) / row_counts,
        lambda y: matrix.abs_dot(y, transposed=True) / column_counts,
        Scaling(np.ones(n), np.ones(n)),
        int(np.clip(_SWEPT_ENTRIES / (matrix.entries + n), _LEAST_SWEEPS, _MOST_SWEEPS)),
        budget,
    )
    violated, largest = np.zeros((2, 2 * n))
    np.maximum.at(violated, parts[:n], rows * problem.violations(problem.origin))
    np.maximum.at(largest, parts[:n], rows * np.abs(problem.origin.w))
    size = np.where(violated > _NEGLIGIBLE * largest, violated, np.where(largest > 0, largest, 1.0))
    return Scaling(rows / size[parts[:n]], units * size[parts[n:]])


def _structure(matrix: Matrix) -> tuple[Floats, Floats, Indices]:
    """Nonzeros per row and per column, and the connected part of each row, then of each column."""
    n, pattern = matrix.n, matrix.pattern()
    if pattern is None:
        return np.full(n, float(n)), np.full(n, float(n)), np.zeros(2 * n, np.intp)
    offsets = np.concatenate([pattern.indptr, np.full(n, pattern.nnz)])
    graph = sp.csr_array((pattern.data, pattern.indices + n, offsets), shape=(2 * n, 2 * n))
    return (
        np.maximum(np.diff(pattern.indptr), 1.0),
        np.maximum(np.bincount(pattern.indices, minlength=n), 1.0),
        connected_components(graph, directed=False)[1],
    )
