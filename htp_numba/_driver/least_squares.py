"""The stages of `solve_least_squares`."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from .._compile import Floats
from .._core.box import Box
from .._core.budget import OutOfBudget, OutOfTime
from .._core.lcp import ACCURATE, TIGHT
from .._core.memory import TooLarge
from .._core.trace import Log
from .._result import MESSAGES, FitResult, Status
from .._sparsify.fitting.attempt import FitAttempt
from .._sparsify.fitting.normal_equations import gram_matrix, normal_equations
from .._sparsify.fitting.search import FitRuns, search_within
from .._sparsify.fitting.selection import exchanged, grown_to, minimised, pruned_to, pruned_within, sparsified
from .._sparsify.fitting.subset import Fit, Fitter
from .run import run_route
from .settings import Settings

_ITERATIONS, _ITERATIONS_PER_COLUMN = 3000, 3  # for the normal equations, whose answer is only a start
_SELECTION_RUNS = 6  # of HTP on a dense A, for a given number of nonzeros
_LEFT_OPEN = " The search for a sparser x was cut short: its runs left the question open."


def run_fit(fitter: Fitter, noise: float | None, max_nonzeros: int | None, settings: Settings) -> FitResult:
    attempt, log = FitAttempt(fitter, noise, max_nonzeros, settings.tol), Log(fitter.budget, settings.verbose)

    def standing() -> tuple[float, int, str]:
        best = attempt.best
        return attempt.residual(best), best.nonzeros, "solved" if attempt.is_solved(best) else "unsolved"

    try:
        for name, method, run in _due_stages(attempt, settings.effort):
            attempt.running = method
            with log.stage(name, standing):
                run()
    except OutOfBudget as stop:
        return _report(attempt, stop.status, f" The search was cut short by {stop.status}.", log)
    except (TooLarge, OutOfTime, MemoryError) as refusal:
        status = Status.TIME_LIMIT if isinstance(refusal, OutOfTime) else Status.TOO_LARGE
        return _report(attempt, status, f" The search was cut short: {refusal or 'memory ran out'}.", log)
    return _report(attempt, Status.STALLED, _LEFT_OPEN if attempt.is_open else "", log)


def _due_stages(attempt: FitAttempt, effort: float) -> Iterator[tuple[str, str, Callable[[], None]]]:
    """Yield the name, the method and the work of each stage. The caller runs it before the next."""
    noise = attempt.noise
    if attempt.is_within_noise(attempt.best):
        return
    if noise is not None and effort:
        yield "search", "htp", partial(_search, attempt, attempt.fitter, noise, effort, None)
    if noise is None or attempt.is_open or not attempt.is_solved(attempt.best):
        yield "minimiser", "active_set", partial(_minimise, attempt)
    if (minimiser := attempt.minimiser) is None:
        return
    if noise is None and effort and minimiser.nonzeros > 1:
        yield "search", "htp", partial(_search_minimisers, attempt, minimiser, effort)
    is_final = attempt.is_within_noise if noise is not None else attempt.is_minimal
    if attempt.max_nonzeros is not None and not (attempt.is_solved(attempt.best) and is_final(attempt.best)):
        yield "selection", "active_set", partial(_select, attempt, minimiser, attempt.max_nonzeros, effort)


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
        x = run_route(problem, None, Settings.of("auto", 0.0, ACCURATE), budget).x
    inner = np.clip(x / A.lengths, lower, upper)
    return np.where(x == problem.lower, lower, np.where(x == problem.upper, upper, inner))


def _among_minimisers(fitter: Fitter, minimiser: Fit, box: Box) -> Fitter:
    """The problem whose exact fits are the minimisers, which all have the same A x."""
    return Fitter(fitter.A, fitter.b - minimiser.remainder, box, fitter.budget)


def _search_minimisers(attempt: FitAttempt, minimiser: Fit, effort: float) -> None:
    """Only the columns at right angles to the remainder can change."""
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
    runs, attempt.running = FitRuns(fitter, attempt.best.misfit), "htp"
    for number in range(int(effort * (_SELECTION_RUNS if fitter.A.is_dense else 1)) if count else 0):
        for x in runs.points(number, attempt.best.x):
            if np.count_nonzero(x) >= count:
                offer_from(fitter.fit(np.flatnonzero(x), x))
                break


def _report(attempt: FitAttempt, status: Status, caveat: str, log: Log) -> FitResult:
    """`status` holds if the best fit is no answer, and `caveat` if it is one."""
    best, minimiser, certificate = attempt.best, attempt.minimiser, None
    noise, count = attempt.noise, attempt.max_nonzeros
    if attempt.is_solved(best):
        status, message = Status.SOLVED, _claim(attempt) + caveat
    elif minimiser is not None and attempt.is_refuted_by(minimiser):
        status, best, certificate = Status.INFEASIBLE, minimiser, minimiser.remainder
        message = f"No x within the bounds fits to {noise:g}: the least misfit is {best.misfit:.6g}."
    elif noise is not None and count is not None and status is Status.STALLED:
        message = f"The least misfit found with {count} nonzeros is {best.misfit:.6g}, above {noise:g}."
    else:
        message = MESSAGES[status].split(" Raise")[0].split(" Try")[0]  # without the advice on `x0`
    result = FitResult(
        x=best.x,
        w=-attempt.fitter.A.transposed_dot(best.remainder),
        misfit=best.misfit,
        status=status,
        message=message,
        nit=attempt.fitter.budget.nit,
        residual=attempt.residual(best),
        method=attempt.finder,
        certificate=certificate,
    )
    result._stages = log.stages
    return result


def _claim(attempt: FitAttempt) -> str:
    if attempt.noise is not None:
        return f"|A x - b| was verified to be at most {attempt.noise:g}."
    if (count := attempt.max_nonzeros) is None or attempt.is_minimal(attempt.best):
        return "x was verified to minimise |A x - b|."
    return f"x was verified to minimise |A x - b| on its support, the best found with {count} nonzeros."
