"""The residual, by which every candidate is judged. docs/methods.md derives it."""

import math

import numpy as np
from numba import prange

from .jit import PARALLEL_COST, Floats, Indices, entry, intp, leaf, share
from .storage import Storage, prepare, product_cost, product_rows

_EPS = float(np.finfo(float).eps)
_TINY = float(np.finfo(float).tiny)
# At tol = 1e-9, a violation that moving one variable by 1e-13 max(x) would cure is accepted ...
_VARIABLE_FLOOR = 1e-4
# ... and so is one of 1e-14 (|M| x)_i, the rounding error of the product ...
_ROUNDING_ALLOWANCE = 1e-5
# ... provided that x'w is this small beside q'x. Along a null vector of M the two are equal.
_GAP_SHARE = 0.01


@leaf
def _violation(x: float, w: float) -> float:
    return abs(w) if x != 0.0 or not w >= 0.0 else 0.0


@leaf
def _judge(q: Floats, row_sizes: Floats, x: Floats, w: Floats, scale: Floats) -> float:
    """Turn M x into w and |M| x into each row's scale. Return the largest violation over scale."""
    largest_q = largest_x = gap = objective = 0.0
    worst = 0.0
    for i in range(len(q)):
        if abs(q[i]) > largest_q:
            largest_q = abs(q[i])
        if x[i] != 0.0:
            if x[i] > largest_x:
                largest_x = x[i]
            if not x[i] > 0.0:
                worst = math.inf
    shrink = 1.0 / (largest_x + _TINY)  # keeps the sums from overflowing
    for i in range(len(q)):
        w[i] += q[i]
        weight = x[i] * shrink
        gap += weight * (abs(w[i]) + _EPS * scale[i])
        objective += weight * q[i]
    if not gap < math.inf:  # NaN or inf anywhere in x or w ends up here
        worst = math.inf
    trusted = gap <= _GAP_SHARE * abs(objective)
    allowance, doubt = (_ROUNDING_ALLOWANCE, 0.0) if trusted else (0.0, _EPS)
    for i in range(len(q)):
        size = scale[i]
        own = abs(q[i]) + size + _VARIABLE_FLOOR * largest_x * abs(row_sizes[i])
        overall = largest_q + allowance * size
        scale[i] = own if own < overall else overall
        violation = _violation(x[i], w[i] - doubt * size)
        if violation > worst * scale[i]:
            worst = violation / scale[i]
    return worst


@entry(parallel=True)
def measure(
    matrix: Storage,
    q: Floats,
    row_sizes: Floats,
    x: Floats,
    w: Floats,
    scale: Floats,
    support: Indices,
    packed: Floats,
    threads: int,
) -> float:
    """Return the residual of x. Write M x + q to `w`, and what each row is judged against to `scale`.

    `row_sizes` is the diagonal, or `Matrix.row_sizes`, which is more lenient where that is zero.
    """
    n = len(q)
    count = prepare(matrix, x, support, packed)
    if threads > 1 and product_cost(matrix, count) > PARALLEL_COST:
        for part in prange(threads):
            lo, hi = share(n, intp(part), threads)
            product_rows(matrix, x, support, packed, count, lo, w[lo:hi], scale[lo:hi])
    else:
        product_rows(matrix, x, support, packed, count, intp(0), w, scale)
    return _judge(q, row_sizes, x, w, scale)
