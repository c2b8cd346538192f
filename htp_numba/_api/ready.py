"""Input that needs no conversion. Recognising it quickly matters to the smallest calls."""

import math
from typing import Any

import numpy as np

from .._compile import Floats
from .._core.box import ORTHANT
from .._driver.intake import NOTHING
from .._matrix.base import Matrix
from .._matrix.dense import DenseMatrix
from .._matrix.mostly_zero import LEAST_ORDER

_FLOAT64 = np.dtype(np.float64)
_LARGEST_INTEGER = 2**63  # A larger integer may not fit a float.


def ready_matrix(M: Any) -> Matrix | None:
    """Wrap a small square float64 array without looking at its entries. Return None for anything else."""
    if type(M) is np.ndarray and M.ndim == 2 and M.dtype == _FLOAT64 and M.flags.aligned:
        return DenseMatrix(M) if 0 < len(M) == M.shape[1] < LEAST_ORDER else None
    return None


def ready_vectors(n: int, q: Any, lower: Any, upper: Any, x0: Any) -> tuple[Floats, ...] | None:
    """Return the vectors for `solve_lcp`, or None if one needs converting or has the wrong shape."""
    if not (n and type(q) is np.ndarray and q.shape == (n,) and q.dtype == _FLOAT64):
        return None
    low: Floats | None
    high: Floats | None
    start = NOTHING if x0 is None else _vector(x0, n)
    if upper is math.inf and type(lower) is int and not lower:  # the defaults
        low, high = ORTHANT
    else:
        length = 1 if _is_number(lower) and _is_number(upper) else n
        low, high = _bound(lower, length), _bound(upper, length)
    if start is None or low is None or high is None:
        return None
    return q if q.flags.carray else q.copy(), low, high, start


def _is_number(value: Any) -> bool:
    return type(value) is float or (type(value) is int and abs(value) < _LARGEST_INTEGER)


def _bound(value: Any, n: int) -> Floats | None:
    return np.full(n, value, _FLOAT64) if _is_number(value) else _vector(value, n)


def _vector(value: Any, n: int) -> Floats | None:
    """A copy, which has the one layout that is compiled for."""
    is_ready = type(value) is np.ndarray and value.dtype == _FLOAT64 and value.shape == (n,)
    return value.copy() if is_ready else None
