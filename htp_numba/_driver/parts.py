"""The rows of the route that work on each independent part of a problem on its own."""

from collections.abc import Callable

import numpy as np

from .._core.attempt import NO_SOLUTION, Attempt
from .._core.box import box_of
from .._core.lcp import Point
from .._core.parts import Parts, members_of
from .._core.problem import Candidate, Problem
from .._methods.parts import solve_small_parts
from .._sparsify.small import search_small_parts
from .chain import CHAIN_COVERS
from .report import NODE_LIMIT


def _copied(candidate: Candidate) -> Point:
    return Point(*(vector.copy() for vector in candidate.point))


def run_small_parts(attempt: Attempt) -> None:
    problem, (members, ends) = attempt.problem, attempt.parts
    while len(ends) and not (attempt.solved or attempt.searched_completely):
        point, limit = _copied(attempt.best), attempt.budget.next_slice()
        knowledge, residual, nit, done = solve_small_parts(
            problem.matrix.storage, problem.lcp, point, Parts(members, ends), CHAIN_COVERS, limit
        )
        attempt.budget.spend(nit)
        attempt.searched_completely = knowledge == NO_SOLUTION
        if not attempt.offer(found := Candidate.of(point, residual)):
            attempt.best = found  # the residual does not show that more parts are solved
        members, ends = members[ends[done - 1] :], ends[done:] - ends[done - 1]


def run_large_parts(attempt: Attempt, solve_part: Callable[[Attempt], None]) -> None:
    """Solve each part that is still open. If one is infeasible or has no solution, so is the whole."""
    problem, parts = attempt.problem, attempt.parts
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
            attempt.searched_completely |= own.searched_completely
            if own.certificate is not None:
                y = np.zeros(problem.n)
                y[members] = own.certificate
                attempt.offer_certificate(y)
            attempt.has_given_up = True
            break
    attempt.offer(problem.measure(x))


def search_parts(attempt: Attempt) -> None:
    """Look for a sparser solution of each small part, unless the chain has just done that in vain."""
    problem, point, is_cut_short = attempt.problem, _copied(attempt.best), True
    if attempt.record != attempt.unbeaten_record:
        matrix, nodes = problem.matrix.storage, attempt.budget.next_slice().iterations
        knowledge, nodes, is_cut_short, _ = search_small_parts(
            matrix, problem.lcp, point, attempt.parts, attempt.knowledge, attempt.effort, nodes
        )
        attempt.budget.spend(nodes)
        if np.count_nonzero(point.x) < attempt.record:
            attempt.offer(problem.measure(point.x), knowledge)
        else:
            attempt.knowledge = knowledge
    if is_cut_short:
        attempt.fall_short(NODE_LIMIT)
