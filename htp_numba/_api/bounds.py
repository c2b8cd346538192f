"""The conversion of a caller's bounds on x and on the noise in q, and of the costs of nonzeros."""

import math
from typing import Any

import numpy as np

from .._arrays import as_vector, finite_array, real_array
from .._compile import Floats
from .._core.box import ORTHANT, Box, checked_box


def as_bounds(lower: Any, upper: Any, n: int) -> tuple[Floats, Floats]:
    """Convert the bounds to two fresh arrays of length 1 or n, whose values are not checked."""
    if type(lower) in (int, float) and type(upper) is float and lower == 0 and upper == math.inf:
        return ORTHANT
    lower, upper = -math.inf if lower is None else lower, math.inf if upper is None else upper
    low, high = np.broadcast_arrays(_as_bound(lower, "lower", n), _as_bound(upper, "upper", n))
    return np.array(low), np.array(high)


def as_box(lower: Any, upper: Any, n: int) -> Box:
    box = checked_box(*as_bounds(lower, upper, n))
    return box if n else ORTHANT


def _as_bound(value: Any, name: str, n: int) -> Floats:
    bound = real_array(value, name)
    return bound.reshape(1) if bound.ndim == 0 else as_vector(bound, name, n, check_finite=False)


def as_noise(noise: Any, shape: tuple[int, ...]) -> Floats:
    """The bound on the error of each entry of q, which has this shape."""
    array = finite_array(noise, "noise")
    if array.ndim and array.shape != shape:
        array = as_vector(array, "noise", shape[-1])
    if (array < 0).any():
        raise ValueError(f"noise must not be negative, but has {array.min()}")
    return np.broadcast_to(array, shape)


def as_costs(costs: Any, n: int) -> Floats:
    """What each of n variables adds to the count if it is nonzero."""
    array = finite_array(costs, "nonzero_cost")
    array = as_vector(array, "nonzero_cost", n).copy() if array.ndim else np.full(n, array)
    if (array < 0).any():
        raise ValueError(f"nonzero_cost must not be negative, but has {array.min()} at [{array.argmin()}]")
    with np.errstate(over="ignore"):
        if array.sum() == np.inf:
            raise ValueError("nonzero_cost is so large that its sum overflows")
    return array
