"""Lemke's method, with other covering vectors after a ray."""

import math

import numpy as np

from ..._compile import Floats, helper, intp, kernel, largest_magnitude, link
from ..._core.attempt import INDEPENDENT, SOLVED, Attempt
from ..._core.budget import LARGEST_COUNT, Budget, Work
from ..._core.memory import TooLarge, require_memory
from ..._core.origin import start_at_origin
from ..._core.problem import Problem
from ..._core.residual import EXACT, NOISE, Lcp, Point, measure, new_point
from ..._core.scaling import Scaling, rough_scaling
from ..._linalg.rows import SUBTRACT_COST
from ..._matrix.primitives import Storage
from ..finish import AS_IT_IS, FULLY, NOISE_STEP
from ..infeasibility import try_certificate
from ..support_system import offer_finished
from .basis import COVER, MOST_ENTRIES, RATE, Basis, new_basis, read_point, uniform
from .path import COMPLEMENTARY, CYCLE, PAUSED, RAY, Path, follow, new_path

# Covering vectors by number: ones in the caller's units, ones in balanced units, then random ones.
PLAIN_COVER, BALANCED_COVER = range(2)
NEAR_MISS = 1e-3  # the residual of a path that rounding has led only a little astray
_COVERS = 100
_COVER_SPREAD = 5.0  # the range of a random cover's logarithms
_COVER_RANGE = 1e6  # beyond which the caller's units are no use as a cover
_LEAST_NOISE = 1e-14  # the accuracy of a basis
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
def _lemke_basis(lcp: Lcp, scaling: Scaling, origin: Point, number: int) -> Basis:
    basis = new_basis(lcp, scaling, origin, number)
    _set_cover(basis.variables[COVER], scaling.rows, number)
    return basis


@helper
def _longest_path(n: int) -> int:
    affordable, bases = (
        intp(_LONG_PATH_COST / (SUBTRACT_COST * n * n + 1.0)),
        4 << (n if n < _WORD else _WORD),
    )
    return _PIVOTS_PER_ROW * n + (affordable if affordable < bases else bases)


@helper
def read_end(matrix: Storage, lcp: Lcp, scaling: Scaling, basis: Basis, point: Point) -> float:
    """Measure the basis's point, with as much taken for noise as leaves it a solution.

    Return the residual.
    """
    level = NOISE
    while True:
        read_point(basis, lcp, scaling, point.x, level)
        residual = measure(matrix, lcp, point)
        if residual <= lcp.tol or level < _LEAST_NOISE:
            return residual
        level *= NOISE_STEP


@link
def pivot(
    matrix: Storage, lcp: Lcp, point: Point, cover: int, max_pivots: int, max_cost: float
) -> tuple[int, float, int, int]:
    """Follow one path from the origin, and leave its end in `point`, measured.

    Return the path's outcome, the residual, the pivots and the nonzeros.
    """
    n = len(lcp.q)
    if start_at_origin(matrix, lcp, point) == 0.0:
        return intp(COMPLEMENTARY), 0.0, intp(0), intp(0)
    scaling = rough_scaling(matrix, n)
    basis = _lemke_basis(lcp, scaling, point, cover)
    longest = _longest_path(n)
    limit = Work(max_pivots if max_pivots < longest else longest, max_cost)
    path = Path(*follow(matrix, scaling, basis, new_path(n, n, intp(1)), limit))
    residual, nonzeros = read_end(matrix, lcp, scaling, basis, point), 0
    for i in range(n):
        nonzeros += point.x[i] != 0.0
    return path.outcome, residual, path.pivots, nonzeros


def require_room_for_pivoting(problem: Problem, max_cost: float = np.inf) -> None:
    """A path may have n pivots of O(n^2) each, so one without a limit is not begun on a large problem."""
    n, matrix = problem.n, problem.matrix
    if max_cost == np.inf and n > (_MAX_ORDER if matrix.entries >= n * n else _MAX_SPARSE_ORDER):
        raise TooLarge(f"pivoting would need a dense table of order {n}")
    require_memory(
        8.0 * (min(n * n, MOST_ENTRIES) + matrix.entries * (not matrix.is_in_memory)),
        f"pivoting at order {n}",
    )


