"""A complete search over supports, by branch and bound. It is for x >= 0 only.

A node holds x_i at zero for some indices, and admits others to the support with w_i = 0. The same
search, confined to the rows that are tight at a solution, explores the solutions next to that one.
"""

from typing import NamedTuple

import numpy as np

from .._compile import Floats, Indices, flag, helper, intp, kernel, link
from .._core.attempt import INDEPENDENT, Attempt
from .._core.budget import SLICE_COST, Work
from .._core.memory import TooLarge
from .._core.residual import TIGHT, Lcp, Point, copy_point, measure, new_point
from .._core.scaling import Scaling, rough_scaling
from .._matrix.primitives import Storage, column
from .support_system import offer_finished
from .table import (
    DOUBTFUL,
    FEASIBLE,
    INFEASIBLE,
    ROUNDED_OFF,
    ZERO,
    Table,
    can_fall,
    exchange,
    make_feasible,
    new_table,
    restore,
    save,
)

MAX_ORDER = 64
FINDING_NODES = 50_000
_OPEN, _HELD, _ADMITTED = range(3)
_SLICES = 8  # the search cannot pause, so this is how long a limit or Ctrl-C may have to wait
_FRESH_PIVOTS = 300  # after so many, the table is rebuilt to shed its rounding errors
_NEAR_MISS = 1e-4  # a residual that the finish can still mend
_NODE_COST, _ENTRY_COST = 4.0, 0.5  # nominal nanoseconds: for a row, and for an entry that the bound reads


class Goal(NamedTuple):
    record: int  # only solutions with fewer nonzeros count
    patience: int  # nodes that may pass after each of them; 0 stops at the first
    nearby: bool  # whether to keep to the rows that are tight at the given point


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
def _inspect(table: Table, states: Indices, values: Floats) -> tuple[int, bool, int, int]:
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
            nonzeros += 1
            overlap = min(values[j], values[n + j])
            if overlap > 0.0 and (clash < 0 or overlap > min(values[clash], values[n + clash])):
                clash = j
            if states[j] == _OPEN and not can_fall(table, row):
                forced += 1
            elif states[j] == _OPEN and (largest < 0 or values[j] > values[largest]):
                largest = j
    return clash if clash >= 0 else largest, clash < 0, nonzeros, forced


@helper
def _decide(table: Table, states: Indices, j: int, state: int) -> int:
    """Return the change in the number of admitted variables."""
    n, before = len(states), states[j]
    table.holds[j] += intp(state == _HELD) - intp(before == _HELD)
    change = intp(state == _ADMITTED) - intp(before == _ADMITTED)
    table.holds[n + j] += change
    states[j] = state
    return change


