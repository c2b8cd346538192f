"""Branch and bound over the supports of a problem with x >= 0.

A node holds x_i at zero for some indices, and admits others to the support with x_i > 0 and w_i = 0. The same
search, confined to the rows that are tight at a solution, explores the solutions next to that one.
"""

from typing import NamedTuple

import numpy as np

from ..._compile import Code, Flags, Floats, Indices, helper, intp, link
from ..._core.box import violation
from ..._core.budget import Work
from ..._core.lcp import ACCURATE, SAME_COST, TIGHT, Lcp, Point, copy_point, new_point, nonzero_cost
from ..._core.residual import measure
from ..._core.scaling import Scaling, careful_scaling
from ..._matrix.primitives import Storage, column
from .table import (
    AGE,
    CLEARLY,
    END,
    FIRST_OPEN,
    VALUES,
    ZERO,
    Feasibility,
    Scratch,
    Table,
    can_move,
    copy_deeper,
    exchange,
    has_true_zeros,
    make_feasible,
    new_stack,
)

MAX_ORDER = 64  # Beyond this order, a search over all supports hardly ever ends.


class Reach(Code):
    """Which solutions a search looks at."""

    NEARBY = 0  # Only those that share the tight rows of the one in hand.
    EVERYWHERE = 1
    AS_PROOF = 2  # It looks everywhere, and checks in exact arithmetic why each branch is empty.


_PIVOTS_PER_REBUILD = 300  # A new table sheds the rounding errors.
_NEAR_MISS = 1e-6  # The finish can still mend a violation of this share of the largest at the origin.
_NODE_NS_PER_ROW = 8.0
_NODE_NS_PER_ENTRY = 0.3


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


class _Room(NamedTuple):
    """The arrays that a search works with."""

    scaling: Scaling
    members: Indices  # the variables that may be nonzero
    costs: Floats
    stack: Table
    scratch: Scratch
    values: Floats  # of x and w
    trial: Point


class _Reading(NamedTuple):
    """What the point of a node shows."""

    branch: int  # the index to decide on next, or -1
    is_complementary: bool
    total: float  # the cost of x


@helper
def _fill(
    matrix: Storage, lcp: Lcp, scaling: Scaling, members: Indices, table: Table, x: Floats, spare: Floats
) -> float:
    """Set the table up, with x's support in the basis as far as that goes. Return the cost."""
    n, end, entries, cost = len(x), FIRST_OPEN + len(members), table.entries, 0.0
    for c in range(end):
        for i in range(entries.shape[1]):
            entries[c, i] = 0.0
    for c in range(FIRST_OPEN, end):
        j = table.nonbasic[c] = members[c - FIRST_OPEN]
        cost += column(matrix, j, spare)
        for i in range(n):
            entries[c, i] = scaling.rows[i] * spare[i] * scaling.units[j]
    for i in range(n):
        table.basic[i], entries[VALUES, i] = n + i, scaling.rows[i] * lcp.q[i]
    table.counts[END], table.counts[AGE] = end, 0
    for c in range(FIRST_OPEN, end):
        if not x[table.nonbasic[c]] > 0.0:
            continue
        row, largest = -1, ZERO
        for i in range(n):
            if table.basic[i] >= n and x[i] > 0.0 and abs(entries[c, i]) > largest:
                row, largest = i, abs(entries[c, i])
        if row >= 0:
            cost += exchange(table, row, c)
    table.counts[AGE] = 0
    return cost


@helper
def _decide(is_held: Flags, is_admitted: Flags, j: int, admits: bool) -> None:
    is_admitted[j] = admits
    is_held[len(is_admitted) + j if admits else j] = True


@helper
def _hold_dear_variables(table: Table, costs: Floats, record: float) -> bool:
    """Hold each open variable that costs more than the node can spare. Say whether it may hold a gain."""
    spare = (1.0 - SAME_COST) * record
    for j in range(len(costs)):
        spare -= np.inf if table.is_admitted[j] & table.is_held[j] else table.is_admitted[j] * costs[j]
    for j in range(len(costs)):
        table.is_held[j] |= (costs[j] >= spare) & (not table.is_admitted[j])
    return spare > 0.0


@helper
def _infer(table: Table, values: Floats, branch: int) -> bool:
    """Make the decisions that follow from single rows. Say whether the node has to be solved again."""
    n, is_held, is_admitted = len(table.basic), table.is_held, table.is_admitted
    for row in range(n):
        v, value = intp(table.basic[row]), table.entries[VALUES, row]
        j = v if v < n else v - n
        if value == 0.0 and not can_move(table, row, 1.0):  # so nothing that would lower it can rise
            is_held[j] |= v < n
            for c in range(FIRST_OPEN, table.counts[END]):
                is_held[table.nonbasic[c]] |= (table.entries[c, row] < 0.0) & (table.nonbasic[c] < n)
        is_open = (not is_admitted[j]) & (not is_held[j]) & (not is_held[v])
        if is_open & (value > (ZERO if v < n else CLEARLY)) and not can_move(table, row, -1.0):
            _decide(is_held, is_admitted, j, v < n)
    for j in range(n):
        if (is_held[j] & (is_admitted[j] | (values[j] > 0.0))) | (is_held[n + j] & (values[n + j] > 0.0)):
            return True
    return branch >= 0 and is_admitted[branch]


