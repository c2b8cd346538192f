"""Lemke's method, with other covering vectors after a ray."""

import math
from typing import Any

import numpy as np

from ..._compile import Floats, flag, helper, intp, kernel, largest_magnitude, link
from ..._core.attempt import Attempt
from ..._core.budget import LARGEST_COUNT, Work
from ..._core.knowledge import Knowledge
from ..._core.lcp import EXACT, Lcp, Point, count_nonzeros, new_point
from ..._core.memory import TooLarge, require_memory
from ..._core.origin import start_at_origin
from ..._core.problem import Problem
from ..._core.scaling import Scaling, careful_scaling, rough_scaling
from ..._core.snapping import measure_snapped
from ..._core.structure import low_rank_cost
from ..._linalg.dense import dense_cost
from ..._linalg.factoring import has_full_factors
from ..._linalg.rows import SUBTRACT_NS_PER_ENTRY
from ..._matrix.dense import DenseMatrix
from ..._matrix.primitives import Storage
from ..finish import FULL_SOLVES, knowledge_of, polish
from ..infeasibility import try_certificate
from ..support_system import offer_finished
from .basis import COVER, MAX_KEPT_ENTRIES, RATE, Basis, new_basis, read_point, uniform, widen_to_basis
from .path import Path, PathEnd, follow, new_path

# Covering vectors by number: ones in the caller's units, ones in balanced units, then random ones.
PLAIN_COVER, BALANCED_COVER = range(2)
FIRST_COVERS = 2  # covering vectors that are tried before infeasibility is ruled out
_MAX_COVERS = 100
_COVER_SPREAD = 5.0  # The logarithms of a random cover have this range.
_COVER_RANGE = 1e6  # Units of the caller that differ by a larger factor are no use as a cover.
_NEARLY_ZERO = 1e-9  # Rounding can keep the artificial variable from leaving at this share of its start.
_MAX_ORDER = 10_000  # A path without a limit is not begun on a dense M of higher order.
_MAX_SPARSE_ORDER = 3000  # Other storages suggest less memory, and have this limit.
_PATH_PIVOTS_PER_ROW = 30
_PATH_EXTRA_NS = 5e8  # after those pivots
_MAX_SHIFT_BITS = 60  # of a 64-bit integer
_BOX_COST = 6e10  # Without a limit, a path in a finite box is followed for about a minute.
_BRIEF_RUN_IN_INTERIOR_STEPS = 12.0  # so that a path that is given up at most doubles the time
_BRIEF_RUN_BASE_NS = 2e7
_MAX_BRIEF_RUN_NS = 2e9
_MAX_NS_BEFORE_NEXT_COVER = 1e10


@kernel
def _set_cover(cover: Floats, rows: Floats, number: int) -> None:
    least, largest = np.inf, largest_magnitude(rows)
    for i in range(len(rows)):
        least = rows[i] if rows[i] < least else least
    for i in range(len(rows)):
        if number > BALANCED_COVER:
            cover[i] = math.exp(_COVER_SPREAD * (uniform(-number, i) - 0.5))
        else:
            cover[i] = rows[i] / largest if number == PLAIN_COVER and largest < _COVER_RANGE * least else 1.0


@helper
def _longest_path(n: int) -> int:
    affordable = intp(_PATH_EXTRA_NS / (SUBTRACT_NS_PER_ENTRY * n * n + 1.0))
    bases = 4 << (min(n, _MAX_SHIFT_BITS))
    return _PATH_PIVOTS_PER_ROW * n + min(affordable, bases)


@helper
def _follow_covers(
    matrix: Storage, lcp: Lcp, point: Point, covers: int, longest: int, limit: Work, attempt: Any
) -> tuple[Knowledge, float, int, float]:
    """Follow the path of one cover after another, each for at most `longest` pivots and all within `limit`.

    Python passes its `Attempt`, which is offered the end of each path. Compiled code passes None.
    Return what is known, the residual of the end in `point`, the pivots and their cost.
    """
    n, knowledge, residual, pivots, cost = len(lcp.q), Knowledge.UNSOLVED, np.inf, 0, 0.0
    for cover in range(covers):
        if start_at_origin(matrix, lcp, point) == 0.0:
            return Knowledge.SPARSEST, 0.0, pivots, cost
        scaling = _fresh_scaling(matrix, lcp, cover, attempt)
        basis = new_basis(lcp, scaling, point, cover)
        _set_cover(basis.variables[COVER], scaling.rows, cover)
        left = Work(min(limit.iterations - pivots, longest), limit.cost - cost)
        path = follow(matrix, scaling, basis, new_path(n, n, intp(1)), left, attempt)
        artificial = read_point(basis, lcp, scaling, point.x)
        residual = measure_snapped(matrix, lcp, scaling.units, point)
        pivots, cost = pivots + path.pivots, cost + path.cost
        if (path.outcome != PathEnd.PAUSED and artificial <= _NEARLY_ZERO) or residual <= lcp.tol:
            if residual > min(EXACT, lcp.tol):
                widen_to_basis(basis, lcp, point.x)
            knowledge, residual = _finish(matrix, lcp, point, residual, attempt)
        if attempt is not None:
            if path.outcome == PathEnd.RAY and cover <= BALANCED_COVER and not attempt.solved:
                try_certificate(attempt, scaling, _ray(basis, path))
            if attempt.decided:
                break
        if (
            knowledge != Knowledge.UNSOLVED
            or pivots >= limit.iterations
            or cost > min(limit.cost, _MAX_NS_BEFORE_NEXT_COVER)
        ):
            break
    return knowledge, residual, pivots, cost


