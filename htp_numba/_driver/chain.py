"""The chain for small problems: warm start, HTP on a working set, pivoting, finish, search.

It is serial, and serves `solve`, `solve_many` and the caller's `@njit` alike. Each of its links
compiles only when a problem first needs it.
"""

from typing import NamedTuple

import numpy as np

from .._compile import Floats, flag, helper, intp, link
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
    is_origin = knowledge != UNSOLVED and nit == 0 and not warm
    return SPARSEST if is_origin else knowledge, residual, nit


@link
def _before_pivoting(
    matrix: Storage, lcp: Lcp, point: Point, request: Request, warm: bool, suits_htp: bool
) -> tuple[int, int, float, int]:
    """The warm start, then HTP."""
    knowledge, finder, residual, nit, can_pivot = UNSOLVED, HTP, np.inf, intp(0), request.covers > 0
    if warm:
        knowledge, residual, nit, warm = try_start(matrix, lcp, point, suits_htp, request.max_iter, can_pivot)
        finder = finder if knowledge == UNSOLVED else WARM_START
    if knowledge == UNSOLVED and _wants_htp(lcp, request, suits_htp):
        limit = Work(request.max_iter - nit, request.max_cost)
        knowledge, residual, more = _iterate(matrix, lcp, point, warm, limit, can_pivot)
        if knowledge == SOLVED:
            residual = polish(matrix, lcp, point, ONLY_NOISE, suits_htp)[0]
        nit += more
    if knowledge == SOLVED and can_pivot and nit < request.max_iter:
        # A dependent support counts as unsolved, as pivoting is the quickest cure.
        knowledge = check_independence(matrix, lcp, point.x)
    return knowledge, finder, residual, nit


@helper
def _wants_htp(lcp: Lcp, request: Request, suits_htp: bool) -> bool:
    return request.covers == 0 or (suits_htp and len(lcp.q) > _PIVOTED_ORDER)


@link
def _mend(matrix: Storage, lcp: Lcp, point: Point) -> tuple[int, float]:
    """Finish the end of a path that is not exact. Return what is known, and the residual."""
    residual, is_regular, _, _ = polish(matrix, lcp, point, AS_IT_IS, flag(False))
    if lcp.tol < residual < NEAR_MISS:
        residual, is_regular, _, _ = polish(matrix, lcp, point, FULLY, flag(False))
    if not residual <= lcp.tol:
        return UNSOLVED, residual
    # A pivot on rounding error can have let a dependent column into the basis.
    return INDEPENDENT if is_regular else max(SOLVED, check_independence(matrix, lcp, point.x)), residual


@link
def _sparsify(
    matrix: Storage,
    lcp: Lcp,
    point: Point,
    request: Request,
    start: Floats,
    standing: tuple[int, int, float, int],
) -> tuple[int, int, float, int]:
    knowledge, finder, residual, nit = standing
    if request.effort == 0.0 or request.covers == 0:
        return classify(lcp, point, knowledge)[0], finder, residual, nit
    if finder == WARM_START and knowledge == INDEPENDENT:
        knowledge = what_is_inherited(lcp, point, start)
    if knowledge < SEARCHED:
        nodes = request.max_iter - nit
        knowledge, sparser, nodes, is_afar = search_small(
            matrix, lcp, point, knowledge, request.effort, nodes, flag(False)
        )
        nit += nodes
        if sparser == sparser:
            finder, residual = ENUMERATION if is_afar else finder, sparser
    if finder == WARM_START and INDEPENDENT <= knowledge < SEARCHED and is_like_a_step(lcp, point):
        knowledge = SEARCHED  # a time step cannot afford more
    return knowledge, finder, residual, nit


@link
def run_chain(
    matrix: Storage, given: Given, x: Floats, w: Floats, request: Request
) -> tuple[int, int, float, int]:
    """Fill in x and w.

    Return what is known about them or the input's fault, their finder, their residual and the iterations.
    """
    tol, check_finite, covers, effort, max_iter, max_cost = request
    lcp, suits_htp, knowledge = take_in(matrix, given, tol, check_finite, x)
    point, warm = Point(x, w, np.empty(len(x))), len(given.start) > 0
    finder, residual, nit = HTP, np.inf, intp(0)
    if knowledge == UNSOLVED and (warm or _wants_htp(lcp, request, suits_htp)):
        knowledge, finder, residual, nit = _before_pivoting(matrix, lcp, point, request, warm, suits_htp)
    for cover in range(covers):
        if knowledge != UNSOLVED or (nit >= max_iter and residual < np.inf):
            break
        outcome, residual, pivots, nonzeros = pivot(matrix, lcp, point, cover, max_iter - nit, max_cost)
        finder, nit = LEMKE, nit + pivots
        if outcome == PAUSED:
            break
        if residual <= EXACT and residual <= tol:
            knowledge = SPARSEST if nonzeros <= 1 else INDEPENDENT
        else:
            knowledge, residual = _mend(matrix, lcp, point)
    if knowledge == SOLVED or (UNSOLVED < knowledge < SPARSEST and effort > 0.0):
        standing = intp(knowledge), intp(finder), residual, nit
        knowledge, finder, residual, nit = _sparsify(matrix, lcp, point, request, given.start, standing)
    for i in range(len(x)):
        w[i] = w[i] - (lcp.q[i] - given.q[i]) if knowledge >= UNSOLVED else np.nan
    return knowledge, finder, residual, nit
