"""The stages of `solve_least_squares`."""

from functools import partial

import numpy as np

from .._compile import Floats
from .._core.box import Box
from .._core.lcp import ACCURATE, TIGHT
from .._core.trace import Log
from .._driver.report import Disproof, report
from .._driver.run import solve_problem
from .._driver.settings import Settings
from .._driver.stages import run_call, run_stage
from .._result import FitResult, Status
from .._sparsify.fitting.normal_equations import gram_matrix, normal_equations
from .._sparsify.fitting.pruning import pruned_within
from .._sparsify.fitting.search import FitRuns, search_within
from .._sparsify.fitting.subset import Fit, Fitter
from .attempt import FitAttempt
from .selection import exchanged, grown_to, minimised, pruned_to, sparsified

_ITERATIONS = 3000  # The normal equations get so many iterations, since their answer is only a start.
_ITERATIONS_PER_COLUMN = 3  # They get so many more for each column.
_SELECTION_RUNS = 6  # So many runs of HTP on a dense A look for a given number of nonzeros.


def run_fit(fitter: Fitter, noise: float | None, max_nonzeros: int | None, settings: Settings) -> FitResult:
    attempt = FitAttempt(fitter, noise, max_nonzeros, settings.tol, Log(fitter.budget, settings.verbose))
    run_call(attempt, partial(_run_stages, attempt, settings.effort))
    return _report(attempt)


def _run_stages(attempt: FitAttempt, effort: float) -> None:
    noise, count = attempt.noise, attempt.max_nonzeros
    if attempt.is_within_noise(attempt.best):
        return
    if noise is not None and effort:
        run_stage(attempt, "search", partial(_search, attempt, attempt.fitter, noise, effort, None), "htp")
    if noise is None or attempt.is_open or not attempt.solved:
        run_stage(attempt, "minimiser", partial(_minimise, attempt), "active_set")
    minimiser = attempt.minimiser
    if minimiser and noise is None and effort and minimiser.nonzeros > 1:
        run_stage(attempt, "search", partial(_search_minimisers, attempt, minimiser, effort), "htp")
    if (
        minimiser
        and count is not None
        and not (attempt.solved and (noise is not None or attempt.is_minimal(attempt.best)))
    ):
        run_stage(attempt, "selection", partial(_select, attempt, minimiser, count, effort), "active_set")
    if attempt.is_open:
        attempt.fall_short("its runs left the question open")


def _search(attempt: FitAttempt, fitter: Fitter, radius: float, effort: float, known: Fit | None) -> None:
    """Search for a sparse fit within the radius. The supports of another `fitter` are fitted again."""
    sparsest = known

    def improve(fit: Fit) -> Fit:
        nonlocal sparsest
        fit = sparsified(fitter, fit, radius, sparsest)
        sparsest = fit if sparsest is None or fit.nonzeros < sparsest.nonzeros else sparsest
        attempt.offer(fit if fitter is attempt.fitter else attempt.fitter.fit(fit.support, fit.x))
        return sparsest

    attempt.is_open = not search_within(fitter, radius, effort, known or fitter.origin, improve)


def _minimise(attempt: FitAttempt) -> None:
    fitter, noise = attempt.fitter, attempt.noise
    attempt.minimiser = minimiser = minimised(fitter, _solve_normal_equations(fitter))
    attempt.offer(minimiser)
    if noise is None:
        pruned = pruned_within(_among_minimisers(fitter, minimiser, fitter.box), minimiser, 0.0)
        if attempt.is_minimal(pruned := fitter.fit(pruned.support, minimiser.x)):
            attempt.minimiser = pruned
            attempt.offer(pruned)
    elif attempt.is_within_noise(minimiser):
        to_beat = attempt.best if attempt.is_within_noise(attempt.best) else None
        attempt.offer(sparsified(fitter, minimiser, noise, to_beat))


