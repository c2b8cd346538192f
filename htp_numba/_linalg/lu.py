"""Gaussian elimination for small blocks, which may be singular.

LAPACK does not leave out dependent columns, and its threads would spin against Numba's.
"""

from typing import NamedTuple

import numpy as np

from .._compile import Floats, Indices, helper, intp, kernel, largest_magnitude

_DEPENDENT = 1e-11  # a pivot this small beside its column's largest entry is rounding
_DIAGONAL_SHARE = 0.1  # of the largest pivot on offer. The diagonal one pairs each variable with its own row.


@helper
def elimination_cost(order: int) -> float:
    """Nominal nanoseconds."""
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


class _Order(NamedTuple):
    row_at: Indices  # the row in each place
    place_of: Indices  # the inverse of that
    scales: Floats  # of the row in each place
    variable_at: Indices  # of each pivot


@helper
def _new_order(k: int) -> _Order:
    return _Order(np.empty(k, np.uint64), np.empty(k, np.int64), np.empty(k), np.empty(k, np.int64))


@helper
def _factor(
    columns: Floats, members: Indices, rows: Floats, column: Floats, order: _Order
) -> tuple[int, float]:
    """Overwrite the first columns with those of L and U. Return the rank and the smallest relative pivot."""
    (row_at, place_of, scales, variable_at), k, rank, smallest = order, len(column), intp(0), 1.0
    for i in range(k):
        row_at[i], place_of[i], scales[i] = i, i, rows[members[i]]
    for j in range(len(columns)):
        line = columns[j]
        for i in range(k):
            column[i] = line[row_at[i]] * scales[i]
        size = largest_magnitude(column)
        _forward(columns, rank, column)
        largest, best = largest_magnitude(column[rank:]), place_of[j]
        if not largest > _DEPENDENT * size:
            smallest = 0.0
            continue
        if best < rank or abs(column[best]) < _DIAGONAL_SHARE * largest:
            best = rank
            while abs(column[best]) < largest:
                best += 1
        pivot = column[best]
        smallest = abs(pivot) / size if abs(pivot) < smallest * size else smallest
        if best != rank:
            column[best], column[rank] = column[rank], pivot
            row_at[best], row_at[rank] = row_at[rank], row_at[best]
            scales[best], scales[rank] = scales[rank], scales[best]
            place_of[row_at[best]], place_of[row_at[rank]] = best, rank
            for p in range(rank):
                columns[p, best], columns[p, rank] = columns[p, rank], columns[p, best]
        stored, inverse = columns[rank], 1.0 / pivot
        for i in range(k):
            stored[i] = column[i] * inverse if i > rank else column[i]
        variable_at[rank] = members[j]
        rank += 1
    return rank, smallest


@kernel
def smallest_pivot(columns: Floats, rows: Floats) -> float:
    """Of no more columns than rows, which are overwritten. It is 0 if they are dependent."""
    k = len(rows)
    everything = np.empty(k, np.uint64)
    for i in range(k):
        everything[i] = i
    return _factor(columns, everything, rows, np.empty(k), _new_order(k))[1]


@kernel
def solve_in_place(columns: Floats, members: Indices, rows: Floats, w: Floats, x: Floats) -> float:
    """Subtract from x[members] a solution of A step = w[members]. A's `columns` are overwritten.

    `rows` scales the equations. A variable whose column depends on earlier ones does not move.
    Return the smallest relative pivot, which is 0 if there was such a column.
    """
    k = len(columns)
    column, order = np.empty(k), _new_order(k)
    rank, smallest = _factor(columns, members, rows, column, order)
    for i in range(k):
        column[i] = w[members[order.row_at[i]]] * order.scales[i]
    _forward(columns, rank, column)
    for p in range(rank - 1, -1, -1):
        upper, step = columns[p], column[p] / columns[p, p]
        x[order.variable_at[p]] -= step
        for i in range(p):
            column[i] -= upper[i] * step
    return smallest
