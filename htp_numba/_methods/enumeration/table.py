"""A small dense simplex table for x, w >= 0 with w = M x + q, in which variables can be held at zero.

Row i gives a basic variable as entries[i, -1] + entries[i, :m] @ (the m nonbasic variables).
Variable j is x_j, and n + i is w_i. Holding or releasing one leaves the table valid, so a search can
backtrack without a copy. A small table is copied all the same, which sheds the pivots' rounding errors.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._compile import Code, Floats, Indices, helper, link
from ..._core.exact_rank import has_dependent_rows
from ..._core.lcp import copy_vector
from ..._linalg.rows import SUBTRACT_NS_PER_ENTRY, padded, subtract
from ..._matrix.primitives import Storage, column


class Feasibility(Code):
    """The verdict on a node, in order from the surest to the least sure."""

    FEASIBLE = 0
    INFEASIBLE = 1
    ROUNDED_OFF = 2  # It is infeasible, unless entries of the size of rounding are real.
    DOUBTFUL = 3


ZERO = 1e-10  # A smaller value is zero, beside a largest violation of 1 at the origin.
_CLEARLY = 1e-6  # A smaller infeasibility may be rounding.
_SMALLEST_PIVOT = 1e-9  # A pivot must be this large beside the largest entry of its row.
_ROUNDING = 1e-11  # An entry this small beside the largest of its row is taken for a rounding error.
_SAFE_SHARE = 1e-3  # A pivot must have this share of the largest on offer.
_UPDATE_NS_PER_ROW = 5.0
_CHOOSING_NS_PER_LINE = 4.0
_MAX_PIVOTS_PER_ROW = 10  # Only rounding makes the method need more.


class Table(NamedTuple):
    entries: Floats
    basic: Indices
    nonbasic: Indices
    holds: Indices  # for each variable, how many reasons there are to keep it at zero
    prices: Floats  # of the columns, in the dual simplex method
    is_open: Floats  # 1 for the columns that are not held, and else 0


class Snapshots(NamedTuple):
    """Tables to come back to, one for each depth of a search. There may be room for none."""

    entries: Floats
    labels: Indices  # the basic variables, the nonbasic ones, and the table's age in pivots


@helper
def new_table(n: int, m: int, holds: Indices, depths: int) -> tuple[Table, Snapshots]:
    width, basic, nonbasic = padded(m + 1), np.empty(n, np.int64), np.empty(m, np.int64)
    table = Table(np.empty((n, width)), basic, nonbasic, holds, np.empty(width), np.empty(width))
    return table, Snapshots(np.empty((depths, n, width)), np.empty((depths, n + m + 1), np.int64))


@helper
def save(table: Table, snapshots: Snapshots, depth: int, age: int) -> None:
    if depth < len(snapshots.labels):
        n, entries, labels = len(table.basic), snapshots.entries[depth], snapshots.labels[depth]
        for i in range(n):
            copy_vector(table.entries[i], entries[i])
            labels[i] = table.basic[i]
        for c in range(len(table.nonbasic)):
            labels[n + c] = table.nonbasic[c]
        labels[-1] = age


@helper
def restore(table: Table, snapshots: Snapshots, depth: int, age: int) -> int:
    """Go back to the table of this depth, if it was saved. Return the table's age in pivots."""
    if depth >= len(snapshots.labels):
        return age
    n, entries, labels = len(table.basic), snapshots.entries[depth], snapshots.labels[depth]
    for i in range(n):
        copy_vector(entries[i], table.entries[i])
        table.basic[i] = labels[i]
    for c in range(len(table.nonbasic)):
        table.nonbasic[c] = labels[n + c]
    return labels[-1]


@helper
def exchange(table: Table, row: int, entering: int) -> float:
    """Pivot so that the variable of a column takes the place of that of a row. Return the cost."""
    entries, pivot_row = table.entries, table.entries[row]
    inverse, touched = 1.0 / pivot_row[entering], 1
    for c in range(len(pivot_row)):
        pivot_row[c] *= -inverse
    pivot_row[entering] = inverse
    for i in range(len(entries)):
        factor = entries[i, entering]
        if i != row and factor != 0.0:
            entries[i, entering] = 0.0
            subtract(entries[i], -factor, pivot_row)
            touched += 1
    table.basic[row], table.nonbasic[entering] = table.nonbasic[entering], table.basic[row]
    return 2.0 * len(entries) + touched * (_UPDATE_NS_PER_ROW + SUBTRACT_NS_PER_ENTRY * len(pivot_row))


