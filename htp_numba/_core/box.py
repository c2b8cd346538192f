"""The bounds lower <= x <= upper. Everything that depends on them goes through these functions."""

from typing import Any, NamedTuple

import numpy as np

from .._compile import Floats, helper


class Box(NamedTuple):
    """Both arrays have an entry for each variable, or both have a single entry for all."""

    lower: Floats
    upper: Floats


ORTHANT = Box(np.zeros(1), np.full(1, np.inf))


@helper
def bounds(box: Box, i: int) -> tuple[float, float]:
    # In this form the compiler takes the test out of a loop, which it can then vectorise.
    lower, upper = box.lower[0], box.upper[0]
    if len(box.lower) > 1:
        lower, upper = box.lower[i], box.upper[i]
    return lower, upper


@helper
def is_orthant(box: Box) -> bool:
    return len(box.lower) == 1 and box.lower[0] == 0.0 and box.upper[0] == np.inf


@helper
def is_finite(box: Box) -> bool:
    """A problem in such a box always has a solution, by Brouwer's theorem."""
    endless = 0
    for i in range(len(box.lower)):
        endless += (box.lower[i] == -np.inf) | (box.upper[i] == np.inf)
    return endless == 0


@helper
def project(value: float, lower: float, upper: float) -> float:
    return lower if value < lower else upper if value > upper else value


@helper
def origin_of(box: Box, i: int) -> float:
    """The value within the bounds that is nearest to zero."""
    lower, upper = bounds(box, i)
    return project(0.0, lower, upper)


@helper
def at_bound(x: Any, lower: Any, upper: Any) -> Any:
    """Whether x is at one of its bounds, for numbers or arrays."""
    return (x == lower) | (x == upper)


@helper
def violation(x: Any, w: Any, lower: Any, upper: Any) -> Any:
    """|w| where moving x against w would stay within the bounds, and 0 elsewhere. For numbers or arrays."""
    return abs(w) * (((w > 0.0) & (x > lower)) | ((w < 0.0) & (x < upper)))


def admissible_size(direction: Floats, box: Box) -> Floats:
    """The magnitude of each entry whose sign a variable at zero may take; negative for the others."""
    return np.maximum(
        np.where(box.upper > 0, direction, -np.inf), np.where(box.lower < 0, -direction, -np.inf)
    )


def box_of(box: Box, members: Any) -> Box:
    return box if len(box.lower) == 1 else Box(box.lower[members], box.upper[members])


def checked_box(lower: Floats, upper: Floats) -> Box:
    """Check bounds of one length, and keep a single entry if all are the same."""
    if lower is ORTHANT.lower or not len(lower):
        return ORTHANT
    require_ordered(lower, upper)
    is_uniform = (lower == lower[0]).all() and (upper == upper[0]).all()
    return Box(lower[:1], upper[:1]) if is_uniform else Box(lower, upper)


def require_ordered(lower: Floats, upper: Floats, first: str = "lower", second: str = "upper") -> None:
    """Raise a ValueError unless lower <= upper. The two arrays have one shape."""
    faults = ~((lower <= upper) & (lower < np.inf) & (upper > -np.inf))
    if not faults.any():
        return
    position = np.unravel_index(faults.argmax(), faults.shape)
    low, high = lower[position], upper[position]
    place = f" at {[int(i) for i in position]}" if lower.size > 1 else ""
    for name, value, endless in (first, low, np.inf), (second, high, -np.inf):
        if np.isnan(value) or value == endless:
            raise ValueError(
                f"{name} must be a number or {-endless}, but has {'NaN' if np.isnan(value) else value}{place}"
            )
    raise ValueError(f"{first} must not exceed {second}, but {low} > {high}{place}")