def follow_in_slices(
    problem: Problem, scaling: Scaling, basis: Basis, path: Path, limit: Work, budget: Budget
) -> Path:
    while path.outcome == PAUSED and path.pivots < limit.iterations and path.cost < limit.cost:
        before = path.pivots
        path = Path(
            *follow(
                problem.matrix.gathered.storage,
                scaling,
                basis,
                path,
                budget.next_slice(limit.iterations - before),
            )
        )
        budget.spend(path.pivots - before)
    return path


def run_lemke(attempt: Attempt, covers: range = range(_COVERS), max_cost: float = np.inf) -> None:
    """Try the covering vectors with these numbers, for about `max_cost` in all."""
    problem, n, cost = attempt.problem, attempt.problem.n, 0.0
    require_room_for_pivoting(problem, max_cost)
    limit = Work(_longest_path(n), max_cost)
    for number in covers:
        scaling, basis, path = _follow_cover(attempt, number, limit)
        # The artificial variable may have reached zero, but for rounding, on a path that ends in a ray.
        is_near = path.outcome == COMPLEMENTARY or (number <= BALANCED_COVER and path.outcome in (RAY, CYCLE))
        if is_near and _offer_end(attempt, scaling, basis):
            return
        if (
            path.outcome == RAY
            and number <= BALANCED_COVER
            and try_certificate(attempt, scaling, _ray(basis, path))
        ):
            return
        cost += path.cost
        if cost > min(_RETRY_COST, max_cost) or number > 2 * n:
            return


def run_lemke_in_box(attempt: Attempt) -> None:
    """In a finite box every path ends at a solution, however long it is.

    Without a limit, the work is capped.
    """
    problem, budget = attempt.problem, attempt.budget
    if not problem.matrix.has_entries:
        raise TooLarge(f"pivoting would need the entries of an operator of order {problem.n}")
    require_room_for_pivoting(problem)
    left = np.inf if budget.is_limited else _BOX_COST
    for number in range(_COVERS):
        scaling, basis, path = _follow_cover(attempt, number, Work(LARGEST_COUNT, left))
        if path.outcome == COMPLEMENTARY and _offer_end(attempt, scaling, basis):
            return
        if (left := left - path.cost) <= 0:
            break
    raise TooLarge(
        "the path to the solution in the box is too long; with a time_limit it is followed further"
    )


def _follow_cover(attempt: Attempt, number: int, limit: Work) -> tuple[Scaling, Basis, Path]:
    problem, scaling = attempt.problem, Scaling(*(scales.copy() for scales in attempt.scaling))
    basis = _lemke_basis(problem.lcp, scaling, Point(*problem.origin[:3]), number)
    path = follow_in_slices(problem, scaling, basis, new_path(problem.n, problem.n, 1), limit, attempt.budget)
    return scaling, basis, path


def _offer_end(attempt: Attempt, scaling: Scaling, basis: Basis) -> bool:
    problem = attempt.problem
    end = new_point(problem.n)
    residual = read_end(problem.matrix.storage, problem.lcp, scaling, basis, end)
    knowledge = INDEPENDENT if residual <= EXACT else SOLVED  # a pivot may have been rounding error
    return offer_finished(attempt, end.x, knowledge, AS_IT_IS) or (
        residual < NEAR_MISS and offer_finished(attempt, end.x, knowledge, FULLY)
    )


def _ray(basis: Basis, path: Path) -> Floats:
    """How x changes along the ray on which the path ended."""
    n = len(basis.basic) - 1
    rates = np.zeros(2 * n + 2)
    rates[basis.basic] = path.direction * basis.slots[RATE, : n + 1]
    return rates[n + 1 : -1]
