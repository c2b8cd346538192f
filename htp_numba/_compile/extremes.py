"""Floats as integers that sort alike. LLVM vectorises a minimum of integers, but not one of floats."""

import numpy as np

from .decorators import leaf

_MAGNITUDE = 2**63 - 1


@leaf
def as_key(value: float) -> int:
    bits = np.float64(value).view(np.int64)
    return bits ^ ((bits >> 63) & _MAGNITUDE)  # type: ignore[return-value]


@leaf
def from_key(key: int) -> float:
    return np.int64(key ^ ((key >> 63) & _MAGNITUDE)).view(np.float64)
