"""The stages of `solve_least_squares`. docs/least_squares.md has them in words."""

import math
from collections.abc import Callable, Iterable
from functools import partial

import numpy as np

from .._core.knowledge import Knowledge
from .._driver.stages import run_call, run_stage
from .._sparsify.fitting.pruning import pruned_within
from .._sparsify.fitting.search import FitRuns, is_convincing, search_within
from .._sparsify.fitting.subset import Fit, Fitter
from .._sparsify.fitting.total import sparsest_with_total
from .._sparsify.fitting.triangle import qr_cost
from .attempt import FitAttempt
from .minimiser import among_minimisers, is_only_exact_fit, towards_minimiser
from .pursuit import largest_entries, pursued
from .subsets.branching import BranchAndBound
from .subsets.search import FIRST_CAPACITY, SubsetSearch

PROOF_COST = 3e7  # Branch and bound gets so many nominal nanoseconds.
_SELECTION_RUNS = 6  # So many runs of HTP look for a given number of nonzeros.
_CHEAP_MINIMISER = 1e8  # A minimiser of no more nominal nanoseconds is made in case it is sparse enough.
_THIN = 1.1  # Minimisers differ little if fewer columns than so many times their nonzeros can move.
_SETTLED_SHARE = 0.99  # A run has settled once this share of the members stays; exchanges find the rest.
_GRAM_RESOLUTION = 1e-5  # A search on A'A cannot rank misfits below this share of |b|.


def run_stages(attempt: FitAttempt, effort: float, proof_cost: float = PROOF_COST) -> None:
    run_call(attempt, partial(_run_stages, attempt, effort, effort * proof_cost))


def _run_stages(attempt: FitAttempt, effort: float, proof_cost: float) -> None:
    fitter, noise, count = attempt.fitter, attempt.noise, attempt.max_nonzeros
    if fitter.total is not None:
        x = sparsest_with_total(fitter.origin.x, fitter.total, fitter.box)
        attempt.offer(fitter.measure(x))
    if attempt.solved and (count is None or noise is not None):
        attempt.knowledge = Knowledge.SPARSEST
        return
    if count is not None and count < fitter.A.shape[1]:
        BestSubset(attempt, count, effort).run(proof_cost)
    if noise is not None:
        SparsestFit(attempt, fitter, noise, effort).run(attempt.best, proof_cost)
    elif count is None or _may_be_minimiser(attempt, count):
        minimiser = run_stage(attempt, "minimiser", partial(_minimise, attempt), "active_set")
        if isinstance(minimiser, Fit) and attempt.is_minimal(minimiser):
            exact = among_minimisers(fitter, minimiser)
            SparsestFit(attempt, exact, 0.0, effort).run(exact.measure(minimiser.x), proof_cost)


def _may_be_minimiser(attempt: FitAttempt, count: int) -> bool:
    """Whether the limit on the nonzeros may not bind, so that the answer is a sparsest minimiser."""
    best, fitter = attempt.best, attempt.fitter
    if attempt.knowledge == Knowledge.SPARSEST:
        return False
    if best.nonzeros < count or count >= len(best.x) or fitter.is_within(best, 0.0):
        return True
    return best.misfit <= _GRAM_RESOLUTION * fitter.size and qr_cost(*fitter.A.shape) <= _CHEAP_MINIMISER


def _minimise(attempt: FitAttempt) -> Fit:
    """Return a minimiser, or the first fit within the noise, or the best fit that was reached."""
    best = attempt.best
    if attempt.noise is None and attempt.solved and attempt.is_minimal(best):
        return best
    for fit in towards_minimiser(attempt.fitter):
        attempt.offer(fit)
        best = fit if fit.misfit <= best.misfit + attempt.fitter.rounding(fit) else best
        if attempt.is_within_noise(fit):
            return fit
        if attempt.is_minimal(fit):
            attempt.refute_by(fit)
            if attempt.is_infeasible or (attempt.noise is None and _is_accurate(attempt, fit)):
                return fit
    attempt.refute_by(best)
    return best


def _is_accurate(attempt: FitAttempt, fit: Fit) -> bool:
    """Whether going on could not change x. A misfit within `tol` leaves x open where A is ill-conditioned."""
    return fit.misfit > _GRAM_RESOLUTION * attempt.fitter.size or attempt.fitter.is_within(fit, 0.0)


def _is_near_limit(search: SubsetSearch, n: int, count: int) -> bool:
    """Whether so many nonzeros are near the limit of recovery, where HTP does better than exchanges."""
    if search.candidates is None or not search.can_hold(count):
        return True
    is_crowded = count > 1 and count * math.log(math.e * n / count) > search.candidates.effective_rank()
    return is_crowded and not search.candidates.has_parallel_columns()


