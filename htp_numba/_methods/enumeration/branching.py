"""Branch and bound over the supports of a problem with x >= 0.

A node holds x_i at zero for some indices, and admits others to the support with w_i = 0. The same
search, confined to the rows that are tight at a solution, explores the solutions next to that one.
"""

from typing import NamedTuple

import numpy as np

from ..._compile import Floats, Indices, flag, helper, intp, link
from ..._core.box import violation
from ..._core.budget import Work
from ..._core.lcp import TIGHT, Lcp, Point, copy_point, new_point
from ..._core.residual import measure
from ..._core.scaling import Scaling, careful_scaling
from ..._matrix.primitives import Storage, column
from .table import (
    DOUBTFUL,
    FEASIBLE,
    INFEASIBLE,
    ROUNDED_OFF,
    ZERO,
    Table,
    can_fall,
    exchange,
    has_true_zeros,
    make_feasible,
    new_table,
    restore,
    save,
)

MAX_ORDER = 64
NEARBY, EVERYWHERE, AS_PROOF = range(3)  # the last also checks in exact arithmetic why each branch is empty
_OPEN, _HELD, _ADMITTED = range(3)
_FRESH_PIVOTS = 300  # after so many, the table is rebuilt to shed its rounding errors
_NEAR_MISS = 1e-6  # of the largest violation at the origin: the finish can still mend that
_NODE_COST, _ENTRY_COST = 4.0, 0.5  # nominal nanoseconds: for a row, and for an entry that the bound reads


class Goal(NamedTuple):
    record: int  # only solutions with fewer nonzeros count
    nodes: int  # that may pass after each of them; 0 stops at the first
    reach: int


@helper
def _fill(
    matrix: Storage, lcp: Lcp, scaling: Scaling, members: Indices, table: Table, x: Floats, spare: Floats
) -> float:
    """Set the table up, with x's support in the basis as far as that goes. Return the cost."""
    n, m, entries, cost = len(x), len(members), table.entries, 0.0
    for c in range(m):
        table.nonbasic[c] = members[c]
        cost += column(matrix, members[c], spare)
        for i in range(n):
            entries[i, c] = scaling.rows[i] * spare[i] * scaling.units[members[c]]
    for i in range(n):
        for c in range(m, entries.shape[1]):
            entries[i, c] = 0.0
        table.basic[i], entries[i, -1] = n + i, scaling.rows[i] * lcp.q[i]
    for c in range(m):
        row, largest = -1, ZERO
        for i in range(n if x[members[c]] > 0.0 else 0):
            if table.basic[i] >= n and x[i] > 0.0 and abs(entries[i, c]) > largest:
                row, largest = i, abs(entries[i, c])
        if row >= 0:
            cost += exchange(table, row, c)
    return cost


@helper
def _inspect(table: Table, states: Indices, counted: int, values: Floats) -> tuple[int, bool, int, int]:
    """Read x and w into `values`.

    Return the index to branch on (-1 if none), whether x is complementary, its nonzeros, and how
    many open variables cannot fall to zero.
    """
    n, nonzeros, forced = len(states), 0, 0
    for v in range(2 * n):
        values[v] = 0.0
    for i in range(n):
        values[table.basic[i]] = table.entries[i, -1] if table.entries[i, -1] > ZERO else 0.0
    clash = largest = -1
    for row in range(n):
        j = table.basic[row]
        if j < n and values[j] > 0.0:
            nonzeros += j < counted
            overlap = min(values[j], values[n + j])
            if overlap > 0.0 and (clash < 0 or overlap > min(values[clash], values[n + clash])):
                clash = j
            is_open = states[j] == _OPEN and j < counted
            if is_open and not can_fall(table, row):
                forced += 1
            elif is_open and (largest < 0 or values[j] > values[largest]):
                largest = j
    return clash if clash >= 0 else largest, clash < 0, nonzeros, forced


@helper
def _decide(table: Table, states: Indices, counted: int, j: int, state: int) -> int:
    """Return the change in the number of admitted variables that count."""
    n, before = len(states), states[j]
    table.holds[j] += intp(state == _HELD) - intp(before == _HELD)
    change = intp(state == _ADMITTED) - intp(before == _ADMITTED)
    table.holds[n + j] += change
    states[j] = state
    return change if j < counted else 0