@helper
def _worst_row(table: Table) -> tuple[int, float]:
    """The violated row that is furthest from what its open columns can reach, or -1; and its miss."""
    worst, worst_miss, steepest = -1, 0.0, 0.0
    for i in range(len(table.basic)):
        line = table.entries[i]
        miss = abs(line[-1]) if table.holds[table.basic[i]] else -line[-1]
        if miss > ZERO:
            sign, reach = -1.0 if line[-1] > 0.0 else 1.0, 0.0
            for c in range(len(line)):
                gain = sign * line[c] * table.is_open[c]
                reach += gain * gain if gain > 0.0 else 0.0
            if reach == 0.0 and miss > _CLEARLY:
                return i, miss
            steepness = miss * miss / reach if reach > 0.0 else 0.0
            if steepness >= steepest:
                worst, worst_miss, steepest = i, miss, steepness
    return worst, worst_miss


@helper
def _cheapest_column(table: Table, row: int) -> tuple[int, Feasibility]:
    """Make the dual ratio test. Return the column, or -1 and the verdict if none can be trusted to help."""
    line, largest, strongest = table.entries[row], 0.0, 0.0
    sign = -1.0 if line[-1] > 0.0 else 1.0
    for c in range(len(table.nonbasic)):
        gain = sign * line[c] * table.is_open[c]
        largest, strongest = max(largest, abs(line[c])), max(strongest, gain)
    if strongest == 0.0:
        return -1, Feasibility.INFEASIBLE
    if not strongest > _SMALLEST_PIVOT * largest:
        return -1, Feasibility.DOUBTFUL if strongest > _ROUNDING * largest else Feasibility.ROUNDED_OFF
    best, most = -1, 0.0
    for c in range(len(table.nonbasic)):
        gain = sign * line[c] * table.is_open[c]
        worth = gain / (abs(table.prices[c]) + ZERO) if gain > _SAFE_SHARE * strongest else 0.0
        best, most = c if worth > most else best, max(most, worth)
    return best, Feasibility.DOUBTFUL


@helper
def can_fall(table: Table, row: int) -> bool:
    line = table.entries[row]
    for c in range(len(table.nonbasic)):  # noqa: SIM110 (Numba does not compile `any` of a generator)
        if line[c] < 0.0 and table.holds[table.nonbasic[c]] == 0:
            return True
    return False


@helper
def make_feasible(table: Table) -> tuple[Feasibility, int, int, float]:
    """The dual simplex method with the steepest edge. Return the verdict, its row, the pivots and their cost.

    Any positive prices will do. They only keep it from wandering.
    """
    n, m, cost = len(table.basic), len(table.nonbasic), 0.0
    for c in range(len(table.prices)):
        table.prices[c] = 1.0
        table.is_open[c] = c < m and table.holds[table.nonbasic[c]] == 0
    for pivots in range(_MAX_PIVOTS_PER_ROW * n):
        row, miss = _worst_row(table)
        if row < 0:
            return Feasibility.FEASIBLE, row, pivots, cost
        entering, verdict = _cheapest_column(table, row)
        if entering < 0:
            return verdict if miss > _CLEARLY else Feasibility.DOUBTFUL, row, pivots, cost
        cost += exchange(table, row, entering) + _CHOOSING_NS_PER_LINE * (n + m)
        price, table.prices[entering] = math.fabs(table.prices[entering]), 0.0
        subtract(table.prices, -price, table.entries[row])
        table.is_open[entering] = table.holds[table.nonbasic[entering]] == 0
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
    for c in range(len(table.nonbasic)):
        vanishes[table.nonbasic[c]] = table.entries[row, c] == 0.0 and table.is_open[c] > 0.0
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
