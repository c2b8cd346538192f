"""The chain, the compiled solver for small problems: warm start, HTP, pivoting, and branch and bound.

It runs in one thread, and serves `solve`, `solve_many` and the caller's `@njit` alike. Each of its links
compiles only when a problem first needs it.
"""

from typing import NamedTuple

import numpy as np

from .._compile import Code, Floats, flag, helper, intp, link
from .._core.attempt import SEARCH_BASE_NS
from .._core.box import Box, bounds, is_orthant, project
from .._core.budget import SLICE_COST, Work
from .._core.knowledge import Knowledge, Stop
from .._core.lcp import Lcp, Point, copy_point, count_nonzeros, new_point
from .._core.minors import has_crowded_row, has_negative_minor
from .._core.origin import drop_far_bounds, move_to_origin
from .._core.residual import measure_serially
from .._matrix.primitives import Storage
from .._methods.enumeration.branching import MAX_ORDER
from .._methods.finish import polish
from .._methods.htp.working_set import solve_working_sets
from .._methods.parts import find_parts, solve_small_parts
from .._methods.pivoting.lemke import FIRST_COVERS, pivot
from .._methods.support_system import ELIMINATED_ORDER
from .._sparsify.lcp.error_bounds import clear_rounding_entries
from .._sparsify.lcp.vertices import search_vertices_briefly
from .._sparsify.proofs.one_solution import is_triangle
from .._sparsify.proofs.small_parts import MAX_SEARCH_NS, TINY_ORDER, search_small_parts
from .._sparsify.proofs.suspects import has_suspect_entries
from .._sparsify.proofs.uniqueness import Curvature, check_independence, classify, curvature
from .intake import Fault, Given, restore_q, take_in
from .warm import inherits_search, is_like_a_step, try_start

_PERSISTENT_COVERS = 12  # covering vectors for Lemke's method
_PIVOTED_ORDER = 48  # Up to this order, pivoting has ended before HTP has found its step.
_LARGEST_SAMPLE = 32  # A block of this order is searched for a negative minor.
_VARIABLES_PER_SAMPLED = 12  # where the whole call may be quick
_SHORT_PATH_PIVOTS_PER_VARIABLE = 2


class Mode(Code):
    """Which methods the chain runs, and for how long."""

    HTP_ALONE = 0
    BRIEF = 1  # Pivoting gets few tries, and no method runs for long.
    PERSISTENT = 2  # Pivoting gets more tries, and the enumeration of small parts follows.


class Finder(Code):
    """The method that has found the chain's point. `result.method` is its name in lower case."""

    HTP = 0
    WARM_START = 1
    LEMKE = 2
    ENUMERATION = 3
    PRINCIPAL_PIVOTING = 4  # for a tridiagonal M, in the place of the chain


FINDERS = tuple(finder.name.lower() for finder in Finder)


class Request(NamedTuple):
    tol: float
    check_finite: bool
    mode: Mode
    effort: float  # multiplies the work of the search for a sparser solution; 0 turns it off
    max_iter: int
    max_cost: float  # for each link
    drops_far_bounds: bool


class Standing(NamedTuple):
    """What the chain knows about its point."""

    knowledge: Knowledge
    finder: Finder
    residual: float
    nit: int


class ChainEnd(NamedTuple):
    """The fields of `Standing`, why the search has ended, and what has kept the chain from solving."""

    knowledge: Knowledge
    finder: Finder
    residual: float
    nit: int
    stop: Stop
    fault: Fault
    needs_far_bounds: bool  # since nothing was found inside the bounds that were left out
    has_suspects: (
        bool  # among the entries of a solution, which may be rounding errors and have not been checked
    )


@helper
def _work_left(request: Request, nit: int) -> Work:
    return Work(request.max_iter - nit, request.max_cost)


