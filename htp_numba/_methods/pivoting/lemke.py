"""Lemke's method, with other covering vectors after a ray."""

import math
from typing import Any

import numpy as np

from ..._compile import Floats, flag, helper, intp, kernel, largest_magnitude, link
from ..._core.attempt import REGULAR, SOLVED, SPARSEST, UNSOLVED, Attempt
from ..._core.budget import LARGEST_COUNT, Work
from ..._core.lcp import EXACT, Lcp, Point, count_nonzeros
from ..._core.memory import TooLarge, require_memory
from ..._core.origin import start_at_origin
from ..._core.problem import Problem
from ..._core.scaling import Scaling, rescale_from_loads, rough_scaling
from ..._core.snapping import measure_without_noise
from ..._linalg.rows import SUBTRACT_COST
from ..._matrix.primitives import Storage
from ..finish import BRIEFLY, FULLY, polish
from ..infeasibility import try_certificate
from ..support_system import offer_finished
from .basis import COVER, MOST_ENTRIES, RATE, Basis, new_basis, read_point, uniform
from .path import COMPLEMENTARY, PAUSED, RAY, Path, follow, new_path

# Covering vectors by number: ones in the caller's units, ones in balanced units, then random ones.
PLAIN_COVER, BALANCED_COVER = range(2)
_COVERS = 100
_COVER_SPREAD = 5.0  # the range of a random cover's logarithms
_COVER_RANGE = 1e6  # beyond which the caller's units are no use as a cover
_MAX_ORDER, _MAX_SPARSE_ORDER = 10_000, 3000  # a dense M shows that its user can afford more
_PIVOTS_PER_ROW, _LONG_PATH_COST = 30, 5e8  # a path is given up once it has passed both
_WORD = 60  # bits by which an integer can be shifted
_BOX_COST = 6e10
_RETRY_COST = 1e10  # nominal nanoseconds, after which no further cover is tried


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
    affordable = intp(_LONG_PATH_COST / (SUBTRACT_COST * n * n + 1.0))
    bases = 4 << (n if n < _WORD else _WORD)
    return _PIVOTS_PER_ROW * n + (affordable if affordable < bases else bases)


@helper
def _follow_cover(
    matrix: Storage, lcp: Lcp, scaling: Scaling, point: Point, cover: int, limit: Work, budget: Any
) -> tuple[Basis, Path, float, int]:
    """Follow one path from the origin in `point`, and leave its end there, measured.

    Also return the residual, and how many solves of the finish the end is worth.
    """
    n, basis = len(lcp.q), new_basis(lcp, scaling, point, cover)
    _set_cover(basis.variables[COVER], scaling.rows, cover)
    path = follow(matrix, scaling, basis, new_path(n, n, intp(1)), limit, budget)
    read_point(basis, lcp, scaling, point.x)
    residual = measure_without_noise(matrix, lcp, scaling.units, point)
    # The artificial variable may have reached zero, but for rounding, on a path that ends in a ray.
    may_be_near = path.outcome != PAUSED and cover <= BALANCED_COVER
    solves = FULLY if path.outcome == COMPLEMENTARY or residual <= lcp.tol else BRIEFLY if may_be_near else 0
    return basis, path, residual, solves


@link
def pivot(matrix: Storage, lcp: Lcp, point: Point, covers: int, limit: Work) -> tuple[int, float, int]:
    """Try so many covering vectors, each for `limit.cost`.

    Return what is known, the residual and the pivots.
    """
    n, pivots, residual = len(lcp.q), 0, np.inf
    for cover in range(covers):
        if start_at_origin(matrix, lcp, point) == 0.0:
            return SPARSEST, 0.0, pivots
        scaling = rough_scaling(matrix, n)
        if cover != PLAIN_COVER:
            rescale_from_loads(matrix, lcp, scaling)
        left = Work(min(limit.iterations - pivots, _longest_path(n)), limit.cost)
        _, path, residual, solves = _follow_cover(matrix, lcp, scaling, point, cover, left, None)
        pivots, is_regular = pivots + path.pivots, residual <= min(EXACT, lcp.tol)
        if solves > 0 and not is_regular:  # a pivot on rounding error can have let in a dependent column
            residual, is_regular, _, _ = polish(matrix, lcp, point, solves, flag(False))
        if residual <= lcp.tol:
            return (
                SPARSEST if count_nonzeros(point.x) <= 1 else REGULAR if is_regular else SOLVED,
                residual,
                pivots,
            )
        if path.outcome == PAUSED or pivots >= limit.iterations:
            break
    return UNSOLVED, residual, pivots


def require_room_for_pivoting(problem: Problem, max_cost: float = np.inf) -> None:
    """A path may have n pivots of O(n^2) each, so one without a limit is not begun on a large problem."""
    n, matrix = problem.n, problem.matrix
    if max_cost == np.inf and n > (_MAX_ORDER if matrix.entries >= n * n else _MAX_SPARSE_ORDER):
        raise TooLarge(f"pivoting would need a dense table of order {n}")
    require_memory(
        8.0 * (min(n * n, MOST_ENTRIES) + matrix.entries * (not matrix.is_in_memory)),
        f"pivoting at order {n}",
    )


def run_lemke(attempt: Attempt, max_cost: float = np.inf) -> None:
    """Try one covering vector after another, for about `max_cost` in all."""
    require_room_for_pivoting(attempt.problem, max_cost)
    n, cost = attempt.problem.n, 0.0
    for cover in range(min(_COVERS, 2 * n + 2)):
        cost += _try_cover(attempt, cover, Work(_longest_path(n), max_cost))
        if attempt.decided or cost > min(_RETRY_COST, max_cost):
            return


def run_lemke_in_box(attempt: Attempt) -> None:
    """In a finite box every path ends at a solution. If the caller set no limit, the work is capped."""
    if not attempt.problem.matrix.has_entries:
        raise TooLarge(f"pivoting would need the entries of an operator of order {attempt.problem.n}")
    require_room_for_pivoting(attempt.problem)
    left = np.inf if attempt.budget.is_limited else _BOX_COST
    for cover in range(_COVERS):
        left -= _try_cover(attempt, cover, Work(LARGEST_COUNT, left))
        if attempt.solved:
            return
        if left <= 0:
            raise TooLarge("the path to the solution is too long; with a time_limit it is followed further")


def _try_cover(attempt: Attempt, cover: int, limit: Work) -> float:
    """Offer the end of the path, or its ray as a certificate. Return the cost."""
    problem, scaling = attempt.problem, Scaling(*(scales.copy() for scales in attempt.scaling))
    matrix, point = problem.matrix.gathered.storage, Point(*(part.copy() for part in problem.origin.point))
    basis, path, residual, solves = _follow_cover(
        matrix, problem.lcp, scaling, point, cover, limit, attempt.budget
    )
    if solves > 0:
        offer_finished(attempt, point.x, REGULAR if residual <= EXACT else SOLVED, solves)
    if path.outcome == RAY and cover <= BALANCED_COVER and not attempt.solved:
        try_certificate(attempt, scaling, _ray(basis, path))
    return path.cost


def _ray(basis: Basis, path: Path) -> Floats:
    """How x changes along the ray on which the path ended."""
    n = len(basis.basic) - 1
    rates = np.zeros(2 * n + 2)
    rates[basis.basic] = path.direction * basis.slots[RATE, : n + 1]
    return rates[n + 1 : -1]
