"""Gaussian elimination for small blocks, which may be singular.

LAPACK does not leave out dependent columns, and its threads would spin against Numba's.
"""

import numpy as np

from .._compile import Floats, Indices, helper, intp, kernel, largest_magnitude, link

_DEPENDENT = 1e-11  # A pivot this small beside its column's largest entry is rounding.
_THRESHOLD = 0.1  # Rows are exchanged only if the next pivot is below this share of the largest on offer.


@helper
def elimination_cost(order: int) -> float:
    """The nominal nanoseconds that a block of this order takes."""
    return order * order * (4.0 + 0.06 * order)


@helper
def _forward(factors: Floats, rank: int, column: Floats) -> None:
    """Apply the first `rank` eliminations, four to a pass over the column."""
    for p in range(0, rank - 3, 4):
        a, b, c, d = factors[p], factors[p + 1], factors[p + 2], factors[p + 3]
        fa = column[p]
        fb = column[p + 1] = column[p + 1] - fa * a[p + 1]
        fc = column[p + 2] = column[p + 2] - fa * a[p + 2] - fb * b[p + 2]
        fd = column[p + 3] = column[p + 3] - fa * a[p + 3] - fb * b[p + 3] - fc * c[p + 3]
        if fa != 0.0 or fb != 0.0 or fc != 0.0 or fd != 0.0:
            a, b, c, d, rest = a[p + 4 :], b[p + 4 :], c[p + 4 :], d[p + 4 :], column[p + 4 :]
            for i in range(len(rest)):
                rest[i] -= fa * a[i] + fb * b[i] + fc * c[i] + fd * d[i]
    for p in range(rank - rank % 4, rank):
        a, fa, rest = factors[p][p + 1 :], column[p], column[p + 1 :]
        for i in range(len(rest)):
            rest[i] -= fa * a[i]


@link
def _factor(columns: Floats, rows: Floats, members: Indices, order: Indices) -> tuple[int, float]:
    """Overwrite the first columns with those of L and U. Row i is scaled by rows[members[i]].

    Fill in order[0] with the row in each place, and order[1] with the column of each pivot.
    Return the rank and the smallest relative pivot.
    """
    k, row_at, rank, smallest = len(members), order[0], intp(0), 1.0
    column, scales = np.empty(k), np.empty(k)
    for i in range(k):
        row_at[i], scales[i] = i, rows[members[i]]
    for j in range(len(columns)):
        line = columns[j]
        for i in range(k):
            column[i] = line[row_at[i]] * scales[i]
        size = largest_magnitude(column)
        _forward(columns, rank, column)
        largest, best = largest_magnitude(column[rank:]), rank
        if not largest > _DEPENDENT * size:
            smallest = 0.0
            continue
        if abs(column[rank]) < _THRESHOLD * largest:
            while abs(column[best]) < largest:
                best += 1
            column[best], column[rank] = column[rank], column[best]
            row_at[best], row_at[rank] = row_at[rank], row_at[best]
            scales[best], scales[rank] = scales[rank], scales[best]
            for p in range(rank):
                columns[p, best], columns[p, rank] = columns[p, rank], columns[p, best]
        stored, inverse = columns[rank], 1.0 / column[rank]
        for i in range(k):
            stored[i] = column[i] * inverse if i > rank else column[i]
        order[1, rank], rank, smallest = j, rank + 1, min(smallest, abs(column[rank]) / size)
    return rank, smallest


@kernel
def smallest_pivot(columns: Floats, rows: Floats) -> float:
    """The smallest relative pivot of a square or tall matrix, or 0. Its `columns` are overwritten."""
    everything = np.empty(len(rows), np.uint64)
    for i in range(len(rows)):
        everything[i] = i
    return _factor(columns, rows, everything, np.empty((2, len(rows)), np.uint64))[1]


@kernel
def solve_in_place(columns: Floats, members: Indices, rows: Floats, w: Floats, x: Floats) -> float:
    """Subtract from x[members] a solution of A step = w[members]. A's `columns` are overwritten.

    `rows` scales the equations. A variable whose column depends on earlier ones does not move.
    Return the smallest relative pivot, which is 0 if there was such a column.
    """
    column, order = np.empty(len(members)), np.empty((2, len(members)), np.uint64)
    rank, smallest = _factor(columns, rows, members, order)
    for i in range(len(members)):
        column[i] = w[members[order[0, i]]] * rows[members[order[0, i]]]
    _forward(columns, rank, column)
    for p in range(rank - 1, -1, -1):
        upper, step = columns[p], column[p] / columns[p, p]
        x[members[order[1, p]]] -= step
        for i in range(p):
            column[i] -= upper[i] * step
    return smallest
