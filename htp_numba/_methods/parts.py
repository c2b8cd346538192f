"""The independent parts of a problem, which share no row and no variable, and solving each on its own."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._compile import Indices, helper, link
from .._core.attempt import Attempt
from .._core.box import bounds, box_of, origin_of, violation
from .._core.budget import Work
from .._core.connections import list_parts
from .._core.knowledge import Knowledge
from .._core.lcp import Lcp, Point, restricted, scatter, taken
from .._core.problem import Candidate, Problem
from .._core.residual import measure_serially
from .._matrix.base import Matrix
from .._matrix.dense import Dense, from_columns
from .._matrix.primitives import Storage, dense_block
from .enumeration.branching import MAX_ORDER
from .enumeration.finding import enumerate_supports
from .pivoting.lemke import FIRST_COVERS, pivot

_PART_BASE_NS = 5e3
_NS_PER_PIVOT = 2e3


class Parts(NamedTuple):
    members: Indices  # all variables, one part after another
    ends: Indices  # of the parts among them


@helper
def find_parts(matrix: Storage, n: int) -> Parts:
    members, ends = np.empty(n, np.intp), np.empty(n, np.intp)
    return Parts(members, ends[: list_parts(matrix, members, ends)])


@helper
def members_of(parts: Parts, k: int) -> Indices:
    return parts.members[parts.ends[k - 1] if k else 0 : parts.ends[k]]


@helper
def extract(matrix: Storage, lcp: Lcp, point: Point, members: Indices) -> tuple[Dense, Lcp, Point]:
    """Copy a small part out as a dense problem of its own."""
    own = Point(taken(point.x, members), taken(point.w, members), taken(point.scale, members))
    return from_columns(dense_block(matrix, members)), restricted(lcp, members, lcp.tol), own


def parts_of(attempt: Attempt) -> Parts:
    return attempt.problem.matrix.once(_parts_of_matrix)


def _parts_of_matrix(matrix: Matrix) -> Parts:
    return find_parts(matrix.storage, matrix.n)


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
) -> tuple[Knowledge, float, int, int]:
    """Pivot, then enumerate, on each unsolved part of up to MAX_ORDER variables. The point is measured.

    Return what is known about the whole, its residual, the iterations, and how many parts had their turn.
    """
    nit, cost, done, is_unsolvable = 0, 0.0, 0, False
    while done < len(parts.ends) and cost < limit.cost and nit < limit.iterations and not is_unsolvable:
        members, done = members_of(parts, done), done + 1
        if len(members) > MAX_ORDER or is_at_rest(lcp, point, members):
            continue
        block, part, own = extract(matrix, lcp, point, members)
        knowledge, pivots = (
            Knowledge.SOLVED if measure_serially(block, part, own) <= lcp.tol else Knowledge.UNSOLVED,
            0,
        )
        if knowledge == Knowledge.UNSOLVED and len(parts.ends) > 1:  # the whole has been pivoted on
            knowledge, _, pivots = pivot(block, part, own, covers, Work(limit.iterations - nit, limit.cost))
        if knowledge == Knowledge.UNSOLVED:
            knowledge, _, nodes, spent = enumerate_supports(block, part, own, limit.iterations - nit - pivots)
            nit, cost = nit + nodes, cost + spent
        if knowledge >= Knowledge.SOLVED:
            scatter(own.x, members, point.x)
        nit, cost = nit + pivots, cost + _PART_BASE_NS + _NS_PER_PIVOT * pivots
        is_unsolvable = knowledge == Knowledge.NO_SOLUTION
    residual = measure_serially(matrix, lcp, point)
    return (
        Knowledge.SOLVED
        if residual <= lcp.tol
        else Knowledge.NO_SOLUTION
        if is_unsolvable
        else Knowledge.UNSOLVED,
        residual,
        nit,
        done,
    )


def run_small_parts(attempt: Attempt) -> None:
    problem, (members, ends) = attempt.problem, parts_of(attempt)
    while len(ends) and not (attempt.solved or attempt.has_no_solution):
        point, limit = attempt.best.copied_point(), attempt.budget.next_slice()
        knowledge, residual, nit, done = solve_small_parts(
            problem.matrix.storage, problem.lcp, point, Parts(members, ends), FIRST_COVERS, limit
        )
        attempt.budget.spend(nit)
        attempt.has_no_solution = knowledge == Knowledge.NO_SOLUTION
        if not attempt.offer(found := Candidate.of(point, residual)):
            attempt.best = found  # the residual does not show that more parts are solved
        members, ends = members[ends[done - 1] :], ends[done:] - ends[done - 1]


def run_large_parts(attempt: Attempt, solve_part: Callable[[Attempt], None]) -> None:
    """Solve each part that is still open. If one is infeasible or has no solution, so is the whole."""
    problem, parts = attempt.problem, parts_of(attempt)
    x, is_missed = attempt.best.x.copy(), problem.violations(attempt.best) > 0
    is_open = np.add.reduceat(is_missed[parts.members], np.append(0, parts.ends[:-1]))
    for members in (members_of(parts, k) for k in np.flatnonzero(is_open)):
        box = box_of(problem.lcp.box, members)
        part = Problem(problem.matrix.part(members), problem.q[members], box, problem.tol)
        if part.is_solved_by(part.measure(x[members])):
            continue
        own = Attempt(part, attempt.budget)
        solve_part(own)
        x[members], attempt.running = own.best.x, own.finder
        if not own.solved:
            attempt.has_no_solution |= own.has_no_solution
            if own.certificate is not None:
                y = np.zeros(problem.n)
                y[members] = own.certificate
                attempt.offer_certificate(y)
            break
    attempt.offer(problem.measure(x))
