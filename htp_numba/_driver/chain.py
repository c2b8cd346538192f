"""The chain, which is the compiled route for small problems: warm start, HTP, pivoting, and the search.

It runs in one thread, and serves `solve`, `solve_many` and the caller's `@njit` alike. Each of its links
compiles only when a problem first needs it.
"""

from typing import NamedTuple

import numpy as np

from .._compile import Floats, helper, intp, link
from .._core.attempt import INDEPENDENT, INHERITED, ISOLATED, SEARCHED, SOLVED, SPARSEST, UNSOLVED
from .._core.box import Box, bounds, is_orthant, project
from .._core.budget import SLICE_COST, Work
from .._core.lcp import Lcp, Point, copy_point, count_nonzeros, new_point
from .._core.origin import drop_far_bounds, move_to_origin
from .._core.parts import find_parts
from .._core.residual import measure_serially
from .._matrix.primitives import Storage
from .._methods.enumeration.branching import MAX_ORDER
from .._methods.finish import polish
from .._methods.htp.working_set import solve_working_sets
from .._methods.parts import solve_small_parts
from .._methods.pivoting.lemke import pivot
from .._sparsify.small import search_nearby, search_small_parts
from .._sparsify.uniqueness import check_independence, classify
from .intake import Given, restore_q, take_in
from .warm import inherits_search, is_like_a_step, try_start

FINDERS = "htp", "warm_start", "lemke", "enumeration"
HTP, WARM_START, LEMKE, ENUMERATION = range(4)
NEEDS_FAR_BOUNDS = -2  # in the place of knowledge: nothing was found inside the bounds that were left out
CHAIN_COVERS = 2  # Python's route tries further covering vectors only once infeasibility is ruled out

_PIVOTED_ORDER = 48  # up to here, pivoting has ended before HTP has found its step
# A link may cost what the interior-point method would, which is a fixed part and one for each entry of M.
# The last number limits how long Ctrl-C has to wait.
_FIXED_COST, _ENTRY_COST, _LONGEST_LINK = 2e7, 500.0, 2 * SLICE_COST


class Request(NamedTuple):
    tol: float
    check_finite: bool
    covers: int  # for Lemke's method. With none HTP is on its own, and with extra ones no route follows.
    effort: float  # multiplies the work of the search for a sparser solution; 0 turns it off
    max_iter: int
    max_cost: float  # for each link
    drops_far_bounds: bool


class Standing(NamedTuple):
    """What the chain knows about its point."""

    knowledge: int
    finder: int
    residual: float
    nit: int


def link_cost(entries: int) -> float:
    cost = _FIXED_COST + _ENTRY_COST * entries
    return cost if cost < _LONGEST_LINK else _LONGEST_LINK


@helper
def _work_left(request: Request, nit: int) -> Work:
    return Work(request.max_iter - nit, request.max_cost)


@helper
def _wants_htp(lcp: Lcp, request: Request, suits_htp: bool) -> bool:
    return request.covers == 0 or (suits_htp and len(lcp.q) > _PIVOTED_ORDER)


@link
def _find(
    matrix: Storage, lcp: Lcp, point: Point, request: Request, warm: bool, suits_htp: bool
) -> tuple[int, int, float, int]:
    """Try the warm start, then HTP, then pivoting, and keep the best point."""
    knowledge, finder, residual, nit, can_pivot = UNSOLVED, HTP, np.inf, intp(0), request.covers > 0
    if warm:
        knowledge, residual, nit, warm = try_start(matrix, lcp, point, suits_htp, request.max_iter, can_pivot)
        finder = finder if knowledge == UNSOLVED else WARM_START
    if knowledge == UNSOLVED and _wants_htp(lcp, request, suits_htp):
        if not warm:
            move_to_origin(lcp, point.x)
        limit = _work_left(request, nit)
        knowledge, residual, more, _ = solve_working_sets(matrix, lcp, point, limit, can_pivot)
        if knowledge != UNSOLVED and more == 0 and not warm:
            return SPARSEST, finder, residual, nit
        if knowledge == SOLVED:
            residual = polish(matrix, lcp, point, 0, suits_htp)[0]
        nit += more
    if not can_pivot or (nit >= request.max_iter and residual < np.inf):
        return knowledge, finder, residual, nit
    # Pivoting is also the quickest cure for a dependent support.
    checked = check_independence(matrix, lcp, point.x) if knowledge == SOLVED else knowledge
    if checked != UNSOLVED:
        return checked, finder, residual, nit
    end = new_point(len(lcp.q))
    known, reached, pivots = pivot(matrix, lcp, end, request.covers, _work_left(request, nit))
    if known == UNSOLVED and residual < reached:
        return knowledge, finder, residual, nit + pivots
    copy_point(end, point)
    return known, LEMKE, reached, nit + pivots


