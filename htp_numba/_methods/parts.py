"""Solve each small independent part on its own, where methods for the whole have failed."""

from .._compile import Indices, helper, link
from .._core.attempt import NO_SOLUTION, SOLVED, UNSOLVED
from .._core.box import bounds, origin_of, violation
from .._core.budget import Work
from .._core.lcp import Lcp, Point, scatter
from .._core.parts import Parts, extract, members_of
from .._core.residual import measure_serially
from .._matrix.primitives import Storage
from .enumeration.branching import MAX_ORDER
from .enumeration.finding import enumerate_supports
from .pivoting.lemke import pivot

_PART_COST, _STEP_COST = 5e3, 2e3  # nominal nanoseconds: for a part, and for a pivot or a node


@helper
def is_at_rest(lcp: Lcp, point: Point, members: Indices) -> bool:
    """Whether the point is at the origin there, and meets those rows."""
    for i in members:
        lower, upper = bounds(lcp.box, i)
        if point.x[i] != origin_of(lcp.box, i) or violation(point.x[i], point.w[i], lower, upper) > 0.0:
            return False
    return True


@link
def solve_small_parts(
    matrix: Storage, lcp: Lcp, point: Point, parts: Parts, covers: int, limit: Work
) -> tuple[int, float, int, int]:
    """Pivot, then enumerate, on each unsolved part of up to MAX_ORDER variables. The point is measured.

    Return what is known about the whole, its residual, the iterations, and how many parts had their turn.
    """
    nit, cost, done, is_unsolvable = 0, 0.0, 0, False
    while done < len(parts.ends) and cost < limit.cost and nit < limit.iterations and not is_unsolvable:
        members, done = members_of(parts, done), done + 1
        if len(members) > MAX_ORDER or is_at_rest(lcp, point, members):
            continue
        block, part, own = extract(matrix, lcp, point, members)
        knowledge, steps = SOLVED if measure_serially(block, part, own) <= lcp.tol else UNSOLVED, 0
        if knowledge == UNSOLVED and len(parts.ends) > 1:  # the whole has been pivoted on
            knowledge, _, steps = pivot(block, part, own, covers, Work(limit.iterations - nit, limit.cost))
        if knowledge == UNSOLVED:
            knowledge, _, nodes = enumerate_supports(block, part, own, limit.iterations - nit - steps)
            steps += nodes
        if knowledge >= SOLVED:
            scatter(own.x, members, point.x)
        nit, cost = nit + steps, cost + _PART_COST + _STEP_COST * steps
        is_unsolvable = knowledge == NO_SOLUTION
    residual = measure_serially(matrix, lcp, point)
    return SOLVED if residual <= lcp.tol else NO_SOLUTION if is_unsolvable else UNSOLVED, residual, nit, done
