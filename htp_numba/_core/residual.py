"""The residual, by which every candidate is judged. docs/methods.md derives it."""

import math
from typing import Any, NamedTuple

import numpy as np

from .._compile import Floats, as_key, from_key, helper, kernel, largest_magnitude, usable_threads
from .._matrix.primitives import Storage, multiply, new_operand
from .box import Box, at_bound, bounds, violation

EPS = float(np.finfo(float).eps)
EXACT = 1e-13  # a smaller relative violation is rounding
NOISE = 1e-11  # entries of x this far below the largest, in scaled units, may be rounding
TIGHT = 1e-9  # a row with |w| below this share of its scale counts as w = 0

_TINY = float(np.finfo(float).tiny)
# At tol = 1e-9, a violation that moving one variable by 1e-13 max|x| would cure is accepted ...
_VARIABLE_FLOOR = 1e-4
# ... and so is one of 1e-14 (|M| |x|)_i, the rounding error of the product ...
ROUNDING_ALLOWANCE = 1e-5
# ... provided that x'w is this small beside q'x. Along a null vector of M the two are equal.
_GAP_SHARE = 0.01


class Lcp(NamedTuple):
    """The problem apart from its matrix, so that kernels which only need this compile once."""

    q: Floats
    box: Box
    row_sizes: Floats  # see Matrix.row_sizes; it is positive exactly where HTP can move x_i
    load: float  # the size of w at the origin, if the bounds put that away from x = 0
    tol: float

    @property
    def kind(self) -> str:
        return "lcp"


class Point(NamedTuple):
    """x, with what `measure` last found for it: w = M x + q, and each row's yardstick for w."""

    x: Floats
    w: Floats
    scale: Floats


@helper
def new_point(n: int) -> Point:
    return Point(np.empty(n), np.empty(n), np.empty(n))


@kernel
def copy_vector(source: Floats, target: Floats) -> None:
    for i in range(len(source)):
        target[i] = source[i]


@kernel
def copy_point(source: Point, target: Point) -> None:
    for i in range(len(source.x)):
        target.x[i], target.w[i], target.scale[i] = source.x[i], source.w[i], source.scale[i]


@kernel
def _judge(lcp: Lcp, point: Point) -> float:
    """Turn M x into w and |M| |x| into each row's scale. Return the largest violation over scale."""
    q, (x, w, scale) = lcp.q, point
    largest_q, largest_x = largest_magnitude(q), largest_magnitude(x)
    load = largest_q if largest_q > lcp.load else lcp.load
    shrink = 1.0 / (largest_x + _TINY)  # keeps the sums from overflowing
    gap, objective, outside, worst = 0.0, 0.0, 0, as_key(0.0)
    for i in range(len(q)):
        lower, upper = bounds(lcp.box, i)
        w[i] += q[i]
        weight = 0.0 if at_bound(x[i], lower, upper) else x[i] * shrink
        gap += abs(weight) * (abs(w[i]) + EPS * scale[i])
        objective += weight * q[i]
        outside += (x[i] < lower) | (x[i] > upper)
    trusted = gap <= _GAP_SHARE * abs(objective)
    allowance, doubt = (ROUNDING_ALLOWANCE, 0.0) if trusted else (0.0, EPS)
    for i in range(len(q)):
        lower, upper = bounds(lcp.box, i)
        size = scale[i]
        own = abs(q[i]) + size + _VARIABLE_FLOOR * largest_x * abs(lcp.row_sizes[i])
        overall = load + allowance * size
        yardstick = own if own < overall else overall
        below = violation(x[i], w[i] - doubt * size, lower, upper)
        above = violation(x[i], w[i] + doubt * size, lower, upper)
        miss = below if below > above else above
        key = as_key(miss / yardstick if miss > 0.0 else 0.0)
        scale[i], worst = yardstick, key if key > worst else worst
    is_finite = gap < math.inf and largest_x < math.inf  # NaN or inf anywhere in w ends up in the gap
    return from_key(worst) if is_finite and not outside else math.inf


@helper
def measure(matrix: Storage, lcp: Lcp, point: Point) -> float:
    """Return the residual of `point.x`, and fill in the rest of the point."""
    multiply(matrix, point.x, new_operand(matrix, len(lcp.q)), point.w, point.scale, usable_threads())
    return _judge(lcp, point)


@helper
def within_tolerance(residual: Any, tol: float) -> Any:
    """The test of success, for one residual or an array of them. NaN fails it."""
    return residual <= tol
