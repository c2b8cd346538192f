"""A sparse factorisation L D U of M + diag(shift), with a fixed order and pattern and no pivoting.

That is stable for matrices that are diagonally dominant, definite or quasi-definite. An infinite shift
holds its variable at zero. It computes a row at a time (Davis, "Algorithm 849", 2005), and after a change
of the shift only the rows that depend on it.
"""

from typing import NamedTuple

import numpy as np

from .._compile import Floats, Indices, helper, intp, link
from .._matrix.csr import Csr, extent

_INDEX = np.uint32  # unsigned, which spares Numba's handling of negative indices
_ONE = np.uint64(1)  # Adding a signed 1 to an unsigned index would give a float.
_SHORT_COLUMN_ENTRIES = np.uint64(12)  # Such a column gains nothing from vector instructions.


class Lines(NamedTuple):
    """Line k has the entries starts[k]:starts[k + 1], each with an index and a place in a pattern."""

    starts: Indices
    indices: Indices
    places: Indices


class Factors(NamedTuple):
    """All but `order` is in the order of elimination. U is held by rows, in the pattern of L's columns."""

    order: Indices
    given: Lines  # line k has M's entries (k, j) and (j, k) for j < k; those in the column have place 1
    values: Floats  # of `given`
    diagonal: Floats
    rows: Lines  # of L, with the places of their entries among `columns`
    columns: Lines
    lower: Floats
    upper: Floats  # empty if M is symmetric
    inverse_pivots: Floats
    shift: Floats  # that has been factored; NaN at first

    @property
    def kind(self) -> str:
        return "factors"


@helper
def analyse(matrix: Csr, order: Indices, is_symmetric: bool) -> Factors:
    n, entries = len(order), len(matrix.data)
    given = Lines(np.zeros(n + 1, np.intp), np.empty(entries, _INDEX), np.empty(entries, np.uint8))
    values, diagonal, starts = np.empty(entries), np.zeros(n), np.zeros(n + 1, np.intp)
    size = _gather(matrix, order, is_symmetric, given, values, diagonal, starts)
    rows = Lines(np.zeros(n + 1, np.intp), np.empty(size, _INDEX), np.empty(size, _INDEX))
    columns = Lines(starts, np.empty(size, _INDEX), np.empty(0, _INDEX))
    lower, upper = np.empty(size), np.empty(0 if is_symmetric else size)
    factors = Factors(
        order, given, values, diagonal, rows, columns, lower, upper, np.empty(n), np.full(n, np.nan)
    )
    _fill_pattern(factors)
    return factors


def snapshot(factors: Factors) -> Factors:
    """A copy to solve with, which a later factorisation does not change."""
    copies = {name: getattr(factors, name).copy() for name in ("lower", "upper", "inverse_pivots")}
    return factors._replace(**copies)


def transposed(factors: Factors) -> Factors:
    """The factors of M', which serve only to solve with."""
    return factors._replace(lower=factors.upper, upper=factors.lower) if len(factors.upper) else factors


@helper
def _accumulate(counts: Indices) -> Indices:
    """Turn counts[1:] into offsets, and return a copy of these."""
    ends = np.empty(len(counts), np.intp)
    ends[0] = 0
    for k in range(1, len(counts)):
        ends[k] = counts[k] = counts[k] + counts[k - 1]
    return ends


@helper
def _walk_tree(given: Lines, ends: Indices, indices: Indices) -> None:
    """Row k of L has the nodes on the ways up the elimination tree from line k's entries (Liu, 1990).

    Advance the end of each node's column, and write k there unless `indices` is empty.
    """
    n = len(given.starts) - 1
    parents, visitors = np.empty(n, np.intp), np.empty(n, np.intp)
    for k in range(n):
        parents[k], visitors[k] = k, k
        for p in range(given.starts[k], given.starts[k + 1]):
            j = intp(given.indices[p])
            while visitors[j] != k:
                if len(indices):
                    indices[ends[j]] = k
                ends[j], visitors[j], parents[j] = ends[j] + 1, k, parents[j] if parents[j] != j else k
                j = parents[j]


@link
def _gather(
    matrix: Csr,
    order: Indices,
    is_symmetric: bool,
    given: Lines,
    values: Floats,
    diagonal: Floats,
    starts: Indices,
) -> int:
    """Fill in the permuted matrix and the starts of L's columns. Return the size of L."""
    n = len(order)
    position, ends = np.empty(n, np.intp), given.starts
    for k in range(n):
        position[order[k]] = k
    for is_counted in (False, True):
        for i in range(n):
            for p in range(*extent(matrix, i)):
                a, b = position[i], position[matrix.indices[p]]
                if a == b:
                    if is_counted:
                        diagonal[a] += matrix.data[p]
                elif (a < b or not is_symmetric) and is_counted:
                    place, ends[max(a, b)] = ends[max(a, b)], ends[max(a, b)] + 1
                    given.indices[place], given.places[place] = min(a, b), a < b
                    values[place] = matrix.data[p]
                elif a < b or not is_symmetric:
                    given.starts[max(a, b) + 1] += 1
        if not is_counted:
            ends = _accumulate(given.starts)
    _walk_tree(given, starts[1:], given.indices[:0])
    return _accumulate(starts)[n]


