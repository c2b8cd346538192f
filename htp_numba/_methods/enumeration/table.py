"""A small dense simplex table for x, w >= 0 with w = M x + q, in which variables can be held at zero.

Variable j is x_j, and n + i is w_i. A variable that is held stays so, and its column is dropped as soon as it
is nonbasic. So the table shrinks as a search goes deeper, and each depth has a copy of its own.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._compile import Code, Flags, Floats, Indices, helper, intp, link
from ..._core.exact_rank import has_dependent_rows
from ..._core.lcp import copy_vector
from ..._linalg.rows import SUBTRACT_NS_PER_ENTRY, padded, subtract
from ..._matrix.primitives import Storage, column
from ..pivoting.basis import uniform


class Feasibility(Code):
    """The verdict on a node, in order from the surest to the least sure."""

    FEASIBLE = 0
    INFEASIBLE = 1
    ROUNDED_OFF = 2  # It is infeasible, unless entries of the size of rounding are real.
    DOUBTFUL = 3


ZERO = 1e-10  # A smaller value is zero, beside a largest violation of 1 at the origin.
CLEARLY = 1e-6  # A smaller infeasibility may be rounding.
_SMALLEST_PIVOT = 1e-9  # A pivot must be this large beside the largest entry of its row.
_ROUNDING = 1e-11  # An entry this small beside the largest of its row is taken for a rounding error.
_SAFE_SHARE = 1e-3  # A pivot must have this share of the largest on offer.
_UPDATE_NS_PER_COLUMN = 5.0
_CHOOSING_NS_PER_LINE = 4.0
_MAX_PIVOTS_PER_ROW = 10  # Only rounding makes the method need more.
# The first columns of a table. A random sum of the dropped columns shows how large their entries would be.
VALUES, DROPPED, FIRST_OPEN = range(3)
END, AGE = range(2)  # in `Table.counts`: the columns in use, and the pivots since the table was filled


class Table(NamedTuple):
    """Variable basic[i] is entries[VALUES, i], and rises by entries[c, i] if nonbasic[c] rises by 1.

    In a stack of tables, each array has the depth as a further first axis.
    """

    entries: Floats
    basic: Indices
    nonbasic: Indices
    is_held: Flags
    is_admitted: Flags  # x_j is positive and paid for, and w_j is held
    counts: Indices


class Scratch(NamedTuple):
    prices: Floats  # of the columns, in the dual simplex method
    rows: Indices  # room for a list


@helper
def new_stack(n: int, m: int) -> tuple[Table, Scratch]:
    """Make room for n rows, m columns, and one decision about each column."""
    depths, width = m + 1, FIRST_OPEN + m
    stack = Table(
        np.empty((depths, width, padded(n))),
        np.empty((depths, n), np.uint64),
        np.empty((depths, width), np.intp),
        np.empty((depths, 2 * n), np.bool_),
        np.empty((depths, n), np.bool_),
        np.empty((depths, 2), np.intp),
    )
    return stack, Scratch(np.empty(width), np.empty(n, np.uint64))


@helper
def copy_deeper(stack: Table, depth: int) -> None:
    """Copy the table of this depth to the next."""
    for c in range(stack.counts[depth, END]):
        stack.nonbasic[depth + 1, c] = stack.nonbasic[depth, c]
        copy_vector(stack.entries[depth, c], stack.entries[depth + 1, c])
    for i in range(stack.basic.shape[1]):
        stack.basic[depth + 1, i] = stack.basic[depth, i]
        stack.is_admitted[depth + 1, i] = stack.is_admitted[depth, i]
    for v in range(stack.is_held.shape[1]):
        stack.is_held[depth + 1, v] = stack.is_held[depth, v]
    for k in (END, AGE):
        stack.counts[depth + 1, k] = stack.counts[depth, k]


@helper
def exchange(table: Table, row: int, entering: int) -> float:
    """Pivot so that the variable of a column takes the place of that of a row. Return the cost."""
    entries, own = table.entries, table.entries[entering]
    inverse, touched = 1.0 / own[row], 1
    for c in range(table.counts[END]):
        factor = entries[c, row] * inverse
        if c != entering and factor != 0.0:
            subtract(entries[c], factor, own)
            entries[c, row], touched = -factor, touched + 1
    for i in range(len(own)):
        own[i] *= inverse
    own[row], table.counts[AGE] = inverse, table.counts[AGE] + 1
    table.basic[row], table.nonbasic[entering] = table.nonbasic[entering], table.basic[row]
    return 2.0 * len(own) + touched * (_UPDATE_NS_PER_COLUMN + SUBTRACT_NS_PER_ENTRY * len(own))


@helper
def _drop(table: Table, c: int) -> None:
    """Put the last column in the place of this one."""
    entries, last, weight = table.entries, table.counts[END] - 1, uniform(table.nonbasic[c], c)
    for i in range(entries.shape[1]):
        entries[DROPPED, i] += weight * entries[c, i]
    copy_vector(entries[last], entries[c])
    table.nonbasic[c], table.counts[END] = table.nonbasic[last], last


@helper
def _fastest_rate(table: Table, row: int, sign: float) -> float:
    """Find how fast one column can move this row's variable in the direction of `sign`, or 0."""
    fastest = 0.0
    for c in range(FIRST_OPEN, table.counts[END]):
        fastest = max(fastest, sign * table.entries[c, row])
    return fastest


