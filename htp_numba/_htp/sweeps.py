"""The three passes of one HTP iteration, each over a range of whole chunks of rows.

The iteration runs in scaled units: it sees diag(ROW) M diag(UNIT) without forming it.
"""

import numpy as np

from .._compile import CHUNK, Floats, helper, kernel
from .._core.box import project
from .threshold import threshold, threshold_each

# Rows of `vectors`, which is one array because parallel code compiles slowly for each that it is given.
# MOVE and CHANGE are what x and w gained in the latest iteration. LOWER and UPPER are absent for x >= 0.
X, Z, W, MOVE, CHANGE, UNSCALED, SCRATCH, ROW, UNIT, LOWER, UPPER = range(11)

# Rows of `sums`, which has one column per chunk. All but CURVATURE and SLOPE are squared norms.
MOVED, SHRINKAGE, NORM, CURVATURE, CHANGED, SLOPE, GAP, Z_NORM = range(8)
SUMS = 8


@helper
def total(sums: Floats, which: int) -> float:
    result = 0.0
    for chunk in range(sums.shape[1]):
        result += sums[which, chunk]
    return result


@helper
def _project(vectors: Floats, lo: int, values: Floats) -> None:
    if len(vectors) > LOWER:
        lower, upper = vectors[LOWER][lo:], vectors[UPPER][lo:]
        for i in range(len(values)):
            values[i] = project(values[i], lower[i], upper[i])
    else:
        for i in range(len(values)):
            values[i] = project(values[i], 0.0, np.inf)


@kernel
def threshold_sweep(
    vectors: Floats,
    sums: Floats,
    lam: float,
    level: float,
    penalised: int,
    roots: Floats,
    first: int,
    last: int,
) -> None:
    """Set x = H(z), the half threshold. Only the first `penalised` variables are thresholded.

    `roots` is empty, or has the cube root of each variable's factor on lambda.
    """
    for lo in range(first, last, CHUNK):
        hi = lo + CHUNK
        x, z, move = vectors[X][lo:hi], vectors[Z][lo:hi], vectors[MOVE][lo:hi]
        unscaled, unit = vectors[UNSCALED][lo:hi], vectors[UNIT][lo:hi]
        new = z
        if lam > 0.0 and lo < penalised:
            new = vectors[SCRATCH][lo:hi]
            if len(roots):
                threshold_each(z, lam, level, roots[lo:hi], new)
            else:
                threshold(z, lam, level, new)
            for i in range(penalised - lo, len(z)):
                new[i] = z[i]
            if len(vectors) > LOWER:  # zero may be out of bounds
                _project(vectors, lo, new)
        moved = shrinkage = norm = 0.0
        for i in range(len(x)):
            value, difference = new[i], new[i] - x[i]
            moved += difference * difference
            shrinkage += (value - z[i]) * (value - z[i])
            norm += value * value
            move[i] = difference
        for i in range(len(x)):
            x[i] = new[i]
            unscaled[i] = new[i] * unit[i]
        chunk = lo // CHUNK
        sums[MOVED, chunk], sums[SHRINKAGE, chunk], sums[NORM, chunk] = moved, shrinkage, norm


@kernel
def response_sweep(vectors: Floats, sums: Floats, q: Floats, first: int, last: int) -> None:
    """Set w = M x + q from the product in SCRATCH, and sum what tells how M acts on the move."""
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


@kernel
def projection_sweep(
    vectors: Floats,
    sums: Floats,
    direction: Floats,
    step: float,
    momentum: float,
    lookahead: float,
    first: int,
    last: int,
) -> None:
    """Set z to the projection of x - step direction, where the paper's direction is w.

    x is extrapolated by `momentum`, and w by `lookahead`.
    """
    for lo in range(first, last, CHUNK):
        hi = lo + CHUNK
        x, z, w = vectors[X][lo:hi], vectors[Z][lo:hi], direction[lo:hi]
        move, change = vectors[MOVE][lo:hi], vectors[CHANGE][lo:hi]
        for i in range(len(x)):
            z[i] = x[i] + momentum * move[i] - step * (w[i] + lookahead * change[i])
        _project(vectors, lo, z)
        gap = norm = 0.0
        for i in range(len(x)):
            gap += (x[i] - z[i]) * (x[i] - z[i])
            norm += z[i] * z[i]
        sums[GAP, lo // CHUNK], sums[Z_NORM, lo // CHUNK] = gap, norm
