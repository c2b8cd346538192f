"""What a few passes over a sparse M tell about it. The route chooses by these facts."""

from typing import Any, NamedTuple

import numpy as np

from .._compile import Flags, Floats, Indices, flag, helper, intp, link
from .._matrix.base import Matrix
from .._matrix.csr import Csr, extent

_WEAK = -1e-14  # A margin of diagonal dominance down to this is zero but for rounding.
_STRICT = 1e-9  # A margin above this is real.
_ASYMMETRY = 1e-12  # Mirrored entries may differ by this share, since scaling rounds them differently.
_UNKNOWN = 2**62  # This stands for a bandwidth that is not known.
_BAND_NS_PER_ROW = 100.0  # to factor and solve with
_BAND_NS_PER_FLOP = 0.5  # A row's flops are the square of the bandwidth.


class Structure(NamedTuple):
    """The defaults stand for a matrix about which nothing is known."""

    bandwidth: int = _UNKNOWN
    margin: float = -np.inf  # the least share by which the diagonal outweighs each row, or else each column
    is_z_matrix: bool = False  # no entry off the diagonal is positive
    is_dominant: bool = False  # strictly, or weakly with a chain from each row to a strict one


def structure_of(matrix: Matrix) -> Structure:
    if not isinstance(matrix.storage, Csr):
        return Structure()
    return Structure(*_look_at(matrix.storage, matrix.diagonal))


def band_cost(matrix: Matrix) -> float:
    """Bound the nominal nanoseconds of a factorisation by those of M's band, which needs no ordering."""
    return matrix.n * (_BAND_NS_PER_ROW + _BAND_NS_PER_FLOP * float(matrix.once(structure_of).bandwidth) ** 2)


def low_rank_cost(n: int, rank: int) -> float:
    """Give the nominal nanoseconds of the products in a factorisation of diag(d) + U V'."""
    return n * rank * (5.0 + 0.05 * rank)


def is_dominant(matrix: Matrix) -> bool:
    """Whether a positive diagonal dominates M.

    Then M is a P-matrix, and every LCP with it has exactly one solution.
    """
    return matrix.has_dominant_rows or matrix.once(structure_of).is_dominant


@helper
def _mark_onwards(row: int, is_marked: Flags, latest: Indices, waiting: Indices, stack: Indices) -> int:
    """Mark the row, all rows that wait for it, and so on. Count them."""
    is_marked[row], stack[0], height, count = True, row, 1, 0
    while height > 0:
        height, count, entry = height - 1, count + 1, latest[stack[height - 1]]
        while entry > 0:
            row, entry = waiting[entry, 0], waiting[entry, 1]
            if not is_marked[row]:
                is_marked[row], stack[height], height = True, row, height + 1
    return count


@link
def _is_chained(matrix: Csr, margins: Floats, by_columns: bool) -> bool:
    """Whether every weakly dominant row is led to a strict one by entries (Shivakumar and Chew, 1974).

    It takes one pass in any order of the rows. A row whose neighbour is not yet marked joins that one's list,
    in which an entry of `waiting` holds the row and the entry before. Entry 0 ends a list.
    """
    n, left, count = len(margins), 0, 0
    is_marked, latest, stack = np.empty(n, np.bool_), np.zeros(n, np.intp), np.empty(n, np.intp)
    waiting = np.empty((len(matrix.data) + 1, 2), np.intp)  # pages that are never touched cost nothing
    for i in range(n):
        is_marked[i] = margins[i] > _STRICT
        left += not is_marked[i]
    for i in range(n):
        for p in range(*extent(matrix, i)):
            source, target = (i, intp(matrix.indices[p])) if by_columns else (intp(matrix.indices[p]), i)
            if is_marked[target] or matrix.data[p] == 0.0:
                continue
            if is_marked[source]:
                left -= _mark_onwards(target, is_marked, latest, waiting, stack)
            else:
                count += 1
                waiting[count, 0], waiting[count, 1], latest[source] = target, latest[source], count
    return left == 0


@link
def _look_at(matrix: Csr, diagonal: Floats) -> tuple[int, float, bool, bool]:
    n, bandwidth, is_z_matrix = len(diagonal), 0, True
    rows, columns = np.zeros(n), np.zeros(n)
    for i in range(n):
        if not diagonal[i] > 0.0:
            return _UNKNOWN, -np.inf, False, False
        for p in range(*extent(matrix, i)):
            j, value = intp(matrix.indices[p]), matrix.data[p]
            size = abs(value) if j != i else 0.0
            rows[i], columns[j] = rows[i] + size, columns[j] + size
            bandwidth, is_z_matrix = max(bandwidth, abs(i - j)), is_z_matrix & ((j == i) | (value <= 0.0))
    by_rows = by_columns = np.inf
    for i in range(n):
        rows[i], columns[i] = 1.0 - rows[i] / diagonal[i], 1.0 - columns[i] / diagonal[i]
        if not rows[i] > -np.inf:  # M has not been scanned for NaN and inf
            return _UNKNOWN, -np.inf, False, False
        by_rows, by_columns = min(by_rows, rows[i]), min(by_columns, columns[i])
    margin = max(by_rows, by_columns)
    is_dominant = (
        margin > _STRICT
        or (by_rows >= _WEAK and _is_chained(matrix, rows, flag(False)))
        or (by_columns >= _WEAK and _is_chained(matrix, columns, flag(True)))
    )
    return bandwidth, margin, is_z_matrix, is_dominant


def symmetrising_signs(matrix: Matrix) -> Floats | None:
    """Signs s that make diag(s) M symmetric, as for the optimality conditions of a QP; or None."""
    if not isinstance(matrix.storage, Csr):
        return None
    signs, mirror = np.zeros(matrix.n), matrix.transposed().storage
    return signs if _spread_signs(matrix.storage, mirror, signs) else None


@link
def _spread_signs(matrix: Any, mirror: Any, signs: Floats) -> bool:
    """Search the graph breadth first, and compare each row with its column. Both are `Csr` of one width."""
    n, first, last = len(signs), 0, 0
    queue, lines = np.empty(n, np.intp), np.zeros((2, n))
    for root in range(n):
        if signs[root] == 0.0:
            signs[root], queue[last], last = 1.0, root, last + 1
        while first < last:
            i, first = queue[first], first + 1
            for p in range(*extent(matrix, i)):
                lines[0, matrix.indices[p]] += matrix.data[p]
            for p in range(*extent(mirror, i)):
                lines[1, mirror.indices[p]] += mirror.data[p]
            for p in range(*extent(matrix, i)):
                j = intp(matrix.indices[p])
                if signs[j] == 0.0 and lines[0, j] != 0.0:
                    signs[j] = signs[i] if (lines[0, j] > 0.0) == (lines[1, j] > 0.0) else -signs[i]
                    queue[last], last = j, last + 1
                if not abs(signs[i] * lines[0, j] - signs[j] * lines[1, j]) <= _ASYMMETRY * abs(lines[0, j]):
                    return False
                lines[0, j] = lines[1, j] = 0.0
            for p in range(*extent(mirror, i)):
                if lines[1, mirror.indices[p]] != 0.0:
                    return False
    return True


def may_be_monotone(matrix: Matrix) -> bool:
    """Whether no principal minor of order 1 or 2 of a sparse M + M' is negative."""
    both, diagonal = (matrix.sparse + matrix.sparse.T).tocoo(), 2 * matrix.diagonal
    limits = (1 + _ASYMMETRY) * np.sqrt(np.abs(diagonal))
    return bool((diagonal >= 0).all() and (np.abs(both.data) <= limits[both.row] * limits[both.col]).all())
