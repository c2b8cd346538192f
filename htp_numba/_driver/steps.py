"""The rows of the route that hand a compiled function its arguments, and their tests."""

import numpy as np

from .._core.attempt import NO_SOLUTION, SPARSEST, Attempt
from .._core.budget import SLICE_COST, OutOfBudget
from .._core.lcp import Point
from .._core.parts import Parts
from .._core.problem import Candidate, Problem
from .._core.structure import is_dominant
from .._linalg.dense import dense_cost
from .._methods.enumeration.branching import MAX_ORDER
from .._methods.htp.working_set import run_working_sets
from .._methods.parts import solve_small_parts
from .._methods.pivoting.lemke import run_lemke
from .._result import Status
from .._sparsify.small import search_small_parts
from .chain import CHAIN_COVERS

# A link may cost what the interior-point method would, which is a fixed part and one for each entry of M.
# The last number limits how long Ctrl-C has to wait.
_FIXED_COST, _ENTRY_COST, _LONGEST_LINK = 2e7, 500.0, 2 * SLICE_COST
_PIVOTING_FACTORINGS, _LONGEST_PIVOTING = 6.0, 2e9
_CUT_SHORT = "branch and bound reached its limit"
_DENSE_START = 0.9  # of the variables


def link_cost(entries: int) -> float:
    cost = _FIXED_COST + _ENTRY_COST * entries
    return cost if cost < _LONGEST_LINK else _LONGEST_LINK


def worst_row_suits_htp(problem: Problem) -> bool:
    return bool(problem.lcp.row_sizes[problem.violations(problem.origin).argmax()] > 0)


def run_large_working_sets(attempt: Attempt) -> None:
    """From x0, and again from the origin if x0 sits in a solution that is nearly full."""
    run_working_sets(attempt, attempt.start)
    if (
        attempt.start is not None
        and attempt.effort
        and attempt.best.nonzeros > _DENSE_START * attempt.problem.n
    ):
        run_working_sets(attempt)


def look_at_origin(attempt: Attempt) -> None:
    """It may be the solution.

    From here on all of M is used, so NaN that the caller did not scan for ends the call.
    """
    problem = attempt.problem
    attempt.offer(problem.origin, SPARSEST)
    if attempt.solved:
        return
    tiny = np.full(problem.n, np.finfo(float).tiny)
    if problem.matrix.has_entries and not (
        problem.has_finite_q and np.isfinite(problem.matrix.dot(tiny)).all()
    ):
        raise OutOfBudget(Status.NON_FINITE)


def pivoting_comes_first(attempt: Attempt) -> bool:
    """Where a factorisation would be dense, and for friction, where pivoting also gives a sparser x."""
    problem, matrix = attempt.problem, attempt.problem.matrix
    if problem.n <= MAX_ORDER or problem.suits_htp or not matrix.is_in_memory:
        return False
    pattern = matrix.pattern()
    is_one_sided = pattern is not None and ((pattern != 0) != (pattern.T != 0)).nnz > 0
    return is_one_sided or (matrix.sparse is None and not problem.is_small)


def run_brief_lemke(attempt: Attempt) -> None:
    """For as long as a few steps of the interior-point method would take."""
    cost = _FIXED_COST + _PIVOTING_FACTORINGS * dense_cost(attempt.problem.n)
    run_lemke(attempt, min(_LONGEST_PIVOTING, cost))


def has_small_parts(attempt: Attempt) -> bool:
    """Of more than one variable, or with a diagonal that leaves room for a second solution."""
    problem = attempt.problem
    if problem.n <= MAX_ORDER or not problem.matrix.is_in_memory or is_dominant(problem.matrix):
        return problem.n <= MAX_ORDER
    sizes = np.diff(attempt.parts.ends, prepend=0)
    return bool(((sizes <= MAX_ORDER) & (sizes > problem.suits_htp)).any())


def run_small_parts(attempt: Attempt) -> None:
    problem, (members, ends), point = attempt.problem, attempt.parts, _copied(attempt.best)
    while len(ends) and not (attempt.solved or attempt.searched_completely):
        knowledge, residual, nit, done = solve_small_parts(
            problem.matrix.storage,
            problem.lcp,
            point,
            Parts(members, ends),
            CHAIN_COVERS,
            attempt.budget.next_slice(),
        )
        attempt.budget.spend(nit)
        attempt.searched_completely = knowledge == NO_SOLUTION
        if not attempt.offer(found := Candidate(*point, residual)):
            attempt.best = found  # the residual does not show that more parts are solved
        members, ends, point = members[ends[done - 1] :], ends[done:] - ends[done - 1], _copied(attempt.best)


def search_parts(attempt: Attempt) -> None:
    if attempt.record == attempt.unbeaten_record:
        attempt.fall_short(_CUT_SHORT)
        return
    problem, point, nodes = attempt.problem, _copied(attempt.best), attempt.budget.next_slice().iterations
    knowledge, nodes, is_cut_short, _ = search_small_parts(
        problem.matrix.storage, problem.lcp, point, attempt.parts, attempt.knowledge, attempt.effort, nodes
    )
    attempt.budget.spend(nodes)
    if np.count_nonzero(point.x) < attempt.record:
        attempt.offer(problem.measure(point.x), knowledge)
    else:
        attempt.knowledge = knowledge
    if is_cut_short:
        attempt.fall_short(_CUT_SHORT)


def _copied(candidate: Candidate) -> Point:
    return Point(*(vector.copy() for vector in candidate.point))


def drop_noise(attempt: Attempt) -> None:
    attempt.offer(attempt.without_noise(attempt.best.x), attempt.knowledge)
