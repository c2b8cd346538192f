"""The stages that look for the best fit with a given number of nonzeros."""

import math
from collections.abc import Iterable
from functools import cached_property

import numpy as np

from .._compile import Indices
from .._core.stages import Row, run_rows
from .._core.task import Task
from .._sparsify.feasible_set import FeasibleSet
from .._sparsify.fitting.fitter import Fit
from .._sparsify.proofs.chance import is_convincing
from .._sparsify.proofs.subset_branching import BranchAndBound
from .._sparsify.steps.pursuit import largest_entries, pursued
from .._sparsify.steps.runs import Runs
from .._sparsify.subsets.search import SubsetSearch, is_near_limit
from .._sparsify.subsets.windows import can_write_out, swept, windows_of, written_out
from .attempt import FitAttempt
from .sparsest_fit import RUNS_NS, prove_sparsest

_MAX_HTP_RUNS = 6
_CERTAIN_SHARE = 0.01  # of a misfit, beyond which its rounding error leaves the ranking of subsets open
_SETTLED_SHARE = 0.99  # A run has settled once this share of the members stays; exchanges find the rest.


class BestSubset(Task):
    """Offers the attempt ever better fits with at most `count` nonzeros."""

    def __init__(self, attempt: FitAttempt, count: int, effort: float, proof_cost: float) -> None:
        self._attempt = self.keeper = attempt
        self._fitter, self._count, self.effort = attempt.fitter, count, effort
        self._search = SubsetSearch(attempt.fitter, max(effort, 1.0))
        self._branching = BranchAndBound(attempt.fitter, proof_cost)

    def run(self) -> None:
        run_rows(self, STARTING)
        run_rows(self, IMPROVING, lambda _: not (self._count and self.effort) or self._is_finished())

    def can_exchange(self) -> bool:
        return self._search.can_hold(self._count)

    def exchange(self) -> None:
        self._offer(self._search.improved(self._attempt.best, self._count))

    def can_write_out(self) -> bool:
        return can_write_out(self._fitter, self._count)

    def exchange_written_out(self) -> None:
        self._offer(written_out(self._fitter, self._attempt.best, self._count))

    @cached_property
    def _windows(self) -> list[Indices]:
        return windows_of(self._fitter)

    def is_local(self) -> bool:
        return bool(self._windows)

    def has_few_subsets(self) -> bool:
        return not self._windows and self._branching.is_hopeful(self._count)

    def is_near_limit(self) -> bool:
        is_open = not (self._attempt.is_best_subset or self._windows)
        return is_open and is_near_limit(self._search, self._fitter.A.shape[1], self._count)

    def _is_finished(self) -> bool:
        attempt = self._attempt
        return attempt.solved and self._fitter.is_within(attempt.best, attempt.noise or 0.0)

    def _offer(self, fits: Iterable[Fit]) -> None:
        for fit in fits:
            self._attempt.offer(fit)
        self._attempt.budget.check()

    def choose_greedily(self) -> None:
        attempt, fitter = self._attempt, self._fitter
        attempt.budget.check()
        if self._search.can_hold(self._count):
            self._offer([self._search.resized(fitter.origin, self._count)])
        else:
            self._offer(pursued(fitter, attempt.best, self._count, 1))
        if not attempt.solved and attempt.noise is None:  # the greedy columns could not reach a total
            self._offer([fitter.fit(attempt.best.support, attempt.best.x)])

    def sweep(self) -> None:
        fitter, best = self._fitter, self._fitter.origin
        try:
            for fit in swept(fitter, self._windows, self._count, self._attempt.noise or 0.0):
                best = fit if fit.misfit < best.misfit else best
        finally:  # also when a limit strikes, so that the work is not lost
            self._attempt.offer(fitter.fit(best.support, best.x))

    def run_htp(self) -> None:
        attempt, fitter, count = self._attempt, self._fitter, self._count
        is_known = is_convincing(fitter, attempt.best, attempt.best.misfit, min(fitter.A.shape))
        if is_known and self._search.can_hold(count):
            return
        runs = Runs(FeasibleSet(fitter, attempt.best.misfit))
        for number in range(min(int(self.effort * _MAX_HTP_RUNS), runs.number_worth_making(self.effort))):
            if (fit := self._best_of_run(runs.iterates(number, attempt.best.x))) is not None:
                self._offer([fit])
                exchanges = self._search.improved(fit, count, 1)
                self._offer(exchanges if self._search.can_hold(count) else pursued(fitter, fit, count))
            is_spent = number > 0 and runs.cost > self.effort * RUNS_NS
            if is_spent or is_convincing(fitter, attempt.best, attempt.best.misfit, runs.rank):
                return

    def _best_of_run(self, points: Iterable[np.ndarray]) -> Fit | None:
        """Fit the largest entries of the point at which they alone fit best. Stop once they have settled."""
        fitter, best, least, before = self._fitter, None, math.inf, np.zeros(self._fitter.A.shape[1])
        for x in points:
            members, truncated = largest_entries(fitter, x, self._count), np.zeros(len(x))
            truncated[members] = x[members]
            if (misfit := fitter.relaxed.measure(truncated).misfit) < least:
                best, least = (members, x), misfit
            elif np.count_nonzero(x) > self._count:
                break
            if np.count_nonzero(before[members]) >= _SETTLED_SHARE * self._count:
                break
            before = truncated
        return best and fitter.fit(*best)

    def enumerate(self) -> None:
        attempt, fitter, branching = self._attempt, self._fitter, self._branching
        bar = attempt.best.misfit - fitter.rounding(attempt.best)
        members, is_complete = branching.subset_below(self._count, bar, takes_first=False)
        if members is not None:
            is_complete &= attempt.offer(fitter.fit(members))
        # Where huge terms cancel, columns that count as dependent may allow a far better fit.
        best = attempt.best
        is_complete &= fitter.rounding(best) <= _CERTAIN_SHARE * best.misfit or fitter.is_within(best, 0.0)
        attempt.is_best_subset = is_complete
        if is_complete and attempt.solved and attempt.noise is None:
            prove_sparsest(attempt, fitter, attempt.best, attempt.best.misfit, branching, attempt.offer)


STARTING = (Row("greedy", BestSubset.choose_greedily, "active_set"),)
IMPROVING = (
    Row("exchanges", BestSubset.exchange, "tabu_search", BestSubset.can_exchange),
    Row("exchanges", BestSubset.exchange_written_out, "tabu_search", BestSubset.can_write_out),
    Row("windows", BestSubset.sweep, "tabu_search", BestSubset.is_local),
    Row("enumeration", BestSubset.enumerate, "enumeration", BestSubset.has_few_subsets),
    Row("search", BestSubset.run_htp, "htp", BestSubset.is_near_limit),
)
