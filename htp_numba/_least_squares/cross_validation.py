"""The size and the ridge penalty that predict best on samples that were left out."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from .._compile import Floats
from .._core.budget import Budget, OutOfBudget
from .._sparsify.fitting.fitter import Fitter
from .._sparsify.fitting.rectangular import Rectangular
from .._sparsify.fitting.ridge import with_ridge
from .._sparsify.subsets.candidates import MOST_MEMBERS, Candidates
from .sharing import shared_out
from .targets import Chosen, Request, fit_targets

_FIRST_LARGEST = 40  # The largest size doubles for as long as the chosen one is above half of it.
_LEAST_WORKING_SIZE = 16
_SMOOTHING_LOG_SIZES = 0.3  # Errors are averaged over sizes that differ by about this share.


class Fold(NamedTuple):
    """Its error for coefficients x is the length of roots (left_out x - means x - targets)."""

    A: Rectangular
    b: Floats
    left_out: Any
    means: Floats
    targets: Floats
    roots: Floats  # of the weights of the samples that are left out, which sum to 1 over all folds


class Validation(NamedTuple):
    squares: Floats  # [penalty, size, fold]: that fold's part of the mean squared error
    penalty: int
    size: int
    is_cut_short: bool


def cross_validated(
    folds: Sequence[Fold], ridges: Floats, request: Request, largest: int, budget: Budget, threads: int
) -> Validation | None:
    """Try each row of `ridges` with the sizes up to `largest`. Return None if time ends the first round."""
    largest, found, size = min(largest, MOST_MEMBERS), None, 0

    def errors_of(fold: Fold, budget: Budget) -> Floats | None:
        with suppress(OutOfBudget):
            return np.array([_squares(fold, ridge, request, size, budget) for ridge in ridges])
        return None

    while found is None or (size < largest and 2 * found.size > size):
        size = min(largest, max(_FIRST_LARGEST, 2 * size))
        errors = [each for each in shared_out(errors_of, folds, budget, False, threads) if each is not None]
        if len(errors) < len(folds):
            return found and found._replace(is_cut_short=True)
        squares = np.stack(errors, axis=-1)
        found = Validation(squares, *_choice(squares, request.total), False)
    return found


def _squares(fold: Fold, ridge: Floats, request: Request, largest: int, budget: Budget) -> Floats:
    path = _forward_path(
        Fitter(*with_ridge(fold.A, fold.b, ridge), request.box, budget, request.total), largest
    )
    used = np.flatnonzero(path.any(axis=0))
    errors = fold.left_out[:, used] @ path[:, used].T - path @ fold.means - fold.targets[:, None]
    return np.square(fold.roots) @ np.square(errors)


def _forward_path(fitter: Fitter, largest: int) -> Floats:
    """Give a row of x for each size from 0. A wide A gets a new working set whenever the size has doubled."""
    path, candidates, renewal = [fitter.origin.x], None, 0
    for size in range(1, largest + 1):
        fitter.budget.check_time()
        if candidates is None or (size > renewal and not candidates.is_whole):
            candidates = Candidates(fitter, fitter.measure(path[-1]), largest)
            renewal = max(_LEAST_WORKING_SIZE, 2 * size)
        candidates.grow(size, candidates.goal_for(None))
        path.append(candidates.x_of(candidates.subset.x))
    return np.array(path)


def _choice(squares: Floats, total: float | None) -> tuple[int, int]:
    """Choose among the models within one standard error of the best, by the errors of the sizes around them.

    The least error itself is often a chance dip.
    """
    errors, logs = squares.sum(axis=-1), np.log1p(np.arange(squares.shape[1]))
    nearness = np.exp(-np.square(np.subtract.outer(logs, logs) / _SMOOTHING_LOG_SIZES) / 2)
    smoothed = errors @ nearness / nearness.sum(axis=0)
    if total:
        errors[:, 0] = np.inf
    excess = squares - squares[np.unravel_index(errors.argmin(), errors.shape)]
    is_good = errors <= errors.min() + excess.std(axis=-1) * np.sqrt(squares.shape[-1])
    penalty, size = np.unravel_index(np.where(is_good, smoothed, np.inf).argmin(), errors.shape)
    return int(penalty), int(size)


def last_fit(A: Rectangular, b: Floats, request: Request, budget: Budget) -> Chosen:
    """Fit all samples by forward selection, as the folds were. A better subset must gain more than chance."""
    (best,) = fit_targets(A, b[None], request, budget, False)
    if request.nonzeros and not best.is_cut_short:
        fitter = Fitter(*with_ridge(A, b, request.ridge), request.box, budget, request.total)
        with suppress(OutOfBudget):
            x = _forward_path(fitter, request.nonzeros)[-1]
            fit = fitter.fit(np.flatnonzero(x), x)
            chance = 2 * np.log(A.shape[1]) / request.samples  # the share that the best of n noises explains
            if fit.misfit**2 <= (1 + chance) * best.misfits[0] ** 2:
                return best._replace(support=fit.support, values=fit.x[fit.support])
    return best