class BestSubset:
    """The stages that look for the best fit with at most `count` nonzeros."""

    def __init__(self, attempt: FitAttempt, count: int, effort: float) -> None:
        self._attempt, self._fitter, self._count, self._effort = attempt, attempt.fitter, count, effort
        self._search = SubsetSearch(attempt.fitter, max(effort, 1.0))

    def run(self, proof_cost: float) -> None:
        attempt, count = self._attempt, self._count
        run_stage(attempt, "greedy", self._choose_greedily, "active_set")
        if not count or not self._effort or self._is_finished():
            return
        if self._search.can_hold(count):
            run_stage(
                attempt,
                "exchanges",
                lambda: self._offer(self._search.improved(attempt.best, count)),
                "tabu_search",
            )
        branching = BranchAndBound(self._fitter, proof_cost)
        if branching.is_hopeful(count) and not self._is_finished():
            run_stage(attempt, "enumeration", partial(self._enumerate, branching), "enumeration")
        is_open = not (attempt.is_best_subset or self._is_finished())
        if is_open and _is_near_limit(self._search, self._fitter.A.shape[1], count):
            run_stage(attempt, "search", self._run_htp, "htp")

    def _is_finished(self) -> bool:
        attempt = self._attempt
        return attempt.solved and self._fitter.is_within(attempt.best, attempt.noise or 0.0)

    def _offer(self, fits: Iterable[Fit]) -> None:
        for fit in fits:
            self._attempt.offer(fit)
        self._attempt.budget.check()

    def _choose_greedily(self) -> None:
        attempt, fitter = self._attempt, self._fitter
        attempt.budget.check()
        if self._search.can_hold(self._count):
            self._offer([self._search.resized(fitter.origin, self._count)])
        else:
            self._offer(pursued(fitter, attempt.best, self._count, 1))
        if not attempt.solved and attempt.noise is None:  # the greedy columns could not reach a total
            self._offer([fitter.fit(attempt.best.support, attempt.best.x)])

    def _run_htp(self) -> None:
        attempt, fitter, count = self._attempt, self._fitter, self._count
        is_known = is_convincing(fitter, attempt.best, attempt.best.misfit, min(fitter.A.shape))
        if is_known and self._search.can_hold(count):
            return
        runs = FitRuns(fitter, attempt.best.misfit)
        for number in range(int(self._effort * _SELECTION_RUNS)):
            if (fit := self._best_of_run(runs.points(number, attempt.best.x))) is not None:
                self._offer([fit])
                exchanges = self._search.improved(fit, count, 1)
                self._offer(exchanges if self._search.can_hold(count) else pursued(fitter, fit, count))
            if runs.is_exhausted(number, self._effort) or is_convincing(
                fitter, attempt.best, attempt.best.misfit, runs.rank
            ):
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

    def _enumerate(self, branching: BranchAndBound) -> None:
        attempt, fitter = self._attempt, self._fitter
        bar = attempt.best.misfit - fitter.rounding(attempt.best)
        members, is_complete = branching.subset_below(self._count, bar, takes_first=False)
        if members is not None:
            is_complete &= attempt.offer(fitter.fit(members))
        attempt.is_best_subset = is_complete
        if is_complete and attempt.solved and attempt.noise is None:
            _prove_sparsest(attempt, fitter, attempt.best, attempt.best.misfit, branching, attempt.offer)


def _prove_sparsest(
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
    """The stages that look for the fewest nonzeros within a radius. `fitter` may be one among minimisers."""

    _sparsest: Fit | None = None
    _has_minimised = False

    def __init__(self, attempt: FitAttempt, fitter: Fitter, radius: float, effort: float) -> None:
        self._attempt, self._fitter, self._radius, self._effort = attempt, fitter, radius, effort
        self._search = SubsetSearch(fitter, max(effort, 1.0))

    def run(self, start: Fit, proof_cost: float) -> None:
        attempt, fitter = self._attempt, self._fitter
        if fitter is not attempt.fitter and attempt.solved and is_only_exact_fit(fitter, start):
            attempt.knowledge = Knowledge.SPARSEST
            return
        if fitter.is_within(start, self._radius):
            run_stage(attempt, "pruning", partial(self._prune, start))
        if self._sparsest is None or (self._effort and fitter is not attempt.fitter):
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
        if self._fitter is attempt.fitter and not self._has_minimised:
            self._has_minimised = True
            run_stage(attempt, "minimiser", lambda: self._prune(_minimise(attempt)), "active_set")

    def _offer(self, fit: Fit) -> bool:
        """Offer the fit to the call, and say whether it is within the radius."""
        fitter, own = self._fitter, self._attempt.fitter
        is_within = fitter.is_within(fit, self._radius)
        if is_within and (self._sparsest is None or fit.nonzeros < self._sparsest.nonzeros):
            self._sparsest = fit
        if fitter is own or is_within:
            self._attempt.offer(fit if fitter is own else own.measure(fit.x))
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
            if is_long and (self._is_thin() or _is_near_limit(search, len(fit.x), fit.nonzeros)):
                return False
        return search.can_hold(fit.nonzeros + 1)

    def _is_thin(self) -> bool:
        """Whether this is a large problem among minimisers, which differ in only a few directions."""
        (lower, upper), sparsest = self._fitter.box, self._sparsest
        if (
            self._fitter is self._attempt.fitter
            or sparsest is None
            or qr_cost(*self._fitter.A.shape) <= _CHEAP_MINIMISER
        ):
            return False
        return bool(np.count_nonzero(lower < upper) < _THIN * sparsest.nonzeros)

    def _needs_htp(self) -> bool:
        if self._is_thin():
            self._attempt.fall_short("the minimisers differ too little to repay runs of HTP")
            return False
        (m, n), sparsest = self._fitter.A.shape, self._sparsest
        return _is_near_limit(self._search, n, min(m, n) if sparsest is None else sparsest.nonzeros)

    def _run_htp(self) -> bool:
        known = self._sparsest or self._fitter.origin
        return search_within(self._fitter, self._radius, self._effort, known, self._prune)

    def _exchange(self, fit: Fit) -> None:
        for sparser in self._search.thinned(fit, self._radius):
            self._prune(sparser)
        self._attempt.budget.check()

    def _enumerate(self, fit: Fit, branching: BranchAndBound) -> None:
        prove = partial(
            _prove_sparsest, self._attempt, self._fitter, fit, self._radius, branching, self._offer
        )
        if fit.nonzeros <= max(self._fitter.origin.nonzeros, 1) or branching.is_hopeful(fit.nonzeros - 1):
            run_stage(self._attempt, "enumeration", prove, "enumeration")
