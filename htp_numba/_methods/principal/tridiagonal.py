"""Projected back substitution for three diagonals (Brennan and Schwartz, 1977), from both ends.

It is exact for an M-matrix with bounds on one side, if the variables at their bounds form one interval.
"""

import numpy as np

from ..._compile import Floats, intp, link
from ..._core.box import bounds, project
from ..._core.lcp import UNDERFLOW, Lcp
from ..._core.structure import structure_of
from ..._matrix.base import Matrix
from ..._matrix.csr import Csr, extent

# Rows of the table: M's entries beside the diagonal, and the inverse pivots of an elimination from each end.
_LEFT, _RIGHT, _FORWARD, _BACKWARD = range(4)


def is_tridiagonal(matrix: Matrix) -> bool:
    """And dominant, so that no pivot vanishes."""
    structure = matrix.once(structure_of)
    return structure.bandwidth <= 1 and structure.is_dominant


def eliminated(matrix: Matrix) -> Floats:
    table = np.zeros((4, matrix.n))
    _eliminate(matrix.storage, matrix.diagonal, table)
    return table


@link
def _eliminate(matrix: Csr, diagonal: Floats, table: Floats) -> int:
    n, left, right, forward, backward = len(diagonal), table[_LEFT], table[_RIGHT], 0.0, 0.0
    for i in range(n):
        for p in range(*extent(matrix, i)):
            if intp(matrix.indices[p]) != i:
                table[_LEFT if intp(matrix.indices[p]) < i else _RIGHT, i] += matrix.data[p]
    for i in range(n):
        j = n - 1 - i
        table[_FORWARD, i] = forward = 1.0 / (diagonal[i] - left[i] * right[i - 1] * forward)
        table[_BACKWARD, j] = backward = 1.0 / (diagonal[j] - right[j] * left[(j + 1) % n] * backward)
    return n


@link
def substitute_with_projection(lcp: Lcp, table: Floats, x: Floats) -> int:
    """Write the result to x. Return how many variables have two bounds, for which it is of little use."""
    n, other, boxed = len(x), np.empty(len(x)), 0
    left, right, forward, backward = table[_LEFT], table[_RIGHT], table[_FORWARD], table[_BACKWARD]
    up = down = 0.0
    for i in range(n):
        j = n - 1 - i
        up, down = (-lcp.q[i] - left[i] * up) * forward[i], (-lcp.q[j] - right[j] * down) * backward[j]
        x[i] = up = up if abs(up) > UNDERFLOW else 0.0
        other[j] = down = down if abs(down) > UNDERFLOW else 0.0
    up = down = 0.0
    for i in range(n):
        j = n - 1 - i
        down, up = x[j] - right[j] * forward[j] * down, other[i] - left[i] * backward[i] * up
        x[j] = down = project(down if abs(down) > UNDERFLOW else 0.0, *bounds(lcp.box, j))
        other[i] = up = project(up if abs(up) > UNDERFLOW else 0.0, *bounds(lcp.box, i))
    for i in range(n):
        lower, upper = bounds(lcp.box, i)
        x[i] = max(x[i], other[i]) if upper == np.inf else min(x[i], other[i])
        boxed += -np.inf < lower and upper < np.inf
    return boxed