@helper
def _fresh_scaling(matrix: Storage, lcp: Lcp, cover: int, attempt: Any) -> Scaling:
    if attempt is not None:
        return Scaling(attempt.scaling.rows.copy(), attempt.scaling.units.copy())
    return rough_scaling(matrix, len(lcp.q)) if cover == PLAIN_COVER else careful_scaling(matrix, lcp)


@helper
def _finish(
    matrix: Storage, lcp: Lcp, point: Point, residual: float, attempt: Any
) -> tuple[Knowledge, float]:
    """Finish the end of a path.

    If it is not exact, a pivot on rounding error may have let in a dependent column.
    """
    is_regular = residual <= min(EXACT, lcp.tol)
    if attempt is not None:
        offer_finished(attempt, point.x, Knowledge.REGULAR if is_regular else Knowledge.SOLVED, FULL_SOLVES)
        return attempt.knowledge, residual
    if not is_regular:
        residual, is_regular, _, _ = polish(matrix, lcp, point, FULL_SOLVES, flag(False))
    knowledge = knowledge_of(lcp, residual, is_regular)
    return Knowledge.SPARSEST if knowledge != Knowledge.UNSOLVED and count_nonzeros(
        point.x
    ) <= 1 else knowledge, residual


@link
def pivot(matrix: Storage, lcp: Lcp, point: Point, covers: int, limit: Work) -> tuple[Knowledge, float, int]:
    """Try `covers` covering vectors on a small problem. Return the knowledge, residual and pivots."""
    return _follow_covers(matrix, lcp, point, covers, _longest_path(len(lcp.q)), limit, None)[:3]


def require_room_for_pivoting(problem: Problem, max_cost: float = np.inf) -> None:
    """A path may have n pivots of O(n^2) each, so one without a limit is not begun on a large problem."""
    n, matrix = problem.n, problem.matrix
    if max_cost == np.inf and n > (_MAX_ORDER if matrix.entries >= n * n else _MAX_SPARSE_ORDER):
        raise TooLarge(f"pivoting would need a dense table of order {n}")
    entries = min(n * n, MAX_KEPT_ENTRIES) + (0 if matrix.is_in_memory else matrix.entries)
    require_memory(8.0 * entries, f"pivoting at order {n}")


def run_lemke(attempt: Attempt, max_cost: float = np.inf) -> None:
    require_room_for_pivoting(attempt.problem, max_cost)
    _run(attempt, _longest_path(attempt.problem.n), max_cost)


def run_brief_lemke(attempt: Attempt) -> None:
    """Pivot for as long as a short run of the interior-point method would take."""
    matrix = attempt.problem.matrix
    step = dense_cost(matrix.n)
    if matrix.factors is not None:
        step = min(step, low_rank_cost(*matrix.factors[0].shape))
    run_lemke(attempt, min(_MAX_BRIEF_RUN_NS, _BRIEF_RUN_BASE_NS + _BRIEF_RUN_IN_INTERIOR_STEPS * step))


def run_lemke_in_box(attempt: Attempt) -> None:
    """In a finite box every path ends at a solution. If the caller set no limit, the work is capped."""
    if not attempt.problem.matrix.has_entries:
        raise TooLarge(f"pivoting would need the entries of an operator of order {attempt.problem.n}")
    require_room_for_pivoting(attempt.problem)
    max_cost = np.inf if attempt.budget.is_limited else _BOX_COST
    if _run(attempt, LARGEST_COUNT, max_cost) > max_cost and not attempt.solved:
        raise TooLarge("the path to the solution is too long; with a time_limit it is followed further")


def _run(attempt: Attempt, longest: int, max_cost: float) -> float:
    """Offer the ends of the paths, and return their cost."""
    problem, limit = attempt.problem, Work(LARGEST_COUNT, max_cost)
    matrix, covers = problem.matrix.gathered, min(_MAX_COVERS, 2 * problem.n + 2)
    if matrix.sparse is not None and not problem.is_small and has_full_factors(matrix, attempt.budget):
        require_memory(8.0 * problem.n**2, f"pivoting at order {problem.n}")
        matrix = DenseMatrix(matrix.toarray())  # each pivot reads a column, for which CSR needs a whole pass
    return _follow_covers(matrix.storage, problem.lcp, new_point(problem.n), covers, longest, limit, attempt)[
        3
    ]


def _ray(basis: Basis, path: Path) -> Floats:
    """How x changes along the ray on which the path ended."""
    n = len(basis.basic) - 1
    rates = np.zeros(2 * n + 2)
    rates[basis.basic] = path.direction * basis.slots[RATE, : n + 1]
    return rates[n + 1 : -1]
