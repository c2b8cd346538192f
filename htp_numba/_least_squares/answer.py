"""The result of `solve_least_squares`, with words that claim no more than was verified."""

import numpy as np

from .._driver.report import Disproof, report
from .._result import FitResult, Status
from .._sparsify.fitting.fitter import Fitter, length_of
from .._sparsify.fitting.total import has_total, sparsest_with_total
from .attempt import FitAttempt
from .one_minimiser import Fits
from .optimality import COLUMN_ROUNDING

MINIMISER = "x was verified to minimise |A x - b|."
_LOWERED_RANK = f" Columns that are dependent up to {COLUMN_ROUNDING:g} of their length count as dependent."


def why_total_is_out_of_reach(fitter: Fitter, max_nonzeros: int | None) -> str | None:
    if (total := fitter.total) is None:
        return None
    x = sparsest_with_total(fitter.origin.x, total, fitter.box)
    if not has_total(x, total):
        side, bound = ("most", "upper") if x.sum() < total else ("least", "lower")
        return f"total is {total:g}, but `{bound}` allows a sum of at {side} {x.sum():g}."
    if (
        max_nonzeros is not None
        and (needed := np.count_nonzero(x if fitter.costs is None else x * fitter.costs)) > max_nonzeros
    ):
        return (
            f"max_nonzeros is {max_nonzeros}, but the bounds need {needed} nonzeros for a total of {total:g}."
        )
    return None


def report_fit(attempt: FitAttempt, conflict: str | None) -> FitResult:
    best, noise, count = attempt.best, attempt.noise, attempt.max_counted
    misfit, disproof = length_of(best.remainder), conflict and Disproof(Status.INFEASIBLE, conflict)
    if attempt.refutation is not None:
        limits = "the bounds" if attempt.fitter.total is None else "the bounds and with that total"
        message = f"No x within {limits} fits to {noise:g}: the least misfit is {misfit:.6g}."
        disproof = Disproof(Status.INFEASIBLE, message, attempt.refutation)
    w = -attempt.fitter.A.transposed_dot(best.remainder)
    result = report(
        attempt, w, _claim(attempt), disproof or None, takes_x0=False, kind=FitResult, misfit=misfit
    )
    result.x = attempt.fitter.cleared(result.x)
    if noise is not None and count is not None and result.status is Status.STALLED:
        least = "least misfit" if attempt.is_best_subset else "least misfit found"
        result.message = f"The {least} with {count} nonzeros is {misfit:.6g}, above {noise:g}."
    return result


def report_only_minimiser(fits: Fits, seconds: float) -> FitResult:
    """Build what `report_fit` would for a verified x. A keeper would cost more than a small fit."""
    result, (misfit, residual, steps) = object.__new__(FitResult), fits.figures.tolist()[0]
    result.x, result.w, result.status, result.message = fits.x[0], fits.w[0], Status.SOLVED, MINIMISER
    result.nit, result.residual, result.misfit, result.method = int(steps), residual, misfit, "active_set"
    result.certificate, result.proved_sparsest = None, True
    result.fewest_possible = int(np.count_nonzero(result.x))
    result._stages = (("minimiser", result.nit, seconds, residual, None, "solved"),)
    return result


def _claim(attempt: FitAttempt) -> str:
    best, noise, count = attempt.best, attempt.noise, attempt.max_counted
    if noise is not None:
        return f"|A x - b| was verified to be at most {noise:g}{', up to rounding' * (best.misfit > noise)}."
    if count is None or (attempt.solved and attempt.is_minimal(best)):
        return MINIMISER + _LOWERED_RANK * attempt.has_lowered_rank
    rank = "the best of all" if attempt.is_best_subset else "the best found"
    return f"x was verified to minimise |A x - b| on its support, {rank} with {count} nonzeros."
