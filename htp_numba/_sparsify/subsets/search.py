"""The strategies of the subset search. Each yields ever better fits, so that a limit loses none."""

import math
from collections.abc import Iterator

import numpy as np

from ..._compile import Floats
from ..fitting.fitter import Fit, Fitter
from .candidates import MOST_MEMBERS, Candidates, has_room

_SPARE_MEMBERS = 32  # A subset that is to be pruned first grows to twice its size, and by these.
FIRST_CAPACITY = 128  # members of a subset of unknown size; the room then doubles
_BASE_STEPS_WITHOUT_RECORD = 10
_STEPS_WITHOUT_RECORD_PER_MEMBER = 5
_MAX_STARTS = 14
_CONFIRMATIONS = 3  # starts that end at the record, after which another is unlikely to beat it
_FEW_MEMBERS = 4  # With no more, two starts that agree are rarely both wrong.
EXCHANGES_NS = 3e8  # for all steps of one tabu search
_LEAST_PROGRESS = 0.01  # A working set that lowers the misfit by a smaller share is the last.
_MAX_WORKING_SETS = 8


def capacity_for(count: int) -> int:
    return max(count, min(2 * count + _SPARE_MEMBERS, MOST_MEMBERS))


def _patience(count: int, effort: float) -> int:
    return int(math.sqrt(effort) * (_BASE_STEPS_WITHOUT_RECORD + _STEPS_WITHOUT_RECORD_PER_MEMBER * count))


class SubsetSearch:
    """Keeps its candidates from one strategy to the next for as long as they serve."""

    candidates: Candidates | None = None
    cost = 0.0  # of `thinned`

    def __init__(self, fitter: Fitter, effort: float) -> None:
        self._fitter, self._effort, self._capacity = fitter, effort, 0

    def _near(self, fit: Fit, capacity: int) -> Candidates:
        if self.candidates is not None and self.candidates.is_whole and capacity <= self._capacity:
            self.candidates.start_at(self.candidates.point_of(fit.x))
        else:
            self.candidates, self._capacity = Candidates(self._fitter, fit, capacity), capacity
        return self.candidates

    def can_hold(self, count: int) -> bool:
        return has_room(self._fitter, capacity_for(count))

    @property
    def holds_all_columns(self) -> bool:
        return self.candidates is not None and self.candidates.is_whole

    def resized(self, fit: Fit, count: int) -> Fit:
        """Add or drop columns greedily, until there are `count`."""
        candidates = self._near(fit, capacity_for(max(count, fit.nonzeros)))
        candidates.shrink(count)
        candidates.grow(count, candidates.goal_for(None))
        return candidates.fitted(candidates.subset.x)

    def grown_into(self, fit: Fit, radius: float) -> Iterator[Fit]:
        """Add columns greedily until the fit is within the radius, or no more are gained."""
        while fit.nonzeros < (capacity := min(max(FIRST_CAPACITY, 2 * fit.nonzeros), MOST_MEMBERS)):
            if not has_room(self._fitter, capacity):
                return
            candidates = self._near(fit, capacity)
            candidates.grow(capacity, goal := candidates.goal_for(radius))
            is_last = candidates.explained >= goal or (candidates.is_whole and candidates.size < capacity)
            before, fit = fit, candidates.fitted(candidates.subset.x)
            yield fit
            if is_last or not fit.misfit < (1 - _LEAST_PROGRESS) * before.misfit:
                return

    def improved(self, fit: Fit, count: int, starts: int = _MAX_STARTS) -> Iterator[Fit]:
        """Look for a better fit with `count` nonzeros."""
        allowance = self._effort * EXCHANGES_NS
        for _ in range(_MAX_WORKING_SETS):
            candidates = self._near(fit, capacity_for(count))
            candidates.cost = 0.0
            best = self._best_of_starts(candidates, count, candidates.goal_for(None), starts, allowance)
            if np.array_equal(best != 0, candidates.point_of(fit.x) != 0):
                return
            yield (fit := candidates.fitted(best))
            if candidates.is_whole or (allowance := allowance - candidates.cost) <= 0:
                return

    def thinned(self, fit: Fit, radius: float, allowance: float) -> Iterator[Fit]:
        """Look for fits within the radius with ever fewer nonzeros."""
        least = max(self._fitter.origin.nonzeros, 1)
        for _ in range(_MAX_WORKING_SETS):
            candidates, size = self._near(fit, capacity_for(fit.nonzeros)), fit.nonzeros
            goal, sparsest, candidates.cost = candidates.goal_for(radius), None, 0.0
            while size > least:
                candidates.shrink(size - 1)
                best = self._best_of_starts(candidates, size - 1, goal, _MAX_STARTS, allowance)
                is_reached = np.array_equal(best, candidates.subset.x) and candidates.explained >= goal
                if not is_reached or candidates.size >= size:
                    break
                sparsest, size = best, candidates.size
            self.cost += candidates.cost
            if sparsest is None:
                return
            yield (fit := candidates.fitted(sparsest))
            if candidates.is_whole or (allowance := allowance - candidates.cost) <= 0:
                return

    def _best_of_starts(
        self, candidates: Candidates, count: int, goal: float, starts: int, allowance: float
    ) -> Floats:
        """Search from the subset as it is, from a pruned larger one, and from parts of the best so far."""
        record, best, confirmations, patience = (
            -math.inf,
            candidates.subset.x.copy(),
            0,
            _patience(count, self._effort),
        )
        needed = (2 if count <= _FEW_MEMBERS else _CONFIRMATIONS) * math.sqrt(self._effort)
        for start in range(int(starts * math.sqrt(self._effort))):
            if start == 1:
                candidates.start_at(best)
                candidates.grow(capacity_for(count), math.inf)
                candidates.shrink(count)
            elif start > 1:
                self._replace_half(candidates, best, count, start)
            candidates.grow(count, goal)
            value, point = candidates.exchange(count, goal, patience, start, allowance)
            if candidates.is_better(value, record):
                record, best, confirmations = value, point, 1
            elif not candidates.is_better(record, value):
                confirmations += 1
            is_spent = candidates.cost >= allowance or not self._fitter.budget.allowance
            if record >= goal or is_spent or confirmations >= needed:
                break
        return best

    def _replace_half(self, candidates: Candidates, best: Floats, count: int, seed: int) -> None:
        subset = candidates.subset
        may_leave = np.flatnonzero((best != 0) & ~subset.is_kept)
        leaving = np.random.default_rng(seed).permutation(may_leave)[: (count + 1) // 2]
        start = best.copy()
        start[leaving] = 0.0
        candidates.start_at(start)
        subset.banned_until[leaving] = _BASE_STEPS_WITHOUT_RECORD


def is_near_limit(search: SubsetSearch, n: int, count: int) -> bool:
    """Whether `count` nonzeros are near the limit of recovery, where HTP does better than exchanges."""
    if search.candidates is None or not search.can_hold(count):
        return True
    is_crowded = count > 1 and count * math.log(math.e * n / count) > search.candidates.effective_rank()
    return is_crowded and not search.candidates.has_parallel_columns()
