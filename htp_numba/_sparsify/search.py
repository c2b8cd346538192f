"""The search for the sparsest point of a wide set. A call describes its set, and verifies what comes back."""

import math
from collections.abc import Callable
from enum import Enum, auto
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from .._compile import Floats, Indices
from .._core.attempt import SEARCH_BASE_NS
from .._core.box import at_bound
from .._core.keeper import Keeper
from .._core.stages import Row, run_rows
from .._core.task import Task
from .feasible_set import FeasibleSet
from .fitting.fitter import Fit
from .fitting.slacks import MANY_SLACKS
from .proofs.chance import is_unlikely_by_chance
from .steps.pruning import pruned_within
from .steps.pursuit import grown, replaced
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
_MAX_SLACKS_PER_VARIABLE = 2  # With more, HTP has gained nothing that the other steps had not.
_EXCHANGES_COST_FACTOR = 2.0  # times the cost of the steps before, on an exact set
_LATER_SHARE = 0.125  # of the cost of HTP, for each later step on equations, where it rarely does better
_BEATEN_SHARE = 0.9  # of its nonzeros; later steps often gain a few also where HTP does well
_LEAST_RUNS_WITH_NOISE = 2


class _Growth(Enum):
    """How far the greedy choice of columns has got."""

    OPEN = auto()  # It has not begun, or has left the set to HTP.
    LONG = auto()  # It has taken many columns, and is still outside the set.
    ENDED = auto()


