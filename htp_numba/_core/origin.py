"""What is known before any method runs, from the origin: the point of the box that is nearest to zero."""

import math

import numpy as np

from .._compile import Floats, helper, kernel, link, usable_threads
from .._matrix.primitives import Storage, has_terms, inner_rows, multiply, new_operand, row_terms
from .box import Box, bounds, origin_of, project, violation
from .connections import term_scratch
from .lcp import Lcp, Point, copy_vector, count_nonzeros, new_point
from .residual import measure

RESIDUE = 1e-14  # of the largest violation at the origin; less than this is rounding in the caller's q
# A bound may stand for infinity from this size on, or if it is so many times what q asks of any variable.
_INFINITY, _FAR = 1e20, 1e8
_ONE_SIGN = 1.0 - 1e-14  # terms whose sum is this share of their magnitudes all have one sign


@kernel
def move_to_origin(lcp: Lcp, x: Floats) -> None:
    for i in range(len(x)):
        x[i] = origin_of(lcp.box, i)


@helper
def start_at_origin(matrix: Storage, lcp: Lcp, point: Point) -> float:
    """Fill in x and w. Return the residual, or inf without measuring if q shows that x = 0 is wrong."""
    move_to_origin(lcp, point.x)
    copy_vector(lcp.q, point.w)
    is_zero = count_nonzeros(point.x) == 0
    return np.inf if is_zero and total_violation(lcp, point) > 0.0 else measure(matrix, lcp, point)


@kernel
def total_violation(lcp: Lcp, point: Point) -> float:
    """In the units that give M a unit diagonal."""
    total = 0.0
    for i in range(len(lcp.q)):
        lower, upper = bounds(lcp.box, i)
        size = abs(lcp.row_sizes[i])
        total += violation(point.x[i], point.w[i], lower, upper) / (math.sqrt(size) if size > 0.0 else 1.0)
    return total


@kernel
def survey(lcp: Lcp) -> tuple[bool, bool, bool]:
    """Say whether q is finite, whether `excuse_residue` may have work, and whether M's diagonal suits HTP."""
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
def excuse_residue(matrix: Storage, lcp: Lcp) -> int:
    """Ease q in the rows that no x can meet, if their violation is rounding residue. Count those rows."""
    n = len(lcp.q)
    origin, inward, either = new_point(n), new_point(n), new_point(n)
    _directions(lcp, origin.x, inward.x, either.x)
    for probe in (origin, inward, either):
        multiply(matrix, probe.x, new_operand(matrix, n), probe.w, probe.scale, usable_threads())
    if has_terms(matrix) and inner_rows(matrix) == 0:
        _mark_mixed_signs(matrix, lcp, inward, either.scale)
    return _excuse(lcp, origin, inward, either)


@kernel
def _mark_mixed_signs(matrix: Storage, lcp: Lcp, inward: Point, marks: Floats) -> None:
    """A term of the other sign may be too small to show in the row's sum."""
    _, support, operand, terms = term_scratch(matrix, inward.x)
    for i in range(len(marks)):
        if not lcp.row_sizes[i] > 0.0 and abs(inward.w[i]) >= _ONE_SIGN * inward.scale[i]:
            for k in range(row_terms(matrix, inward.x, support, operand, i, terms)):
                marks[i] += (terms.values[k] > 0.0) != (inward.w[i] > 0.0)


@kernel
def _directions(lcp: Lcp, origin: Floats, inward: Floats, either: Floats) -> None:
    """The one way in which a variable can leave the origin, or a mark that it has both."""
    for i in range(len(origin)):
        lower, upper = bounds(lcp.box, i)
        origin[i] = project(0.0, lower, upper)
        rises, falls = np.float64(origin[i] < upper), np.float64(origin[i] > lower)
        inward[i], either[i] = rises - falls, rises * falls


@kernel
def _excuse(lcp: Lcp, origin: Point, inward: Point, either: Point) -> int:
    largest, count = 0.0, 0
    for i in range(len(lcp.q)):
        lower, upper = bounds(lcp.box, i)
        w = origin.w[i] + lcp.q[i]
        largest = max(largest, violation(origin.x[i], w, lower, upper))
    for i in range(len(lcp.q)):
        lower, upper = bounds(lcp.box, i)
        w = origin.w[i] + lcp.q[i]
        sign = 1.0 if w < 0.0 else -1.0  # the way in which w must move
        unbounded = upper == np.inf if w < 0.0 else lower == -np.inf
        is_unmeetable = (
            unbounded and either.scale[i] == 0.0 and -sign * inward.w[i] >= _ONE_SIGN * inward.scale[i]
        )
        is_in_q = abs(w) <= abs(lcp.q[i]) + RESIDUE * origin.scale[i]
        if is_unmeetable and is_in_q and 0.0 < abs(w) <= RESIDUE * largest:
            is_equation = lower == -np.inf and upper == np.inf
            lcp.q[i] += -w if is_equation else sign * RESIDUE * largest
            count += 1
    return count


@kernel
def drop_far_bounds(lcp: Lcp, near: Box) -> int:
    """Write the bounds to `near`, without those that may stand for infinity. Count these."""
    typical, count = 0.0, 0
    for i in range(len(lcp.q)):
        size = abs(lcp.q[i] / lcp.row_sizes[i]) if lcp.row_sizes[i] != 0.0 else 0.0
        typical = max(typical, size, abs(origin_of(lcp.box, i)))
    far = _FAR * typical if 0.0 < _FAR * typical < _INFINITY else _INFINITY
    for i in range(len(near.lower)):
        lower, upper = bounds(lcp.box, i)
        near.lower[i], near.upper[i] = lower if lower > -far else -np.inf, upper if upper < far else np.inf
        count += (near.lower[i] != lower) + (near.upper[i] != upper)
    return count
