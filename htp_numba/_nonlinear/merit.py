"""The Fischer-Burmeister function for a box. It vanishes exactly at the solutions, and its square is smooth.

Billups, "Algorithms for Complementarity Problems and Generalized Equations", 1995.
"""

from typing import NamedTuple

import numpy as np

from .._compile import Floats
from .._core.box import Box


class Merit(NamedTuple):
    """`values` change by by_x * dx + by_w * dw. Both factors are non-negative."""

    values: Floats
    by_x: Floats
    by_w: Floats


def _smooth_minimum(a: Floats, b: Floats) -> Merit:
    """a + b - |(a, b)|, which has the sign of min(a, b). It is b where a is infinite."""
    bounded = np.isfinite(a)
    a = np.where(bounded, a, 0.0)
    length = np.hypot(a, b)
    safe = np.where(length > 0, length, 1.0)
    value = np.where(a + b > 0, 2 * a * (b / (np.abs(a + b) + safe)), a + b - length)  # without cancellation
    return Merit(np.where(bounded, value, b), bounded * (1 - a / safe), np.where(bounded, 1 - b / safe, 1.0))


def fischer_burmeister(x: Floats, w: Floats, box: Box) -> Merit:
    inner = _smooth_minimum(box.upper - x, -w)
    outer = _smooth_minimum(x - box.lower, -inner.values)
    return Merit(outer.values, outer.by_x + outer.by_w * inner.by_x, outer.by_w * inner.by_w)
