"""One elimination splits a polyhedron into what cannot move and independent parts, and each part is searched.

The parts are the connected components of the tableau's pattern, which do not depend on the basis.
"""

from typing import NamedTuple

import numpy as np

from ..._compile import Floats, Indices, flag, helper, intp, link
from ..._core.connections import join, root_of
from ..._linalg.elimination import Elimination, basic_column, eliminate, tableau_span
from ..._linalg.lines import Lines, span, transposed
from .branching import Proof, search_completely
from .tableau import Tableau, cost_of
from .walk import go_to_vertex, is_at_vertex, walk

NARROW_DIRECTIONS = 32  # Up to this width, the walk has found what HTP and linear programs find.
_MAX_TABLEAU_ENTRIES = 2_000_000  # With more, a pivot takes a millisecond.
_SCALING_SWEEPS = 3
SURE_PIVOT_SHARE = 1e-7  # A smaller pivot may be rounding, which would hide a direction.
_DRIFT_SHARE = 1e-7  # of its terms, by which a point may miss the first tableau and still be refitted
_PART_NS = 300.0
_TABLEAU_NS_PER_ENTRY = 0.5
DIRECTIONS, NONZEROS, BOUND, IS_PROVED, IS_AT_VERTEX = range(5)  # the rows of `Parts.facts`


class Polyhedron(NamedTuple):
    """The points within the bounds on which the rows have the same values as on y.

    The variables from `first_slack` on are slacks. Each has the entry -1 in one row, and costs nothing.
    """

    rows: Lines
    y: Floats
    lower: Floats
    upper: Floats
    costs: Floats  # of being nonzero
    first_slack: int

    @property
    def kind(self) -> str:
        return "polyhedron"


class Plan(NamedTuple):
    """The work for one call. Each part is led to a vertex. Those up to a width are also searched."""

    most_directions: int
    rounds_per_direction: float  # of the walk
    proof_cost: float  # for each part, besides what its walk has cost
    max_cost: float  # for the elimination, and again for the rest
    seed: int
    walk_cost: float = np.inf  # for each part


class Parts(NamedTuple):
    labels: Indices  # the part of each variable, or -1 if it cannot move
    facts: Floats


class PartsEnd(NamedTuple):
    is_eliminated: bool  # If not, nothing else was done.
    is_sure: bool  # The elimination was accurate enough for a proof.
    is_at_vertex: bool
    parts: int
    unproved: int
    widest: int  # the most directions of a part without a proof
    least_pivot: float
    bound: float
    saved: float
    cost: float


@helper
def new_parts(size: int) -> Parts:
    return Parts(np.empty(size, np.intp), np.empty((5, size)))


@link
def _scale(points: Polyhedron, columns: Lines, units: Floats) -> None:
    """Bring the mean magnitude of each row and column near to 1, and empty the columns that cannot move."""
    values, places, _ = columns
    sums = np.empty((3, len(points.rows.starts) - 1))
    for i in range(sums.shape[1]):
        sums[0, i] = 1.0
    for _ in range(_SCALING_SWEEPS):
        for i in range(sums.shape[1]):
            sums[1, i] = sums[2, i] = 0.0
        for j in range(points.first_slack):
            (first, last), total = span(columns, j), 0.0
            for p in range(first, last):
                total += abs(values[p]) * sums[0, places[p]]
            units[j] = (last - first) / total if total > 0.0 else 1.0
            for p in range(first, last if points.lower[j] < points.upper[j] else first):
                sums[1, places[p]] += abs(values[p]) * units[j]
                sums[2, places[p]] += 1.0
        for i in range(sums.shape[1]):
            sums[0, i] = sums[2, i] / sums[1, i] if sums[1, i] > 0.0 else 1.0
    for j in range(len(units)):
        for p in range(*span(columns, j)):
            units[j] = units[j] if j < points.first_slack else 1.0 / sums[0, places[p]]
            values[p] *= sums[0, places[p]] * units[j] if points.lower[j] < points.upper[j] else 0.0


