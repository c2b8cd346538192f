"""The scan for NaN and inf, at the speed of memory."""

import math

from numba import prange

from .._compile import PARALLEL_COST, Floats, helper, intp, kernel, share

_ENTRY_COST = 0.2  # nominal nanoseconds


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


@kernel
def all_finite(values: Floats, threads: int) -> bool:
    if threads == 1 or _ENTRY_COST * len(values) < PARALLEL_COST:
        return zero_if_finite(values) == 0.0
    total = 0.0
    for part in prange(threads):
        lo, hi = share(len(values), intp(part), threads)
        total += zero_if_finite(values[lo:hi])
    return not math.isnan(total)