@kernel
def _search(
    matrix: Storage, lcp: Lcp, scaling: Scaling, point: Point, goal: Goal, limit: Work
) -> tuple[int, bool, int]:
    n, x, record = len(lcp.q), point.x, goal.record
    members, states, holds = np.empty(n, np.int64), np.empty(n, np.int64), np.empty(2 * n, np.int64)
    m, unit = 0, 0.0
    for i in range(n):
        members[m], states[i], holds[i], holds[n + i] = i, _OPEN, 0, goal.nearby and x[i] > 0.0
        m += not goal.nearby or x[i] > 0.0 or point.w[i] <= TIGHT * point.scale[i]
        unit = max(unit, -scaling.rows[i] * lcp.q[i])
    unit = unit if unit > 0.0 else 1.0
    for i in range(n):
        scaling.rows[i], scaling.units[i] = scaling.rows[i] / unit, scaling.units[i] * unit
    table, snapshots = new_table(n, m, holds, n if n <= MAX_ORDER else 0)
    # The decisions so far. An index is complemented once its second branch is taken.
    trail, values = np.empty(n, np.int64), np.empty(2 * n)
    depth = admitted = nodes = 0
    age, cost, doubt, trial = _FRESH_PIVOTS + 1, 0.0, FEASIBLE, new_point(n)
    last_node = goal.patience if record <= n else limit.iterations
    while nodes < min(last_node, limit.iterations) and cost <= limit.cost:
        if age > _FRESH_PIVOTS:
            age, cost = 0, cost + _fill(matrix, lcp, scaling, members[:m], table, x, values[:n])
        branch = -1
        if admitted < record:
            is_full = intp(admitted == record - 1)  # then no open variable may be nonzero
            for j in range(n):
                holds[j] += is_full * (states[j] == _OPEN)
            verdict, pivots, pivoting = make_feasible(table)
            for j in range(n):
                holds[j] -= is_full * (states[j] == _OPEN)
            nodes, age = nodes + (pivots > 0 or verdict != FEASIBLE), age + pivots
            doubt, cost = max(doubt, verdict), cost + pivoting + _NODE_COST * n
            if verdict == FEASIBLE:
                branch, complementary, nonzeros, forced = _inspect(table, states, values)
                cost += _ENTRY_COST * nonzeros * m
                if complementary and nonzeros < record:
                    for j in range(n):
                        trial.x[j] = values[j] * scaling.units[j]
                    if measure(matrix, lcp, trial) < max(_NEAR_MISS, lcp.tol):
                        copy_point(trial, point)
                        record, last_node = nonzeros, nodes + goal.patience
                    else:  # small pivots have spoilt the table
                        age, doubt = _FRESH_PIVOTS + 1, DOUBTFUL
                branch = branch if admitted + forced < record else -1
        if branch >= 0:
            save(table, snapshots, depth, age)
            trail[depth], depth = branch, depth + 1
            admitted += _decide(
                table, states, branch, _ADMITTED if values[branch] > values[n + branch] else _HELD
            )
            continue
        while depth > 0 and trail[depth - 1] < 0:
            depth -= 1
            admitted += _decide(table, states, ~trail[depth], intp(_OPEN))
        if depth == 0:
            # A claim that there is no solution at all needs the firmer ground.
            return record, goal.nearby or doubt <= (ROUNDED_OFF if record <= n else INFEASIBLE), nodes
        j = trail[depth - 1]
        trail[depth - 1] = ~j
        age = restore(table, snapshots, depth - 1, age)
        admitted += _decide(table, states, j, _HELD + _ADMITTED - states[j])
    return record, flag(False), nodes


@link
def branch_and_bound(
    matrix: Storage, lcp: Lcp, point: Point, goal: Goal, limit: Work
) -> tuple[int, bool, int]:
    """Overwrite `point` with each solution that beats the record. It is measured, but not finished.

    Return the new record, whether the search was complete, and the number of nodes.
    """
    return _search(matrix, lcp, rough_scaling(matrix, len(lcp.q)), point, goal, limit)


def run_enumeration(attempt: Attempt) -> None:
    """Find a solution, or show that there is none."""
    problem, budget = attempt.problem, attempt.budget
    if problem.has_bounds:
        raise TooLarge("a complete search is limited to the bounds x >= 0")
    if problem.n > MAX_ORDER:
        raise TooLarge(f"a complete search is limited to order {MAX_ORDER}")
    point = Point(np.zeros(problem.n), np.empty(problem.n), np.empty(problem.n))
    limit = Work(budget.next_slice(FINDING_NODES).iterations, _SLICES * SLICE_COST)
    scaling = Scaling(*(scales.copy() for scales in attempt.scaling))
    goal = Goal(problem.n + 1, 0, False)
    record, complete, nodes = _search(problem.matrix.storage, problem.lcp, scaling, point, goal, limit)
    budget.spend(nodes)
    if record <= problem.n:
        offer_finished(attempt, point.x, INDEPENDENT)
    else:
        attempt.searched_completely = complete
    if not attempt.solved and not complete:
        budget.check()