@link
def _fill_pattern(factors: Factors) -> None:
    n, rows, (starts, indices, _) = len(factors.order), factors.rows, factors.columns
    ends = np.empty(n + 1, np.intp)
    for j in range(n + 1):
        ends[j] = starts[j]
    _walk_tree(factors.given, ends, indices)
    for k in indices:
        rows.starts[k + 1] += 1
    ends = _accumulate(rows.starts)
    for j in range(n):
        for p in range(starts[j], starts[j + 1]):
            rows.indices[ends[indices[p]]], rows.places[ends[indices[p]]] = j, p
            ends[indices[p]] += 1


@helper
def _eliminate_row(factors: Factors, k: int, column: Floats, row: Floats) -> float:
    """Fill in row k of L and column k of U. Return what the pivot loses. The two vectors are left at zero."""
    given, (starts, indices, _), lower = factors.given, factors.columns, factors.lower
    upper, loss = factors.upper, 0.0
    for p in range(given.starts[k], given.starts[k + 1]):
        (column if given.places[p] else row)[given.indices[p]] += factors.values[p]
    for entry in range(factors.rows.starts[k], factors.rows.starts[k + 1]):
        j, place = factors.rows.indices[entry], np.uint64(factors.rows.places[entry])
        above, left, inverse = column[j], row[j] if len(upper) else column[j], factors.inverse_pivots[j]
        column[j] = row[j] = 0.0
        first = np.uint64(starts[j])
        if len(upper):
            upper[place] = above * inverse
        if inverse == 0.0:  # variable j is held
            lower[place] = 0.0
            continue
        if (
            place - first > _SHORT_COLUMN_ENTRIES
            and indices[place - _ONE] - indices[first] == place - _ONE - first
        ):
            offset = indices[first] - first  # rows without a gap, as in the dense end of L, can be vectorised
            for p in range(first, place):
                column[offset + p] -= lower[p] * above
            if len(upper):
                for p in range(first, place):
                    row[offset + p] -= upper[p] * left
        elif len(upper):
            for p in range(first, place):
                column[indices[p]] -= lower[p] * above
                row[indices[p]] -= upper[p] * left
        else:
            for p in range(first, place):
                column[indices[p]] -= lower[p] * above
        lower[place] = left * inverse
        loss += left * inverse * above
    return loss


@link
def factor(factors: Factors, shift: Floats) -> float:
    """Compute the rows that this shift changes. Return their least pivot as a share of its diagonal entry."""
    n, starts, least = len(shift), factors.columns.starts, np.inf
    column, row, is_stale = np.zeros(n), np.zeros(n), np.zeros(n, np.bool_)
    for k in range(n):
        value = shift[factors.order[k]]
        if value == factors.shift[k] and not is_stale[k]:
            continue
        if starts[k] < starts[k + 1]:
            is_stale[factors.columns.indices[starts[k]]] = True  # its parent in the elimination tree
        factors.shift[k], entry = value, factors.diagonal[k] + value
        if abs(value) < np.inf:
            pivot = entry - _eliminate_row(factors, k, column, row)
            factors.inverse_pivots[k], least = 1.0 / pivot, min(least, pivot / abs(entry))
            continue
        factors.inverse_pivots[k] = 0.0
        for place in factors.rows.places[factors.rows.starts[k] : factors.rows.starts[k + 1]]:
            factors.lower[place] = 0.0
            if len(factors.upper):
                factors.upper[place] = 0.0
    return least


@link
def substitute(factors: Factors, b: Floats, x: Floats) -> None:
    """Write the solution for b to x."""
    n, (starts, indices, _), lower = len(b), factors.columns, factors.lower
    upper, y = factors.upper if len(factors.upper) else lower, np.empty(n)
    for k in range(n):
        y[k] = b[factors.order[k]]
    for k in range(n):
        value = y[k] if factors.inverse_pivots[k] != 0.0 else 0.0
        if value != 0.0:
            for p in range(np.uint64(starts[k]), np.uint64(starts[k + 1])):
                y[indices[p]] -= lower[p] * value
        y[k] = value * factors.inverse_pivots[k]
    for k in range(n - 1, -1, -1):
        value, is_held = y[k], factors.inverse_pivots[k] == 0.0
        if not is_held:
            for p in range(np.uint64(starts[k]), np.uint64(starts[k + 1])):
                value -= upper[p] * y[indices[p]]
        y[k] = x[factors.order[k]] = value


def solved(factors: Factors, b: Floats) -> Floats:
    x = np.empty(len(b))
    substitute(factors, np.ascontiguousarray(b), x)
    return x
