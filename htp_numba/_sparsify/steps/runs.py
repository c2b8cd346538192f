"""Runs of HTP on a set, and the fits that they lead to."""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ..._compile import Floats, Indices
from ..._core.lcp import NEGLIGIBLE, UNDERFLOW
from ..._core.problem import Problem
from ..._core.snapping import snap
from ..._linalg.row_space import orthonormal
from ..feasible_set import FeasibleSet
from ..fitting.fitter import Fit
from ..fitting.normal_equations import normal_equations, scaled_box
from ..fitting.rectangular import SparseColumns
from .continuation import ITERATIONS_PER_CHECK, ITERATIONS_PER_RUN, Continuation, operator_run, weights_of
from .pursuit import pursued
from .whitening import whitened, whitening_cost

SMALL_SET = 100  # Up to this number of variables, runs cost too little to be worth skipping.
WIDE_PERIOD = 4  # Every fourth run also ends on a wide support.
_NARROW_SHARE = 0.9  # A fit on this share of the rank is no accident.
_WIDE_SHARE = 1.5  # On this multiple of the rank there is mostly a fit, even with bounds.
_DICTIONARY_WIDTH = 0.5  # From this dimension for each equation on, a far sparser point may exist.
_DEGENERATE_WIDTH = 2.0  # The same, if the point is clearly sparser than the rank, as in redundant contacts.
_MAX_RUNS = 56
_MAX_RUNS_WITH_NOISE = 24  # Each of these makes ten fits.
_MAX_WHITENING_NS = 2e10
_PIVOT_NS_PER_ENTRY = 1.0  # of A
_RUN_OVERHEAD_NS = 5e5
_PURSUIT_ROUNDS = 3
_PURSUIT_PROGRESS = 0.2  # A pursuit that gains a smaller share of the misfit will not reach an exact fit.
_NULL_TOLERANCE = 1e-8


