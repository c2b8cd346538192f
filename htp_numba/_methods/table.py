"""A small dense simplex table for x, w >= 0 with w = M x + q, in which variables can be held at zero.

Row i gives a basic variable as entries[i, -1] + entries[i, :-1] @ (nonbasic variables).
Variable j is x_j, and n + i is w_i. Holding or releasing one leaves the table valid, so a search
backtracks without copying it.
"""

from typing import NamedTuple

import numpy as np

from .._compile import Floats, Indices, leaf
from .pivoting.basis import UPDATE_COST, subtract

FEASIBLE, INFEASIBLE, DOUBTFUL = range(3)

ZERO = 1e-10  # beside a largest violation of 1 at the origin
_CLEARLY = 1e-6  # a smaller infeasibility may be rounding
_SMALLEST_PIVOT = 1e-9  # beside the largest entry of its row
_ROW_COST = 5.0  # nominal nanoseconds
_GREEDY_PIVOTS, _MOST_PIVOTS = (
    2,
    50,
)  # for each row. Bland's rule, which cannot cycle, takes over after the first.


class Table(NamedTuple):
    entries: Floats
    basic: Indices
    nonbasic: Indices
    holds: Indices  # for each variable, how many reasons there are to keep it at zero


@leaf
def exchange(table: Table, row: int, column: int) -> float:
    """Return the cost."""
    entries, pivot_row = table.entries, table.entries[row]
    inverse, touched = 1.0 / pivot_row[column], 1
    for c in range(len(pivot_row)):
        pivot_row[c] *= -inverse
    pivot_row[column] = inverse
    for i in range(len(entries)):
        factor = entries[i, column]
        if i != row and factor != 0.0:
            entries[i, column] = 0.0
            subtract(entries[i], -factor, pivot_row)
            touched += 1
    table.basic[row], table.nonbasic[column] = table.nonbasic[column], table.basic[row]
    return 2.0 * len(entries) + touched * (_ROW_COST + UPDATE_COST * len(pivot_row))


@leaf
def best_column(table: Table, row: int, sign: float, least_index: bool) -> int:
    """A column that is not held and moves the row's variable with this sign.

    It is -1 if there is none, and -2 if there are only ones too small to trust.
    """
    line, best, largest = table.entries[row], -1, 0.0
    for c in range(len(line) - 1):
        largest = abs(line[c]) if abs(line[c]) > largest else largest
    for c in range(len(line) - 1):
        if sign * line[c] > 0.0 and table.holds[table.nonbasic[c]] == 0:
            if not sign * line[c] > _SMALLEST_PIVOT * largest:
                best = -2 if best < 0 else best
            elif best < 0 or (
                table.nonbasic[c] < table.nonbasic[best] if least_index else abs(line[c]) > abs(line[best])
            ):
                best = c
    return best


@leaf
def can_fall(table: Table, row: int) -> bool:
    line = table.entries[row]
    for c in range(len(line) - 1):  # noqa: SIM110 (Numba does not compile `any` of a generator)
        if line[c] < 0.0 and table.holds[table.nonbasic[c]] == 0:
            return True
    return False


@leaf
def make_feasible(table: Table) -> tuple[int, int, float]:
    """The dual simplex method without an objective. Return the verdict, the pivots and their cost."""
    n, cost = len(table.basic), 0.0
    for pivots in range(_MOST_PIVOTS * n):
        least_index, row, worst = pivots > _GREEDY_PIVOTS * n, -1, 0.0
        for i in range(n):
            value = table.entries[i, -1]
            miss = abs(value) if table.holds[table.basic[i]] else -value
            if miss > ZERO and (
                row < 0 or (table.basic[i] < table.basic[row] if least_index else miss > worst)
            ):
                row, worst = i, miss
        if row < 0:
            return FEASIBLE, pivots, cost
        column = best_column(table, row, -np.sign(table.entries[row, -1]), least_index)
        if column < 0:
            return INFEASIBLE if column == -1 and worst > _CLEARLY else DOUBTFUL, pivots, cost
        cost += exchange(table, row, column)
    return DOUBTFUL, _MOST_PIVOTS * n, cost
