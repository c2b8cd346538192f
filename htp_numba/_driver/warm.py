"""What a warm start is worth. As a rule it is the solution of the step before."""

import numpy as np

from .._compile import Floats, helper, kernel, link
from .._core.attempt import REGULAR, SOLVED, UNSOLVED, Attempt
from .._core.box import bounds, project
from .._core.budget import LARGEST_COUNT
from .._core.lcp import Lcp, Point, count_nonzeros, new_point
from .._core.origin import start_at_origin, total_violation
from .._core.residual import measure
from .._matrix.primitives import Storage
from .._methods.enumeration.branching import MAX_ORDER
from .._methods.finish import polish
from .._methods.gauss_seidel import has_ample_margin
from .._methods.support_system import ELIMINATED_ORDER, SupportSystem, offer_finished
from .._sparsify.uniqueness import mark_tight

_SOLVES = 6
# Shares of the origin's violation. A staler start costs more to mend than a cold one, so it gets one solve.
_STALE, _STALE_FOR_PIVOTING = 0.3, 0.1
_KEPT_SHARE = 0.8  # of its nonzeros; a start that loses more was no earlier answer
_TIGHT_SHARE = 0.9  # of the rows; more are tight where M is a dictionary, whose supports are easily outdone


@kernel
def _best_multiple(lcp: Lcp, point: Point, multiple: Point) -> float:
    """The factor that gives x'w = 0. A load that has only grown or shrunk keeps the support."""
    (x, w, _), load, stiffness = point, 0.0, 0.0
    for i in range(len(x)):
        load, stiffness = load - x[i] * lcp.q[i], stiffness + x[i] * (w[i] - lcp.q[i])
    factor = load / stiffness if 0.0 < load / stiffness < np.inf else 1.0
    for i in range(len(x)):
        lower, upper = bounds(lcp.box, i)
        multiple.x[i] = project(factor * x[i], lower, upper)
        multiple.w[i] = factor * (w[i] - lcp.q[i]) + lcp.q[i]
    return factor


@helper
def judge_start(matrix: Storage, lcp: Lcp, point: Point, multiple: Point) -> tuple[float, float, float]:
    """Measure the start in `point`, and write its best multiple.

    Return its residual, and the violation of each as a share of the origin's.
    A start with a share of 1 or more is useless.
    """
    residual = measure(matrix, lcp, point)
    if start_at_origin(matrix, lcp, multiple) <= lcp.tol:
        return residual, np.inf, np.inf
    cold = total_violation(lcp, multiple)
    _best_multiple(lcp, point, multiple)
    share = 0.0 if residual <= lcp.tol else total_violation(lcp, point) / cold
    return residual, share, total_violation(lcp, Point(point.x, multiple.w, point.scale)) / cold


@link
def try_start(
    matrix: Storage, lcp: Lcp, point: Point, suits_htp: bool, max_solves: int, may_finish: bool
) -> tuple[int, float, int, bool]:
    """Return what is known, the residual, the solves, and whether HTP should go on from the point."""
    residual, share, multiple_share = judge_start(matrix, lcp, point, new_point(len(lcp.q)))
    # A support that cannot be mended hinders HTP. But under a limit, x0 may be where the last call stopped.
    goes_on = share < 1.0 and (max_solves < LARGEST_COUNT or not may_finish)
    share = min(share, multiple_share)
    if not (may_finish and share < 1.0):
        return UNSOLVED, residual if goes_on else np.inf, 0, goes_on
    solves = _SOLVES if share < (_STALE if suits_htp else _STALE_FOR_PIVOTING) else 1
    residual, is_regular, solves, _ = polish(matrix, lcp, point, min(solves, max_solves), suits_htp)
    return (
        UNSOLVED if not residual <= lcp.tol else REGULAR if is_regular else SOLVED,
        residual,
        solves,
        goes_on,
    )


def run_kept_factors(attempt: Attempt) -> None:
    """For a `Solver` with a large support. The last factorisation is bordered, or else replaced."""
    problem, start = attempt.problem, attempt.start
    assert start is not None
    is_large = np.count_nonzero(problem.is_inner(start)) > ELIMINATED_ORDER
    if is_large and not has_ample_margin(problem.matrix):
        attempt.budget.check()
        system = SupportSystem.kept_for(problem, lambda: attempt.balanced_scaling, attempt.budget)
        attempt.offer(*system.finished(start))


def run_warm_start(attempt: Attempt) -> None:
    """Drop a useless start. Offer a useful one, unless HTP is about to improve it."""
    problem, start = attempt.problem, attempt.start
    assert start is not None
    point, multiple = Point(start, *np.empty((2, problem.n))), new_point(problem.n)
    residual, share, multiple_share = judge_start(problem.matrix.storage, problem.lcp, point, multiple)
    if multiple_share < share and problem.measure(multiple.x).residual < residual:
        start, share = multiple.x, multiple_share  # iterations are slow to resize x
    attempt.start = start if share < 1.0 else None
    iterates = attempt.method in ("auto", "htp") and problem.suits_htp
    if share < 1.0 and not (iterates and problem.matrix.has_entries and not problem.is_small):
        attempt.offer(problem.measure(start))


def finish_start(attempt: Attempt) -> None:
    """For a large problem, before methods that would ignore the start."""
    assert attempt.start is not None
    attempt.budget.check()
    offer_finished(attempt, attempt.start, SOLVED, _SOLVES)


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