def _solve_normal_equations(fitter: Fitter) -> Floats:
    A, budget, (lower, upper) = fitter.A, fitter.budget, fitter.box
    problem = normal_equations(fitter, gram_matrix(A))
    with budget.share(0.5, _ITERATIONS + _ITERATIONS_PER_COLUMN * problem.n if A.is_dense else None):
        x = solve_problem(problem, None, Settings.of("auto", 0.0, ACCURATE), budget).x
    inner = np.clip(x / A.lengths, lower, upper)
    return np.where(x == problem.lower, lower, np.where(x == problem.upper, upper, inner))


def _among_minimisers(fitter: Fitter, minimiser: Fit, box: Box) -> Fitter:
    """The problem whose exact fits are the minimisers, which all have the same A x."""
    return Fitter(fitter.A, fitter.b - minimiser.remainder, box, fitter.budget)


def _search_minimisers(attempt: FitAttempt, minimiser: Fit, effort: float) -> None:
    """Look for a sparser minimiser. Only the columns at right angles to the remainder can change."""
    fitter = attempt.fitter
    slopes = np.abs(fitter.A.transposed_dot(minimiser.remainder)) / fitter.A.lengths
    is_tight = slopes <= TIGHT * minimiser.misfit + fitter.rounding(minimiser)
    if (is_tight & (minimiser.x == 0)).any():
        box = Box(*(np.where(is_tight, bound, minimiser.x) for bound in fitter.box))
        exact = _among_minimisers(fitter, minimiser, box)
        _search(attempt, exact, 0.0, effort, exact.measure(minimiser.x))


def _select(attempt: FitAttempt, minimiser: Fit, count: int, effort: float) -> None:
    """Exchange columns from several starts: the greedy choice, the pruned minimiser, and runs of HTP."""
    fitter, attempt.is_open = attempt.fitter, False

    def offer_from(fit: Fit) -> None:
        attempt.offer(fit := grown_to(fitter, pruned_to(fitter, fit, count), count))
        fit = exchanged(fitter, fit)
        attempt.offer(
            pruned_within(fitter, fit, attempt.noise or 0.0) if attempt.is_within_noise(fit) else fit
        )

    offer_from(fitter.origin)
    offer_from(minimiser)
    if not count:
        return
    runs, attempt.running = FitRuns(fitter, attempt.best.misfit), "htp"
    for number in range(int(effort * (_SELECTION_RUNS if fitter.A.is_dense else 1))):
        for x in runs.points(number, attempt.best.x):
            if np.count_nonzero(x) >= count:
                offer_from(fitter.fit(np.flatnonzero(x), x))
                break


def _report(attempt: FitAttempt) -> FitResult:
    minimiser, noise, count, disproof = attempt.minimiser, attempt.noise, attempt.max_nonzeros, None
    if not attempt.solved and minimiser is not None and attempt.is_refuted_by(minimiser):
        attempt.best = minimiser
        message = f"No x within the bounds fits to {noise:g}: the least misfit is {minimiser.misfit:.6g}."
        disproof = Disproof(Status.INFEASIBLE, message, minimiser.remainder)
    best, w = attempt.best, -attempt.fitter.A.transposed_dot(attempt.best.remainder)
    result = report(attempt, w, _claim(attempt), disproof, takes_x0=False, kind=FitResult, misfit=best.misfit)
    if noise is not None and count is not None and result.status is Status.STALLED:
        result.message = (
            f"The least misfit found with {count} nonzeros is {best.misfit:.6g}, above {noise:g}."
        )
    return result


def _claim(attempt: FitAttempt) -> str:
    if attempt.noise is not None:
        return f"|A x - b| was verified to be at most {attempt.noise:g}."
    if (count := attempt.max_nonzeros) is None or attempt.is_minimal(attempt.best):
        return "x was verified to minimise |A x - b|."
    return f"x was verified to minimise |A x - b| on its support, the best found with {count} nonzeros."
