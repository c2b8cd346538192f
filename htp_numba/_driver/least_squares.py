"""The stages of `solve_least_squares`."""

from collections.abc import Callable
from functools import partial

import numpy as np
import scipy.sparse as sp

from .._compile import Flags, Floats
from .._core.box import Box
from .._core.budget import OutOfBudget, OutOfTime
from .._core.lcp import ACCURATE, TIGHT
from .._core.memory import TooLarge
from .._core.problem import SMALL_ORDER, Problem
from .._core.trace import Log
from .._matrix.base import Matrix
from .._matrix.csr import from_scipy
from .._matrix.dense import DenseMatrix
from .._matrix.factored import FactoredMatrix
from .._matrix.rectangular import DENSE_ENTRIES, Rectangular
from .._result import MESSAGES, FitResult, Status
from .._sparsify.fitting.search import FitRuns, normal_equations, search_within
from .._sparsify.fitting.selection import exchanged, grown_to, minimised, pruned_to, pruned_within
from .._sparsify.fitting.subset import Fit, Fitter
from .run import run_route
from .settings import Settings

_ITERATIONS, _ITERATIONS_PER_COLUMN = 3000, 3  # for the normal equations, whose answer is only a start
_COUNTED_RUNS = 6  # of HTP, for a given number of nonzeros
_UNPROVED = " The search for a sparser x was cut short: its runs left the question open."


def run_fit(fitter: Fitter, noise: float | None, max_nonzeros: int | None, settings: Settings) -> FitResult:
    stages, status, note = _Stages(fitter, noise, max_nonzeros, settings), Status.STALLED, ""
    try:
        stages.run()
    except OutOfBudget as stop:
        status, note = stop.status, f" The search was cut short by {stop.status}."
    except (TooLarge, OutOfTime, MemoryError) as refusal:
        status = Status.TIME_LIMIT if isinstance(refusal, OutOfTime) else Status.TOO_LARGE
        note = f" The search was cut short: {refusal or 'memory ran out'}."
    best, least, certificate = stages.best, stages.least, None
    if stages.is_solved(best):
        status, message = Status.SOLVED, stages.claim + (note or _UNPROVED * stages.is_open)
    elif noise is not None and least is not None and stages.is_minimal(least) and not stages.fits(least):
        status, best, certificate = Status.INFEASIBLE, least, least.remainder
        message = f"No x within the bounds fits to {noise:g}: the least misfit is {least.misfit:.6g}."
    elif noise is not None and max_nonzeros is not None and status is Status.STALLED:
        message = (
            f"The least misfit found with {max_nonzeros} nonzeros is {best.misfit:.6g}, above {noise:g}."
        )
    else:
        message = MESSAGES[status].split(" Raise")[0].split(" Try")[0]
    result = FitResult(
        x=best.x,
        w=-fitter.A.transposed_dot(best.remainder),
        misfit=best.misfit,
        status=status,
        message=message,
        nit=fitter.budget.nit,
        residual=stages.residual(best),
        method=stages.finder,
        certificate=certificate,
    )
    result._stages = stages.log.stages
    return result


