"""The first step for a small problem, which is one compiled call. This is where `solve` enters the chain.

Most small problems end here, before any `Problem` or `Attempt` is made for them.
"""

from typing import NamedTuple

import numpy as np

from .._compile import Floats, link, solving_time
from .._core.knowledge import Knowledge
from .._core.lcp import EXACT, Point
from .._core.residual import within_tolerance
from .._matrix.base import SMALL_ORDER, Matrix
from .._matrix.csr import Csr
from .._methods.principal.tridiagonal import eliminated, is_tridiagonal, solve_tridiagonal
from .._result import Result
from .chain import FINDERS, ChainEnd, link_cost, run_chain
from .conditions import factoring_is_cheap, is_sparse_program
from .hint import noise_hint
from .intake import NOTHING, Fault, Given, restore_q, take_in
from .report import VERIFIED, remark_on_search, settled
from .settings import Settings


class Chained(NamedTuple):
    """Where the chain has left a problem that it could not settle."""

    x: Floats
    end: ChainEnd
    seconds: float


def take_first_step(
    matrix: Matrix, vectors: tuple[Floats, ...], settings: Settings, max_iter: int, drops_far_bounds: bool
) -> Result | Chained | None:
    """Solve a small problem, or say how far the chain got. None means that no compiled step suits it.

    `vectors` are q, the bounds and the start, whose values need not have been checked.
    """
    method, effort, tol, check_finite, _, goal, mode = settings
    if mode is None or matrix.n > SMALL_ORDER or not matrix.is_in_memory:
        return None
    if type(matrix.storage) is Csr and method == "auto":
        if is_tridiagonal(matrix):
            return _try_tridiagonal(matrix, vectors, tol) if max_iter else None
        if factoring_is_cheap(matrix, len(vectors[-1]) > 0) or is_sparse_program(matrix):
            return None
    began, x, w = solving_time(), np.empty(matrix.n), np.empty(matrix.n)
    given = *vectors, matrix.row_sizes if matrix.is_scanned else NOTHING
    request = tol, check_finite, mode, effort, max_iter, link_cost(matrix.entries), drops_far_bounds
    knowledge, finder, residual, nit, _, _ = end = run_chain(matrix.storage, given, x, w, request)
    seconds = solving_time() - began
    if knowledge < goal or not within_tolerance(residual, tol):
        return Chained(x, end, seconds)
    message = VERIFIED + remark_on_search(knowledge, effort > 0) + noise_hint(x)
    stage = "chain", nit, seconds, residual, None, "solved"
    return settled(x, w, message, FINDERS[finder], stage, knowledge == Knowledge.SPARSEST)


def _try_tridiagonal(matrix: Matrix, vectors: tuple[Floats, ...], tol: float) -> Result | None:
    began, x, w, given = solving_time(), np.empty(matrix.n), np.empty(matrix.n), (*vectors, matrix.diagonal)
    residual = _run_tridiagonal(matrix.storage, given, matrix.once(eliminated), tol, x, w)
    if not within_tolerance(residual, min(tol, EXACT)):
        return None
    stage = "principal_pivoting", 1, solving_time() - began, residual, None, "solved"
    return settled(x, w, VERIFIED, "principal_pivoting", stage, True)


@link
def _run_tridiagonal(matrix: Csr, given: Given, table: Floats, tol: float, x: Floats, w: Floats) -> float:
    """Fill in x and w, and return the residual. It is infinite for bad input."""
    lcp, _, fault = take_in(matrix, given, tol, False, x)
    if fault != Fault.NONE:
        return np.inf
    residual = solve_tridiagonal(matrix, lcp, table, Point(x, w, np.empty(len(x))))
    restore_q(given, lcp, w)
    return residual
