"""The first step for a small problem, which is one compiled call. This is where `solve` enters the chain.

Most small problems end here, before any `Problem` or `Attempt` is made for them.
"""

from typing import NamedTuple

import numpy as np

from .._compile import Floats, link, record, solving_time
from .._core.budget import SLICE_COST
from .._core.knowledge import Knowledge, Stop
from .._core.lcp import EXACT, Point
from .._core.residual import within_tolerance
from .._core.structure import is_dominant
from .._matrix.base import SMALL_ORDER, Matrix
from .._matrix.csr import Csr
from .._methods.principal.tridiagonal import eliminated, is_tridiagonal, solve_tridiagonal
from .._sparsify.proofs.suspects import has_suspect_entries
from .chain import ChainEnd, Finder, run_chain
from .conditions import factoring_is_cheap, is_sparse_program
from .intake import NOTHING, Fault, Given, restore_q, take_in
from .settings import Settings

_LINK_BASE_NS = 2e7
_LINK_NS_PER_ENTRY = 500.0  # of M
_MAX_LINK_NS = 2 * SLICE_COST  # Ctrl-C has to wait for a link.


class FirstStep(NamedTuple):
    x: Floats
    w: Floats
    end: ChainEnd
    stage: str
    seconds: float


def link_cost(entries: int) -> float:
    """Return what one link of the chain may cost, which is about what the interior-point method would."""
    cost = _LINK_BASE_NS + _LINK_NS_PER_ENTRY * entries
    return cost if cost < _MAX_LINK_NS else _MAX_LINK_NS


def take_first_step(
    matrix: Matrix, vectors: tuple[Floats, ...], settings: Settings, max_iter: int, drops_far_bounds: bool
) -> FirstStep | None:
    """Solve a small problem as far as one compiled call can. None means that none suits it.

    `vectors` are q, the bounds and the start, whose values need not have been checked.
    """
    method, _, tol, check_finite, _, _, mode, _, effort, _, costs = settings
    if mode is None or matrix.n > SMALL_ORDER or not matrix.is_in_memory:
        return None
    if type(matrix.storage) is Csr and method == "auto":
        if is_tridiagonal(matrix):
            return _try_tridiagonal(matrix, vectors, tol) if max_iter else None
        if factoring_is_cheap(matrix, len(vectors[-1]) > 0) or is_sparse_program(matrix):
            return None
        effort = 0.0 if is_dominant(matrix) else effort  # there is only one solution
    began, x, w = solving_time(), np.empty(matrix.n), np.empty(matrix.n)
    given = *vectors, matrix.row_sizes if matrix.is_scanned else NOTHING
    effort = effort if costs is None else 0.0  # the chain counts plainly
    request = tol, check_finite, mode, effort, max_iter, link_cost(matrix.entries), drops_far_bounds
    end = run_chain(matrix.storage, given, x, w, request)
    return record(FirstStep, (x, w, end, "chain", solving_time() - began))


def _try_tridiagonal(matrix: Matrix, vectors: tuple[Floats, ...], tol: float) -> FirstStep | None:
    began, x, w, given = solving_time(), np.empty(matrix.n), np.empty(matrix.n), (*vectors, matrix.diagonal)
    residual, has_suspects = _run_tridiagonal(matrix.storage, given, matrix.once(eliminated), tol, x, w)
    if not within_tolerance(residual, min(tol, EXACT)):
        return None
    finder = Finder.PRINCIPAL_PIVOTING
    end = ChainEnd(Knowledge.SPARSEST, finder, residual, 1, Stop.OPEN, Fault.NONE, False, has_suspects)
    return FirstStep(x, w, end, "principal_pivoting", solving_time() - began)


@link
def _run_tridiagonal(
    matrix: Csr, given: Given, table: Floats, tol: float, x: Floats, w: Floats
) -> tuple[float, bool]:
    """Fill in x and w. Return the residual, which is infinite for bad input, and whether x has suspects."""
    lcp, _, fault = take_in(matrix, given, tol, False, x)
    if fault != Fault.NONE:
        return np.inf, False
    point = Point(x, w, np.empty(len(x)))
    residual = solve_tridiagonal(matrix, lcp, table, point)
    has_suspects = has_suspect_entries(lcp, point)
    restore_q(given, lcp, w)
    return residual, has_suspects
