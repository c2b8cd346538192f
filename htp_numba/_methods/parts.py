"""Solving the parts of a problem one after another, where no part's rows involve a later part's variables.

Independent parts share no row and no variable, so one without a solution shows that the whole has none.
The strongly connected parts of M's graph are smaller, but what one chooses may leave a later one unsolvable.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from .._compile import Floats, Indices, helper, intp, link
from .._core.attempt import Attempt
from .._core.box import bounds, box_of, origin_of, project, violation
from .._core.budget import Work
from .._core.connections import has_no_cycle, list_parts
from .._core.knowledge import Knowledge
from .._core.lcp import Lcp, Point, restricted, scatter, taken
from .._core.problem import Problem
from .._core.residual import measure_serially
from .._matrix.base import Matrix
from .._matrix.csr import as_sparse
from .._matrix.dense import Dense, from_columns
from .._matrix.primitives import Storage, dense_block, inflow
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


def ordered_parts(matrix: Matrix) -> Parts | None:
    """Return the strongly connected parts, each after those that it depends on; or None if none depends."""
    if matrix.factors is not None or not matrix.is_in_memory or matrix.is_symmetric:
        return None
    if matrix.sparse is None and _is_plainly_connected(matrix):
        return None
    graph = matrix.once(as_sparse).pattern()
    _, labels = connected_components(graph, connection="strong")
    # SciPy numbers the parts as its depth-first search completes them, which is the order that is needed.
    if not (np.repeat(labels, np.diff(graph.indptr)) > labels[graph.indices]).any():
        return None
    return Parts(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels)))


def _is_plainly_connected(matrix: Matrix) -> bool:
    """Whether two steps lead from the first variable to all others, and back. It spares a dense M a copy."""
    first = np.eye(1, matrix.n)[0]
    for transposed in (False, True):
        near = first + (matrix.abs_dot(first, transposed=transposed) > 0)
        if not (near + matrix.abs_dot(near, transposed=transposed)).all():
            return False
    return True


def is_triangular(matrix: Matrix) -> bool:
    """Whether M is triangular after a permutation, with a positive diagonal. Then there is one solution."""
    is_candidate = matrix.is_in_memory and matrix.has_positive_diagonal
    return is_candidate and has_no_cycle(matrix.storage, int(matrix.n))


@helper
def is_at_rest(lcp: Lcp, point: Point, members: Indices) -> bool:
    """Whether the point is at the origin there, and meets those rows."""
    for i in members:
        lower, upper = bounds(lcp.box, i)
        if point.x[i] != origin_of(lcp.box, i) or violation(point.x[i], point.w[i], lower, upper) > 0.0:
            return False
    return True


@link
def _solve_small_part(
    block: Dense, part: Lcp, point: Point, covers: int, limit: Work
) -> tuple[Knowledge, int, float]:
    """Keep a point that solves the part, or else pivot, or else enumerate. Return iterations and cost too."""
    if measure_serially(block, part, point) <= part.tol:
        return Knowledge.SOLVED, 0, _PART_BASE_NS
    knowledge, _, pivots = pivot(block, part, point, covers, limit)
    nodes, cost = 0, 0.0
    if knowledge == Knowledge.UNSOLVED:
        knowledge, _, nodes, cost = enumerate_supports(block, part, point, limit.iterations - pivots)
    return knowledge, pivots + nodes, cost + _PART_BASE_NS + _NS_PER_PIVOT * pivots


@link
def solve_small_parts(
    matrix: Storage, lcp: Lcp, point: Point, parts: Parts, covers: int, limit: Work
) -> tuple[bool, int, int]:
    """Solve each part of up to MAX_ORDER variables, and write its solution to x.

    Return whether the last one has no solution, the iterations, and how many parts had their turn.
    """
    x, nit, cost, done, knowledge = point.x, 0, 0.0, 0, Knowledge.UNSOLVED
    while done < len(parts.ends) and cost < limit.cost and nit < limit.iterations:
        members, done = members_of(parts, done), done + 1
        i = members[0]
        if len(members) == 1 and lcp.row_sizes[i] > 0.0:
            x[i] = 0.0
            x[i] = project(-(lcp.q[i] + inflow(matrix, i, x)) / lcp.row_sizes[i], *bounds(lcp.box, i))
        elif len(members) <= MAX_ORDER:
            block, part, own = extract(matrix, lcp, point, members)
            _add_inflow(matrix, members, x, part.q)
            left = Work(limit.iterations - nit, limit.cost)
            knowledge, more, spent = _solve_small_part(block, part, own, covers, left)
            nit, cost = nit + more, cost + spent
            if knowledge >= Knowledge.SOLVED:
                scatter(own.x, members, x)
            if knowledge == Knowledge.NO_SOLUTION:
                return True, nit, done
    return False, nit, done


@helper
def _add_inflow(matrix: Storage, members: Indices, x: Floats, q: Floats) -> None:
    own = taken(x, members)
    for i in members:
        x[i] = 0.0
    for a in range(len(members)):
        q[a] += inflow(matrix, intp(members[a]), x)
    scatter(own, members, x)


def run_independent_parts(attempt: Attempt, solve_part: Callable[[Attempt], None]) -> None:
    """If one part is infeasible or has no solution, so is the whole. The small parts tell that soonest."""
    problem, (members, ends) = attempt.problem, parts_of(attempt)
    sizes = np.diff(ends, prepend=0)
    by_size = Parts(members[np.argsort(np.repeat(sizes, sizes), kind="stable")], np.cumsum(np.sort(sizes)))
    attempt.has_no_solution, certificate = _run_parts(attempt, problem.matrix, by_size, solve_part)
    if certificate is not None:
        attempt.offer_certificate(certificate)


def run_ordered_parts(attempt: Attempt, solve_part: Callable[[Attempt], None]) -> None:
    matrix = attempt.problem.matrix
    if (parts := matrix.once(ordered_parts)) is not None:
        _run_parts(attempt, matrix.once(as_sparse), parts, solve_part)
    if attempt.solved and matrix.once(is_triangular):
        attempt.offer(attempt.best, Knowledge.SPARSEST)


def _run_parts(
    attempt: Attempt, matrix: Matrix, parts: Parts, solve_part: Callable[[Attempt], None]
) -> tuple[bool, Floats | None]:
    """Solve the parts until one fails. Return whether that one has no solution, and its certificate."""
    problem, point, sizes = attempt.problem, attempt.best.copied_point(), np.diff(parts.ends, prepend=0)
    k, stops = 0, np.append(np.flatnonzero(sizes > MAX_ORDER), len(sizes))
    try:
        while k < len(sizes):
            if k < (stop := stops[stops.searchsorted(k)]):
                start = parts.ends[k] - sizes[k]
                small = Parts(parts.members[start:], parts.ends[k:stop] - start)
                is_unsolvable, nit, done = solve_small_parts(
                    matrix.storage, problem.lcp, point, small, FIRST_COVERS, attempt.budget.next_slice()
                )
                attempt.budget.spend(nit)
                if is_unsolvable:
                    return True, None
                k += done
                continue
            members, k = members_of(parts, k), k + 1
            own = _solve_large_part(attempt, matrix, members, point.x, solve_part)
            if not own.solved:
                certificate = None if own.certificate is None else np.zeros(problem.n)
                if certificate is not None:
                    certificate[members] = own.certificate
                return own.has_no_solution, certificate
        return False, None
    finally:
        attempt.offer(attempt.snapped(point.x))


def _solve_large_part(
    attempt: Attempt, matrix: Matrix, members: Indices, x: Floats, solve_part: Callable[[Attempt], None]
) -> Attempt:
    problem, q, start = attempt.problem, attempt.problem.q[members], x[members]
    if matrix.sparse is not None:
        x[members] = 0.0
        q, x[members] = q + matrix.sparse[members] @ x, start
    part = Problem(matrix.part(members), q, box_of(problem.lcp.box, members), problem.tol)
    own = Attempt(part, attempt.budget)
    own.offer(part.measure(start))
    if not own.solved:
        solve_part(own)
        x[members], attempt.running = own.best.x, own.finder
    return own
