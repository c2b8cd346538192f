"""From a checked contact problem to its `Result`."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from .._compile import Floats, Indices, solving_time
from .._core.budget import SLICE_COST, Budget, OutOfBudget, Work
from .._core.residual import within_tolerance
from .._core.trace import Log
from .._matrix.base import Matrix
from .._result import MESSAGES, Result, Stage, Status
from .route import ENDED, METHODS, Progress, advance, new_points
from .sparsity import sparser_impulses

MAX_BLOCKS = 3e6  # of the factors, which take about 200 bytes each and a minute to compute
_SLICE = 3 * SLICE_COST  # each call builds the blocks and their order anew
_POLISH_ITERATIONS = 300
_VERIFIED = "x was verified on W, q and mu."


class _Found(NamedTuple):
    x: Floats
    w: Floats
    residual: float
    method: str


def _solve(
    matrix: Matrix, q: Floats, mu: Floats, start: Floats, tol: float, budget: Budget, log: Log
) -> _Found:
    """Overwrite the start with the best point, also if a limit strikes.

    The stage is named by its last method.
    """
    x, w, points, progress = start, np.empty(len(q)), new_points(len(mu)), Progress()
    name, began, first = METHODS[0], solving_time(), budget.nit
    while True:
        limit = Work(budget.allowance, _SLICE)
        *fields, nit, residual = advance(
            matrix.storage, q, mu, x, w, points, progress, limit, tol, MAX_BLOCKS
        )
        budget.spend(nit)
        progress, is_solved = Progress(*fields), within_tolerance(residual, tol)
        name = name if progress.method == ENDED else METHODS[progress.method]
        if is_solved or progress.method == ENDED or not (nit and budget.allowance):
            break
    seconds, nonzeros = solving_time() - began, int(np.count_nonzero(x))
    log.add(
        Stage(name, budget.nit - first, seconds, residual, nonzeros, "solved" if is_solved else "unsolved")
    )
    return _Found(x, w, residual, name)


def run_contact(
    matrix: Matrix, q: Floats, mu: Floats, start: Floats, tol: float, effort: float, budget: Budget, log: Log
) -> Result:
    if not len(q):
        return Result(
            x=q, w=q, status=Status.SOLVED, message=_VERIFIED, nit=0, residual=0.0, method=METHODS[0]
        )
    found, status, message = _solve(matrix, q, mu, start, tol, budget, log), Status.SOLVED, _VERIFIED
    if not within_tolerance(found.residual, tol):
        is_late = budget.seconds_left <= 0
        status = Status.TIME_LIMIT if is_late else Status.STALLED if budget.allowance else Status.MAX_ITER
        message = MESSAGES[status]
    elif effort and found.x.any():
        search = _Search(matrix, q, mu, tol, budget, found)
        try:
            with log.stage("search", search.standing):
                search.run(effort)
        except OutOfBudget as stop:
            message += f" The search for fewer loaded contacts was cut short by {stop.status}."
        found = search.best
    x, w, residual, method = found
    result = Result(
        x=x, w=w, status=status, message=message, nit=budget.nit, residual=residual, method=method
    )
    result._stages = log.stages
    return result


class _Search:
    def __init__(
        self, matrix: Matrix, q: Floats, mu: Floats, tol: float, budget: Budget, first: _Found
    ) -> None:
        self._matrix, self._q, self._mu, self._tol, self._budget = matrix, q, mu, tol, budget
        self.best = self._first = first

    def _loaded(self, x: Floats) -> Indices:
        return np.flatnonzero(x[:: len(x) // len(self._mu)])

    def standing(self) -> tuple[float, int, str]:
        outcome = "no sparser" if self.best is self._first else "sparser"
        return self.best.residual, int(np.count_nonzero(self.best.x)), outcome

    def run(self, effort: float) -> None:
        matrix, q, mu, tol, budget = self._matrix, self._q, self._mu, self._tol, self._budget
        W = sp.csr_array(matrix.toarray()) if matrix.sparse is None else matrix.sparse
        dimension = len(q) // len(mu)
        for x in sparser_impulses(W, q, mu, self.best.x, tol, effort, budget):
            if not 0 < len(loaded := self._loaded(x)) < len(self._loaded(self.best.x)):
                continue
            members, quiet = (dimension * loaded[:, None] + np.arange(dimension)).ravel(), Log(budget, False)
            with budget.share(1.0, _POLISH_ITERATIONS):  # a linear program has only 7 digits
                x[members] = _solve(
                    matrix.part(members), q[members], mu[loaded], x[members], tol / 2, budget, quiet
                ).x
            with budget.share(1.0, 0):
                found = _solve(matrix, q, mu, x, tol, budget, quiet)
            if within_tolerance(found.residual, tol):
                self.best = found._replace(method=self.best.method)
