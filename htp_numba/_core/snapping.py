"""Exact zeros and exact bounds, in place of rounding errors."""

import numpy as np

from .._compile import Flags, Floats, helper, kernel, link, threaded
from .._matrix.primitives import Storage, has_terms
from .box import Box, bounds, origin_of, project
from .connections import trace_loads
from .lcp import ACCURATE, EPS, NEGLIGIBLE, Lcp, Point, copy_point, copy_vector, load_of, new_point
from .residual import measure, measure_serially

_LEVEL_STEP = 0.01  # If snapping spoils a solution, its level is multiplied by this.


@helper
def snapped(x: float, lower: float, upper: float, margin: float) -> float:
    """The projection of x, or zero or a bound if that is within `margin` of it."""
    x = project(0.0 if abs(x) <= margin else x, lower, upper)
    return x if x == 0.0 else lower if x - lower <= margin else upper if upper - x <= margin else x


@helper
def largest_scaled(x: Floats, units: Floats) -> float:
    largest = 0.0
    for i in range(len(x)):
        largest = abs(x[i]) / units[i] if abs(x[i]) > largest * units[i] else largest
    return largest


@kernel
def snap(box: Box, units: Floats, x: Floats, level: float) -> int:
    """Snap what is within `level` times the largest entry of zero or of a bound. Count the changes."""
    margin, changes = level * largest_scaled(x, units), 0
    for i in range(len(x)):
        lower, upper = bounds(box, i)
        value = snapped(x[i], lower, upper, margin * units[i])
        x[i], changes = value, changes + (value != project(x[i], lower, upper))
    return changes


@kernel
def is_plainly_reached(lcp: Lcp, point: Point) -> bool:
    """Whether each nonzero, and q too, has a term above rounding in that variable's own row."""
    doubts = 0
    for i in range(len(point.x)):
        least = NEGLIGIBLE * point.scale[i]
        is_plain = (lcp.row_sizes[i] * abs(point.x[i]) > least) & (load_of(lcp, i) > least)
        doubts += (point.x[i] != origin_of(lcp.box, i)) & (not is_plain)
    return doubts == 0


@kernel
def _keep_reached(lcp: Lcp, reached: Flags, x: Floats) -> None:
    for i in range(len(x)):
        x[i] = x[i] if reached[len(x) + i] else origin_of(lcp.box, i)


@link
def _drop_unreached(matrix: Storage, lcp: Lcp, point: Point, residual: float) -> float:
    """Move to the origin each variable that only negligible terms connect to q, if that does no harm."""
    reached = np.empty(2 * len(point.x), np.bool_)
    if trace_loads(matrix, lcp, point, NEGLIGIBLE, reached) == 0:
        return residual
    trial = new_point(len(point.x))
    copy_vector(point.x, trial.x)
    _keep_reached(lcp, reached, trial.x)
    found = measure(matrix, lcp, trial)
    if found > residual and found > min(lcp.tol, ACCURATE):
        return residual
    copy_point(trial, point)
    return found


@helper
def _measure_reached(matrix: Storage, lcp: Lcp, point: Point) -> float:
    residual = measure(matrix, lcp, point)
    is_clean = not has_terms(matrix) or is_plainly_reached(lcp, point)
    return residual if is_clean else _drop_unreached(matrix, lcp, point, residual)


@link
def measure_snapped_serially(matrix: Storage, lcp: Lcp, units: Floats, point: Point) -> float:
    """Project x onto the box, and snap as many entries as leaves it a solution. Return the residual.

    It first tries to do without the entries below NEGLIGIBLE times the largest, in these `units`, and then
    keeps more and more of them. If none of that gives a solution, the best attempt stays.
    """
    given, level = np.empty(len(units)), NEGLIGIBLE
    copy_vector(point.x, given)
    changes = snap(lcp.box, units, point.x, level)
    best = _measure_reached(matrix, lcp, point)
    while not best <= min(lcp.tol, ACCURATE) and changes > 0 and level > 0.0:  # a NaN always changes
        trial, level = new_point(len(units)), level * _LEVEL_STEP if level * _LEVEL_STEP > EPS else 0.0
        copy_vector(given, trial.x)
        before, changes = changes, snap(lcp.box, units, trial.x, level)
        residual = _measure_reached(matrix, lcp, trial) if changes != before else np.inf
        if residual <= best and changes != before:
            best = residual
            copy_point(trial, point)
    return best


measure_snapped = threaded(measure_snapped_serially)


@helper
def measure_decaying(matrix: Storage, lcp: Lcp, units: Floats, point: Point) -> float:
    """Measure an x that may decay over many decades, and snap it only if its rows suggest rounding errors."""
    residual = measure_serially(matrix, lcp, point)
    if residual < np.inf and is_plainly_reached(lcp, point):
        return residual
    return measure_snapped_serially(matrix, lcp, units, point)
