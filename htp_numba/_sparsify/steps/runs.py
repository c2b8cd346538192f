"""The search for a sparse fit: runs of HTP, each stopped as soon as its support fits well enough."""

import math
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np

from ..._compile import Floats
from ..._core.lcp import EXACT
from ..._core.memory import require_memory
from ..._core.problem import Problem
from ..fitting.fitter import Fit, Fitter
from ..fitting.normal_equations import normal_equations, scaled_box
from ..lcp.operator import operator_run
from .continuation import CHECK_PERIOD, Continuation

_MOST_RUNS = 24  # The search makes at most so many runs.
_RUNS_COST = 3e9  # After so many nominal nanoseconds, only two runs are made.
_EVEN = 0.3  # A smaller spread of the columns' log lengths does not affect recovery.
_LEAST_LENGTH = 1e-3  # A shorter column, beside the longest, counts as this long.
_WIDEST = 0.9  # A support above this share of the rank fits anything.
_WHITENING_COST = 0.1  # Making the rows orthonormal takes so many nominal nanoseconds for a multiply-add.
_MOST_WHITENING = 2e10  # It may take so many in all.


class FitRuns:
    """Runs on A's rows made orthonormal if that is affordable, and else on A itself.

    Directions in which A is no larger than the noise allows for are damped, as they would amplify it.
    """

    def __init__(self, fitter: Fitter, noise: float) -> None:
        size_of_b, fitter = fitter.size or 1.0, fitter.relaxed
        self._fitter = fitter
        m, n = fitter.A.shape
        self.rank, self.cost, self._continuation = float(min(m, n)), 0.0, None
        cost = _WHITENING_COST * m * n * min(m, n)
        if not (fitter.A.can_copy(n) and cost < _MOST_WHITENING and fitter.budget.can_pay(cost)):
            return
        require_memory(24.0 * m * n, f"copies of a matrix of shape {(m, n)}")
        if m > n:
            triangle = fitter.triangles.of(np.arange(n))
            rows, b = triangle[:n, :n], triangle[:n, n]
        else:
            rows, b = fitter.A.columns(np.arange(n)) / fitter.A.lengths, fitter.b
        damping = max(noise / size_of_b, EXACT) * math.sqrt(n / m)
        weights = np.ones(n)
        for is_last in (False, False, True):  # a few heavy rows of A can hide the true lengths of its columns
            R: Any = np.linalg.qr(np.vstack([(rows * weights).T, damping * np.eye(len(b))]), mode="r")
            system = np.linalg.solve(R.T, rows * weights).T.copy()
            lengths = np.linalg.norm(system, axis=1)
            lengths = np.maximum(lengths / (lengths.max() or 1.0), _LEAST_LENGTH)
            if is_last or np.log(lengths).std() < _EVEN:
                break
            weights /= lengths
            weights *= math.sqrt(n) / np.linalg.norm(weights)
        target = np.linalg.solve(R.T, b)
        self.rank, size = float(np.einsum("ij,ij", system, system)), np.abs(system @ target).max() or 1.0
        self._units = size * weights / fitter.A.lengths
        box = scaled_box(fitter.box, 1 / self._units)
        self._continuation = Continuation(system, target / size, box, n, fitter.budget)

    @cached_property
    def _problem(self) -> Problem:
        return normal_equations(self._fitter)

    def is_exhausted(self, number: int, effort: float) -> bool:
        """Whether the run of this number should be the last. Runs on A itself differ little."""
        if self._continuation is None:
            return number + 1 >= effort
        return number >= 1 and self.cost + self._fitter.triangles.cost > effort * _RUNS_COST

    def points(self, number: int, known: Floats) -> Iterator[Floats]:
        """Yield the points of one run. Their supports tend to grow."""
        widest, continuation = max(1, int(_WIDEST * self.rank)), self._continuation
        if continuation is None:
            points = operator_run(self._problem, number, self._fitter.budget)
            yield from (x / self._fitter.A.lengths for x in points if np.count_nonzero(x) <= widest)
            return
        try:
            points = continuation.run(number, known / self._units, CHECK_PERIOD)
            yield from (x * self._units for x in points if 0 < np.count_nonzero(x) <= widest)
        finally:
            self.cost += continuation.cost
        if np.isfinite(preference := continuation.preference).all():
            preferred = np.argsort(-preference, kind="stable")[:widest]
            yield np.bincount(preferred, minlength=len(known)) * self._units


def log_choices(n: int, k: int) -> float:
    """Give the logarithm of the number of supports with k of n members."""
    return math.lgamma(n + 1) - math.lgamma(k + 1) - math.lgamma(n - k + 1)


def is_convincing(fitter: Fitter, fit: Fit, radius: float, rank: float) -> bool:
    """Whether no support of this size is likely to fit b to within the radius by chance."""
    k, misfit = fit.nonzeros, max(radius, fitter.rounding(fit))
    if k <= 1 or 2 * k > rank:
        return k <= 1
    log_odds = (rank - k) * math.log(fitter.size / misfit if misfit else 1.0)  # against one given support
    return log_odds > 2 * log_choices(fitter.A.shape[1], k)


def search_within(
    fitter: Fitter, radius: float, effort: float, known: Fit, improve: Callable[[Fit], Fit | None]
) -> bool:
    """Pass the first fit within the radius of each run to `improve`, which returns the best so far or None.

    Say whether the search ended because that is so sparse that a sparser one is unlikely.
    """
    runs, best = FitRuns(fitter, radius), known
    for number in range(int(effort * _MOST_RUNS)):
        for x in runs.points(number, best.x):
            fit = fitter.fit(np.flatnonzero(x), x, is_rough=True)
            if fitter.is_within(fit, radius) and (found := improve(fit)) is not None:
                best = found
                break
        if fitter.is_within(best, radius) and is_convincing(fitter, best, radius, runs.rank):
            return True
        if runs.is_exhausted(number, effort):
            break
    return False
