"""The chain for small problems: warm start, HTP on a working set, pivoting, finish, search.

It is serial, and serves `solve`, `solve_many` and the caller's `@njit` alike. Python calls its links
one at a time, so that each compiles only when a problem first needs it.
"""

from typing import NamedTuple

import numpy as np

from .._compile import flag, link
from .._core.attempt import INDEPENDENT, SEARCHED, SOLVED, SPARSEST, UNSOLVED
from .._core.box import bounds, violation
from .._core.budget import Work
from .._core.origin import move_to_origin
from .._core.residual import EXACT, NOISE, Lcp, Point, measure
from .._matrix.primitives import Storage
from .._methods.finish import AS_IT_IS, FULLY, ONLY_NOISE, Finishing, polish
from .._methods.htp.working_set import solve_working_sets
from .._methods.pivoting.lemke import pivot
from .._methods.pivoting.path import PAUSED
from .._sparsify.small import search_small
from .._sparsify.uniqueness import check_independence, classify

FINDERS = "htp", "warm_start", "lemke", "enumeration"
HTP, WARM_START, LEMKE, ENUMERATION = range(4)

_WARM_SOLVES = 6
_NEAR_MISS = 1e-3  # the residual of a path that rounding has led only a little astray
_PIVOTED_ORDER = 48  # up to here, pivoting has ended before HTP has found its step


class Request(NamedTuple):
    warm: bool  # whether the point holds x0; if not, its content is ignored
    suits_htp: bool
    covers: int  # covering vectors for Lemke's method; with none, HTP is on its own
    effort: float  # multiplies the work of the search for a sparser solution; 0 turns it off
    max_iter: int
    max_cost: float  # for each link


@link
def _judge_start(matrix: Storage, lcp: Lcp, point: Point) -> tuple[bool, float]:
    """Keep x0 only if it is less wrong than the origin, and say so. Return the residual of what is kept."""
    n = len(lcp.q)
    origin = Point(np.empty(n), np.empty(n), np.empty(n))
    move_to_origin(lcp, origin.x)
    cold, warm, lead = measure(matrix, lcp, origin), measure(matrix, lcp, point), 0.0
    for i in range(n):
        lower, upper = bounds(lcp.box, i)
        lead += violation(origin.x[i], origin.w[i], lower, upper) - violation(
            point.x[i], point.w[i], lower, upper
        )
    if cold > lcp.tol and lead > 0.0:
        return True, warm
    for i in range(n):
        point.x[i], point.w[i], point.scale[i] = origin.x[i], origin.w[i], origin.scale[i]
    return False, cold


@link
def _iterate(
    matrix: Storage, lcp: Lcp, point: Point, warm: bool, limit: Work, can_pivot: bool
) -> tuple[int, float, int]:
    if not warm:
        move_to_origin(lcp, point.x)
    return solve_working_sets(matrix, lcp, point, np.empty(0), limit, can_pivot)[:3]


_start, _htp, _pivot, _polish = _judge_start.compiled, _iterate.compiled, pivot.compiled, polish.compiled
_classify, _independence = classify.compiled, check_independence.compiled


@link
def run_chain(matrix: Storage, lcp: Lcp, point: Point, request: Request) -> tuple[int, int, float, int]:
    """Leave a measured point. Return what is known about it, its finder, its residual and the iterations."""
    warm, suits_htp, covers, effort, max_iter, max_cost = request
    knowledge, finder, residual, nit = UNSOLVED, HTP, np.inf, 0
    if warm:
        warm, residual = _start(matrix, lcp, point)
    if warm and covers > 0:
        residual, independent, nit, _ = _polish(
            matrix, lcp, point, Finishing(min(_WARM_SOLVES, max_iter), NOISE), suits_htp
        )
        if residual <= lcp.tol:
            knowledge, finder = INDEPENDENT if independent else SOLVED, WARM_START
    if knowledge == UNSOLVED and (covers == 0 or (suits_htp and len(lcp.q) > _PIVOTED_ORDER)):
        knowledge, residual, iterations = _htp(
            matrix, lcp, point, warm, Work(max_iter - nit, max_cost), covers > 0
        )
        if knowledge != UNSOLVED and iterations == 0 and not warm:  # the origin
            return SPARSEST, finder, residual, nit
        if knowledge == SOLVED:
            residual = _polish(matrix, lcp, point, ONLY_NOISE, suits_htp)[0]
        nit += iterations
    if knowledge == SOLVED and covers > 0 and nit < max_iter:
        knowledge = _independence(
            matrix, lcp, point.x
        )  # if the support is dependent, pivoting is the quickest cure
    cover = 0
    while knowledge == UNSOLVED and cover < covers and (nit < max_iter or residual == np.inf):
        outcome, residual, pivots, nonzeros = _pivot(matrix, lcp, point, cover, max_iter - nit, max_cost)
        finder, nit, cover = LEMKE, nit + pivots, cover + 1
        if outcome == PAUSED:
            break
        if residual <= EXACT and residual <= lcp.tol and nonzeros <= 1:
            return SPARSEST, finder, residual, nit
        if not (residual <= EXACT and residual <= lcp.tol):
            residual = _polish(matrix, lcp, point, AS_IT_IS, flag(False))[0]
        if lcp.tol < residual < _NEAR_MISS:
            residual = _polish(matrix, lcp, point, FULLY, flag(False))[0]
        knowledge = INDEPENDENT if residual <= lcp.tol else UNSOLVED
    if knowledge != UNSOLVED and effort > 0.0 and covers > 0:
        knowledge, sparser, nodes, elsewhere = search_small(
            matrix, lcp, point, knowledge, effort, max_iter - nit
        )
        if sparser == sparser:
            finder, residual = ENUMERATION if elsewhere else finder, sparser
        nit += nodes
        if finder == WARM_START and INDEPENDENT <= knowledge < SEARCHED:
            # With few ties, that search is enough for a support that an earlier step has chosen.
            _, nonzeros, ties = _classify(lcp, point, knowledge)
            knowledge = SEARCHED if ties <= nonzeros else knowledge
    elif knowledge != UNSOLVED and (effort > 0.0 or knowledge == SOLVED):
        knowledge = _classify(lcp, point, knowledge)[0]
    return knowledge, finder, residual, nit
