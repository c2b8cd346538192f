"""The best subsets of all sizes, and the choice among them by the extended BIC of Chen and Chen (2008)."""

import math

from .._core.lcp import NEGLIGIBLE, UNDERFLOW
from .._sparsify.fitting.fitter import Fit, Fitter
from .._sparsify.subsets.search import SubsetSearch

_SIZES_PAST_BEST = 4
_STARTS_PER_SIZE = 3  # of the tabu search
_LOOK_AHEAD_FACTOR = 8  # Before the path ends, greedy fits are made up to this multiple of its size.
_LEAST_LOOK_AHEAD = 128  # They go at least to this size.


class Path:
    """`fits` holds the best fit that has been found for each size, also if a limit ends the search."""

    def __init__(self, fitter: Fitter, samples: int, first: Fit) -> None:
        self._fitter, self._count, self._search = fitter, samples, SubsetSearch(fitter, 1.0)
        # With more columns than half the equations, chance alone lowers the criterion.
        self._largest = min(fitter.A.shape[1], max(1, samples // 2))
        self.fits, self.is_cut_short = {first.nonzeros: first}, False

    def criterion(self, fit: Fit) -> float:
        return self._count * self._log_variance(fit) + self._penalty(fit)

    def _log_variance(self, fit: Fit) -> float:
        return 2 * math.log(max(fit.misfit, NEGLIGIBLE * self._fitter.size, UNDERFLOW)) - math.log(
            self._count
        )

    def _penalty(self, fit: Fit) -> float:
        """Count n^k subsets. With their exact number, one problem in five got a false column."""
        return fit.nonzeros * (math.log(self._count) + 2 * math.log(len(fit.x)))

    @property
    def best(self) -> Fit:
        return min(self.fits.values(), key=self.criterion)

    def follow(self) -> None:
        """Start each size from the one below, and the sizes below again from any gain."""
        size, end = max(min(self.fits) - 1, 0), 0
        while size < self._largest and (
            size < max(end, self.best.nonzeros + _SIZES_PAST_BEST) or size < (end := self._size_ahead(size))
        ):
            if not self._search.can_hold(size + 1):
                self.is_cut_short = True
                return
            below = self.fits[max(known for known in self.fits if known <= max(size, min(self.fits)))]
            if below.misfit <= NEGLIGIBLE * self._fitter.size:
                return
            size += 1
            self._improve(self._search.resized(below, size), size)
            self._go_down_from(size)

    def _go_down_from(self, size: int) -> None:
        while (
            size > 1
            and size in self.fits
            and self._is_gain(smaller := self._search.resized(self.fits[size], size - 1))
        ):
            size -= 1
            self._improve(smaller, size)

    def _is_gain(self, fit: Fit) -> bool:
        known = self.fits.get(fit.nonzeros)
        return fit.misfit < (math.inf if known is None else known.misfit - self._fitter.rounding(fit))

    def _improve(self, start: Fit, size: int) -> None:
        for fit in start, *self._search.improved(start, size, _STARTS_PER_SIZE):
            if self._is_gain(fit):
                self.fits[fit.nonzeros] = fit
        self._fitter.budget.check()

    def _size_ahead(self, size: int) -> int:
        """Find a larger size that is clearly better, or return 0.

        Where many columns matter equally, the criterion rises at first, and falls once most have entered.
        """
        best, fit = self.best, self.fits[max(self.fits)]
        last = min(self._largest, max(_LEAST_LOOK_AHEAD, _LOOK_AHEAD_FACTOR * size))
        while size < last and self._search.can_hold(size := min(2 * size, last)):
            fit = self._search.resized(fit, size)
            # Only the equations that are left count, since a large greedy fit also gains by chance.
            evidence = (self._count - fit.nonzeros) * (self._log_variance(best) - self._log_variance(fit))
            if evidence > self._penalty(fit) - self._penalty(best):
                return size
        return 0
