"""The one search for the sparsest point of a set. A call describes its set, and verifies what comes back."""

import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, TypeAlias

import numpy as np

from .._compile import Floats, Indices
from .._core.box import at_bound
from .._core.keeper import Keeper
from .._core.stages import run_stage
from .feasible_set import FeasibleSet
from .fitting.fitter import Fit
from .fitting.slacks import MANY_SLACKS
from .proofs.chance import is_unlikely_by_chance
from .steps.pruning import pruned_within
from .steps.pursuit import grown
from .steps.reweighting import ROUNDS, entries_of, program_cost, reweighted_points
from .steps.runs import SMALL_SET, WIDE_PERIOD, Runs, is_wide
from .subsets.search import EXCHANGES_NS, FIRST_CAPACITY, SubsetSearch, is_near_limit
from .subsets.windows import swept, windows_of

# Checks a point of the set on the caller's own problem. It returns None, or the point as it was accepted.
Verifier: TypeAlias = Callable[[Floats], Floats | None]

REQUESTED_SEARCH_NS = 2e10  # for a call that searches only if it is asked to
_IDLE_NS = 5e7  # On a set that gains in small steps, the runs end after this much work without a gain.
_REJECTION_NS_PER_ENTRY = 3000.0  # of A; a verifier tries to mend a point before it rejects it
_PROGRAMS_NS_PER_ENTRY = 1e4  # of A, in addition to the allowance, where linear programs are the surest step
_EXCHANGES_COST_FACTOR = 2.0  # times the cost of the steps before, on an exact set
_LATER_SHARE = 0.125  # of the cost of HTP, for each later step on equations, where it rarely does better
_LEAST_RUNS_WITH_NOISE = 2