@helper
def can_move(table: Table, row: int, sign: float) -> bool:
    for c in range(FIRST_OPEN, table.counts[END]):  # noqa: SIM110 (Numba has no generators)
        if sign * table.entries[c, row] > 0.0:
            return True
    return False


@helper
def _worst_row(table: Table, violated: Indices) -> int:
    """Choose the violated row that is furthest from what its columns can reach, or -1."""
    values, count = table.entries[VALUES], 0
    for i in range(len(table.basic)):
        violated[count] = i
        count += (values[i] < -ZERO) | ((values[i] > ZERO) & table.is_held[table.basic[i]])
    worst, furthest = -1, -1.0
    for i in violated[:count]:
        rate = _fastest_rate(table, i, -math.copysign(1.0, values[i]))
        if rate == 0.0 and abs(values[i]) > CLEARLY:
            return intp(i)
        distance = abs(values[i]) / rate if rate > 0.0 else 0.0
        worst, furthest = intp(i) if distance > furthest else worst, max(furthest, distance)
    return worst


@helper
def _cheapest_column(table: Table, prices: Floats, row: int) -> tuple[int, Feasibility]:
    """Make the dual ratio test. Return the column, or -1 and the verdict if none can be trusted to help."""
    entries, largest, strongest = table.entries, abs(table.entries[DROPPED, row]), 0.0
    sign = -1.0 if entries[VALUES, row] > 0.0 else 1.0
    for c in range(FIRST_OPEN, table.counts[END]):
        largest, strongest = max(largest, abs(entries[c, row])), max(strongest, sign * entries[c, row])
    if strongest == 0.0:
        return -1, Feasibility.INFEASIBLE
    if not strongest > _SMALLEST_PIVOT * largest:
        return -1, Feasibility.DOUBTFUL if strongest > _ROUNDING * largest else Feasibility.ROUNDED_OFF
    best, most = -1, 0.0
    for c in range(FIRST_OPEN, table.counts[END]):
        gain = sign * entries[c, row]
        worth = (gain > _SAFE_SHARE * strongest) * gain / (abs(prices[c]) + ZERO)
        best, most = c if worth > most else best, max(most, worth)
    return best, Feasibility.DOUBTFUL


@helper
def make_feasible(table: Table, scratch: Scratch) -> tuple[Feasibility, int, int, float]:
    """The dual simplex method with the steepest edge. Return the verdict, its row, the pivots and their cost.

    Any positive prices will do. They only keep it from wandering.
    """
    n, prices, cost = len(table.basic), scratch.prices, 0.0
    for c in range(table.counts[END] - 1, FIRST_OPEN - 1, -1):
        prices[c] = 1.0
        if table.is_held[table.nonbasic[c]]:
            _drop(table, c)
    for pivots in range(_MAX_PIVOTS_PER_ROW * n):
        row = _worst_row(table, scratch.rows)
        if row < 0:
            return Feasibility.FEASIBLE, row, pivots, cost
        entering, verdict = _cheapest_column(table, prices, row)
        if entering < 0:
            is_clear = abs(table.entries[VALUES, row]) > CLEARLY
            return verdict if is_clear else Feasibility.DOUBTFUL, row, pivots, cost
        cost += exchange(table, row, entering) + _CHOOSING_NS_PER_LINE * (n + table.counts[END])
        price, prices[entering] = math.fabs(prices[entering]), 0.0
        for c in range(FIRST_OPEN, table.counts[END]):
            prices[c] += price * table.entries[c, row]
        if table.is_held[table.nonbasic[entering]]:
            _drop(table, entering)
            prices[entering] = prices[table.counts[END]]
    return Feasibility.DOUBTFUL, -1, _MAX_PIVOTS_PER_ROW * n, cost


@link
def has_true_zeros(matrix: Storage, table: Table, row: int) -> bool:
    """Whether the zeros of a row's open columns are so in exact arithmetic, and not just small differences.

    Then some combination of the rows of [M, -I] vanishes on those and on the other basic variables.
    """
    n, height, width = len(table.basic), 0, 0
    vanishes, entries = np.zeros(2 * n, np.bool_), np.empty(n)
    for i in range(n):
        vanishes[table.basic[i]] = i != row
    for c in range(FIRST_OPEN, table.counts[END]):
        vanishes[table.nonbasic[c]] = table.entries[c, row] == 0.0
    for i in range(n):
        height, width = height + (not vanishes[n + i]), width + vanishes[i]
    if height > width:
        return True
    block, filled = np.empty((height, width)), 0
    for j in range(n):
        if vanishes[j]:
            column(matrix, j, entries)
            place = 0
            for i in range(n):
                if not vanishes[n + i]:
                    block[place, filled], place = entries[i], place + 1
            filled += 1
    return has_dependent_rows(block)
