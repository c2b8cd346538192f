"""The one place where a caller's bounds, on x and on the noise in q, are checked."""

import math
from typing import Any

import numpy as np

from .._arrays import as_vector, finite_array, real_array
from .._compile import Floats
from .._core.box import ORTHANT, Box


def as_box(lower: Any, upper: Any, n: int) -> Box:
    if type(lower) in (int, float) and type(upper) is float and lower == 0 and upper == math.inf:
        return ORTHANT
    lower, upper = -math.inf if lower is None else lower, math.inf if upper is None else upper
    box = Box(*map(np.array, np.broadcast_arrays(_as_bound(lower, "lower", n), _as_bound(upper, "upper", n))))
    require_ordered(box.lower, box.upper)
    is_uniform = n > 0 and (box.lower == box.lower[0]).all() and (box.upper == box.upper[0]).all()
    return Box(box.lower[:1], box.upper[:1]) if is_uniform else box if n else ORTHANT


def _as_bound(value: Any, name: str, n: int) -> Floats:
    bound = real_array(value, name)
    return bound.reshape(1) if bound.ndim == 0 else as_vector(bound, name, n, check_finite=False)


def require_ordered(lower: Floats, upper: Floats, first: str = "lower", second: str = "upper") -> None:
    """Raise a ValueError unless lower <= upper. The two arrays have one shape."""
    faults = ~((lower <= upper) & (lower < np.inf) & (upper > -np.inf))
    if not faults.any():
        return
    position = np.unravel_index(faults.argmax(), faults.shape)
    low, high = lower[position], upper[position]
    place = f" at {[int(i) for i in position]}" * (lower.size > 1)
    for name, value, endless in (first, low, np.inf), (second, high, -np.inf):
        if np.isnan(value) or value == endless:
            raise ValueError(
                f"{name} must be a number or {-endless}, but has {'NaN' if np.isnan(value) else value}{place}"
            )
    raise ValueError(f"{first} must not exceed {second}, but {low} > {high}{place}")


def as_noise(noise: Any, shape: tuple[int, ...]) -> Floats:
    """The bound on the error of each entry of q, which has this shape."""
    array = finite_array(noise, "noise")
    if array.ndim and array.shape != shape:
        array = as_vector(array, "noise", shape[-1])
    if (array < 0).any():
        raise ValueError(f"noise must not be negative, but has {array.min()}")
    return np.broadcast_to(array, shape)
