"""Branch and bound for any bounds, on an equivalent problem with x >= 0.

Each direction in which x_i can leave the origin gets a variable for the distance. A finite bound in that
direction gets a multiplier, which takes up w_i once the distance has used all the room.
"""

from typing import NamedTuple

import numpy as np

from ..._compile import Floats, Indices, flag, helper, link
from ..._core.box import Box, bounds, is_orthant, origin_of
from ..._core.budget import Work
from ..._core.lcp import EPS, NEGLIGIBLE, Lcp, Point, new_point, nonzero_cost, total_cost
from ..._core.origin import move_to_origin
from ..._core.residual import measure
from ..._matrix.dense import from_columns, scan
from ..._matrix.primitives import Storage, column
from .branching import Goal, Searched, branch_and_bound

_ROUNDING = 8 * EPS  # At the origin, a w below this share of its terms is zero.


class _Directions(NamedTuple):
    """The ways to leave the origin, first those that turn a zero into a nonzero."""

    variables: Indices
    ends: Floats  # the bound that lies ahead


@helper
def _list_directions(lcp: Lcp) -> _Directions:
    n, count = len(lcp.q), 0
    variables, ends = np.empty(2 * n, np.intp), np.empty(2 * n)
    for starts_at_zero in (True, False):
        for i in range(n):
            for end in bounds(lcp.box, i):
                if end != origin_of(lcp.box, i) and (origin_of(lcp.box, i) == 0.0) == starts_at_zero:
                    variables[count], ends[count], count = i, end, count + 1
    return _Directions(variables[:count], ends[:count])


@helper
def _standard_form(matrix: Storage, origin: Point, directions: _Directions) -> tuple[Floats, Floats]:
    """Build the equivalent problem with x >= 0. Return the columns of its matrix, and its q."""
    (variables, ends), order, entries = directions, len(directions.ends), np.empty(len(origin.x))
    for end in ends:
        order += abs(end) < np.inf
    columns, q, multiplier = np.zeros((order, order)), np.empty(order), len(ends)
    for a in range(len(ends)):
        i, room = variables[a], ends[a] - origin.x[variables[a]]
        q[a] = np.sign(room) * origin.w[i] if abs(origin.w[i]) > _ROUNDING * origin.scale[i] else 0.0
        column(matrix, i, entries)
        for b in range(len(ends)):
            columns[a, b] = np.sign(room) * np.sign(ends[b] - origin.x[variables[b]]) * entries[variables[b]]
        if abs(room) < np.inf:
            columns[multiplier, a], columns[a, multiplier], q[multiplier] = 1.0, -1.0, abs(room)
            multiplier += 1
    return columns, q


@link
def _search_with_bounds(matrix: Storage, lcp: Lcp, point: Point, goal: Goal, limit: Work) -> Searched:
    origin, directions = new_point(len(lcp.q)), _list_directions(lcp)
    move_to_origin(lcp, origin.x)
    measure(matrix, lcp, origin)
    columns, q = _standard_form(matrix, origin, directions)
    standard = Lcp(q, Box(np.zeros(1), np.full(1, np.inf)), np.empty(len(q)), lcp.tol, np.zeros(len(q)))
    for a, i in enumerate(directions.variables):
        standard.costs[a] = nonzero_cost(lcp, i) if origin.x[i] == 0.0 else 0.0
    scan(from_columns(columns), standard.row_sizes, flag(False))
    found, forced = Point(np.zeros(len(q)), np.zeros(len(q)), np.zeros(len(q))), total_cost(lcp, origin.x)
    to_beat = goal.record - forced
    own_goal = Goal(to_beat, goal.nodes, goal.reach)
    record, ending, nodes, cost = branch_and_bound(from_columns(columns), standard, found, own_goal, limit)
    if record == to_beat:
        return Searched(goal.record, ending, nodes, cost)
    move_to_origin(lcp, point.x)
    for a in range(len(directions.ends)):
        i, end = directions.variables[a], directions.ends[a]
        is_at_end = found.x[a] >= (1.0 - NEGLIGIBLE) * abs(end - origin.x[i])
        point.x[i] = end if is_at_end else point.x[i] + np.sign(end - origin.x[i]) * found.x[a]
    return Searched(record + forced, ending, nodes, cost)


@helper
def search_supports(matrix: Storage, lcp: Lcp, point: Point, goal: Goal, limit: Work) -> Searched:
    """Run `branch_and_bound` for any bounds. With others than x >= 0, it cannot search nearby."""
    if is_orthant(lcp.box):
        return branch_and_bound(matrix, lcp, point, goal, limit)
    return _search_with_bounds(matrix, lcp, point, goal, limit)
