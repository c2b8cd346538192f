"""The stages that look for the fewest nonzeros with a misfit within a radius."""

from collections.abc import Callable
from functools import partial

import numpy as np

from .._core.knowledge import Knowledge
from .._core.stages import run_stage
from .._sparsify.fitting.fitter import Fit, Fitter
from .._sparsify.fitting.triangle import qr_cost
from .._sparsify.proofs.subset_branching import BranchAndBound
from .._sparsify.steps.pruning import pruned_within
from .._sparsify.steps.runs import search_within
from .._sparsify.subsets.search import FIRST_CAPACITY, SubsetSearch, is_near_limit
from .attempt import FitAttempt
from .minimiser import CHEAP_MINIMISER, is_only_exact_fit, minimise

_THIN = 1.1  # Minimisers differ little if fewer columns than so many times their nonzeros can move.


def prove_sparsest(
    attempt: FitAttempt,
    fitter: Fitter,
    fit: Fit,
    radius: float,
    branching: BranchAndBound,
    offer: Callable[[Fit], object],
) -> None:
    """Search all smaller subsets for one within the radius, until there is none or the work runs out."""
    while fit.nonzeros > max(fitter.origin.nonzeros, 1):
        if not branching.is_hopeful(fit.nonzeros - 1):
            return
        bar = radius + fitter.rounding(fit)
        members, is_complete = branching.subset_below(fit.nonzeros - 1, bar, takes_first=True)
        if members is None:
            if not is_complete:
                return
            break
        offer(fit := fitter.fit(members))
    if attempt.solved and attempt.best.nonzeros <= fit.nonzeros:
        attempt.knowledge = Knowledge.SPARSEST


class SparsestFit:
    """Offers the attempt ever sparser fits. `fitter` is the attempt's own, or that of `among_minimisers`."""

    _sparsest: Fit | None = None
    _has_minimised = False

    def __init__(self, attempt: FitAttempt, fitter: Fitter, radius: float, effort: float) -> None:
        self._attempt, self._fitter, self._radius, self._effort = attempt, fitter, radius, effort
        self._search = SubsetSearch(fitter, max(effort, 1.0))
        self._is_among_minimisers = fitter is not attempt.fitter

    def run(self, start: Fit, proof_cost: float) -> None:
        attempt, fitter = self._attempt, self._fitter
        if self._is_among_minimisers and attempt.solved and is_only_exact_fit(fitter, start):
            attempt.knowledge = Knowledge.SPARSEST
            return
        if fitter.is_within(start, self._radius):
            run_stage(attempt, "pruning", partial(self._prune, start))
        if self._sparsest is None or (self._effort and self._is_among_minimisers):
            has_ended = run_stage(attempt, "greedy", self._grow, "active_set")
            if has_ended and self._sparsest is None:
                self._run_minimiser()
        is_convinced = False
        if self._effort and not attempt.is_infeasible and self._needs_htp():
            is_convinced = run_stage(attempt, "search", self._run_htp, "htp") is True
            if not is_convinced:
                attempt.fall_short("its runs left the question open")
        if self._sparsest is None or attempt.shortcomings:
            self._run_minimiser()
        if self._sparsest is None or not self._effort:
            return
        if not is_convinced and self._search.can_hold(self._sparsest.nonzeros):
            run_stage(attempt, "exchanges", partial(self._exchange, self._sparsest), "tabu_search")
        self._enumerate(self._sparsest, BranchAndBound(fitter, proof_cost))

    def _run_minimiser(self) -> None:
        attempt = self._attempt
        if not (self._is_among_minimisers or self._has_minimised):
            self._has_minimised = True
            run_stage(attempt, "minimiser", lambda: self._prune(minimise(attempt)), "active_set")

    def _offer(self, fit: Fit) -> bool:
        """Offer the fit to the call, and say whether it is within the radius."""
        is_within = self._fitter.is_within(fit, self._radius)
        if is_within and (self._sparsest is None or fit.nonzeros < self._sparsest.nonzeros):
            self._sparsest = fit
        if not self._is_among_minimisers:
            self._attempt.offer(fit)
        elif is_within:
            self._attempt.offer(self._attempt.fitter.measure(fit.x))
        return is_within

    def _prune(self, fit: Fit) -> Fit | None:
        """Offer a fit within the radius with as few of its columns as will do. Return the sparsest so far."""
        if self._attempt.is_infeasible or not self._offer(fit):
            return self._sparsest
        if self._search.can_hold(fit.nonzeros) and self._offer(
            pruned := self._search.pruned_into(fit, self._radius)
        ):
            fit = pruned
        self._offer(pruned_within(self._fitter, fit, self._radius))
        self._attempt.budget.check()
        return self._sparsest

    def _grow(self) -> bool:
        """Add columns greedily. Say whether that went on to its end, rather than making way for HTP."""
        fit, search = self._fitter.origin, self._search
        self._attempt.budget.check()
        for fit in search.grown_into(self._fitter.origin, self._radius):
            if self._offer(fit):
                self._prune(fit)
                break
            self._attempt.budget.check()
            is_long = self._effort and fit.nonzeros >= FIRST_CAPACITY
            if is_long and (self._is_thin() or is_near_limit(search, len(fit.x), fit.nonzeros)):
                return False
        return search.can_hold(fit.nonzeros + 1)

    def _is_thin(self) -> bool:
        """Whether this is a large problem among minimisers, which differ in only a few directions."""
        (lower, upper), sparsest = self._fitter.box, self._sparsest
        is_large = qr_cost(*self._fitter.A.shape) > CHEAP_MINIMISER
        if sparsest is None or not (self._is_among_minimisers and is_large):
            return False
        return bool(np.count_nonzero(lower < upper) < _THIN * sparsest.nonzeros)

    def _needs_htp(self) -> bool:
        if self._is_thin():
            self._attempt.fall_short("the minimisers differ too little to repay runs of HTP")
            return False
        (m, n), sparsest = self._fitter.A.shape, self._sparsest
        return is_near_limit(self._search, n, min(m, n) if sparsest is None else sparsest.nonzeros)

    def _run_htp(self) -> bool:
        known = self._sparsest or self._fitter.origin
        return search_within(self._fitter, self._radius, self._effort, known, self._prune)

    def _exchange(self, fit: Fit) -> None:
        for sparser in self._search.thinned(fit, self._radius):
            self._prune(sparser)
        self._attempt.budget.check()

    def _enumerate(self, fit: Fit, branching: BranchAndBound) -> None:
        prove = partial(
            prove_sparsest, self._attempt, self._fitter, fit, self._radius, branching, self._offer
        )
        if fit.nonzeros <= max(self._fitter.origin.nonzeros, 1) or branching.is_hopeful(fit.nonzeros - 1):
            run_stage(self._attempt, "enumeration", prove, "enumeration")
