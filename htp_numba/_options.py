"""Checks of scalar options."""

import math
import numbers
from collections.abc import Collection
from typing import Any

import numpy as np

LARGEST_COUNT = 2**62


def real(value: Any, name: str, *, zero: bool = False, below: float | None = math.inf) -> float:
    """A positive number; `zero` also admits 0, and `below=None` admits infinity."""
    if type(value) is not float:
        if isinstance(value, bool) or not isinstance(value, numbers.Real):
            raise TypeError(f"{name} must be a real number, not {type(value).__name__}")
        value = float(value)
    if not (value >= 0 if zero else value > 0) or (below is not None and not value < below):
        upper = "" if below is None else " and finite" if below == math.inf else f" and below {below:g}"
        raise ValueError(f"{name} must be {'non-negative' if zero else 'positive'}{upper}, not {value!r}")
    return value


def count(value: Any, name: str, least: int = 0) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be an integer, not {type(value).__name__}")
    if int(value) < least:
        raise ValueError(f"{name} must be at least {least}, not {value}")
    return min(int(value), LARGEST_COUNT)


def flag(value: Any, name: str) -> bool:
    if value is True or value is False:
        return value
    if not isinstance(value, np.bool_ | numbers.Integral) or value not in (0, 1):
        raise TypeError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def choice(value: Any, name: str, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")
    return value
