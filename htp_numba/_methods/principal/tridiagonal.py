"""Direct methods for three diagonals: projected back substitution, and the funnel where that fails."""

import numpy as np

from ..._compile import Floats, helper, intp, link
from ..._core.box import bounds, project
from ..._core.lcp import EXACT, Lcp, Point
from ..._core.snapping import measure_decaying
from ..._core.structure import structure_of
from ..._matrix.base import Matrix
from ..._matrix.csr import Csr, extent
from .funnel import LEFT, RIGHT, flushed, solve_by_funnel

# Further rows of the table: the inverse pivots of an elimination from each end, and the variables' units.
_FORWARD, _BACKWARD, _UNITS = range(2, 5)


def is_tridiagonal(matrix: Matrix) -> bool:
    """Whether M has three diagonals and is dominant, so that no pivot vanishes."""
    structure = matrix.once(structure_of)
    return structure.bandwidth <= 1 and structure.is_dominant


def eliminated(matrix: Matrix) -> Floats:
    table = np.zeros((_UNITS + 1, matrix.n))
    table[_UNITS] = 1 / np.sqrt(matrix.diagonal)
    _eliminate(matrix.storage, matrix.diagonal, table)
    return table


@link
def _eliminate(matrix: Csr, diagonal: Floats, table: Floats) -> None:
    n, left, right, forward, backward = len(diagonal), table[LEFT], table[RIGHT], 0.0, 0.0
    for i in range(n):
        for p in range(*extent(matrix, i)):
            if intp(matrix.indices[p]) != i:
                table[LEFT if intp(matrix.indices[p]) < i else RIGHT, i] += matrix.data[p]
    for i in range(n):
        j = n - 1 - i
        table[_FORWARD, i] = forward = 1.0 / (diagonal[i] - left[i] * right[i - 1] * forward)
        table[_BACKWARD, j] = backward = 1.0 / (diagonal[j] - right[j] * left[(j + 1) % n] * backward)


@helper
def _substitute_with_projection(lcp: Lcp, table: Floats, x: Floats) -> bool:
    """The method of Brennan and Schwartz (1977), from both ends. It takes a fifth of the funnel's time.

    It is exact if the variables at their bounds form one interval. Return False if one has two bounds.
    """
    n, other, is_one_sided = len(x), np.empty(len(x)), True
    left, right, forward, backward = table[LEFT], table[RIGHT], table[_FORWARD], table[_BACKWARD]
    up = down = 0.0
    for i in range(n):
        j = n - 1 - i
        x[i] = up = flushed((-lcp.q[i] - left[i] * up) * forward[i])
        other[j] = down = flushed((-lcp.q[j] - right[j] * down) * backward[j])
    up = down = 0.0
    for i in range(n):
        j = n - 1 - i
        x[j] = down = project(flushed(x[j] - right[j] * forward[j] * down), *bounds(lcp.box, j))
        other[i] = up = project(flushed(other[i] - left[i] * backward[i] * up), *bounds(lcp.box, i))
    for i in range(n):
        lower, upper = bounds(lcp.box, i)
        x[i] = max(x[i], other[i]) if upper == np.inf else min(x[i], other[i])
        is_one_sided &= lower == -np.inf or upper == np.inf
    return is_one_sided


@link
def solve_tridiagonal(matrix: Csr, lcp: Lcp, table: Floats, point: Point) -> float:
    """Fill in the point and return its residual. It is only a guess if M is no Z-matrix."""
    is_one_sided = _substitute_with_projection(lcp, table, point.x)
    residual = measure_decaying(matrix, lcp, table[_UNITS], point) if is_one_sided else np.inf
    if residual <= EXACT:
        return residual
    solve_by_funnel(lcp, table, point.x)
    return measure_decaying(matrix, lcp, table[_UNITS], point)
