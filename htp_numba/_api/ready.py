"""Small problems that need no conversion. The chain checks their numbers itself."""

import math
from typing import Any

import numpy as np

from .._compile import Floats, record
from .._core.box import ORTHANT
from .._core.problem import SMALL_ORDER
from .._driver.intake import NOTHING
from .._matrix.dense import Dense

_FLOAT64 = np.dtype(np.float64)
_LARGEST_INTEGER = 2**63  # a larger one may not fit a float


def ready_for_chain(
    M: Floats, q: Any, lower: Any, upper: Any, x0: Any
) -> tuple[Dense, tuple[Floats, ...]] | None:
    """M's storage and the fields of `Given`, or None if anything needs converting or has the wrong shape."""
    flags = M.flags
    if not (M.ndim == 2 and M.dtype == _FLOAT64 and flags.aligned and flags.forc):
        return None
    n, columns = M.shape
    if n != columns or not (vectors := ready_vectors(n, q, lower, upper, x0)):
        return None
    return record(Dense, (M, False) if flags.c_contiguous else (M.T, True)), (*vectors, NOTHING)


def ready_vectors(n: int, q: Any, lower: Any, upper: Any, x0: Any) -> tuple[Floats, ...] | None:
    if not (0 < n <= SMALL_ORDER and type(q) is np.ndarray and q.shape == (n,) and q.dtype == _FLOAT64):
        return None
    low: Floats | None
    high: Floats | None
    start = NOTHING if x0 is None else _vector(x0, n)
    if upper is math.inf and type(lower) is int and not lower:  # the defaults
        low, high = ORTHANT
    else:
        low, high = _bound(lower, n), _bound(upper, n)
    if start is None or low is None or high is None:
        return None
    return q if q.flags.carray else q.copy(), low, high, start


def _bound(value: Any, n: int) -> Floats | None:
    is_number = type(value) is float or (type(value) is int and abs(value) < _LARGEST_INTEGER)
    return np.full(n, value, _FLOAT64) if is_number else _vector(value, n)


def _vector(value: Any, n: int) -> Floats | None:
    """A copy, which has the one layout that is compiled for."""
    is_ready = type(value) is np.ndarray and value.dtype == _FLOAT64 and value.shape == (n,)
    return value.copy() if is_ready else None
