"""The first step of the route for a small tridiagonal M, in one compiled call."""

import numpy as np

from .._compile import Floats, link, solving_time
from .._core.attempt import SPARSEST
from .._core.lcp import EXACT, Point
from .._core.residual import within_tolerance
from .._core.scaling import diagonal_scaling
from .._core.snapping import measure_serially_without_noise
from .._matrix.base import Matrix
from .._matrix.csr import Csr
from .._methods.principal.tridiagonal import eliminated, substitute_with_projection
from .._result import Result
from .intake import Given, take_in
from .report import SUCCESS_MESSAGES, settled

_METHOD = "principal_pivoting"


@link
def _substitute(matrix: Csr, given: Given, table: Floats, tol: float, x: Floats, w: Floats) -> float:
    """Fill in x and w, and return the residual. It is infinite for bad input."""
    lcp, _, fault = take_in(matrix, given, tol, False, x)
    if fault or substitute_with_projection(lcp, table, x) > 0:
        return np.inf
    units = diagonal_scaling(lcp.row_sizes).units
    residual = measure_serially_without_noise(matrix, lcp, units, Point(x, w, np.empty(len(x))))
    for i in range(len(x)):
        w[i] -= lcp.q[i] - given.q[i]
    return residual


def try_substitution(matrix: Matrix, vectors: tuple[Floats, ...], tol: float) -> Result | None:
    """`vectors` are q, the bounds and the start."""
    began, x, w = solving_time(), np.empty(matrix.n), np.empty(matrix.n)
    residual = _substitute(matrix.storage, (*vectors, matrix.diagonal), matrix.once(eliminated), tol, x, w)
    if not within_tolerance(residual, min(tol, EXACT)):
        return None
    stage = _METHOD, 1, solving_time() - began, residual, None, "solved"
    return settled(x, w, SUCCESS_MESSAGES[True][SPARSEST], _METHOD, stage)
