"""The search among the solutions around the one in hand: briefly in compiled code, or in full."""

from contextlib import suppress

import numpy as np

from ..._compile import Floats, flag, helper, intp, link
from ..._core.attempt import Attempt, search_allowance
from ..._core.budget import OutOfTime
from ..._core.knowledge import Knowledge, Stop
from ..._core.lcp import ACCURATE, Lcp, Point, copy_point, count_nonzeros, new_point, scatter
from ..._core.memory import TooLarge, require_memory
from ..._core.scaling import rough_scaling
from ..._matrix.primitives import Storage, inner_rows
from ..._methods.enumeration.branching import MAX_ORDER
from ..._methods.refit import refit, refitted
from ..._methods.support_system import offer_finished
from ..part_search import PartSearch
from ..proofs.definiteness import is_monotone
from ..proofs.suspects import has_suspect_entries
from ..proofs.uniqueness import Curvature, check_independence, classify, curvature, mark_tight
from ..vertices.parts import (
    NARROW_DIRECTIONS,
    SURE_PIVOT_SHARE,
    Plan,
    new_parts,
    search_vertices,
)
from .error_bounds import clear_rounding_entries, may_have_rounding_entries
from .polyhedron import has_near_ties, list_tight, polyhedron_around
from .reduction import may_be_dependent, run_reduction

_TIES_PER_NONZERO = 2  # With more ties for each nonzero, a large problem is left to HTP if it suits that.
_BRIEF_BASE_NS = 2e6  # as long as the search in Python takes to begin
_BRIEF_NS_PER_ENTRY = 100.0  # of the polyhedron's rows
_MAX_BRIEF_NS = 3e7
_BRIEF_ROUNDS_PER_DIRECTION = 10.0
_BRIEF_PROOF_NS = 2e4
_BYTES_PER_ENTRY = 100.0  # of the tight columns, for the polyhedron and its elimination
_MONOTONICITY_BASE_NS = 2e7  # The test of M may cost this, and as much again as the search has.


@link
def search_vertices_briefly(
    matrix: Storage,
    lcp: Lcp,
    point: Point,
    knowledge: Knowledge,
    residual: float,
    effort: float,
    suits_htp: bool,
) -> tuple[Knowledge, Stop, float]:
    """Search the narrow parts. Return what is known, why the search has ended, and the residual."""
    n, (nonzeros, _, ties) = len(lcp.q), mark_tight(lcp, point, None)
    if inner_rows(matrix) > 0 or (n > MAX_ORDER and suits_htp and ties > _TIES_PER_NONZERO * nonzeros):
        return knowledge, Stop.OPEN, residual
    members = np.empty(n, np.uint64)
    count, is_all = list_tight(lcp, point, n, members)
    points, shape = polyhedron_around(matrix, lcp, point, members[:count])
    is_all = is_all and shape.holds_all_if_monotone and not has_near_ties(lcp, point)
    is_all = is_all and not (shape.has_sides and _has_rounding_entries(matrix, lcp, point, residual))
    max_cost = effort * min(_BRIEF_BASE_NS + _BRIEF_NS_PER_ENTRY * points.rows.starts[-1], _MAX_BRIEF_NS)
    plan = Plan(
        len(points.y),
        effort * _BRIEF_ROUNDS_PER_DIRECTION,
        effort * _BRIEF_PROOF_NS,
        max_cost,
        intp(0),
        max_cost,
    )
    end = search_vertices(points, plan, new_parts(len(points.y)))
    if not end.is_eliminated:
        return knowledge, Stop.OPEN, residual
    if end.saved > 0.0:
        trial = new_point(n)
        copy_point(point, trial)
        scatter(points.y, members[:count], trial.x)
        found = refit(matrix, lcp, rough_scaling(matrix, n).units, trial, max_cost)
        if not (
            found <= min(lcp.tol, max(residual, ACCURATE)) and count_nonzeros(trial.x) <= nonzeros - end.saved
        ):
            return knowledge, Stop.OPEN, residual
        copy_point(trial, point)
        is_independent = end.is_at_vertex and shape.holds_null_vectors
        knowledge, residual = Knowledge.INDEPENDENT if is_independent else Knowledge.SOLVED, found
        knowledge = classify(lcp, point, knowledge)[0]
    is_program = shape.holds_all_if_monotone and shape.has_sides
    is_wide = end.widest > NARROW_DIRECTIONS or not end.is_at_vertex
    # For other M, as with friction, the polyhedron holds too few of the solutions to be worth more work.
    if is_wide and (suits_htp or is_program or curvature(matrix, lcp) == Curvature.MONOTONE):
        return knowledge, Stop.OPEN, residual
    if knowledge < Knowledge.INDEPENDENT:
        knowledge = max(knowledge, check_independence(matrix, lcp, point.x))
    if knowledge < Knowledge.INDEPENDENT:
        return knowledge, Stop.OPEN, residual
    if end.unproved > 0 or not end.is_sure:
        return knowledge, Stop.NODE_LIMIT, residual
    if is_all and curvature(matrix, lcp) == Curvature.MONOTONE:
        knowledge = intp(Knowledge.SPARSEST)
    return knowledge, Stop.SETTLED, residual


