"""Single passes that check a matrix before any other kernel trusts it."""

import math

import numpy as np
from numba import prange

from .csr import Csr
from .jit import PARALLEL_COST, Floats, entry, intp, leaf, share


@leaf
def _zero_if_finite(values: Floats) -> float:
    # Four streams keep more memory requests in flight than one.
    quarter = len(values) // 4
    a, b, c, d = values[:quarter], values[quarter:], values[2 * quarter :], values[3 * quarter :]
    total = 0.0
    for i in range(quarter):
        total += 0.0 * a[i] + 0.0 * b[i] + 0.0 * c[i] + 0.0 * d[i]
    for i in range(4 * quarter, len(values)):
        total += 0.0 * values[i]
    return total


@entry(parallel=True)
def all_finite(values: Floats, threads: int) -> bool:
    if threads == 1 or 0.2 * len(values) < PARALLEL_COST:
        return _zero_if_finite(values) == 0.0
    total = 0.0
    for part in prange(threads):
        lo, hi = share(len(values), intp(part), threads)
        total += _zero_if_finite(values[lo:hi])
    return not math.isnan(total)


@leaf
def _scan_rows(matrix: Csr, lo: int, hi: int, diagonal: Floats) -> int:
    n, stored = np.uint64(len(diagonal)), np.uint64(len(matrix.indices))
    faults = 0
    for i in range(lo, hi):
        p, end = np.uint64(matrix.indptr[i]), np.uint64(matrix.indptr[i + 1])
        if p > end or end > stored:
            return 1
        total = 0.0
        while p < end:
            j = np.uint64(matrix.indices[p])
            faults += intp(j >= n)
            value = matrix.data[p]
            total += value if j == np.uint64(i) else 0.0
            p += np.uint64(1)
        diagonal[i] = total
    return faults


@entry(parallel=True)
def scan_csr(matrix: Csr, diagonal: Floats, threads: int) -> bool:
    """Whether all offsets and column indices are in range. Fills in the diagonal on the way."""
    n = len(diagonal)
    if threads == 1 or len(matrix.data) < PARALLEL_COST:
        return _scan_rows(matrix, intp(0), n, diagonal) == 0
    faults = 0
    for part in prange(threads):
        lo, hi = share(n, intp(part), threads)
        faults += _scan_rows(matrix, lo, hi, diagonal)
    return faults == 0