class Runs:
    """HTP on the whitened equations if those are affordable, and else on A itself."""

    def __init__(self, points: FeasibleSet, max_cost: float = np.inf) -> None:
        """A dense copy may cost only `max_cost` where linear programs can take its place."""
        self._points, self._fitter = points, points.fitter.relaxed
        fitter, self._continuation, self._cost = self._fitter, None, 0.0
        self._earlier_cost, cost = fitter.cost, whitening_cost(fitter)
        # Each run ends in a dense fit, which pivots at least once for each variable that does not count.
        cost += _PIVOT_NS_PER_ENTRY * points.uncounted * math.prod(fitter.A.shape)
        self.rank = float(min(fitter.A.shape[0] - points.slacks, points.variables))  # of the equations
        suits_programs = points.slacks or (points.is_exact and isinstance(fitter.A, SparseColumns))
        if cost > min(
            _MAX_WHITENING_NS, max_cost if suits_programs else np.inf, fitter.budget.affordable_cost
        ):
            return
        equations = whitened(fitter, 0.0 if points.is_exact else points.radius / (points.fitter.size or 1.0))
        self._system, target, units = equations
        self.rank = min(self.rank, equations.rank - points.slacks)  # rounding can add to the computed rank
        self._origin = points.point(self._clipped_zero()).x
        slacks = np.where(np.arange(len(units)) < points.variables, 0.0, self._origin) / units
        size = np.abs(self._system @ (target - slacks @ self._system)).max() or 1.0
        self._units = size * units
        self._box = scaled_box(fitter.box, 1 / self._units)
        self._continuation = Continuation(
            self._system, target / size, self._box, points.variables, fitter.budget, weights_of(fitter.costs)
        )

    def _clipped_zero(self) -> Floats:
        return self._fitter.origin.x[: self._points.variables]

    @property
    def is_whitened(self) -> bool:
        return self._continuation is not None

    @property
    def cost(self) -> float:
        return self._cost + self._fitter.cost - self._earlier_cost

    @property
    def _dimension(self) -> float:
        return self._points.variables - self.rank

    def number_worth_making(self, effort: float) -> int:
        """Runs on A itself differ little from each other, and so do those on a thin set."""
        if not self.is_whitened:
            return int(effort)
        most = _MAX_RUNS if self._points.is_exact else _MAX_RUNS_WITH_NOISE
        width = min(1.0, self._dimension / (_DICTIONARY_WIDTH * self.rank)) if self.rank > 0 else 1.0
        return int(effort * max(WIDE_PERIOD, min(most * width, 2 * self._dimension)))

    def may_hide_sparse_point(self, record: int) -> bool:
        """Whether the set is like that of a dictionary, where any run may find a far sparser point.

        On other sets the gains are small, and come in the first runs.
        """
        if not self._points.is_exact:
            return True
        width = _DEGENERATE_WIDTH if record < _NARROW_SHARE * self.rank else _DICTIONARY_WIDTH
        is_like_dictionary = self._points.owners is None and self.rank >= max(1, self._points.slacks)
        return is_like_dictionary and self._dimension >= width * self.rank

    @cached_property
    def _problem(self) -> Problem:
        return normal_equations(self._fitter)

    def iterates(self, number: int, known: Floats, period: int = ITERATIONS_PER_CHECK) -> Iterator[Floats]:
        """Make the run of this number, and yield x once in each period. The supports tend to grow."""
        points, fitter, continuation = self._points, self._fitter, self._continuation
        if continuation is None:
            run = operator_run(
                self._problem,
                number,
                fitter.budget,
                ITERATIONS_PER_CHECK,
                points.variables,
                weights_of(fitter.costs),
            )
            iterates = (x / fitter.A.lengths for x in run)
        else:
            run = continuation.run(number, self._origin / self._units, known / self._units, period)
            iterates = (x * self._units for x in run)
        widest = max(1, int(_NARROW_SHARE * (self.rank + points.slacks)))
        try:
            yield from (x for x in iterates if 0 < np.count_nonzero(x[: points.variables]) <= widest)
        finally:
            self._cost += _RUN_OVERHEAD_NS + (0.0 if continuation is None else continuation.cost)

    def preferred(self) -> Indices:
        """List the variables in the order in which the last run has come to prefer them."""
        if self._continuation is None or not np.isfinite(preference := self._continuation.preference).all():
            return np.empty(0, np.intp)
        weights = weights_of(self._points.costs)
        preference = preference if weights is None else preference / np.maximum(weights, UNDERFLOW) ** (2 / 3)
        return np.argsort(-preference, kind="stable")

    def fits(self, number: int, best: Fit | None) -> Iterator[Fit]:
        """Make the run of this number, and yield the fits that it suggests, the sparsest first.

        With noise, a run passes through the good supports, and goes on to fit the noise. On exact equations
        only its end counts.
        """
        points, fitter = self._points, self._points.fitter
        known = fitter.origin if best is None else best
        record = points.variables + 1 if best is None else best.nonzeros - points.slacks
        is_watched = not (points.is_exact and self.is_whitened)
        last = known.x
        for last in self.iterates(
            number, known.x, ITERATIONS_PER_CHECK if is_watched else ITERATIONS_PER_RUN
        ):
            if is_watched:
                yield fitter.fit(np.flatnonzero(last), last, is_rough=True)
        if not len(order := self.preferred()):
            return
        assert self._continuation is not None
        last = self._continuation.x * self._units
        is_thin = points.variables > SMALL_SET and self._dimension < (1 - _NARROW_SHARE) * self.rank
        if is_thin and points.is_exact and best is not None:
            yield self._without(order[round(self.rank) :], best)
            return
        for count in self._support_sizes(number, record):
            yield self._pursued(fitter.fit(order[:count], last, is_rough=is_watched), count)

    def _support_sizes(self, number: int, record: int) -> Iterator[int]:
        points, rank = self._points, self.rank
        narrow = max(1, int(_NARROW_SHARE * rank))
        if points.is_exact and points.variables <= SMALL_SET:
            narrow = max(narrow, min(record - 1, round(rank) - 1))
        if rank >= 1 or not points.slacks:
            yield narrow
        if points.is_exact and (is_wide(number) or not self.may_hide_sparse_point(record)):
            # Inequalities may block moves, so that a vertex has more nonzeros than the equations' rank.
            yield max(int(_WIDE_SHARE * rank), min(record - 1, round(rank) + points.slacks))

    def _pursued(self, fit: Fit, count: int) -> Fit:
        points = self._points
        if not points.is_exact or points.contains(fit):
            return fit
        limits = _PURSUIT_ROUNDS, _PURSUIT_PROGRESS, points.contains
        return [fit, *pursued(points.fitter, fit, count + points.slacks, *limits)][-1]

    def _without(self, left_out: Indices, known: Fit) -> Fit:
        """On a thin set a few zeros fix the point, which is far cheaper than a fit on the nonzeros."""
        directions, point = self._directions, known.x / self._units
        steps = np.linalg.lstsq(directions[:, left_out].T, -point[left_out], rcond=_NULL_TOLERANCE)[0]
        point += steps @ directions
        snap(self._box, np.ones(len(point)), point, NEGLIGIBLE)
        return self._points.fitter.measure(np.clip(point * self._units, *self._fitter.box))

    @cached_property
    def _directions(self) -> Floats:
        """Orthonormal rows that span the moves within the set."""
        rows = np.random.default_rng(0).standard_normal((round(self._dimension), len(self._system)))
        for _ in range(2):  # the second pass restores what cancellation has cost
            rows = orthonormal(rows - rows @ self._system @ self._system.T, 0.0)
        return rows


def is_wide(number: int) -> bool:
    return number % WIDE_PERIOD == WIDE_PERIOD - 1
