"""The chain for small problems: warm start, HTP on a working set, pivoting, finish, search.

It is serial, and serves `solve`, `solve_many` and the caller's `@njit` alike. Each of its links
compiles only when a problem first needs it.
"""

from typing import NamedTuple

import numpy as np

from .._compile import Floats, flag, intp, link
from .._core.attempt import INDEPENDENT, SOLVED, SPARSEST, UNSOLVED
from .._core.budget import Work
from .._core.origin import judge_start, move_to_origin
from .._core.residual import EXACT, NOISE, Lcp, Point
from .._matrix.primitives import Storage
from .._methods.finish import AS_IT_IS, FULLY, ONLY_NOISE, Finishing, polish
from .._methods.htp.working_set import solve_working_sets
from .._methods.pivoting.lemke import pivot
from .._methods.pivoting.path import PAUSED
from .._sparsify.small import search_small
from .._sparsify.uniqueness import check_independence, classify
from .intake import Given, take_in

FINDERS = "htp", "warm_start", "lemke", "enumeration"
HTP, WARM_START, LEMKE, ENUMERATION = range(4)

_WARM_SOLVES = 6
_NEAR_MISS = 1e-3  # the residual of a path that rounding has led only a little astray
_PIVOTED_ORDER = 48  # up to here, pivoting has ended before HTP has found its step

_judge_start, _pivot, _polish = judge_start.compiled, pivot.compiled, polish.compiled
_classify, _independence, _search = classify.compiled, check_independence.compiled, search_small.compiled


class Request(NamedTuple):
    tol: float
    check_finite: bool
    covers: int  # covering vectors for Lemke's method; with none, HTP is on its own
    effort: float  # multiplies the work of the search for a sparser solution; 0 turns it off
    max_iter: int
    max_cost: float  # for each link


@link
def _try_start(
    matrix: Storage, lcp: Lcp, point: Point, suits_htp: bool, request: Request
) -> tuple[int, float, int, bool]:
    """Return what is known, the residual, the iterations, and whether the point is better than the origin."""
    warm, residual = _judge_start(matrix, lcp, point)
    if not warm or request.covers == 0:
        return UNSOLVED, residual, 0, warm
    effort = Finishing(min(_WARM_SOLVES, request.max_iter), NOISE)
    residual, independent, nit, _ = _polish(matrix, lcp, point, effort, suits_htp)
    return (
        UNSOLVED if not residual <= lcp.tol else INDEPENDENT if independent else SOLVED,
        residual,
        nit,
        warm,
    )


@link
def _iterate(
    matrix: Storage, lcp: Lcp, point: Point, warm: bool, limit: Work, can_pivot: bool
) -> tuple[int, float, int]:
    if not warm:
        move_to_origin(lcp, point.x)
    knowledge, residual, nit, _ = solve_working_sets(matrix, lcp, point, np.empty(0), limit, can_pivot)
    if knowledge != UNSOLVED and nit == 0 and not warm:  # the origin
        return SPARSEST, residual, nit
    return knowledge, residual, nit


@link
def _mend(matrix: Storage, lcp: Lcp, point: Point) -> float:
    """Finish the end of a path that is not exact. Return the residual."""
    residual = _polish(matrix, lcp, point, AS_IT_IS, flag(False))[0]
    return _polish(matrix, lcp, point, FULLY, flag(False))[0] if lcp.tol < residual < _NEAR_MISS else residual


_start, _htp, _mended = _try_start.compiled, _iterate.compiled, _mend.compiled


@link
def run_chain(
    matrix: Storage, given: Given, x: Floats, w: Floats, request: Request
) -> tuple[int, int, float, int]:
    """Fill in x and w.

    Return what is known about them or the input's fault, their finder, their residual and the iterations.
    """
    tol, check_finite, covers, effort, max_iter, max_cost = request
    lcp, suits_htp, knowledge = take_in(matrix, given, tol, check_finite, x)
    point, finder, residual, nit, warm = Point(x, w, np.empty(len(x))), HTP, np.inf, intp(0), flag(False)
    if knowledge == UNSOLVED and len(given.start):
        knowledge, residual, nit, warm = _start(matrix, lcp, point, suits_htp, request)
        finder = finder if knowledge == UNSOLVED else WARM_START
    if knowledge == UNSOLVED and (covers == 0 or (suits_htp and len(x) > _PIVOTED_ORDER)):
        knowledge, residual, more = _htp(matrix, lcp, point, warm, Work(max_iter - nit, max_cost), covers > 0)
        if knowledge == SOLVED:
            residual = _polish(matrix, lcp, point, ONLY_NOISE, suits_htp)[0]
        nit += more
    if knowledge == SOLVED and covers > 0 and nit < max_iter:
        knowledge = _independence(matrix, lcp, x)  # pivoting is the quickest cure for a dependent support
    for cover in range(covers):
        if knowledge != UNSOLVED or (nit >= max_iter and residual < np.inf):
            break
        outcome, residual, pivots, nonzeros = _pivot(matrix, lcp, point, cover, max_iter - nit, max_cost)
        finder, nit = LEMKE, nit + pivots
        if outcome == PAUSED:
            break
        if residual <= EXACT and residual <= tol:
            knowledge = SPARSEST if nonzeros <= 1 else INDEPENDENT
        else:
            residual = _mended(matrix, lcp, point)
            knowledge = INDEPENDENT if residual <= tol else UNSOLVED
    if UNSOLVED < knowledge < SPARSEST and effort > 0.0 and covers > 0:
        is_warm = finder == WARM_START
        knowledge, sparser, more, afar = _search(
            matrix, lcp, point, knowledge, effort, max_iter - nit, is_warm
        )
        if sparser == sparser:
            finder, residual = ENUMERATION if afar else finder, sparser
        nit += more
    elif UNSOLVED < knowledge < SPARSEST and (effort > 0.0 or knowledge == SOLVED):
        knowledge = _classify(lcp, point, knowledge)[0]
    for i in range(len(x)):
        w[i] = w[i] - (lcp.q[i] - given.q[i]) if knowledge >= UNSOLVED else np.nan
    return knowledge, finder, residual, nit
