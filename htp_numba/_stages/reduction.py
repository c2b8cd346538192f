"""Move a solution along null vectors until its support columns are independent."""

import numpy as np

from .._budget import Budget
from .._kernels.jit import Floats
from .._kernels.small_finish import NOISE
from .face import Face
from .span import span_of


def reduced(face: Face, x: Floats, budget: Budget) -> Floats:
    """A point with the same w as x, whose support is part of x's and has independent columns."""
    support = np.flatnonzero(x)
    columns = np.vstack([face.equations[:, support], face.inequalities[:, support]])
    _, triangle, order = span_of(columns)
    rank = len(triangle)
    if rank == len(support):
        return x
    x, basic, extra = x.copy(), support[order[:rank]], support[order[rank:]]
    if rank == 0:
        return np.zeros(len(x))
    # Column k holds the weights with which the basic columns make up column extra[k].
    weights = np.linalg.solve(triangle[:, :rank], triangle[:, rank:])
    for k, j in enumerate(extra):
        budget.check_time()
        weight = weights[:, k].copy()
        falling = weight < -NOISE * np.abs(weight).max()
        reach = np.divide(x[basic], -weight, out=np.full(rank, np.inf), where=falling)
        i = int(reach.argmin())
        length = min(x[j], reach[i])
        x[basic] = np.maximum(x[basic] + length * weight, 0.0)
        x[j] -= length
        if x[j] > 0:  # a basic variable reached zero first, and j takes its place
            x[basic[i]], basic[i] = 0.0, j
            pivot_row = weights[i] / weight[i]
            weights[:, k:] -= np.outer(weight, pivot_row[k:])
            weights[i] = pivot_row
    return x