class _Stages:
    """They offer fits, and it keeps the best."""

    least: Fit | None = None  # a minimiser over all columns
    is_open = False  # whether a sparser x may well exist
    finder = _running = "active_set"

    def __init__(
        self, fitter: Fitter, noise: float | None, max_nonzeros: int | None, settings: Settings
    ) -> None:
        self._fitter, self._noise, self._count, self._settings = fitter, noise, max_nonzeros, settings
        self.best, self.log = fitter.origin, Log(fitter.budget, settings.verbose)

    def run(self) -> None:
        noise, effort = self._noise, self._settings.effort
        if noise is not None and self.fits(self.best):
            return
        if noise is not None and effort:
            self._stage("search", "htp", partial(self._search, self._fitter, noise))
        if noise is None or self.is_open or not self.is_solved(self.best):
            self._stage("minimiser", "active_set", self._minimise)
        if noise is None and effort and self.least is not None and self.least.nonzeros > 1:
            self._stage("search", "htp", self._search_minimisers)
        if self._count is not None and not (
            self.is_solved(self.best) and (noise is not None or self.is_minimal(self.best))
        ):
            self._stage("selection", "active_set", partial(self._select, self._count))

    @property
    def claim(self) -> str:
        if self._noise is not None:
            return f"|A x - b| was verified to be at most {self._noise:g}."
        if self._count is None or self.is_minimal(self.best):
            return "x was verified to minimise |A x - b|."
        return (
            "x was verified to minimise |A x - b| on its support, "
            f"the best found with {self._count} nonzeros."
        )

    def fits(self, fit: Fit) -> bool:
        assert self._noise is not None
        return fit.misfit <= self._noise + self._fitter.rounding(fit)

    def is_minimal(self, fit: Fit) -> bool:
        return self._slope(fit, slice(None)) <= self._settings.tol

    def _slope(self, fit: Fit, members: Flags | slice) -> float:
        largest = self._fitter.slopes(fit)[members].max(initial=0.0)
        return float(max(0.0, largest - self._fitter.rounding(fit)) / (self._fitter.size or 1.0))

    def residual(self, fit: Fit) -> float:
        if self._noise is None:
            return self._slope(fit, slice(None) if self._count is None else fit.x != 0)
        return max(0.0, fit.misfit - self._noise) / (self._fitter.size or 1.0)

    def is_solved(self, fit: Fit) -> bool:
        if self._count is not None and fit.nonzeros > self._count:
            return False
        if self._noise is not None:
            return self.fits(fit)
        has_begun = self._count is None or fit.nonzeros >= min(self._count, 1) or self.is_minimal(fit)
        return has_begun and self.residual(fit) <= self._settings.tol

    def _offer(self, fit: Fit) -> Fit:
        """With `noise` the sparser of two fits within it is better, and otherwise the closer."""
        fitter, best = self._fitter, self.best
        if self._count is not None and fit.nonzeros > self._count:
            return best
        if self._noise is not None and (self.fits(fit) or self.fits(best)):
            is_better = (not self.fits(fit), fit.nonzeros, fit.misfit) < (
                not self.fits(best),
                best.nonzeros,
                best.misfit,
            )
        else:
            margin = fitter.rounding(fit) + fitter.rounding(best)
            is_better = fit.misfit < best.misfit + margin * np.sign(best.nonzeros - fit.nonzeros)
            is_better = is_better or (not self.is_solved(best) and self.is_solved(fit))
        if is_better:
            self.best, self.finder = fit, self._running
        return self.best

    def _stage(self, name: str, method: str, run: Callable[[], None]) -> None:
        def standing() -> tuple[float, int, str]:
            return (
                self.residual(self.best),
                self.best.nonzeros,
                "solved" if self.is_solved(self.best) else "unsolved",
            )

        self._running = method
        with self.log.stage(name, standing):
            run()

    def _search(
        self,
        fitter: Fitter,
        radius: float,
        embed: Callable[[Fit], Fit] | None = None,
        known: Fit | None = None,
    ) -> None:
        sparsest = known

        def improve(fit: Fit) -> Fit:
            nonlocal sparsest
            fit = _sparsified(fitter, fit, radius, sparsest)
            sparsest = fit if sparsest is None or fit.nonzeros < sparsest.nonzeros else sparsest
            self._offer(fit if embed is None else embed(fit))
            return sparsest

        self.is_open = not search_within(
            fitter, radius, self._settings.effort, known or fitter.origin, improve
        )

    def _minimise(self) -> None:
        fitter = self._fitter
        self.least = least = minimised(fitter, self._solve_normal_equations())
        self._offer(least)
        if self._noise is None:
            self.least = self._fitter.fit(pruned_within(self._reaching(least), least, 0.0).support, least.x)
            self.least = self.least if self.is_minimal(self.least) else least
            self._offer(self.least)
        elif self.fits(least):
            self._offer(_sparsified(fitter, least, self._noise, self.best if self.fits(self.best) else None))

    def _solve_normal_equations(self) -> Floats:
        fitter, (A, budget) = self._fitter, (self._fitter.A, self._fitter.budget)
        problem = normal_equations(fitter)
        if (matrix := _gram(A)) is not None:
            problem = Problem(matrix, problem.given_q, problem.lcp.box, ACCURATE)
        limit = _ITERATIONS + _ITERATIONS_PER_COLUMN * problem.n if A.is_dense else None
        with budget.share(0.5, limit):
            result = run_route(problem, None, Settings.of("auto", 0.0, ACCURATE), budget)
        x, (lower, upper) = result.x / A.lengths, fitter.box
        return np.where(
            result.x == problem.lower,
            lower,
            np.where(result.x == problem.upper, upper, np.clip(x, lower, upper)),
        )

    def _reaching(self, least: Fit) -> Fitter:
        """All minimisers have the same A x."""
        fitter = self._fitter
        return Fitter(fitter.A, fitter.b - least.remainder, fitter.box, fitter.budget)

    def _search_minimisers(self) -> None:
        """Only columns at right angles to the remainder can change."""
        fitter, least = self._fitter, self.least
        assert least is not None
        slopes = np.abs(fitter.A.transposed_dot(least.remainder)) / fitter.A.lengths
        is_tight = slopes <= TIGHT * least.misfit + fitter.rounding(least)
        if np.count_nonzero(is_tight | (least.x != 0)) == least.nonzeros:
            return
        box = Box(*(np.where(is_tight, bound, least.x) for bound in fitter.box))
        same = Fitter(fitter.A, fitter.b - least.remainder, box, fitter.budget)
        self._search(same, 0.0, lambda fit: fitter.fit(fit.support, fit.x), same.measure(least.x))

    def _select(self, count: int) -> None:
        """Exchange columns from several starts: the greedy choice, the pruned minimiser, and runs of HTP."""
        fitter, least, self.is_open = self._fitter, self.least, False
        assert least is not None

        def offer_from(fit: Fit) -> None:
            self._offer(fit := grown_to(fitter, pruned_to(fitter, fit, count), count))
            fit = exchanged(fitter, fit)
            is_within = self._noise is not None and self.fits(fit)
            self._offer(pruned_within(fitter, fit, self._noise or 0.0) if is_within else fit)

        offer_from(fitter.origin)
        offer_from(least)
        most_runs = _COUNTED_RUNS if fitter.A.is_dense else 1
        runs, self._running = FitRuns(fitter, self.best.misfit), "htp"
        for number in range(int(self._settings.effort * most_runs) if count else 0):
            for x in runs.points(number, self.best.x):
                if np.count_nonzero(x) >= count:
                    offer_from(fitter.fit(np.flatnonzero(x), x))
                    break