@helper
def _is_near_solution(matrix: Storage, lcp: Lcp, rows: Floats, point: Point) -> bool:
    worst = 0.0
    for i in range(len(rows) if measure(matrix, lcp, point) > lcp.tol else 0):
        worst = max(worst, rows[i] * violation(point.x[i], point.w[i], 0.0, np.inf))
    return worst < _NEAR_MISS


@link
def branch_and_bound(
    matrix: Storage, lcp: Lcp, point: Point, counted: int, goal: Goal, limit: Work
) -> tuple[int, bool, int]:
    """Overwrite `point` with each solution that has fewer nonzeros among the first `counted` variables.

    It is measured, but not finished. Return the new record, whether the search was complete, and the nodes.
    """
    n, x, record, is_nearby = len(lcp.q), point.x, goal.record, goal.reach == NEARBY
    scaling = careful_scaling(matrix, lcp)
    members, states, holds = np.empty(n, np.int64), np.empty(n, np.int64), np.empty(2 * n, np.int64)
    m, unit = 0, 0.0
    for i in range(n):
        members[m], states[i], holds[i], holds[n + i] = i, _OPEN, 0, is_nearby and x[i] > 0.0
        m += not is_nearby or x[i] > 0.0 or point.w[i] <= TIGHT * point.scale[i]
        unit = max(unit, -scaling.rows[i] * lcp.q[i])
    unit = unit if unit > 0.0 else 1.0
    for i in range(n):
        scaling.rows[i], scaling.units[i] = scaling.rows[i] / unit, scaling.units[i] * unit
    table, snapshots = new_table(n, m, holds, n if n <= (1 if is_nearby else 2) * MAX_ORDER else 0)
    # The decisions so far. An index is complemented once its second branch is taken.
    trail, values = np.empty(n, np.int64), np.empty(2 * n)
    depth = admitted = nodes = 0
    age, cost, least_sure, trial = _FRESH_PIVOTS + 1, 0.0, FEASIBLE, new_point(n)
    last_node = goal.nodes if record <= counted else limit.iterations
    while nodes < min(last_node, limit.iterations) and cost <= limit.cost:
        if age > _FRESH_PIVOTS:
            age, cost = 0, cost + _fill(matrix, lcp, scaling, members[:m], table, x, values[:n])
        branch = -1
        if admitted < record:
            is_full = intp(admitted == record - 1)  # then no open variable may be nonzero
            for j in range(counted):
                holds[j] += is_full * (states[j] == _OPEN)
            verdict, row, pivots, pivoting = make_feasible(table)
            if goal.reach == AS_PROOF and verdict == INFEASIBLE and not has_true_zeros(matrix, table, row):
                break
            for j in range(counted):
                holds[j] -= is_full * (states[j] == _OPEN)
            nodes, age = nodes + (pivots > 0 or verdict != FEASIBLE), age + pivots
            least_sure, cost = max(least_sure, verdict), cost + pivoting + _NODE_COST * n
            if verdict == FEASIBLE:
                branch, complementary, nonzeros, forced = _inspect(table, states, counted, values)
                cost += _ENTRY_COST * nonzeros * m
                if complementary and nonzeros < record:
                    for j in range(n):
                        trial.x[j] = values[j] * scaling.units[j]
                    if _is_near_solution(matrix, lcp, scaling.rows, trial):
                        copy_point(trial, point)
                        record, last_node = nonzeros, nodes + goal.nodes
                    else:  # small pivots have spoilt the table
                        age, least_sure = _FRESH_PIVOTS + 1, DOUBTFUL
                branch = branch if admitted + forced < record else -1
        if branch >= 0:
            save(table, snapshots, depth, age)
            trail[depth], depth = branch, depth + 1
            admitted += _decide(
                table, states, counted, branch, _ADMITTED if values[branch] > values[n + branch] else _HELD
            )
            continue
        while depth > 0 and trail[depth - 1] < 0:
            depth -= 1
            admitted += _decide(table, states, counted, ~trail[depth], intp(_OPEN))
        if depth == 0:
            # The claim that there is no solution at all must not rest on entries that were rounded off.
            accepted = ROUNDED_OFF if record <= counted else INFEASIBLE
            return record, is_nearby or least_sure <= accepted, nodes
        j = trail[depth - 1]
        trail[depth - 1] = ~j
        age = restore(table, snapshots, depth - 1, age)
        admitted += _decide(table, states, counted, j, _HELD + _ADMITTED - states[j])
    return record, flag(False), nodes
