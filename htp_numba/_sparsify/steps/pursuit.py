"""Choosing many columns at a time by their slopes and sizes. It needs only fits, so it suits any A."""

from collections.abc import Callable, Iterator

import numpy as np

from ..._compile import Floats, Indices
from ..feasible_set import FeasibleSet
from ..fitting.fitter import Fit, Fitter

_ROUNDS = 20
_LEAST_PROGRESS = 1e-3  # A round that lowers the misfit by a smaller share is the last.
_MEMBERS_PER_ADDED = 4
_MEMBERS_PER_GROWN = 32  # Columns that enter together may do the same work.


def largest_entries(fitter: Fitter, x: Floats, count: int) -> Indices:
    """Choose up to `count` members, first those that the bounds keep from zero."""
    sizes = np.where(fitter.origin.x != 0, np.inf, np.abs(x) * fitter.A.lengths)
    support = sizes.nonzero()[0]
    return support[np.argsort(-sizes[support], kind="stable")[:count]]


def with_steepest(fitter: Fitter, fit: Fit, count: int) -> Indices:
    """Add to the support up to `count` other columns that would help."""
    slopes = np.where(fit.x == 0, fitter.per_cost(fitter.slopes(fit)), 0.0)
    helpful = slopes.nonzero()[0]
    return np.append(fit.support, helpful[np.argsort(-slopes[helpful], kind="stable")[:count]])


def grown(fitter: Fitter, fit: Fit, unlisted: int = 0) -> Iterator[Fit]:
    """Yield ever better fits, by adding a few of the steepest columns at a time.

    `unlisted` nonzeros do not count towards the size, on which that number depends.
    """
    while True:
        fitter.budget.check()
        added = 1 + (fit.nonzeros - unlisted) // _MEMBERS_PER_GROWN
        before, fit = fit, fitter.fit(with_steepest(fitter, fit, added), fit.x)
        if not fit.misfit < before.misfit:
            return
        yield fit


def pursued(
    fitter: Fitter,
    fit: Fit,
    count: int,
    rounds: int = _ROUNDS,
    least_progress: float = _LEAST_PROGRESS,
    is_enough: Callable[[Fit], bool] = lambda _: False,
) -> Iterator[Fit]:
    """Yield ever better fits with `count` nonzeros, by subspace pursuit (Dai and Milenkovic, 2009).

    The wider fit of a round is the last if it `is_enough`.
    """
    for _ in range(rounds):
        fitter.budget.check()
        added = max(count - fit.nonzeros, 1 + count // _MEMBERS_PER_ADDED)
        wider = fitter.fit(with_steepest(fitter, fit, added), fit.x, is_rough=True)
        if is_enough(wider):
            yield wider
            return
        if np.array_equal(np.sort(members := largest_entries(fitter, wider.x, count)), fit.support):
            return
        before, fit = fit, fitter.fit(members, wider.x)
        yield fit
        if not fit.misfit < (1 - least_progress) * before.misfit:
            return


def replaced(points: FeasibleSet, fit: Fit, allowance: float) -> Iterator[Fit]:
    """Yield ever cheaper fits in the set, in which cheap columns do the work of a dear one."""
    fitter, costs, tried = points.fitter, points.fitter.costs, points.fitter.origin.x != 0
    assert costs is not None
    deadline = fitter.cost + allowance
    while (is_open := (fit.x != 0) & ~tried).any() and fitter.cost < deadline:
        dearest = int(np.argmax(np.where(is_open, costs, -1.0)))
        trial, tried[dearest] = fitter.fit(np.setdiff1d(fit.support, dearest), fit.x), True
        while not points.contains(trial):
            fitter.budget.check()
            is_affordable = (trial.x == 0) & (costs < points.size(fit) - points.size(trial))
            slopes = np.where(is_affordable, fitter.per_cost(fitter.slopes(trial)), 0.0)
            slopes[dearest], before = 0.0, trial.misfit
            trial = fitter.fit(np.append(trial.support, slopes.argmax()), trial.x) if slopes.any() else trial
            if not trial.misfit < (1 - _LEAST_PROGRESS) * before:
                break
        if points.contains(trial):
            yield (fit := trial)