@link
def _find_by_parts(
    matrix: Storage, lcp: Lcp, point: Point, request: Request, standing: Standing
) -> tuple[int, int, float, int]:
    parts, limit = find_parts(matrix, len(lcp.q)), _work_left(request, standing.nit)
    knowledge, residual, nit, _ = solve_small_parts(matrix, lcp, point, parts, request.covers, limit)
    return knowledge, ENUMERATION, residual, standing.nit + nit


@link
def _sparsify(
    matrix: Storage, lcp: Lcp, point: Point, request: Request, start: Floats, standing: Standing
) -> tuple[int, int, float, int]:
    (knowledge, finder, residual, nit), n = standing, len(lcp.q)
    if knowledge == SOLVED and finder == LEMKE:
        knowledge = max(SOLVED, check_independence(matrix, lcp, point.x))
    knowledge, nonzeros, _ = classify(lcp, point, knowledge)
    if request.effort == 0.0 or request.covers == 0 or knowledge == SPARSEST:
        return knowledge, finder, residual, nit
    is_step = finder == WARM_START and knowledge >= INDEPENDENT
    if is_step and knowledge < ISOLATED and inherits_search(lcp, point, start):
        return INHERITED, finder, residual, nit
    if n > MAX_ORDER and knowledge < ISOLATED:
        knowledge, nodes = search_nearby(
            matrix, lcp, point, knowledge, request.effort, request.max_iter - nit
        )
        nit += nodes
        if count_nonzeros(point.x) < nonzeros:
            residual, nonzeros = measure_serially(matrix, lcp, point), count_nonzeros(point.x)
    if knowledge < SEARCHED:
        knowledge, nodes, _, is_from_elsewhere = search_small_parts(
            matrix, lcp, point, find_parts(matrix, n), knowledge, request.effort, request.max_iter - nit
        )
        nit, finder = nit + nodes, ENUMERATION if is_from_elsewhere else finder
        residual = measure_serially(matrix, lcp, point) if count_nonzeros(point.x) < nonzeros else residual
    if is_step and knowledge < SEARCHED and is_like_a_step(lcp, point):
        knowledge = SEARCHED  # a time step cannot afford more
    return knowledge, finder, residual, nit


@link
def _solve(
    matrix: Storage, lcp: Lcp, point: Point, request: Request, start: Floats, suits_htp: bool
) -> tuple[int, int, float, int]:
    if len(start) > 0 or _wants_htp(lcp, request, suits_htp):
        standing = Standing(*_find(matrix, lcp, point, request, len(start) > 0, suits_htp))
    else:  # `_find` would do the same, but the smallest calls need not compile it
        knowledge, residual, nit = pivot(matrix, lcp, point, request.covers, _work_left(request, intp(0)))
        standing = Standing(knowledge, intp(LEMKE), residual, nit)
    if standing.knowledge == UNSOLVED and request.covers > CHAIN_COVERS:
        standing = Standing(*_find_by_parts(matrix, lcp, point, request, standing))
    if standing.knowledge == SOLVED or (UNSOLVED < standing.knowledge < SPARSEST and request.effort > 0.0):
        return _sparsify(matrix, lcp, point, request, start, standing)
    return standing.knowledge, standing.finder, standing.residual, standing.nit


@link
def _solve_without_far_bounds(
    matrix: Storage, lcp: Lcp, point: Point, request: Request, start: Floats, suits_htp: bool
) -> tuple[int, int, float, int]:
    near = Box(np.empty(len(lcp.box.lower)), np.empty(len(lcp.box.lower)))
    if drop_far_bounds(lcp, near) == 0:
        return _solve(matrix, lcp, point, request, start, suits_htp)
    relaxed, is_inside = Lcp(lcp.q, near, lcp.row_sizes, lcp.tol), True
    knowledge, finder, residual, nit = _solve(matrix, relaxed, point, request, start, suits_htp)
    for i in range(len(lcp.q)):
        value = project(point.x[i], *bounds(lcp.box, i))
        point.x[i], is_inside = value, is_inside and value == point.x[i]
    if knowledge >= SOLVED and is_inside:
        return knowledge, finder, residual, nit
    return NEEDS_FAR_BOUNDS, finder, measure_serially(matrix, lcp, point), nit


@link
def run_chain(
    matrix: Storage, given: Given, x: Floats, w: Floats, request: Request
) -> tuple[int, int, float, int]:
    """Fill in x and w. Return the fields of `Standing`, with the input's fault in the place of knowledge."""
    lcp, suits_htp, fault = take_in(matrix, given, request.tol, request.check_finite, x)
    point, standing = Point(x, w, np.empty(len(x))), (fault, intp(HTP), np.inf, intp(0))
    if not fault and request.drops_far_bounds and not is_orthant(lcp.box):
        standing = _solve_without_far_bounds(matrix, lcp, point, request, given.start, suits_htp)
    elif not fault:
        standing = _solve(matrix, lcp, point, request, given.start, suits_htp)
    for i in range(len(x) if fault else 0):
        w[i] = np.nan
    restore_q(given, lcp, w)
    return standing
