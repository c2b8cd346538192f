"""The use of a warm start, which as a rule is the solution of the time step before."""

import numpy as np

from .._compile import Floats, helper, kernel, link
from .._core.attempt import Attempt
from .._core.box import bounds, project
from .._core.budget import LARGEST_COUNT
from .._core.knowledge import Knowledge
from .._core.lcp import Lcp, Point, copy_point, count_nonzeros, new_point, point_at
from .._core.origin import start_at_origin, total_violation
from .._core.problem import Candidate
from .._core.residual import measure
from .._matrix.primitives import Storage
from .._methods.enumeration.branching import MAX_ORDER
from .._methods.finish import knowledge_of, polish
from .._methods.support_system import SupportSystem, offer_finished
from .._sparsify.proofs.uniqueness import mark_tight
from .conditions import suits_working_sets

_SOLVES_PER_START = 6
_RESIZING_GAIN = 0.5  # A multiple of the start must lower its violation by this factor to be worth measuring.
_KEPT_SHARE = 0.8  # A start that keeps a smaller share of its nonzeros was no earlier answer.
# A larger share of the rows is tight where M is a dictionary, whose supports are easily outdone.
_TIGHT_SHARE = 0.9


@kernel
def _fill_best_multiple(lcp: Lcp, point: Point, multiple: Point) -> None:
    """Scale x so that x'w = 0. A load that has only grown or shrunk keeps the support."""
    (x, w, _), load, stiffness = point, 0.0, 0.0
    for i in range(len(x)):
        load, stiffness = load - x[i] * lcp.q[i], stiffness + x[i] * (w[i] - lcp.q[i])
    factor = load / stiffness if 0.0 < load / stiffness < np.inf else 1.0
    for i in range(len(x)):
        lower, upper = bounds(lcp.box, i)
        multiple.x[i] = project(factor * x[i], lower, upper)
        multiple.w[i] = factor * (w[i] - lcp.q[i]) + lcp.q[i]


@helper
def _judge_start(matrix: Storage, lcp: Lcp, point: Point) -> tuple[float, bool]:
    """Measure the start, and replace it by a multiple if that is much better.

    Return the residual, and whether the start is useful: whether it violates the rows less than the origin.
    """
    residual, other = measure(matrix, lcp, point), new_point(len(lcp.q))
    origin_solves = start_at_origin(matrix, lcp, other) <= lcp.tol
    if origin_solves or residual <= lcp.tol:
        return residual, not origin_solves
    cold, warm = total_violation(lcp, other), total_violation(lcp, point)
    _fill_best_multiple(lcp, point, other)
    resized = total_violation(lcp, Point(point.x, other.w, point.scale))
    found = measure(matrix, lcp, other) if resized < _RESIZING_GAIN * warm else np.inf
    if found < residual:
        copy_point(other, point)
        residual = found
    return residual, min(warm, resized) < cold


@link
def try_start(
    matrix: Storage, lcp: Lcp, point: Point, suits_htp: bool, max_solves: int, may_finish: bool
) -> tuple[Knowledge, float, int, bool]:
    """Finish a useful start.

    Return what is known, the residual, the solves, and whether HTP should go on from the point.
    """
    residual, is_useful = _judge_start(matrix, lcp, point)
    if not (is_useful and may_finish):
        return Knowledge.UNSOLVED, residual if is_useful else np.inf, 0, is_useful
    residual, is_regular, solves, _ = polish(
        matrix, lcp, point, min(_SOLVES_PER_START, max_solves), suits_htp
    )
    # A support that cannot be mended hinders HTP. But under a limit, x0 may be where the last call stopped.
    return knowledge_of(lcp, residual, is_regular), residual, solves, max_solves < LARGEST_COUNT


def run_warm_start(attempt: Attempt) -> None:
    """Drop a useless start. Offer a useful one, unless HTP is about to improve it."""
    assert attempt.start is not None
    problem, point = attempt.problem, point_at(attempt.start.copy())
    residual, is_useful = _judge_start(problem.matrix.storage, problem.lcp, point)
    attempt.start = point.x if is_useful else None
    iterates = attempt.method in ("auto", "htp") and problem.suits_htp and suits_working_sets(attempt)
    if is_useful and (problem.is_small or not iterates):
        attempt.offer(Candidate(point.x.copy(), point.w, point.scale, residual))


def run_kept_factors(attempt: Attempt) -> None:
    """Finish the start of a `Solver`, whose last factorisation is bordered or else replaced.

    If the origin is a solution, that is left to the rows after this one.
    """
    assert attempt.start is not None
    attempt.budget.check()
    problem, origin = attempt.problem, new_point(attempt.problem.n)
    if not problem.is_solved_by(
        Candidate.of(origin, start_at_origin(problem.matrix.storage, problem.lcp, origin))
    ):
        attempt.offer(*SupportSystem.kept_for(attempt).finished(attempt.start))


def finish_start(attempt: Attempt) -> None:
    """Finish the start before the methods that would ignore it."""
    assert attempt.start is not None
    attempt.budget.check()
    offer_finished(attempt, attempt.start, Knowledge.SOLVED, _SOLVES_PER_START)


@link
def is_like_a_step(lcp: Lcp, point: Point) -> bool:
    """Whether a solution has few ties and, unless it is tiny, some slack rows. HTP would gain little."""
    n, (nonzeros, _, ties) = len(lcp.q), mark_tight(lcp, point, None)
    return ties <= nonzeros and (n <= MAX_ORDER or nonzeros + ties <= _TIGHT_SHARE * n)


@helper
def inherits_search(lcp: Lcp, point: Point, start: Floats) -> bool:
    """Whether a large solution is so like its start that the search need not be repeated."""
    nonzeros, before = count_nonzeros(point.x), count_nonzeros(start)
    return (
        len(start) > MAX_ORDER and _KEPT_SHARE * before <= nonzeros <= before and is_like_a_step(lcp, point)
    )
