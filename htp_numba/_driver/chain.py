"""The chain for small problems: warm start, HTP on a working set, pivoting, finish, search.

It is serial, and serves `solve`, `solve_many` and the caller's `@njit` alike. Each of its links
compiles only when a problem first needs it.
"""

from typing import NamedTuple

import numpy as np

from .._compile import Floats, flag, intp, link
from .._core.attempt import INDEPENDENT, SEARCHED, SOLVED, SPARSEST, UNSOLVED
from .._core.budget import Work
from .._core.origin import move_to_origin
from .._core.residual import EXACT, Lcp, Point
from .._matrix.primitives import Storage
from .._methods.finish import AS_IT_IS, FULLY, ONLY_NOISE, polish
from .._methods.htp.working_set import solve_working_sets
from .._methods.pivoting.lemke import NEAR_MISS, pivot
from .._methods.pivoting.path import PAUSED
from .._sparsify.small import search_small
from .._sparsify.uniqueness import check_independence, classify
from .intake import Given, take_in
from .warm import is_like_a_step, try_start, what_is_inherited

FINDERS = "htp", "warm_start", "lemke", "enumeration"
HTP, WARM_START, LEMKE, ENUMERATION = range(4)

_PIVOTED_ORDER = 48  # up to here, pivoting has ended before HTP has found its step

_start, _inherit, _is_step = try_start.compiled, what_is_inherited.compiled, is_like_a_step.compiled
_pivot, _polish = pivot.compiled, polish.compiled
_classify, _independence, _search = classify.compiled, check_independence.compiled, search_small.compiled


class Request(NamedTuple):
    tol: float
    check_finite: bool
    covers: int  # covering vectors for Lemke's method; with none, HTP is on its own
    effort: float  # multiplies the work of the search for a sparser solution; 0 turns it off
    max_iter: int
    max_cost: float  # for each link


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
    return _polish(matrix, lcp, point, FULLY, flag(False))[0] if lcp.tol < residual < NEAR_MISS else residual


_htp, _mended = _iterate.compiled, _mend.compiled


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
        knowledge, residual, nit, warm = _start(matrix, lcp, point, suits_htp, max_iter, covers > 0)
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
    if finder == WARM_START and knowledge == INDEPENDENT and effort > 0.0:
        knowledge = _inherit(lcp, point, given.start)
    if UNSOLVED < knowledge < SEARCHED and effort > 0.0 and covers > 0:
        knowledge, sparser, more, afar = _search(
            matrix, lcp, point, knowledge, effort, max_iter - nit, flag(False)
        )
        if sparser == sparser:
            finder, residual = ENUMERATION if afar else finder, sparser
        nit += more
        if finder == WARM_START and INDEPENDENT <= knowledge < SEARCHED and _is_step(lcp, point):
            knowledge = SEARCHED  # the next steps could not afford more
    elif UNSOLVED < knowledge < SEARCHED and (effort > 0.0 or knowledge == SOLVED):
        knowledge = _classify(lcp, point, knowledge)[0]
    for i in range(len(x)):
        w[i] = w[i] - (lcp.q[i] - given.q[i]) if knowledge >= UNSOLVED else np.nan
    return knowledge, finder, residual, nit
