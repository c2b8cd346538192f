"""Branch and bound over the supports of a problem with x >= 0.

A node holds x_i at zero for some indices, and admits others to the support with w_i = 0. The same
search, confined to the rows that are tight at a solution, explores the solutions next to that one.
"""

from typing import NamedTuple

import numpy as np

from ..._compile import Code, Floats, Indices, helper, intp, link
from ..._core.box import violation
from ..._core.budget import Work
from ..._core.lcp import SAME_COST, TIGHT, Lcp, Point, copy_point, new_point, nonzero_cost
from ..._core.residual import measure
from ..._core.scaling import Scaling, careful_scaling
from ..._matrix.primitives import Storage, column
from .table import (
    ZERO,
    Feasibility,
    Table,
    can_fall,
    exchange,
    has_true_zeros,
    make_feasible,
    new_table,
    restore,
    save,
)

MAX_ORDER = 64  # Beyond this order, a search over all supports hardly ever ends.


class Reach(Code):
    """Which solutions a search looks at."""

    NEARBY = 0  # Only those that share the tight rows of the one in hand.
    EVERYWHERE = 1
    AS_PROOF = 2  # It looks everywhere, and checks in exact arithmetic why each branch is empty.


class _Choice(Code):
    """What a node has decided about an index."""

    OPEN = 0
    HELD = 1  # x_i is zero.
    ADMITTED = 2  # w_i is zero.


_PIVOTS_PER_REBUILD = 300  # A new table sheds the rounding errors.
_NEAR_MISS = 1e-6  # The finish can still mend a violation of this share of the largest at the origin.
_NODE_NS_PER_ROW = 4.0
_BOUND_NS_PER_ENTRY = 0.5


class SearchEnd(Code):
    """How a search has ended, in order from the worst to the best."""

    CUT_SHORT = 0
    UNVERIFIED = 1  # It ended on a point that lacks an entry which is tiny but needed.
    DOUBTFUL = 2  # It went through all nodes, but rounding has left some of them in doubt.
    COMPLETE = 3


class Goal(NamedTuple):
    record: float  # only solutions with a lower total cost count; infinite if any will do
    nodes: int  # that may pass after each of them; 0 stops at the first
    reach: Reach


class Searched(NamedTuple):
    record: float  # the total cost of the last solution found, or else the goal's record
    ending: SearchEnd
    nodes: int
    cost: float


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
        if not x[members[c]] > 0.0:
            continue
        row, largest = -1, ZERO
        for i in range(n):
            if table.basic[i] >= n and x[i] > 0.0 and abs(entries[i, c]) > largest:
                row, largest = i, abs(entries[i, c])
        if row >= 0:
            cost += exchange(table, row, c)
    return cost


@helper
def _inspect(table: Table, states: Indices, lcp: Lcp, values: Floats) -> tuple[int, bool, float, float]:
    """Read x and w into `values`.

    Return the index to branch on (-1 if none), whether x is complementary, its total cost, and that
    of the open variables that cannot fall to zero.
    """
    n, total, forced = len(states), 0.0, 0.0
    for v in range(2 * n):
        values[v] = 0.0
    for i in range(n):
        values[table.basic[i]] = table.entries[i, -1] if table.entries[i, -1] > ZERO else 0.0
    clash = largest = -1
    for row in range(n):
        j = table.basic[row]
        if j < n and values[j] > 0.0:
            total += nonzero_cost(lcp, j)
            overlap = min(values[j], values[n + j])
            if overlap > 0.0 and (clash < 0 or overlap > min(values[clash], values[n + clash])):
                clash = j
            is_open = states[j] == _Choice.OPEN and nonzero_cost(lcp, j) > 0.0
            if is_open and not can_fall(table, row):
                forced += nonzero_cost(lcp, j)
            elif is_open and (largest < 0 or values[j] > values[largest]):
                largest = j
    return clash if clash >= 0 else largest, clash < 0, total, forced


@helper
def _decide(table: Table, states: Indices, lcp: Lcp, j: int, state: _Choice) -> float:
    """Give index j this state. Return the change in the cost of the admitted variables."""
    n, before = len(states), states[j]
    table.holds[j] += intp(state == _Choice.HELD) - intp(before == _Choice.HELD)
    change = intp(state == _Choice.ADMITTED) - intp(before == _Choice.ADMITTED)
    table.holds[n + j] += change
    states[j] = state
    return change * nonzero_cost(lcp, j)


@helper
def _hold_open(table: Table, states: Indices, lcp: Lcp, spare: float, change: int) -> None:
    """Add or take away one reason to keep each open variable at zero that costs more than can be spared."""
    for j in range(len(states)):
        if states[j] == _Choice.OPEN and nonzero_cost(lcp, j) >= spare:
            table.holds[j] += change


