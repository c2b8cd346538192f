"""Exact zeros and exact bounds, in place of rounding noise."""

from .._compile import Floats, helper, kernel
from .box import Box, bounds, project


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
        x[i], changes = value, changes + (value != x[i])
    return changes
