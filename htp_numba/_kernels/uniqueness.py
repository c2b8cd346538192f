"""Cheap signs that a solution may not be the only one."""

import math

import numpy as np

from .elimination import extend_factors
from .jit import Floats, Indices, helper, intp, leaf, read_only
from .storage import Storage, dense_block

TIGHT = 1e-9  # a row with w below this share of its scale counts as w = 0
# Of more tight rows than this, those with q_i = 0 are taken to hold only because x does not reach them.
MANY_TIGHT = 4000
# Up to this order a matrix that is not monotone earns a complete search for other solutions.
TINY_ORDER = 24


@leaf
def count_support_and_ties(q: Floats, x: Floats, w: Floats, scale: Floats) -> tuple[int, int]:
    """The number of nonzeros, and of indices with x_i = w_i = 0."""
    nonzeros = ties = idle = 0
    for i in range(len(x)):
        nonzeros += x[i] > 0.0
        tie = (x[i] == 0.0) & (w[i] <= TIGHT * scale[i])
        ties += tie
        idle += tie & (q[i] == 0.0)
    return nonzeros, ties - idle if nonzeros + ties > MANY_TIGHT else ties


@helper
def is_monotone(matrix: Storage, diagonal: Floats, members: Indices) -> bool:
    """Whether M + M' is positive semidefinite with a positive diagonal. `members` is scratch."""
    n = len(diagonal)
    work, factors = np.empty((n + 2, n)), np.empty((2, n, n))
    units, inverses = work[n], work[n + 1]
    for i in range(n):
        if not diagonal[i] > 0.0:
            return False
        members[i], units[i] = i, 1.0 / math.sqrt(diagonal[i])
    columns = dense_block(matrix, members[:n]).values
    for i in range(n):
        for j in range(n):
            work[i, j] = 0.5 * (columns[i, j] + columns[j, i])
        work[i, i] *= 1.0 + 1e-9
    extend_factors(read_only(work[:n]), units, units, factors, inverses, intp(0))
    positive = 0
    for i in range(n):
        positive += inverses[i] > 0.0
    return positive == n
