"""What is known before any method runs, from the origin: the point of the box that is nearest to zero."""

import math

import numpy as np

from .._compile import Floats, helper, kernel, link
from .._matrix.primitives import Storage
from .box import Box, bounds, origin_of, violation
from .lcp import Lcp, Point, copy_vector, count_nonzeros
from .residual import measure

_INFINITY = 1e20  # A bound of this size may stand for infinity.
_FAR_FACTOR = 1e8  # So may a bound that is this multiple of what q asks of any variable.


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
    """The sum of the violations, in the units that give M a unit diagonal."""
    total = 0.0
    for i in range(len(lcp.q)):
        lower, upper = bounds(lcp.box, i)
        size = abs(lcp.row_sizes[i])
        total += violation(point.x[i], point.w[i], lower, upper) / (math.sqrt(size) if size > 0.0 else 1.0)
    return total


@link
def drop_far_bounds(lcp: Lcp, near: Box) -> int:
    """Write the bounds to `near`, without those that may stand for infinity. Count these."""
    typical, count = 0.0, 0
    for i in range(len(lcp.q)):
        size = abs(lcp.q[i] / lcp.row_sizes[i]) if lcp.row_sizes[i] != 0.0 else 0.0
        typical = max(typical, size, abs(origin_of(lcp.box, i)))
    far = _FAR_FACTOR * typical if 0.0 < _FAR_FACTOR * typical < _INFINITY else _INFINITY
    for i in range(len(near.lower)):
        lower, upper = bounds(lcp.box, i)
        near.lower[i], near.upper[i] = lower if lower > -far else -np.inf, upper if upper < far else np.inf
        count += (near.lower[i] != lower) + (near.upper[i] != upper)
    return count
