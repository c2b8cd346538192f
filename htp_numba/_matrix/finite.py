"""The scan for NaN and inf, at the speed of memory."""

import math

import numpy as np
from numba import prange

from .._arrays import require_finite
from .._compile import (
    PARALLEL_COST,
    Floats,
    helper,
    intp,
    parallel_kernel,
    read_only,
    share,
    usable_threads,
)

SERIAL_ENTRIES = 300_000  # A second thread would start too late to help with fewer.
_SCAN_NS_PER_ENTRY = 0.2


@helper
def zero_if_finite(values: Floats) -> float:
    # Four streams keep more memory requests in flight than one.
    quarter = len(values) // 4
    a, b, c, d = values[:quarter], values[quarter:], values[2 * quarter :], values[3 * quarter :]
    total = 0.0
    for i in range(quarter):
        total += 0.0 * a[i] + 0.0 * b[i] + 0.0 * c[i] + 0.0 * d[i]
    for i in range(4 * quarter, len(values)):
        total += 0.0 * values[i]
    return total


@parallel_kernel
def all_finite(values: Floats, threads: int) -> bool:
    if threads == 1 or _SCAN_NS_PER_ENTRY * len(values) < PARALLEL_COST:
        return zero_if_finite(values) == 0.0
    total = 0.0
    for part in prange(threads):
        lo, hi = share(len(values), intp(part), threads)
        total += zero_if_finite(values[lo:hi])
    return not math.isnan(total)


def is_finite_array(array: Floats) -> bool:
    """Whether a contiguous array is finite. A large one is scanned without a temporary."""
    if array.size <= SERIAL_ENTRIES:
        return bool(np.isfinite(array).all())
    return all_finite(read_only(array.reshape(-1)), usable_threads())


def scan_finite(array: Floats, name: str) -> None:
    if not is_finite_array(array):
        require_finite(array, name)