@helper
def scaled_columns(points: Polyhedron) -> tuple[Lines, Floats]:
    """Also return the unit of each variable."""
    columns, units = transposed(points.rows, len(points.y)), np.empty(len(points.y))
    _scale(points, columns, units)
    return columns, units


@link
def _label(factors: Elimination, points: Polyhedron, labels: Indices, members: Indices, ends: Indices) -> int:
    """Sort the variables that can move into parts, and count these. Part k ends before `members[ends[k]]`."""
    size, count, filled = len(labels), 0, 0
    parents = np.empty(size, np.intp)
    for v in range(size):
        parents[v], labels[v], ends[v] = v, -1, 0
    for j in range(size):
        if factors.step_of_column[j] < 0 and points.lower[j] < points.upper[j]:
            labels[j] = 0
            for p in range(*tableau_span(factors, j)):
                labels[basic_column(factors, factors.places[p])] = 0
                join(parents, basic_column(factors, factors.places[p]), j)
    for v in range(size - 1, -1, -1):  # a root is the last of its set
        if labels[v] == 0:
            labels[v], count = (count, count + 1) if parents[v] == v else (labels[root_of(parents, v)], count)
            ends[labels[v]] += 1
    for k in range(count):
        ends[k], filled = filled, filled + ends[k]
    for v in range(size):
        if labels[v] >= 0:
            members[ends[labels[v]]] = v
            ends[labels[v]] += 1
    return count


@helper
def _tableau_of(
    factors: Elimination,
    points: Polyhedron,
    units: Floats,
    members: Indices,
    directions: int,
    places: Indices,
) -> Tableau:
    """Copy one part, in scaled units. `places` gets the row or the column of each member."""
    size = len(members)
    entries, numbers, lists = (
        np.zeros((size - directions, directions)),
        np.empty((6, size)),
        np.empty((3, size), np.intp),
    )
    basic, nonbasic, rows, columns = lists[0, : size - directions], lists[1, :directions], 0, 0
    for a in range(size):
        v = members[a]
        numbers[0, a], numbers[1, a] = points.y[v] / units[v], points.lower[v] / units[v]
        numbers[2, a], numbers[3, a], numbers[4, a] = (
            points.upper[v] / units[v],
            points.costs[v],
            abs(numbers[0, a]),
        )
        if factors.step_of_column[v] < 0:
            nonbasic[columns], places[v], columns = a, columns, columns + 1
        else:
            basic[rows], places[v], rows = a, rows, rows + 1
    for j in range(directions):
        for p in range(*tableau_span(factors, members[nonbasic[j]])):
            entries[places[basic_column(factors, factors.places[p])], j] = -factors.values[p]
    y, lower, upper, costs, sizes, best = (
        numbers[0],
        numbers[1],
        numbers[2],
        numbers[3],
        numbers[4],
        numbers[5],
    )
    return Tableau(entries, basic, nonbasic, y, lower, upper, costs, sizes, lists[2], best)


@helper
def _has_drifted(
    factors: Elimination, points: Polyhedron, units: Floats, members: Indices, y: Floats, sums: Floats
) -> bool:
    """Whether the pivots' rounding errors have taken y off the polyhedron, by the first tableau."""
    largest = 0.0
    for a in range(len(members)):
        v = members[a]
        sums[v], largest = y[a] - points.y[v] / units[v], max(largest, abs(y[a]), abs(points.y[v] / units[v]))
    for j in members:
        if factors.step_of_column[j] < 0:
            for p in range(*tableau_span(factors, j)):
                sums[basic_column(factors, factors.places[p])] += factors.values[p] * sums[j]
    for v in members:  # noqa: SIM110 (Numba has no generators)
        if factors.step_of_column[v] >= 0 and not abs(sums[v]) <= _DRIFT_SHARE * largest:
            return True
    return False