@helper
def _pivoting_work(matrix: Storage, lcp: Lcp, x: Floats, request: Request, nit: int) -> Work:
    """If M is not monotone, a path that is not short is mostly far too long."""
    n, work = len(x), _work_left(request, nit)
    is_brief = request.mode == Mode.BRIEF and n > MAX_ORDER
    if is_brief and has_negative_minor(
        matrix, lcp, x, intp(min(_LARGEST_SAMPLE, n // _VARIABLES_PER_SAMPLED))
    ):
        return Work(min(work.iterations, _SHORT_PATH_PIVOTS_PER_VARIABLE * n), work.cost)
    return work


@helper
def _search_cost(n: int, request: Request) -> float:
    """No further part is begun after this much work."""
    if request.mode == Mode.PERSISTENT:
        return request.effort * SEARCH_BASE_NS
    return MAX_SEARCH_NS if n <= MAX_ORDER else SLICE_COST


@helper
def _covers(request: Request) -> int:
    return intp(_PERSISTENT_COVERS if request.mode == Mode.PERSISTENT else FIRST_COVERS)


@helper
def _wants_htp(lcp: Lcp, request: Request, suits_htp: bool) -> bool:
    return request.mode == Mode.HTP_ALONE or (suits_htp and len(lcp.q) > _PIVOTED_ORDER)


@link
def _find(matrix: Storage, lcp: Lcp, point: Point, request: Request, warm: bool, suits_htp: bool) -> Standing:
    """Try the warm start, then HTP, then pivoting, and keep the best point."""
    knowledge, finder, residual, nit = Knowledge.UNSOLVED, Finder.HTP, np.inf, intp(0)
    can_pivot = request.mode != Mode.HTP_ALONE
    if warm:
        knowledge, residual, nit, warm = try_start(matrix, lcp, point, suits_htp, request.max_iter, can_pivot)
        finder = finder if knowledge == Knowledge.UNSOLVED else Finder.WARM_START
    if knowledge == Knowledge.UNSOLVED and _wants_htp(lcp, request, suits_htp):
        if not warm:
            move_to_origin(lcp, point.x)
        limit = _work_left(request, nit)
        knowledge, residual, more, _ = solve_working_sets(matrix, lcp, point, limit, can_pivot)
        if knowledge != Knowledge.UNSOLVED and more == 0 and not warm:
            return Standing(Knowledge.SPARSEST, finder, residual, nit)
        if knowledge == Knowledge.SOLVED:
            residual = polish(matrix, lcp, point, 0, suits_htp)[0]
        nit += more
    if not can_pivot or (nit >= request.max_iter and residual < np.inf):
        return Standing(knowledge, finder, residual, nit)
    # Pivoting is also the quickest cure for a dependent support.
    checked = check_independence(matrix, lcp, point.x) if knowledge == Knowledge.SOLVED else knowledge
    if checked != Knowledge.UNSOLVED:
        return Standing(checked, finder, residual, nit)
    end = new_point(len(lcp.q))
    limit = _work_left(request, nit) if warm else _pivoting_work(matrix, lcp, point.x, request, nit)
    known, reached, pivots = pivot(matrix, lcp, end, _covers(request), limit)
    if known == Knowledge.UNSOLVED and residual < reached:
        return Standing(knowledge, finder, residual, nit + pivots)
    copy_point(end, point)
    return Standing(known, Finder.LEMKE, reached, nit + pivots)


@link
def _find_by_parts(matrix: Storage, lcp: Lcp, point: Point, request: Request, standing: Standing) -> Standing:
    parts, limit = find_parts(matrix, len(lcp.q)), _work_left(request, standing.nit)
    covers = _covers(request) if len(parts.ends) > 1 else intp(0)  # the whole has been pivoted on
    is_unsolvable, nit, _ = solve_small_parts(matrix, lcp, point, parts, covers, limit)
    residual = measure_serially(matrix, lcp, point)
    failure = Knowledge.NO_SOLUTION if is_unsolvable else Knowledge.UNSOLVED
    knowledge = Knowledge.SOLVED if residual <= lcp.tol else failure
    return Standing(knowledge, Finder.ENUMERATION, residual, standing.nit + nit)


@helper
def _ended(knowledge: Knowledge, finder: Finder, residual: float, nit: int, stop: Stop) -> ChainEnd:
    return ChainEnd(knowledge, finder, residual, nit, stop, Fault.NONE, flag(False), flag(False))


@link
def _sparsify(
    matrix: Storage,
    lcp: Lcp,
    point: Point,
    request: Request,
    start: Floats,
    standing: Standing,
    suits_htp: bool,
) -> ChainEnd:
    (knowledge, finder, residual, nit), n, stop = standing, len(lcp.q), intp(Stop.OPEN)
    if knowledge == Knowledge.SOLVED and finder == Finder.LEMKE:
        knowledge = max(Knowledge.SOLVED, check_independence(matrix, lcp, point.x))
    knowledge, nonzeros, _ = classify(lcp, point, knowledge)
    if request.effort == 0.0 or request.mode == Mode.HTP_ALONE or knowledge == Knowledge.SPARSEST:
        return _ended(knowledge, finder, residual, nit, stop)
    if n <= MAX_ORDER and knowledge == Knowledge.ISOLATED and curvature(matrix, lcp) == Curvature.MONOTONE:
        # The solutions form one convex set.
        return _ended(intp(Knowledge.SPARSEST), finder, residual, nit, stop)
    if suits_htp and is_triangle(matrix, lcp):
        return _ended(intp(Knowledge.SPARSEST), finder, residual, nit, stop)
    is_step = finder == Finder.WARM_START and knowledge >= Knowledge.INDEPENDENT
    if is_step and knowledge < Knowledge.ISOLATED and inherits_search(lcp, point, start):
        return _ended(knowledge, finder, residual, nit, intp(Stop.INHERITED))
    nearby = intp(Stop.OPEN)
    # Branch and bound rules out single columns sooner than an elimination could begin.
    is_tiny = n <= TINY_ORDER or (n <= MAX_ORDER and nonzeros <= 2)
    if not is_tiny and knowledge < Knowledge.ISOLATED and nit < request.max_iter:
        knowledge, nearby, residual = search_vertices_briefly(
            matrix, lcp, point, knowledge, residual, request.effort, suits_htp
        )
        nonzeros = count_nonzeros(point.x)
    if knowledge < Knowledge.SPARSEST:
        parts, limit = find_parts(matrix, n), Work(request.max_iter - nit, _search_cost(n, request))
        end = search_small_parts(matrix, lcp, point, parts, intp(0), knowledge, request.effort, limit)
        nit, finder = nit + end.nodes, Finder.ENUMERATION if end.is_from_elsewhere else finder
        if end.done < len(parts.ends):
            knowledge = min(knowledge, end.knowledge)
        elif is_step and end.stop == Stop.OPEN and is_like_a_step(lcp, point):
            knowledge, stop = end.knowledge, Stop.NODE_LIMIT if end.is_cut_short else Stop.STEPPED
        else:
            knowledge, stop = end.knowledge, nearby if end.stop == Stop.OPEN else end.stop
    if count_nonzeros(point.x) < nonzeros:
        residual = measure_serially(matrix, lcp, point)
    if stop != Stop.OPEN and knowledge < Knowledge.SPARSEST and len(start) == 0:
        sample = (
            min(_LARGEST_SAMPLE, n // _VARIABLES_PER_SAMPLED) if finder == Finder.HTP else _LARGEST_SAMPLE
        )
        if has_negative_minor(matrix, lcp, point.x, intp(sample)) or has_crowded_row(matrix, lcp, point):
            stop = Stop.OPEN  # a sparser solution may lie far from this one
    return _ended(knowledge, finder, residual, nit, stop)


@link
def _solve(
    matrix: Storage, lcp: Lcp, point: Point, request: Request, start: Floats, suits_htp: bool
) -> ChainEnd:
    if len(start) > 0 or _wants_htp(lcp, request, suits_htp):
        standing = _find(matrix, lcp, point, request, len(start) > 0, suits_htp)
    else:  # `_find` would do the same, but the smallest calls need not compile it
        limit = _pivoting_work(matrix, lcp, point.x, request, intp(0))
        knowledge, residual, nit = pivot(matrix, lcp, point, _covers(request), limit)
        standing = Standing(knowledge, Finder.LEMKE, residual, nit)
    if standing.knowledge == Knowledge.UNSOLVED and request.mode == Mode.PERSISTENT:
        standing = _find_by_parts(matrix, lcp, point, request, standing)
    may_gain = Knowledge.SOLVED <= standing.knowledge < Knowledge.SPARSEST and request.effort > 0.0
    if may_gain or standing.knowledge == Knowledge.SOLVED:
        return _sparsify(matrix, lcp, point, request, start, standing, suits_htp)
    return _ended(standing.knowledge, standing.finder, standing.residual, standing.nit, intp(Stop.OPEN))


@link
def _solve_without_far_bounds(
    matrix: Storage, lcp: Lcp, point: Point, request: Request, start: Floats, suits_htp: bool
) -> ChainEnd:
    near = Box(np.empty(len(lcp.box.lower)), np.empty(len(lcp.box.lower)))
    if drop_far_bounds(lcp, near) == 0:
        return _solve(matrix, lcp, point, request, start, suits_htp)
    relaxed, is_inside = Lcp(lcp.q, near, lcp.row_sizes, lcp.tol, lcp.costs), True
    end = _solve(matrix, relaxed, point, request, start, suits_htp)
    for i in range(len(lcp.q)):
        value = project(point.x[i], *bounds(lcp.box, i))
        point.x[i], is_inside = value, is_inside and value == point.x[i]
    if end.knowledge >= Knowledge.SOLVED and is_inside:
        return end
    residual = measure_serially(matrix, lcp, point)
    return ChainEnd(
        Knowledge.UNSOLVED, end.finder, residual, end.nit, Stop.OPEN, Fault.NONE, flag(True), flag(False)
    )


@link
def run_chain(matrix: Storage, given: Given, x: Floats, w: Floats, request: Request) -> ChainEnd:
    """Solve the problem as far as compiled code can, and fill in x and w."""
    lcp, suits_htp, fault = take_in(matrix, given, request.tol, request.check_finite, x)
    if fault != Fault.NONE:
        for i in range(len(w)):
            w[i] = np.nan
        return ChainEnd(
            Knowledge.UNSOLVED, Finder.HTP, np.inf, intp(0), Stop.OPEN, fault, flag(False), flag(False)
        )
    point = Point(x, w, np.empty(len(x)))
    if request.drops_far_bounds and not is_orthant(lcp.box):
        end = _solve_without_far_bounds(matrix, lcp, point, request, given.start, suits_htp)
    else:
        end = _solve(matrix, lcp, point, request, given.start, suits_htp)
    knowledge, finder, residual, nit, stop, fault, needs_far_bounds, _ = end
    has_suspects = knowledge >= Knowledge.SOLVED and has_suspect_entries(lcp, point)
    has_ended = knowledge == Knowledge.SPARSEST or stop != Stop.OPEN
    if has_suspects and has_ended and count_nonzeros(x) <= ELIMINATED_ORDER:
        residual, is_clear = clear_rounding_entries(matrix, lcp, point, residual, suits_htp)
        has_suspects = flag(False)
        if knowledge == Knowledge.SPARSEST and not is_clear:
            knowledge, stop = intp(Knowledge.INDEPENDENT), intp(Stop.IN_DOUBT)
    restore_q(given, lcp, w)
    return ChainEnd(knowledge, finder, residual, nit, stop, fault, needs_far_bounds, has_suspects)
