"""What is known before any method runs, from the origin: the point of the box that is nearest to zero."""

import math

import numpy as np

from .._compile import Floats, helper, kernel, link, usable_threads
from .._matrix.primitives import Storage, multiply, new_operand
from .box import bounds, project, violation
from .residual import ROUNDING_ALLOWANCE, Lcp, Point, copy_vector, measure, new_point

RESIDUE = 1e-14  # of the largest violation at the origin; less than this is rounding in the caller's q
_ONE_SIGN = 1.0 - 1e-14  # terms whose sum is this share of their magnitudes all have one sign


@kernel
def move_to_origin(lcp: Lcp, x: Floats) -> None:
    for i in range(len(x)):
        lower, upper = bounds(lcp.box, i)
        x[i] = project(0.0, lower, upper)


@helper
def start_at_origin(matrix: Storage, lcp: Lcp, point: Point) -> float:
    """Fill in x and w. Return the residual, or inf without measuring if q shows that x = 0 is wrong."""
    move_to_origin(lcp, point.x)
    copy_vector(lcp.q, point.w)
    is_zero = lcp.load == 0.0
    return np.inf if is_zero and total_violation(lcp, point) > 0.0 else measure(matrix, lcp, point)


@helper
def violation_at_origin(matrix: Storage, lcp: Lcp) -> float:
    """What a warm start has to beat. It is 0 if the origin is a solution."""
    origin = new_point(len(lcp.q))
    return total_violation(lcp, origin) if start_at_origin(matrix, lcp, origin) > lcp.tol else 0.0


@kernel
def total_violation(lcp: Lcp, point: Point) -> float:
    """In the units that give M a unit diagonal."""
    total = 0.0
    for i in range(len(lcp.q)):
        lower, upper = bounds(lcp.box, i)
        size = abs(lcp.row_sizes[i])
        total += violation(point.x[i], point.w[i], lower, upper) / (math.sqrt(size) if size > 0.0 else 1.0)
    return total


@link
def survey(lcp: Lcp) -> tuple[bool, bool, bool]:
    """Say whether q is finite, whether `adjust` has anything to do, and whether M's diagonal suits HTP."""
    largest, least, zero, shifted, suits_htp = 0.0, np.inf, 0.0, False, True
    for i in range(len(lcp.q)):
        lower, upper = bounds(lcp.box, i)
        miss = violation(0.0, lcp.q[i], lower, upper)
        largest = miss if miss > largest else largest
        least = miss if 0.0 < miss < least and not lcp.row_sizes[i] > 0.0 else least
        zero += 0.0 * lcp.q[i]
        shifted |= lower > 0.0 or upper < 0.0
        suits_htp &= lcp.row_sizes[i] >= 0.0
    return zero == 0.0, shifted or least <= RESIDUE * largest, suits_htp


@link
def adjust(matrix: Storage, lcp: Lcp) -> float:
    """Return the problem's `load`, and ease q in the rows that are excused.

    A row that no x can meet is excused if its violation is rounding residue.
    """
    n = len(lcp.q)
    origin, inward, either = new_point(n), new_point(n), new_point(n)
    _directions(lcp, origin.x, inward.x, either.x)
    for probe in (origin, inward, either):
        multiply(matrix, probe.x, new_operand(matrix, n), probe.w, probe.scale, usable_threads())
    return _excuse(lcp, origin, inward, either)


@kernel
def _directions(lcp: Lcp, origin: Floats, inward: Floats, either: Floats) -> None:
    """The one way in which a variable can leave the origin, or a mark that it has both."""
    for i in range(len(origin)):
        lower, upper = bounds(lcp.box, i)
        origin[i] = project(0.0, lower, upper)
        rises, falls = np.float64(origin[i] < upper), np.float64(origin[i] > lower)
        inward[i], either[i] = rises - falls, rises * falls


@kernel
def _excuse(lcp: Lcp, origin: Point, inward: Point, either: Point) -> float:
    load = largest = 0.0
    for i in range(len(lcp.q)):
        lower, upper = bounds(lcp.box, i)
        w = origin.w[i] + lcp.q[i]
        load = max(load, abs(w), ROUNDING_ALLOWANCE * origin.scale[i])
        largest = max(largest, violation(origin.x[i], w, lower, upper))
    for i in range(len(lcp.q)):
        lower, upper = bounds(lcp.box, i)
        w = origin.w[i] + lcp.q[i]
        sign = 1.0 if w < 0.0 else -1.0  # the way in which w must move
        unbounded = upper == np.inf if w < 0.0 else lower == -np.inf
        hopeless = unbounded and either.scale[i] == 0.0 and -sign * inward.w[i] >= _ONE_SIGN * inward.scale[i]
        if hopeless and 0.0 < abs(w) <= RESIDUE * largest:
            is_equation = lower == -np.inf and upper == np.inf
            lcp.q[i] += -w if is_equation else sign * RESIDUE * largest
    return load
