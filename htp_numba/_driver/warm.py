"""The chain's links for a warm start, which is as a rule the solution of the step before."""

import numpy as np

from .._compile import Floats, helper, link
from .._core.attempt import INDEPENDENT, INHERITED, SOLVED, SPARSEST, UNSOLVED
from .._core.budget import LARGEST_COUNT
from .._core.origin import total_violation, violation_at_origin
from .._core.residual import NOISE, Lcp, Point, measure
from .._matrix.primitives import Storage
from .._methods.enumeration import MAX_ORDER
from .._methods.finish import Finishing, polish
from .._sparsify.uniqueness import mark_tight

_SOLVES = 6
# Shares of the origin's violation. A staler start costs more to mend than a cold one, so it gets one solve.
_STALE, _STALE_FOR_PIVOTING = 0.3, 0.1
_KEPT_SHARE = 0.8  # of its nonzeros; a start that loses more was no earlier answer
_TIGHT_SHARE = 0.9  # of the rows; more are tight where M is a dictionary, whose supports are easily outdone


@helper
def _violation_of_best_multiple(lcp: Lcp, point: Point) -> float:
    """A load that has only grown or shrunk leaves the support as it was. The multiple has x'w = 0."""
    (x, w, scale), load, stiffness = point, 0.0, 0.0
    for i in range(len(x)):
        load, stiffness = load - x[i] * lcp.q[i], stiffness + x[i] * (w[i] - lcp.q[i])
    if not 0.0 < load / stiffness < np.inf:
        return np.inf
    stretched = np.empty(len(x))
    for i in range(len(x)):
        stretched[i] = load / stiffness * (w[i] - lcp.q[i]) + lcp.q[i]
    return total_violation(lcp, Point(x, stretched, scale))


@link
def try_start(
    matrix: Storage, lcp: Lcp, point: Point, suits_htp: bool, max_solves: int, may_finish: bool
) -> tuple[int, float, int, bool]:
    """Return what is known, the residual, the solves, and whether HTP should go on from the point."""
    residual, cold = measure(matrix, lcp, point), violation_at_origin(matrix, lcp)
    stale = total_violation(lcp, point) / cold if cold > 0.0 else np.inf
    # A support that cannot be mended misleads HTP. But under a limit, x0 may be where the last call stopped.
    goes_on = stale < 1.0 and (max_solves < LARGEST_COUNT or not may_finish)
    if cold > 0.0:
        stale = min(stale, _violation_of_best_multiple(lcp, point) / cold)
    if not (may_finish and stale < 1.0):
        return UNSOLVED, residual if goes_on else np.inf, 0, goes_on
    is_fresh = stale < (_STALE if suits_htp else _STALE_FOR_PIVOTING)
    effort = Finishing(min(_SOLVES if is_fresh else 1, max_solves), NOISE)
    residual, independent, solves, _ = polish(matrix, lcp, point, effort, suits_htp)
    knowledge = UNSOLVED if not residual <= lcp.tol else INDEPENDENT if independent else SOLVED
    return knowledge, residual, solves, goes_on


@link
def is_like_a_step(lcp: Lcp, point: Point) -> bool:
    """Whether a solution has few ties and, unless it is tiny, some slack rows. HTP would gain little."""
    n, (nonzeros, _, ties) = len(lcp.q), mark_tight(lcp, point, None)
    return ties <= nonzeros and (n <= MAX_ORDER or nonzeros + ties <= _TIGHT_SHARE * n)


@link
def what_is_inherited(lcp: Lcp, point: Point, start: Floats) -> int:
    """What is known about an independent solution on the support of `start`."""
    nonzeros, _, ties = mark_tight(lcp, point, None)
    if len(start) <= MAX_ORDER or nonzeros <= 1:
        return INDEPENDENT  # the search may well be complete
    if ties == 0:
        return SPARSEST
    before = 0
    for i in range(len(start)):
        before += start[i] != 0.0
    is_alike = _KEPT_SHARE * before <= nonzeros <= before
    return INHERITED if is_alike and is_like_a_step(lcp, point) else INDEPENDENT
