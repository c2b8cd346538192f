"""Floats as integers that sort alike. LLVM vectorises a minimum of integers, but not one of floats."""

import numpy as np

from .decorators import helper
from .types import Floats

_MAGNITUDE = 2**63 - 1


@helper
def as_key(value: float) -> int:
    bits = np.float64(value).view(np.int64)
    return bits ^ ((bits >> 63) & _MAGNITUDE)  # type: ignore[return-value]


@helper
def from_key(key: int) -> float:
    return np.int64(key ^ ((key >> 63) & _MAGNITUDE)).view(np.float64)


@helper
def largest_magnitude(values: Floats) -> float:
    """Find the largest absolute value, which is NaN if any value is."""
    largest = 0
    for i in range(len(values)):
        key = as_key(abs(values[i]))
        largest = key if key > largest else largest
    return from_key(largest)
