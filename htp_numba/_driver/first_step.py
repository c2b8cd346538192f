"""The first step of the route for a small problem, in one compiled call.

Most small problems end here, before any `Problem` or `Attempt` is made for them.
"""

from typing import NamedTuple

import numpy as np

from .._compile import Floats, link, solving_time
from .._core.attempt import SPARSEST, UNSOLVED
from .._core.lcp import EXACT, Point
from .._core.residual import within_tolerance
from .._matrix.base import Matrix
from .._matrix.csr import Csr
from .._matrix.dense import Dense
from .._matrix.primitives import Storage
from .._methods.principal.tridiagonal import eliminated, is_tridiagonal, solve_tridiagonal
from .._result import Result
from .chain import FINDERS, link_cost, run_chain
from .intake import Given, restore_q, take_in
from .report import SUCCESS_MESSAGES, settled
from .settings import Settings


class Chained(NamedTuple):
    """Where the chain has left a problem that it could not settle."""

    x: Floats
    knowledge: int
    finder: int
    nit: int
    seconds: float


def try_chain(
    storage: Storage,
    given: tuple[Floats, ...],
    entries: int,
    settings: Settings,
    max_iter: int,
    drops_far_bounds: bool = True,
) -> Result | Chained:
    _, effort, tol, check_finite, verbose, goal, covers = settings
    began, n = solving_time(), len(given[0])
    x, w = np.empty(n), np.empty(n)
    request = tol, check_finite, covers, effort, max_iter, link_cost(entries), drops_far_bounds
    knowledge, finder, residual, nit = run_chain(storage, given, x, w, request)
    seconds = solving_time() - began
    if knowledge >= goal and within_tolerance(residual, tol) and not verbose:
        stage = "chain", nit, seconds, residual, None, "solved"
        return settled(x, w, SUCCESS_MESSAGES[effort > 0][knowledge], FINDERS[finder], stage)
    return Chained(x, max(knowledge, UNSOLVED), finder, nit, seconds)


def try_compiled(
    matrix: Matrix, vectors: tuple[Floats, ...], settings: Settings, max_iter: int
) -> Result | Chained | None:
    """Take the first step if M is dense or tridiagonal. `vectors` are q, the bounds and the start."""
    if isinstance(matrix.storage, Dense):
        return try_chain(matrix.storage, (*vectors, matrix.row_sizes), matrix.entries, settings, max_iter)
    if not (max_iter and is_tridiagonal(matrix)):
        return None
    began, x, w, given = solving_time(), np.empty(matrix.n), np.empty(matrix.n), (*vectors, matrix.diagonal)
    residual = _run_tridiagonal(matrix.storage, given, matrix.once(eliminated), settings.tol, x, w)
    if not within_tolerance(residual, min(settings.tol, EXACT)):
        return None
    stage = "principal_pivoting", 1, solving_time() - began, residual, None, "solved"
    return settled(x, w, SUCCESS_MESSAGES[True][SPARSEST], stage[0], stage)


@link
def _run_tridiagonal(matrix: Csr, given: Given, table: Floats, tol: float, x: Floats, w: Floats) -> float:
    """Fill in x and w, and return the residual. It is infinite for bad input."""
    lcp, _, fault = take_in(matrix, given, tol, False, x)
    residual = np.inf if fault else solve_tridiagonal(matrix, lcp, table, Point(x, w, np.empty(len(x))))
    restore_q(given, lcp, w)
    return residual
