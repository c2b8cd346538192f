"""Exact zeros and exact bounds, in place of rounding noise."""

import numpy as np

from .._compile import Flags, Floats, helper, kernel, link
from .._matrix.primitives import Storage, has_terms
from .box import Box, bounds, origin_of, project
from .connections import trace_loads
from .lcp import ACCURATE, EPS, NOISE, Lcp, Point, copy_point, copy_vector, load_of, new_point
from .residual import measure

_LEVEL_STEP = 0.01  # if dropping noise spoils a solution, less of it is dropped


@helper
def snapped(x: float, lower: float, upper: float, noise: float) -> float:
    """The projection of x, or zero or a bound if that is within `noise` of it."""
    x = project(0.0 if abs(x) <= noise else x, lower, upper)
    return x if x == 0.0 else lower if x - lower <= noise else upper if upper - x <= noise else x


@helper
def largest_scaled(x: Floats, units: Floats) -> float:
    largest = 0.0
    for i in range(len(x)):
        largest = abs(x[i]) / units[i] if abs(x[i]) > largest * units[i] else largest
    return largest


@kernel
def snap(box: Box, units: Floats, x: Floats, level: float) -> int:
    """Take for noise what is below `level` times the largest entry, in scaled units. Count the changes."""
    noise, changes = level * largest_scaled(x, units), 0
    for i in range(len(x)):
        lower, upper = bounds(box, i)
        value = snapped(x[i], lower, upper, noise * units[i])
        x[i], changes = value, changes + (value != project(x[i], lower, upper))
    return changes


@kernel
def is_plainly_reached(lcp: Lcp, point: Point) -> bool:
    """Whether each nonzero, and q too, has a term above the noise in that variable's own row."""
    doubts = 0
    for i in range(len(point.x)):
        least = NOISE * point.scale[i]
        is_plain = (lcp.row_sizes[i] * abs(point.x[i]) > least) & (load_of(lcp, i) > least)
        doubts += (point.x[i] != origin_of(lcp.box, i)) & (not is_plain)
    return doubts == 0


@kernel
def _keep_reached(lcp: Lcp, reached: Flags, x: Floats) -> None:
    for i in range(len(x)):
        x[i] = x[i] if reached[len(x) + i] else origin_of(lcp.box, i)


@link
def _drop_unreached(matrix: Storage, lcp: Lcp, point: Point, residual: float) -> float:
    """A variable that no term above the noise connects to q is noise, in whatever units."""
    reached = np.empty(2 * len(point.x), np.bool_)
    if trace_loads(matrix, lcp, point, NOISE, reached) == 0:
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


@helper
def measure_without_noise(matrix: Storage, lcp: Lcp, units: Floats, point: Point) -> float:
    """Project x onto the box, and remove as much noise as leaves it a solution. Return the residual.

    It first tries to do without the entries below NOISE times the largest, in these `units`, and then keeps
    more and more of them. If none of that gives a solution, the best attempt stays.
    """
    given, level = np.empty(len(units)), NOISE
    copy_vector(point.x, given)
    changes = snap(lcp.box, units, point.x, level)
    best = _measure_reached(matrix, lcp, point)
    while not best <= min(lcp.tol, ACCURATE) and changes > 0:
        trial, level = new_point(len(units)), level * _LEVEL_STEP if level * _LEVEL_STEP > EPS else 0.0
        copy_vector(given, trial.x)
        before, changes = changes, snap(lcp.box, units, trial.x, level)
        residual = _measure_reached(matrix, lcp, trial) if changes != before else np.inf
        if residual <= best and changes != before:
            best = residual
            copy_point(trial, point)
    return best


@link
def measure_serially_without_noise(matrix: Storage, lcp: Lcp, units: Floats, point: Point) -> float:
    return measure_without_noise(matrix, lcp, units, point)
