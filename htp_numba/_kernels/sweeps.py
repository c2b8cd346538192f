"""The three passes of one HTP iteration, each over a range of whole chunks of rows.

The iteration runs in scaled units: it sees diag(ROW) M diag(COLUMN) without forming it.
"""

import numpy as np

from .jit import CHUNK, Floats, Indices, leaf
from .storage import Storage, product_rows
from .threshold import threshold_into

# Rows of `vectors`. MOVE and CHANGE are what x and w gained in the latest iteration.
X, Z, W, MOVE, CHANGE, OPERAND, SCRATCH, ROW, COLUMN = range(9)
VECTORS = 9

# Rows of `sums`, which has one column per chunk. All but CURVATURE and SLOPE are squared norms.
MOVED, SHRINKAGE, NORM, CURVATURE, CHANGED, SLOPE, GAP, Z_NORM = range(8)
SUMS = 8


@leaf
def total(sums: Floats, which: int) -> float:
    result = 0.0
    for chunk in range(sums.shape[1]):
        result += sums[which, chunk]
    return result


@leaf
def threshold_sweep(
    vectors: Floats, sums: Floats, lam: float, level: float, penalised: int, first: int, last: int
) -> None:
    """x = H(z). Only the first `penalised` variables are thresholded."""
    for lo in range(first, last, CHUNK):
        hi = lo + CHUNK
        x, z, move = vectors[X][lo:hi], vectors[Z][lo:hi], vectors[MOVE][lo:hi]
        operand, column = vectors[OPERAND][lo:hi], vectors[COLUMN][lo:hi]
        new = z
        if lam > 0.0 and lo < penalised:
            new = vectors[SCRATCH][lo:hi]
            threshold_into(z, lam, level, new)
            for i in range(penalised - lo, len(z)):
                new[i] = z[i]
        moved = shrinkage = norm = 0.0
        for i in range(len(x)):
            value, difference = new[i], new[i] - x[i]
            moved += difference * difference
            shrinkage += (value - z[i]) * (value - z[i])
            norm += value * value
            move[i] = difference
        for i in range(len(x)):
            x[i] = new[i]
            operand[i] = new[i] * column[i]
        chunk = lo // CHUNK
        sums[MOVED, chunk], sums[SHRINKAGE, chunk], sums[NORM, chunk] = moved, shrinkage, norm


@leaf
def product_sweep(
    matrix: Storage,
    q: Floats,
    vectors: Floats,
    sums: Floats,
    support: Indices,
    packed: Floats,
    count: int,
    first: int,
    last: int,
) -> None:
    """w = M x + q, with the inner products that tell how M acts on the latest move."""
    product_rows(matrix, vectors[OPERAND], support, packed, count, first, vectors[SCRATCH][first:last], None)
    for lo in range(first, last, CHUNK):
        hi = lo + CHUNK
        w, change, move = vectors[W][lo:hi], vectors[CHANGE][lo:hi], vectors[MOVE][lo:hi]
        product, row, offset = vectors[SCRATCH][lo:hi], vectors[ROW][lo:hi], q[lo:hi]
        for i in range(len(w)):
            value = row[i] * (product[i] + offset[i])
            change[i] = value - w[i]
            w[i] = value
        curvature = changed = slope = 0.0
        for i in range(len(w)):
            curvature += move[i] * change[i]
            changed += change[i] * change[i] * np.float64(move[i] != 0.0)
            slope += move[i] * w[i]
        chunk = lo // CHUNK
        sums[CURVATURE, chunk], sums[CHANGED, chunk], sums[SLOPE, chunk] = curvature, changed, slope


@leaf
def projection_sweep(
    vectors: Floats, sums: Floats, step: float, momentum: float, lookahead: float, first: int, last: int
) -> None:
    """z = [x - step w]+, with x extrapolated by `momentum` and w by `lookahead`."""
    for lo in range(first, last, CHUNK):
        hi = lo + CHUNK
        x, z, w = vectors[X][lo:hi], vectors[Z][lo:hi], vectors[W][lo:hi]
        move, change = vectors[MOVE][lo:hi], vectors[CHANGE][lo:hi]
        gap = norm = 0.0
        for i in range(len(x)):
            trial = x[i] + momentum * move[i] - step * (w[i] + lookahead * change[i])
            value = 0.0 if trial < 0.0 else trial
            gap += (x[i] - value) * (x[i] - value)
            norm += value * value
            z[i] = value
        sums[GAP, lo // CHUNK], sums[Z_NORM, lo // CHUNK] = gap, norm