@helper
def _has_rounding_entries(matrix: Storage, lcp: Lcp, point: Point, residual: float) -> bool:
    """Such an entry would hold its row tight, although other solutions may give it slack."""
    if not has_suspect_entries(lcp, point):
        return False
    trial = new_point(len(lcp.q))
    copy_point(point, trial)
    is_clear = clear_rounding_entries(matrix, lcp, trial, residual, flag(False))[1]
    return not is_clear or count_nonzeros(trial.x) < count_nonzeros(point.x)


def search_solutions(
    attempt: Attempt,
    allowance: float | None = None,
    movable: int | None = None,
    *,
    is_searched_whole: bool = False,
    wants_proof: bool = False,
) -> None:
    """Search the polyhedron in which the first `movable` variables move, and note its bound."""
    problem, first, matrix = attempt.problem, attempt.best, attempt.problem.matrix
    members = np.empty(problem.n, np.uint64)
    count, is_all = list_tight(problem.lcp, first.point, problem.n if movable is None else movable, members)
    members = members[:count]
    require_memory(
        _BYTES_PER_ENTRY * min(matrix.entries, problem.n * count), f"the columns of {count} tight variables"
    )
    points, shape = polyhedron_around(matrix.storage, problem.lcp, first.point, members)
    outside = first.x.copy()
    outside[members] = 0.0
    is_all = is_all and shape.holds_all_if_monotone and not has_near_ties(problem.lcp, first.point)
    is_all = is_all and (
        movable is not None or attempt.cleared is first or not may_have_rounding_entries(attempt)
    )

    def verify(values: Floats) -> Floats | None:
        x = outside.copy()
        x[members] = values
        attempt.offer(found := refitted(attempt, x))
        if not problem.is_solved_by(found) and attempt.budget.seconds_left > 0:
            offer_finished(attempt, x)
            found = attempt.best if attempt.record <= attempt.cost_of(x) else found
        return found.x[members] if problem.is_solved_by(found) else None

    def reduce() -> Floats | None:
        if may_be_dependent(attempt):
            run_reduction(attempt)
        is_isolated = classify(problem.lcp, attempt.best.point, attempt.knowledge)[0] >= Knowledge.ISOLATED
        return None if is_isolated else attempt.best.x[members]

    effort = attempt.effort
    allowance = search_allowance(matrix, effort) if allowance is None else allowance
    search = PartSearch(
        points,
        verify,
        attempt,
        effort,
        allowance,
        is_searched_whole=is_searched_whole,
        wants_proof=wants_proof,
        reduce=reduce if movable is None else None,
    )
    try:
        search.run()
    finally:  # also when a limit strikes, so that the work is not lost
        is_kept = np.array_equal(attempt.best.x[members] != 0, points.y[:count] != 0)
        if is_kept and search.is_at_vertex and shape.holds_null_vectors and movable is None:
            attempt.knowledge = max(attempt.knowledge, Knowledge.INDEPENDENT)
        bound = attempt.cost_of(outside) + search.bound
        if is_all and search.least_pivot >= SURE_PIVOT_SHARE and bound > attempt.fewest_possible:
            max_cost = np.inf if wants_proof else _MONOTONICITY_BASE_NS + search.cost
            with suppress(TooLarge, OutOfTime):
                if is_monotone(matrix, attempt.budget, max_cost):
                    attempt.fewest_possible = bound if attempt.costs is not None else round(bound)