@helper
def _take(points: Polyhedron, units: Floats, members: Indices, y: Floats) -> None:
    for a in range(len(members)):
        v = members[a]
        lower, upper = points.lower[v], points.upper[v]
        if y[a] != points.y[v] / units[v]:
            inner = min(max(y[a] * units[v], lower), upper)
            points.y[v] = lower if y[a] == lower / units[v] else upper if y[a] == upper / units[v] else inner


@helper
def _search_part(tableau: Tableau, plan: Plan, max_cost: float) -> Proof:
    """Walk, and then search completely. On a narrow part that may cost as much again as the walk."""
    directions, spent = len(tableau.nonbasic), 0.0
    if directions > 1 and plan.rounds_per_direction > 0.0:
        spent = walk(
            tableau, plan.seed, plan.rounds_per_direction * directions, min(plan.walk_cost, max_cost)
        )
    limit = plan.proof_cost + (spent if directions <= NARROW_DIRECTIONS else 0.0)
    is_complete, bound, cost = search_completely(tableau, min(limit, max_cost))
    return Proof(is_complete, bound, spent + cost)


@link
def search_vertices(points: Polyhedron, plan: Plan, parts: Parts) -> PartsEnd:
    """Overwrite `points.y` with a point that is no dearer, and describe the parts."""
    size, (labels, facts) = len(points.y), parts
    (columns, units), before = scaled_columns(points), cost_of(points.y, points.costs)
    sums, lists = np.empty(size), np.empty((3, size), np.intp)
    factors, end = eliminate(columns, len(points.rows.starts) - 1, flag(True), plan.max_cost)
    if not end.is_complete:
        return PartsEnd(
            flag(False), flag(False), flag(False), intp(0), intp(0), intp(0), 0.0, 0.0, 0.0, end.cost
        )
    count, bound, cost = _label(factors, points, labels, lists[0], lists[1]), 0.0, 0.0
    is_vertex, unproved, widest = flag(True), intp(0), intp(0)
    for v in range(size):
        bound += points.costs[v] if labels[v] < 0 and points.y[v] != 0.0 else 0.0
    for k in range(count):
        members, directions = lists[0, (lists[1, k - 1] if k else 0) : lists[1, k]], intp(0)
        facts[NONZEROS, k] = 0.0  # of the tableau
        for v in members:
            if factors.step_of_column[v] < 0:
                first, last = tableau_span(factors, v)
                directions, facts[NONZEROS, k] = directions + 1, facts[NONZEROS, k] + (last - first)
        entries, is_proved, is_there = directions * (len(members) - directions), flag(False), flag(False)
        least = 0.0
        if entries <= _MAX_TABLEAU_ENTRIES and cost < plan.max_cost:
            tableau = _tableau_of(factors, points, units, members, directions, lists[2])
            cost += _PART_NS + _TABLEAU_NS_PER_ENTRY * entries + go_to_vertex(tableau, plan.max_cost - cost)
            is_there = is_at_vertex(tableau)
            if directions <= plan.most_directions and cost < plan.max_cost:
                is_proved, least, spent = _search_part(tableau, plan, plan.max_cost - cost)
                is_sound = not _has_drifted(factors, points, units, members, tableau.y, sums)
                is_proved, least, cost = is_proved and is_sound, least if is_sound else 0.0, cost + spent
            if _has_drifted(factors, points, units, members, tableau.best, sums):
                is_proved, is_there, least = flag(False), flag(False), 0.0
            else:
                _take(points, units, members, tableau.best)
        facts[DIRECTIONS, k], facts[BOUND, k] = directions, least
        facts[IS_PROVED, k], facts[IS_AT_VERTEX, k] = is_proved, is_there
        bound, is_vertex = bound + least, is_vertex and is_there
        unproved, widest = unproved + (not is_proved), widest if is_proved else max(widest, directions)
    saved, is_sure = before - cost_of(points.y, points.costs), end.least_pivot >= SURE_PIVOT_SHARE
    return PartsEnd(
        flag(True),
        is_sure,
        is_vertex,
        count,
        unproved,
        widest,
        end.least_pivot,
        bound,
        saved,
        end.cost + cost,
    )
