"""The first step of the route for a small tridiagonal M, in one compiled call."""

import numpy as np

from .._compile import Floats, link, solving_time
from .._core.attempt import SPARSEST
from .._core.lcp import EXACT, Point
from .._core.residual import within_tolerance
from .._matrix.base import Matrix
from .._matrix.csr import Csr
from .._methods.principal.tridiagonal import eliminated, solve_tridiagonal
from .._result import Result
from .intake import Given, take_in
from .report import SUCCESS_MESSAGES, settled

_METHOD = "principal_pivoting"


@link
def _substitute(matrix: Csr, given: Given, table: Floats, tol: float, x: Floats, w: Floats) -> float:
    """Fill in x and w, and return the residual. It is infinite for bad input."""
    lcp, _, fault = take_in(matrix, given, tol, False, x)
    if fault:
        return np.inf
    residual = solve_tridiagonal(matrix, lcp, table, Point(x, w, np.empty(len(x))))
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