def _sparsified(fitter: Fitter, fit: Fit, radius: float, to_beat: Fit | None) -> Fit:
    """Prune, and make room for more pruning by exchanges while that may set a record."""
    fit = pruned_within(fitter, fit, radius)
    while (
        radius > 0
        and fit.nonzeros > fitter.origin.nonzeros + 1
        and (to_beat is None or fit.nonzeros <= to_beat.nonzeros)
    ):
        fewer = exchanged(fitter, pruned_to(fitter, fit, fit.nonzeros - 1))
        if fewer.misfit > radius:
            break
        fit = pruned_within(fitter, fewer, radius)
    return fit


def _gram(A: Rectangular) -> Matrix | None:
    """A'A for columns of length 1, in the cheapest storage. None if only products with it are affordable."""
    (m, n), lengths = A.shape, A.lengths
    if A.is_dense:
        columns = np.ascontiguousarray(A.array.T / lengths[:, None])
        is_formed = n <= max(SMALL_ORDER, 2 * m)
        return (
            DenseMatrix((columns @ columns.T).T)
            if is_formed
            else FactoredMatrix(columns, columns, np.zeros(n))
        )
    if A.is_sparse and np.square(np.bincount(A.array.indices).astype(float)).sum() <= DENSE_ENTRIES:
        scaled = A.array @ sp.diags_array(1 / lengths)
        return from_scipy(sp.csr_array(scaled.T @ scaled))
    return None