class Search:
    """Runs the steps on one set until a sparser point is unlikely, or all have had their turn."""

    sparsest: Fit | None = None  # of the points that the verifier has accepted
    is_settled = False  # since `sparsest` is too sparse to be in the set by chance
    cost = 0.0
    _rejections = 0

    def __init__(
        self,
        points: FeasibleSet,
        verify: Verifier,
        keeper: Keeper[Any],
        effort: float,
        allowance: float,
        *,
        shows_steps: bool = False,
    ) -> None:
        """`allowance` is in nominal nanoseconds. With `shows_steps`, each step is a stage of the call."""
        self._points, self._verify, self._keeper = points, verify, keeper
        self._effort, self._allowance, self._shows_steps = effort, allowance, shows_steps
        self._subsets, self._has_grown = SubsetSearch(points.fitter, max(effort, 1.0)), False
        self._rank, self._runs_made = float(min(points.equations, points.variables)), 0
        self._spare = allowance if points.is_exact else effort * EXCHANGES_NS  # for each step after HTP
        self.closest = points.fitter.origin  # of the greedy fits, for a caller that is left without a point

    def run(self, start: Fit | None = None, fallback: Callable[[], Fit | None] | None = None) -> None:
        """Search from a start that the caller already holds. It is ignored if it is not in the set.

        `fallback` is a costly method of the caller's that gives a point, or None if the set is empty.
        """
        if start is not None and self._points.contains(start):
            self._step("pruning", partial(self._take_start, start))
        if self.sparsest is None:
            has_ended = self._step("greedy", partial(self._grow, may_give_way=True), "active_set")
            if self.sparsest is None and fallback and (has_ended or not self._effort):
                if not self._take_from(fallback):
                    return
                fallback = None
        points = self._points
        self.is_settled |= self.sparsest is not None and self._record <= points.size(points.fitter.origin)
        if not self._effort or self.is_settled:
            return
        is_crowded = points.is_exact or is_near_limit(self._subsets, points.variables, self._record)
        htp = "search", self._run_htp, "htp", lambda: is_crowded
        greedy = "greedy", self._grow, "active_set", self._can_grow
        reweighting = "reweighting", self._reweight, "reweighting", self._can_reweight
        exchanges = "exchanges", self._exchange, "tabu_search", self._can_exchange
        windows = "windows", self._sweep, "tabu_search", lambda: bool(self._windows)
        first = (htp, reweighting, greedy) if points.is_mostly_equations else (greedy, reweighting, htp)
        for name, step, credit, applies in *first, exchanges, windows:
            if not self.is_settled and applies():
                self._step(name, step, credit)
            if fallback and not self.is_settled and (is_crowded or self.sparsest is None):
                if not self._take_from(fallback):
                    return
                fallback = None
        if self.sparsest is not None and not (self.is_settled or self._points.is_exact):
            self.is_settled = is_unlikely_by_chance(self._points, self.sparsest, self._rank)
        if is_crowded and not self.is_settled:
            self._keeper.fall_short(
                f"{self._runs_made} runs among {self._points.variables} variables of rank {self._rank:.0f} "
                "left the question open"
            )

    def _step(self, name: str, work: Callable[[], object], credit: str | None = None) -> object:
        return run_stage(self._keeper, name, work, credit) if self._shows_steps else work()

    @property
    def _record(self) -> int:
        points = self._points
        return min(points.fitter.A.shape) if self.sparsest is None else points.size(self.sparsest)

    def _take_from(self, fallback: Callable[[], Fit | None]) -> bool:
        """Say whether the set may have points."""
        if (fit := fallback()) is not None and self._points.contains(fit):
            self._step("pruning", partial(self._take, fit))
        return fit is not None

    def _take_start(self, fit: Fit) -> None:
        """Pruning drops dependent columns only one at a time, so a start with many is left to later steps."""
        points, self.sparsest = self._points, fit
        inner = np.count_nonzero(((fit.x != 0) & ~at_bound(fit.x, *points.fitter.box))[: points.variables])
        is_dependent = inner > len(points.fitter.b) or points.slacks > MANY_SLACKS
        if not (self._effort and points.is_exact and is_dependent):
            self._prune(fit)

    def _take(self, fit: Fit) -> bool:
        """Offer a fit as it is and pruned. Say whether the verifier has accepted either."""
        if not self._points.contains(fit):
            return False
        return self._offer(fit) | self._prune(fit)

    def _prune(self, fit: Fit) -> bool:
        pruned = pruned_within(self._points, fit)
        is_accepted = pruned.nonzeros < fit.nonzeros and self._offer(pruned)
        self._judge()
        self._points.fitter.budget.check()
        return is_accepted

    def _offer(self, fit: Fit) -> bool:
        points, given = self._points, fit.x[: self._points.variables]
        if (x := self._verify(given)) is None:
            self._rejections += 1
            return False
        fit = fit if x is given else points.point(x)
        if self.sparsest is None or points.size(fit) < self._record:
            self.sparsest = fit
        return True

    def _judge(self) -> None:
        """Trust the test of chance before any run only for exact equations, and far below their rank."""
        points, record = self._points, self._record
        least_runs = WIDE_PERIOD if points.is_exact and points.variables <= SMALL_SET else 1
        is_due = self._runs_made >= least_runs or (points.is_exact and 2 * record <= self._rank)
        if self.sparsest is not None:
            self.is_settled = record <= 1 or (
                is_due and is_unlikely_by_chance(points, self.sparsest, self._rank)
            )

    def _can_grow(self) -> bool:
        is_wanted = self._points.is_exact or self.sparsest is None or 2 * self._record > self._rank
        return (
            is_wanted
            and not self._has_grown
            and (self._points.slacks > 0 or self._subsets.can_hold(self._record))
        )

    def _grow(self, *, may_give_way: bool = False) -> bool:
        """Add columns greedily. Say whether that went on to its end, rather than making way for HTP."""
        points, subsets, fit = self._points, self._subsets, self._points.fitter.origin
        points.fitter.budget.check()
        self._has_grown = True
        if points.slacks > MANY_SLACKS:
            self._grow_by_fits()
            return True
        for fit in subsets.grown_into(points.fitter.origin, points.radius):
            self.closest = fit
            if points.contains(fit):
                if (
                    may_give_way
                    and self._effort
                    and 2 * points.size(fit) > self._rank
                    and points.variables > SMALL_SET
                ):
                    self._has_grown = False  # HTP is likely to do far better, and verifying may be costly
                    return False
                self._take(fit)
                break
            points.fitter.budget.check()
            is_long = self._effort and fit.nonzeros - points.slacks >= FIRST_CAPACITY
            if is_long and (not may_give_way or is_near_limit(subsets, len(fit.x), fit.nonzeros)):
                return False
        return subsets.can_hold(fit.nonzeros + 1)

    def _grow_by_fits(self) -> None:
        """Do without the Gram matrix, in which each slack would be a member."""
        points, before = self._points, self._points.fitter.cost
        for fit in grown(points.fitter, points.fitter.fit(np.empty(0, np.intp)), points.slacks):
            if (
                self._take(fit)
                or points.size(fit) > 2 * self._record
                or points.fitter.cost - before > self._spare
            ):
                break
        self.cost += points.fitter.cost - before

    def _run_htp(self) -> None:
        points, effort, runs = self._points, self._effort, Runs(self._points, self._allowance)
        self._rank, cost_at_gain, judged, idle = runs.rank, 0.0, None, effort * _IDLE_NS
        if not points.is_mostly_equations:  # so HTP gets about the cost of the linear programs
            idle = min(idle, effort * ROUNDS * program_cost(points))
        for number in range(runs.number_worth_making(effort)):
            before, self._runs_made = self._record, number + 1
            for fit in runs.fits(number, self.sparsest):
                is_promising = not points.is_exact or self.sparsest is None or points.size(fit) < before
                if is_promising and self._take(fit):
                    break
            if self.sparsest is not judged or number + 1 == WIDE_PERIOD:
                self._judge()
            judged, cost_at_gain = self.sparsest, runs.cost if self._record < before else cost_at_gain
            is_idle = runs.cost - cost_at_gain > idle and not runs.may_hide_sparse_point(before)
            if points.is_exact:  # a wide run is the one that surely ends at a vertex
                may_end = is_wide(number) and number + 1 >= effort * WIDE_PERIOD
            else:
                may_end = number + 1 >= _LEAST_RUNS_WITH_NOISE
            wasted = self._rejections * _REJECTION_NS_PER_ENTRY * math.prod(points.fitter.A.shape)
            is_idle |= points.is_exact and wasted > effort * _IDLE_NS
            if self.is_settled or is_idle or (may_end and runs.cost > self._allowance):
                break
        self.cost += runs.cost
        if points.is_exact and runs.is_whitened and points.is_mostly_equations:
            self._spare = _LATER_SHARE * runs.cost

    def _can_reweight(self) -> bool:
        cost = program_cost(self._points) if self._points.is_exact else np.inf
        return 2 * cost <= self._programs_allowance and self._points.fitter.budget.can_pay(cost)

    @property
    def _programs_allowance(self) -> float:
        points = self._points
        extra = 0.0 if points.is_mostly_equations else _PROGRAMS_NS_PER_ENTRY * entries_of(points)
        return self._spare + self._effort * extra

    def _reweight(self) -> None:
        """Begin with even weights, and then with those of the sparsest point."""
        points, cost = self._points, program_cost(self._points)
        affordable = int(min(self._programs_allowance / cost, 2 * self._effort * ROUNDS))
        for start in None, self.sparsest:
            rounds = min(affordable, int(self._effort * ROUNDS))
            for number, x in enumerate(reweighted_points(points, None if start is None else start.x, rounds)):
                self.cost, affordable, size = (
                    self.cost + cost,
                    affordable - 1,
                    np.count_nonzero(points.loads(x)),
                )
                if number > 0 and size > 2 * self._record:  # later rounds change only a few entries
                    break
                if self.sparsest is None or size < self._record:
                    fit = points.fitter.measure(x)
                    self._take(fit if points.contains(fit) else points.fitter.fit(fit.support, x))
                if self.is_settled:
                    return
            if self.sparsest is None:
                return

    def _can_exchange(self) -> bool:
        return self.sparsest is not None and self._subsets.can_hold(self.sparsest.nonzeros)

    def _exchange(self) -> None:
        assert self.sparsest is not None
        allowance = min(self._spare, self._effort * EXCHANGES_NS)
        if self._points.is_exact:
            allowance = min(allowance, _EXCHANGES_COST_FACTOR * self.cost)
        for fit in self._subsets.thinned(self.sparsest, self._points.radius, allowance):
            self._take(fit)
        self.cost += self._subsets.cost
        self._points.fitter.budget.check()

    @cached_property
    def _windows(self) -> list[Indices]:
        """They serve where exchanges have not had all columns. An exact set gives no price to a nonzero."""
        if self._points.is_exact or (self._can_exchange() and self._subsets.holds_all_columns):
            return []
        return windows_of(self._points.fitter)

    def _sweep(self) -> None:
        points = self._points
        for fit in swept(points.fitter, self._windows, self._record, points.radius):
            if points.contains(fit) and fit.nonzeros <= self._record:
                self._take(points.fitter.fit(fit.support, fit.x))
