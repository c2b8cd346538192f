"""From a checked contact problem to its `Result`."""

from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from .._compile import Floats, Indices
from .._core.budget import SLICE_COST, Budget, Work
from .._core.keeper import Keeper
from .._core.knowledge import Knowledge
from .._core.residual import within_tolerance
from .._core.stages import run_call, run_stage
from .._core.trace import Log
from .._driver.report import report
from .._matrix.base import Matrix
from .._result import Result
from .._sparsify.search import REQUESTED_SEARCH_NS, Search
from .route import METHODS, Method, Progress, advance, new_points
from .sparsity import same_velocities

MAX_BLOCKS = 3e6  # in the factors; they take 200 bytes each, and a minute in all
_SLICE = 3 * SLICE_COST  # A call does this much work, since each builds the blocks and their order anew.
_MAX_POLISH_ITERATIONS = 300
_VERIFIED = "x was verified on W, q and mu."


class _Found(NamedTuple):
    x: Floats
    w: Floats
    residual: float


class _Attempt(Keeper[_Found]):
    """The keeper for a contact problem, where the sparser solution has fewer loaded contacts."""

    def __init__(
        self, matrix: Matrix, q: Floats, mu: Floats, tol: float, budget: Budget, log: Log | None
    ) -> None:
        super().__init__(_Found(q, q, np.nan), tol, budget, log, "gauss_seidel")
        self.matrix, self.q, self.mu = matrix, q, mu

    def loaded(self, x: Floats) -> Indices:
        return np.flatnonzero(x[:: len(x) // len(self.mu)] if len(x) else x)

    def size(self, point: _Found) -> int:
        return len(self.loaded(point.x))


def run_contact(
    matrix: Matrix, q: Floats, mu: Floats, start: Floats, tol: float, effort: float, budget: Budget, log: Log
) -> Result:
    attempt = _Attempt(matrix, q, mu, tol, budget, log)

    def run_stages() -> None:
        run_stage(attempt, None, partial(_solve, attempt, start))
        if not attempt.solved:
            budget.check()
        elif effort and attempt.best.x.any():
            run_stage(attempt, "search", partial(_search, attempt, effort))

    if len(q):
        run_call(attempt, run_stages)
    else:
        attempt.best, attempt.knowledge = _Found(q, q, 0.0), Knowledge.SPARSEST
    return report(attempt, attempt.best.w, _VERIFIED)


def _solve(attempt: _Attempt, start: Floats) -> _Found:
    """Overwrite the start with the best point, also if a limit strikes. Offer that point and return it."""
    q, mu, budget = attempt.q, attempt.mu, attempt.budget
    x, w, points, progress = start, np.empty(len(q)), new_points(len(mu)), Progress()
    while True:
        limit = Work(budget.allowance, _SLICE)
        *fields, nit, residual = advance(
            attempt.matrix.storage, q, mu, x, w, points, progress, limit, attempt.tol, MAX_BLOCKS
        )
        budget.spend(nit)
        progress = Progress(*fields)
        if progress.method != Method.ENDED:
            attempt.running = METHODS[progress.method]
        if (
            within_tolerance(residual, attempt.tol)
            or progress.method == Method.ENDED
            or not (nit and budget.allowance)
        ):
            attempt.offer(found := _Found(x, w, residual))
            return found


def _search(attempt: _Attempt, effort: float) -> None:
    matrix, q, mu, tol, budget = attempt.matrix, attempt.q, attempt.mu, attempt.tol, attempt.budget
    W = sp.csr_array(matrix.toarray()) if matrix.sparse is None else matrix.sparse.copy()  # SciPy sorts it
    dimension = len(q) // len(mu)
    points, rays, known = same_velocities(W, q, mu, attempt.best.x, tol, budget)

    def verify(amounts: Floats) -> Floats | None:
        x, record = rays @ amounts, attempt.size(attempt.best)
        if not 0 < len(loaded := attempt.loaded(x)) < record:
            return amounts
        members = (dimension * loaded[:, None] + np.arange(dimension)).ravel()
        part = _Attempt(matrix.part(members), q[members], mu[loaded], tol / 2, budget, None)
        with budget.share(1.0, _MAX_POLISH_ITERATIONS):  # a point of the set has only 7 digits
            x[members] = _solve(part, x[members]).x
        with budget.share(1.0, 0):
            attempt.offer(_solve(_Attempt(matrix, q, mu, tol, budget, None), x))
        return amounts if attempt.size(attempt.best) < record else None

    Search(points, verify, attempt, effort, effort * REQUESTED_SEARCH_NS).run(points.point(known))