@helper
def _is_near_solution(matrix: Storage, lcp: Lcp, rows: Floats, point: Point) -> bool:
    if measure(matrix, lcp, point) <= lcp.tol:
        return True
    worst = 0.0
    for i in range(len(rows)):
        worst = max(worst, rows[i] * violation(point.x[i], point.w[i], 0.0, np.inf))
    return worst < _NEAR_MISS


@link
def branch_and_bound(matrix: Storage, lcp: Lcp, point: Point, goal: Goal, limit: Work) -> Searched:
    """Overwrite `point` with each solution that has a lower total cost.

    It is measured, but not finished.
    """
    n, x, record, is_nearby = len(lcp.q), point.x, goal.record, goal.reach == Reach.NEARBY
    scaling = careful_scaling(matrix, lcp)
    members, states, holds = np.empty(n, np.int64), np.empty(n, np.int64), np.empty(2 * n, np.int64)
    m, unit, dearest = 0, 0.0, 0.0
    for i in range(n):
        members[m], states[i], holds[i], holds[n + i] = i, _Choice.OPEN, 0, is_nearby and x[i] > 0.0
        m += not is_nearby or x[i] > 0.0 or point.w[i] <= TIGHT * point.scale[i]
        unit, dearest = max(unit, -scaling.rows[i] * lcp.q[i]), max(dearest, nonzero_cost(lcp, i))
    unit = unit if unit > 0.0 else 1.0
    for i in range(n):
        scaling.rows[i], scaling.units[i] = scaling.rows[i] / unit, scaling.units[i] * unit
    largest_copied = MAX_ORDER if is_nearby else 2 * MAX_ORDER
    table, snapshots = new_table(n, m, holds, n if n <= largest_copied else 0)
    # The decisions so far. An index is complemented once its second branch is taken.
    trail, values = np.empty(n, np.int64), np.empty(2 * n)
    depth, nodes, admitted = 0, 0, 0.0
    age, cost, least_sure, trial = _PIVOTS_PER_REBUILD + 1, 0.0, Feasibility.FEASIBLE, new_point(n)
    last_node = goal.nodes if record < np.inf else limit.iterations
    while nodes < min(last_node, limit.iterations) and cost <= limit.cost:
        if age > _PIVOTS_PER_REBUILD:
            age, cost = 0, cost + _fill(matrix, lcp, scaling, members[:m], table, x, values[:n])
        branch, spare = -1, (1.0 - SAME_COST) * record - admitted
        if spare > 0.0:
            is_full = dearest >= spare
            if is_full:
                _hold_open(table, states, lcp, spare, intp(1))
            verdict, row, pivots, pivoting = make_feasible(table)
            if (
                goal.reach == Reach.AS_PROOF
                and verdict == Feasibility.INFEASIBLE
                and not has_true_zeros(matrix, table, row)
            ):
                break
            if is_full:
                _hold_open(table, states, lcp, spare, intp(-1))
            nodes, age = nodes + (pivots > 0 or verdict != Feasibility.FEASIBLE), age + pivots
            least_sure, cost = max(least_sure, verdict), cost + pivoting + _NODE_NS_PER_ROW * n
            if verdict == Feasibility.FEASIBLE:
                branch, complementary, total, forced = _inspect(table, states, lcp, values)
                cost += _BOUND_NS_PER_ENTRY * total / dearest * m if dearest > 0.0 else 0.0
                if complementary and total < (1.0 - SAME_COST) * record:
                    for j in range(n):
                        trial.x[j] = values[j] * scaling.units[j]
                    if _is_near_solution(matrix, lcp, scaling.rows, trial):
                        copy_point(trial, point)
                        record, last_node = total, nodes + goal.nodes
                    else:  # small pivots have spoilt the table
                        age, least_sure = _PIVOTS_PER_REBUILD + 1, Feasibility.DOUBTFUL
                branch = branch if admitted + forced < (1.0 - SAME_COST) * record else -1
        if branch >= 0:
            save(table, snapshots, depth, age)
            trail[depth], depth = branch, depth + 1
            admitted += _decide(
                table,
                states,
                lcp,
                branch,
                _Choice.ADMITTED if values[branch] > values[n + branch] else _Choice.HELD,
            )
            continue
        while depth > 0 and trail[depth - 1] < 0:
            depth -= 1
            admitted += _decide(table, states, lcp, ~trail[depth], _Choice.OPEN)
        if depth == 0:
            # The claim that there is no solution at all must not rest on entries that were rounded off.
            accepted = Feasibility.ROUNDED_OFF if record < np.inf else Feasibility.INFEASIBLE
            ending = SearchEnd.COMPLETE if least_sure <= accepted else SearchEnd.DOUBTFUL
            return Searched(record, ending, nodes, cost)
        j = trail[depth - 1]
        trail[depth - 1] = ~j
        age = restore(table, snapshots, depth - 1, age)
        other = _Choice.ADMITTED if states[j] == _Choice.HELD else _Choice.HELD
        admitted += _decide(table, states, lcp, j, other)
    return Searched(record, SearchEnd.CUT_SHORT, nodes, cost)