@helper
def _read(table: Table, costs: Floats, values: Floats) -> _Reading:
    """Read x and w into `values`. What is held counts as zero."""
    n, total, clash, largest, most_overlap, most = len(costs), 0.0, -1, -1, 0.0, 0.0
    for v in range(2 * n):
        values[v] = 0.0
    for row in range(n):
        v, value = table.basic[row], table.entries[VALUES, row]
        values[v] = value if (value > ZERO) & (not table.is_held[v]) else 0.0
    for j in range(n):
        overlap, is_open = min(values[j], values[n + j]), (not table.is_admitted[j]) & (costs[j] > 0.0)
        total += (values[j] > 0.0) * costs[j]
        clash, most_overlap = (j, overlap) if overlap > most_overlap else (clash, most_overlap)
        largest, most = (j, values[j]) if is_open * values[j] > most else (largest, most)
    return _Reading(largest if clash < 0 else clash, clash < 0, total)


@helper
def _is_near_solution(matrix: Storage, lcp: Lcp, rows: Floats, point: Point, verdict: Feasibility) -> bool:
    """The finish can mend the rounding errors of a feasible point, but not the miss of a doubtful one."""
    residual, worst = measure(matrix, lcp, point), 0.0
    if verdict == Feasibility.DOUBTFUL:
        return residual <= min(lcp.tol, ACCURATE)
    for i in range(len(rows)):
        worst = max(worst, rows[i] * violation(point.x[i], point.w[i], 0.0, np.inf))
    return residual <= lcp.tol or worst < _NEAR_MISS


@helper
def _search(matrix: Storage, lcp: Lcp, point: Point, goal: Goal, limit: Work, room: _Room) -> Searched:
    """Go through the nodes, depth first. It makes no array, so that no references are counted."""
    (scaling, members, costs, stack, scratch, values, trial), n, record = room, len(lcp.q), goal.record
    entries, basic, nonbasic, is_held, is_admitted, counts = stack
    depth, nodes, cost, least_sure = 0, 0, 0.0, Feasibility.FEASIBLE
    last_node = goal.nodes if record < np.inf else limit.iterations
    while depth >= 0 and nodes < min(last_node, limit.iterations) and cost <= limit.cost:
        table = Table(
            entries[depth], basic[depth], nonbasic[depth], is_held[depth], is_admitted[depth], counts[depth]
        )
        if not _hold_dear_variables(table, costs, record):
            depth -= 1
            continue
        if table.counts[AGE] > _PIVOTS_PER_REBUILD:
            cost += _fill(matrix, lcp, scaling, members, table, point.x, values[:n])
        verdict, row, pivots, pivoting = make_feasible(table, scratch)
        nodes += pivots > 0 or verdict != Feasibility.FEASIBLE
        cost += pivoting + n * (_NODE_NS_PER_ROW + _NODE_NS_PER_ENTRY * table.counts[END])
        if verdict in (Feasibility.INFEASIBLE, Feasibility.ROUNDED_OFF):
            if goal.reach == Reach.AS_PROOF and not has_true_zeros(matrix, table, row):
                break
            depth, least_sure = depth - 1, max(least_sure, verdict)
            continue
        # A doubtful node is divided like a feasible one, since its branches may be clearly empty.
        reading = _read(table, costs, values)
        if reading.is_complementary and reading.total < (1.0 - SAME_COST) * record:
            for j in range(n):
                trial.x[j] = values[j] * scaling.units[j]
            if _is_near_solution(matrix, lcp, scaling.rows, trial, verdict):
                copy_point(trial, point)
                record, last_node = reading.total, nodes + goal.nodes
            else:  # small pivots may have spoilt the table
                table.counts[AGE], least_sure = _PIVOTS_PER_REBUILD + 1, Feasibility.DOUBTFUL
        if goal.reach != Reach.AS_PROOF and _infer(table, values, reading.branch):
            continue
        if reading.branch < 0 or verdict == least_sure == Feasibility.DOUBTFUL:
            depth -= 1
            continue
        j, admits = reading.branch, values[reading.branch] > values[n + reading.branch]
        copy_deeper(stack, depth)
        _decide(is_held[depth + 1], is_admitted[depth + 1], j, admits)
        _decide(is_held[depth], is_admitted[depth], j, not admits)
        depth += 1
    if depth >= 0:
        return Searched(record, SearchEnd.CUT_SHORT, nodes, cost)
    # The claim that there is no solution at all must not rest on entries that were rounded off.
    accepted = Feasibility.ROUNDED_OFF if record < np.inf else Feasibility.INFEASIBLE
    return Searched(record, SearchEnd.COMPLETE if least_sure <= accepted else SearchEnd.DOUBTFUL, nodes, cost)


@link
def branch_and_bound(matrix: Storage, lcp: Lcp, point: Point, goal: Goal, limit: Work) -> Searched:
    """Overwrite `point` with each solution that has a lower total cost.

    It is measured, but not finished.
    """
    n, x, is_nearby = len(lcp.q), point.x, goal.reach == Reach.NEARBY
    scaling, members, costs, m, unit = careful_scaling(matrix, lcp), np.empty(n, np.intp), np.empty(n), 0, 0.0
    for i in range(n):
        members[m], costs[i], unit = i, nonzero_cost(lcp, i), max(unit, -scaling.rows[i] * lcp.q[i])
        m += not is_nearby or x[i] > 0.0 or point.w[i] <= TIGHT * point.scale[i]
    stack, scratch = new_stack(n, m)
    unit, stack.counts[0, AGE] = unit if unit > 0.0 else 1.0, _PIVOTS_PER_REBUILD + 1
    for i in range(n):
        scaling.rows[i], scaling.units[i] = scaling.rows[i] / unit, scaling.units[i] * unit
        stack.is_held[0, i] = stack.is_admitted[0, i] = False
        stack.is_held[0, n + i] = is_nearby and x[i] > 0.0
    room = _Room(scaling, members[:m], costs, stack, scratch, np.empty(2 * n), new_point(n))
    return _search(matrix, lcp, point, goal, limit, room)
