"""The rows of the route that hand a compiled function its arguments, and their tests."""

import numpy as np

from .._core.attempt import SPARSEST, Attempt
from .._core.budget import SLICE_COST, OutOfBudget
from .._core.origin import total_violation, violation_at_origin
from .._core.problem import Candidate, Problem
from .._core.residual import Point
from .._linalg.dense import dense_cost
from .._methods.enumeration import MAX_ORDER
from .._methods.htp.working_set import run_working_sets
from .._methods.pivoting.lemke import run_lemke
from .._methods.support_system import offer_finished
from .._result import Status
from .._sparsify.small import search_small

CHAIN_COVERS = 2  # further covering vectors wait until infeasibility is ruled out
# A link may cost what the interior-point method would: fixed and for an entry of M, up to what Ctrl-C can
# wait.
_FIXED_COST, _ENTRY_COST, _LONGEST_LINK = 2e7, 500.0, 2 * SLICE_COST
_PIVOTING_FACTORINGS, _LONGEST_PIVOTING = 6.0, 2e9
_DENSE_START = 0.9  # of the variables


def link_cost(entries: int) -> float:
    cost = _FIXED_COST + _ENTRY_COST * entries
    return cost if cost < _LONGEST_LINK else _LONGEST_LINK


def worst_row_suits_htp(problem: Problem) -> bool:
    return bool(problem.lcp.row_sizes[problem.violations(problem.origin).argmax()] > 0)


def run_large_working_sets(attempt: Attempt) -> None:
    """From x0, and again from the origin if x0 misleads or sits in a solution that is nearly full."""
    problem = attempt.problem
    if attempt.start is not None and not _start_is_useful(attempt):
        attempt.start = None
    run_working_sets(attempt, attempt.start)
    if attempt.start is not None and attempt.effort and attempt.best.nonzeros > _DENSE_START * problem.n:
        run_working_sets(attempt)


def _start_is_useful(attempt: Attempt) -> bool:
    problem = attempt.problem
    assert attempt.start is not None
    start = Point(*problem.measure(attempt.start)[:3])
    return total_violation(problem.lcp, start) < violation_at_origin(problem.matrix.storage, problem.lcp)


def finish_start(attempt: Attempt) -> None:
    assert attempt.start is not None
    if _start_is_useful(attempt):
        attempt.offer(attempt.problem.measure(attempt.start))
        attempt.budget.check()
        offer_finished(attempt, attempt.start)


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
    if attempt.start is not None and not _start_is_useful(attempt):
        attempt.start = None


def pivoting_comes_first(attempt: Attempt) -> bool:
    """Where a factorisation is dense, and for friction and the like, on which it is also the sparser
    method.
    """
    problem, matrix = attempt.problem, attempt.problem.matrix
    if problem.n <= MAX_ORDER or problem.suits_htp or not matrix.is_in_memory:
        return False
    pattern = matrix.pattern()
    is_one_sided = pattern is not None and ((pattern != 0) != (pattern.T != 0)).nnz > 0
    return is_one_sided or (matrix.sparse is None and not problem.is_small)


def run_brief_lemke(attempt: Attempt) -> None:
    """For as long as a few steps of the interior-point method would take."""
    run_lemke(
        attempt,
        range(CHAIN_COVERS),
        min(_LONGEST_PIVOTING, _FIXED_COST + _PIVOTING_FACTORINGS * dense_cost(attempt.problem.n)),
    )


def awaits_enumeration(attempt: Attempt) -> bool:
    return attempt.effort > 0 and attempt.problem.n <= MAX_ORDER and not attempt.enumerated


def search_all_supports(attempt: Attempt) -> None:
    problem, point = attempt.problem, Point(*(vector.copy() for vector in attempt.best[:3]))
    nodes = attempt.budget.next_slice().iterations
    knowledge, residual, nodes, _ = search_small(
        problem.matrix.storage,
        problem.lcp,
        point,
        attempt.knowledge,
        attempt.effort,
        nodes,
        True,
    )
    attempt.budget.spend(nodes)
    attempt.enumerated = True
    if residual == residual:
        attempt.offer(Candidate(*point, residual), knowledge)
    else:
        attempt.knowledge = knowledge