class Search(Task):
    """Runs the steps on one set until a sparser point is unlikely, or all have had their turn."""

    sparsest: Fit | None = None  # of the points that the verifier has accepted
    is_settled = False  # since `sparsest` is too sparse to be in the set by chance
    is_empty = False  # as the fallback has shown
    cost = 0.0
    _rejections = _runs_made = 0
    _record_of_htp = 0.0
    _growth = _Growth.OPEN

    def __init__(
        self,
        points: FeasibleSet,
        verify: Verifier,
        keeper: Keeper[Any],
        effort: float,
        allowance: float,
        *,
        shows_stages: bool = False,
    ) -> None:
        """`allowance` is in nominal nanoseconds."""
        self.points, self._verify, self.keeper = points, verify, keeper
        self.effort, self._allowance, self.shows_stages = effort, allowance, shows_stages
        self._subsets = SubsetSearch(points.fitter, max(effort, 1.0))
        self._rank = float(min(points.equations, points.variables))
        self._spare = allowance if points.is_exact else effort * EXCHANGES_NS  # for each step after HTP
        self.closest = points.fitter.origin  # of the greedy fits, for a caller that is left without a point

    def run(self, start: Fit | None = None, fallback: Callable[[], Fit | None] | None = None) -> None:
        """Search from a start that the caller already holds. It is ignored if it is not in the set.

        `fallback` is a costly method of the caller's that gives a point, or None if the set is empty.
        """
        self._start, self._fallback, points = start, fallback, self.points
        run_rows(self, STARTING)
        self.is_settled |= self.record <= points.size(points.fitter.origin)
        if not self.effort or self.is_settled or self.is_empty:
            return
        run_rows(self, IMPROVING, lambda _: self.is_settled or self.is_empty)
        if self.sparsest is not None and not (self.is_settled or points.is_exact):
            self.is_settled = is_unlikely_by_chance(points, self.sparsest, self._rank)
        if self.is_crowded and not (self.is_settled or self.is_empty):
            self.keeper.fall_short(
                f"{self._runs_made} runs among {points.variables} variables of rank {self._rank:.0f} "
                "left the question open"
            )

    def exchange_from(self, start: Fit, least_allowance: float) -> None:
        """Run only the exchanges, on a point of the caller's. Among inequalities they have not gained."""
        if self.points.is_mostly_equations and self.points.contains(start):
            self.sparsest = start
            if self.can_exchange():
                self._exchange_within(max(least_allowance, min(self._allowance, self.effort * EXCHANGES_NS)))

    @property
    def record(self) -> float:
        return math.inf if self.sparsest is None else self.points.size(self.sparsest)

    @property
    def has_beaten_htp(self) -> bool:
        """Such a set is unlike a dictionary, and exchanges deserve more work on it."""
        return self.record < _BEATEN_SHARE * self._record_of_htp

    @property
    def _nonzeros(self) -> int:
        return min(self.points.fitter.A.shape) if self.sparsest is None else self.points.count(self.sparsest)

    @cached_property
    def is_crowded(self) -> bool:
        return self.points.is_exact or is_near_limit(self._subsets, self.points.variables, self._nonzeros)

    def has_start(self) -> bool:
        return self._start is not None and self.points.contains(self._start)

    def take_start(self) -> None:
        """Pruning drops dependent columns only one at a time, so a start with many is left to later steps."""
        fit = self._start
        assert fit is not None
        points, self.sparsest = self.points, fit
        inner = np.count_nonzero(((fit.x != 0) & ~at_bound(fit.x, *points.fitter.box))[: points.variables])
        is_dependent = inner > len(points.fitter.b) or points.slacks > MANY_SLACKS
        if not (self.effort and points.is_exact and is_dependent):
            self._prune(fit)

    def has_no_point(self) -> bool:
        return self.sparsest is None

    def has_nothing_but_the_fallback(self) -> bool:
        is_last_resort = self._growth is _Growth.ENDED or not self.effort
        return self._fallback is not None and self.sparsest is None and is_last_resort

    def may_gain_by_fallback(self) -> bool:
        return self._fallback is not None and (self.is_crowded or self.sparsest is None)

    def take_fallback(self) -> None:
        assert self._fallback is not None
        if (fit := self._fallback()) is None:
            self.is_empty = True
        else:
            self._take(fit)

    def _take(self, fit: Fit) -> bool:
        """Offer a fit as it is and pruned. Say whether the verifier has accepted either."""
        if not self.points.contains(fit):
            return False
        return self._offer(fit) | self._prune(fit)

    def _prune(self, fit: Fit) -> bool:
        pruned = pruned_within(self.points, fit)
        is_accepted = pruned.nonzeros < fit.nonzeros and self._offer(pruned)
        self._judge()
        self.points.fitter.budget.check()
        return is_accepted

    def _offer(self, fit: Fit) -> bool:
        points = self.points
        if (x := self._verify(given := points.variables_of(fit))) is None:
            self._rejections += 1
            return False
        fit = fit if x is given else points.point(x)
        if points.size(fit) < self.record:
            self.sparsest = fit
        return True

    def _judge(self) -> None:
        """Trust the test of chance before any run only for exact equations, and far below their rank."""
        points, nonzeros = self.points, self._nonzeros
        least_runs = WIDE_PERIOD if points.is_exact and points.variables <= SMALL_SET else 1
        is_due = self._runs_made >= least_runs or (points.is_exact and 2 * nonzeros <= self._rank)
        if self.sparsest is not None:
            is_least = nonzeros <= 1 if points.fitter.costs is None else self.record == 0
            self.is_settled = is_least or (
                is_due and is_unlikely_by_chance(points, self.sparsest, self._rank)
            )

    def can_grow(self) -> bool:
        points, nonzeros = self.points, self._nonzeros
        is_wanted = points.is_exact or self.sparsest is None or 2 * nonzeros > self._rank
        is_wanted |= points.fitter.has_uneven_costs
        has_room = points.slacks > 0 or self._subsets.can_hold(nonzeros)
        return is_wanted and self._growth is _Growth.OPEN and has_room

    def grow_if_easy(self) -> None:
        self.grow(may_give_way=bool(self.effort))

    def grow(self, *, may_give_way: bool = False) -> None:
        """Add columns greedily."""
        points, subsets, fit = self.points, self._subsets, self.points.fitter.origin
        points.fitter.budget.check()
        self._growth = _Growth.LONG
        if points.slacks > MANY_SLACKS or points.fitter.has_uneven_costs:
            self._grow_by_fits()
            return
        for fit in subsets.grown_into(points.fitter.origin, points.radius):
            self.closest = fit
            if points.contains(fit):
                if may_give_way and 2 * points.count(fit) > self._rank and points.variables > SMALL_SET:
                    self._growth = _Growth.OPEN  # HTP is likely to do far better, and verifying may be costly
                    return
                self._take(fit)
                break
            points.fitter.budget.check()
            is_long = self.effort and fit.nonzeros - points.slacks >= FIRST_CAPACITY
            if is_long and (not may_give_way or is_near_limit(subsets, len(fit.x), fit.nonzeros)):
                return
        self._growth = _Growth.ENDED if subsets.can_hold(fit.nonzeros + 1) else _Growth.LONG

    def _grow_by_fits(self) -> None:
        """Do without the Gram matrix, in which each slack would be a member, and which knows no costs."""
        points, before, self._growth = self.points, self.points.fitter.cost, _Growth.ENDED
        for fit in grown(points.fitter, points.fitter.fit(np.empty(0, np.intp)), points.slacks):
            self.closest, is_spent = fit, points.fitter.cost - before > self._spare
            if self._take(fit) or points.size(fit) > 2 * self.record or is_spent:
                break
        self.cost += points.fitter.cost - before

    def run_htp(self) -> None:
        points, effort, runs = self.points, self.effort, Runs(self.points, self._allowance)
        self._rank, cost_at_gain, judged, idle = runs.rank, 0.0, None, effort * _IDLE_NS
        if not points.is_mostly_equations:  # so HTP gets about the cost of the linear programs
            idle = min(idle, effort * ROUNDS * program_cost(points))
        for number in range(planned := runs.number_worth_making(effort)):
            before, nonzeros, self._runs_made = self.record, self._nonzeros, number + 1
            for fit in runs.fits(number, self.sparsest):
                if (not points.is_exact or points.size(fit) < before) and self._take(fit):
                    break
            if self.sparsest is not judged or number + 1 == WIDE_PERIOD:
                self._judge()
            judged, cost_at_gain = self.sparsest, runs.cost if self._nonzeros < nonzeros else cost_at_gain
            is_idle = runs.cost - cost_at_gain > idle and not runs.may_hide_sparse_point(nonzeros)
            if points.is_exact:  # a wide run is the one that surely ends at a vertex
                may_end = is_wide(number) and number + 1 >= effort * WIDE_PERIOD
            else:
                may_end = number + 1 >= _LEAST_RUNS_WITH_NOISE
            wasted = self._rejections * _REJECTION_NS_PER_ENTRY * math.prod(points.fitter.A.shape)
            is_idle |= points.is_exact and wasted > effort * _IDLE_NS
            is_idle |= may_end and 2 * (number + 1) >= planned and self._is_mostly_at_bounds()
            if self.is_settled or is_idle or (may_end and runs.cost > self._allowance):
                break
        self.cost += runs.cost
        if points.is_exact and runs.is_whitened and points.is_mostly_equations:
            self._spare, self._record_of_htp = _LATER_SHARE * runs.cost, self.record

    def _is_mostly_at_bounds(self) -> bool:
        """With more nonzeros at bounds than the rank, the second half of the runs has hardly ever gained."""
        if self.sparsest is None or not self.points.is_exact:
            return False
        x, box = self.sparsest.x, self.points.fitter.box
        return bool(np.count_nonzero(((x != 0) & at_bound(x, *box))[: self.points.variables]) > self._rank)

    def can_reweight(self) -> bool:
        cost = program_cost(self.points) if self.points.is_exact else np.inf
        return 2 * cost <= self._programs_allowance and self.points.fitter.budget.can_pay(cost)

    @property
    def _programs_allowance(self) -> float:
        points = self.points
        extra = 0.0 if points.is_mostly_equations else _PROGRAMS_NS_PER_ENTRY * entries_of(points)
        return self._spare + self.effort * extra

    def reweight(self) -> None:
        """Begin with even weights, and then with those of the sparsest point of the earlier steps."""
        points, cost = self.points, program_cost(self.points)
        affordable = int(min(self._programs_allowance / cost, 2 * self.effort * ROUNDS))
        for start in None, self.sparsest:
            rounds, before = min(affordable, int(self.effort * ROUNDS)), math.inf
            for number, x in enumerate(reweighted_points(points, None if start is None else start.x, rounds)):
                self.cost, affordable, fit = self.cost + cost, affordable - 1, points.fitter.measure(x)
                if (
                    number > 0 and points.size(fit) > 2 * self.record
                ):  # later rounds change only a few entries
                    break
                if points.size(fit) < self.record:
                    self._take(fit if points.contains(fit) else points.fitter.fit(fit.support, x))
                if self.is_settled:
                    return
                if points.size(fit) == before and self.effort <= 1:  # the weights have mostly settled
                    break
                before = points.size(fit)
            if self.sparsest is None:
                return

    def can_exchange(self) -> bool:
        return self.sparsest is not None and self._subsets.can_hold(self.sparsest.nonzeros)

    def exchange(self) -> None:
        limit = _EXCHANGES_COST_FACTOR * self.cost if self.points.is_exact else math.inf
        self._exchange_within(
            limit if self.has_beaten_htp else min(limit, self._spare, self.effort * EXCHANGES_NS)
        )

    def _exchange_within(self, allowance: float) -> None:
        assert self.sparsest is not None
        allowance = min(allowance, self.effort * SEARCH_BASE_NS)
        for fit in self._subsets.thinned(self.sparsest, self.points.radius, allowance):
            self._take(fit)
        self.cost += self._subsets.cost
        self.points.fitter.budget.check()

    def can_replace(self) -> bool:
        return self.sparsest is not None and self.points.fitter.has_uneven_costs

    def replace(self) -> None:
        assert self.sparsest is not None
        for fit in replaced(self.points, self.sparsest, min(self._spare, self.effort * EXCHANGES_NS)):
            self._take(fit)

    def has_windows(self) -> bool:
        return bool(self._windows)

    @cached_property
    def _windows(self) -> list[Indices]:
        """They trade misfit for nonzeros, which an exact set does not allow."""
        if self.points.is_exact or (self.can_exchange() and self._subsets.holds_all_columns):
            return []
        return windows_of(self.points.fitter)

    def sweep(self) -> None:
        points = self.points
        for fit in swept(points.fitter, self._windows, self._nonzeros, points.radius):
            if points.contains(fit) and fit.nonzeros <= self._nonzeros:
                self._take(points.fitter.fit(fit.support, fit.x))

    def comes_to_htp_first(self) -> bool:
        return self.is_crowded and self.points.is_mostly_equations

    def grows_before_reweighting(self) -> bool:
        return not self.points.is_mostly_equations and self.can_grow()

    def comes_to_htp_at_all(self) -> bool:
        return self.is_crowded and self.points.slacks <= _MAX_SLACKS_PER_VARIABLE * self.points.variables


STARTING = (
    Row("pruning", Search.take_start, None, Search.has_start),
    Row("greedy", Search.grow_if_easy, "active_set", Search.has_no_point),
    Row("minimiser", Search.take_fallback, "active_set", Search.has_nothing_but_the_fallback),
)
IMPROVING = (
    # HTP is the surest step on equations. Among inequalities, the greedy choice and linear programs are.
    Row("search", Search.run_htp, "htp", Search.comes_to_htp_first),
    Row("greedy", Search.grow, "active_set", Search.grows_before_reweighting),
    Row("minimiser", Search.take_fallback, "active_set", Search.may_gain_by_fallback),
    Row("reweighting", Search.reweight, "reweighting", Search.can_reweight),
    Row("greedy", Search.grow, "active_set", Search.can_grow),
    Row("search", Search.run_htp, "htp", Search.comes_to_htp_at_all),
    Row("exchanges", Search.exchange, "tabu_search", Search.can_exchange),
    Row("windows", Search.sweep, "tabu_search", Search.has_windows),
    Row("replacement", Search.replace, None, Search.can_replace),
)
