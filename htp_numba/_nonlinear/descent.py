"""One run of Newton's method from one start.

Each step heads for the solution of the linearised LCP (Josephy, 1979), which puts entries exactly on their
bounds. Progress is measured by the Fischer-Burmeister function. Every trial point is projected onto the box.
"""

from collections import deque
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from .._compile import Floats
from .._core.box import Box
from .._core.budget import Budget
from .._core.lcp import EXACT
from .._core.problem import Problem
from .._result import Status
from .directions import damped_step, newton_step, solve_linear, with_proximal_term
from .merit import Merit, fischer_burmeister
from .model import Model, scaling_at

_MAX_STEPS = 100
_MAX_HALVINGS = 20
_LCP_HALVINGS = 10  # If a step must be halved more often, the linearised LCP is no guide.
_SUFFICIENT = 1e-4  # A step must achieve this share of the expected decrease (Armijo).
_MAX_SLOW_STEPS = 15  # in a row
_SLOW_PROGRESS = 0.99  # A step is slow if it keeps this share of the least merit.
_POLISH_GAIN = 0.25  # Once within tol, steps go on while they lower the residual by this factor.
# A linearisation without a useful solution gets these proximal weights, in scaled units.
_SHIFTS = 1e-3, 0.03, 1.0
_NEAR_BOUND = 1e-6  # An entry is near its bound within this share of the largest size that it has had.


class Iterate(NamedTuple):
    x: Floats
    w: Floats
    linearised: Problem | None
    residual: float


class LineSearch(NamedTuple):
    """How much a run lets the merit rise (Grippo, Lampariello and Lucidi, 1986)."""

    full_steps: int  # that are taken at first, whatever the merit does
    memory: int  # the number of earlier merits whose largest a step must beat
    allowance: float  # times the first merit, which stands among the earlier ones
    is_damped: bool = False  # only steps of Levenberg and Marquardt, which suit a singular Jacobian


class Descent:
    was_infeasible = False  # the last linearisation, by a proof

    def __init__(self, model: Model, judged: Callable[[Floats, Floats], Iterate], budget: Budget) -> None:
        self._model, self._judged, self._budget = model, judged, budget

    def run(self, x: Floats, w: Floats, line_search: LineSearch) -> None:
        point, previous, least, slow_steps = self._judged(x, w), np.inf, np.inf, 0
        if point.linearised is None:
            return
        self._scaling = scaling_at(point.linearised.matrix, x, w)
        self._box, self._largest = Box(*(bound / self._scaling.units for bound in self._model.box)), np.abs(x)
        self._is_damped = line_search.is_damped
        merits = deque([line_search.allowance * self._size(x, w)], line_search.memory)
        for step in range(_MAX_STEPS):
            is_polished = (
                point.residual <= self._model.tol and not EXACT < point.residual < _POLISH_GAIN * previous
            )
            if point.linearised is None or is_polished or slow_steps == _MAX_SLOW_STEPS:
                return
            if point.residual > max(self._model.tol, _POLISH_GAIN * previous) and self._solves_when_snapped(
                point.x
            ):
                return
            self._budget.check()
            self._budget.spend(1)
            merits.append(size := self._size(point.x, point.w))
            least, slow_steps = min(least, size), slow_steps + 1 if size > _SLOW_PROGRESS * least else 0
            limit = np.inf if step < line_search.full_steps else max(merits)
            if (moved := self._step(point, point.linearised, limit, size)) is None:
                return
            previous, point = point.residual, self._judged(*moved)

    def _merit(self, x: Floats, w: Floats) -> Merit:
        return fischer_burmeister(x / self._scaling.units, self._scaling.rows * w, self._box)

    def _size(self, x: Floats, w: Floats) -> float:
        # Not by BLAS, whose threads would spin.
        return float(np.sqrt(np.square(self._merit(x, w).values).sum()))

    def _solves_when_snapped(self, x: Floats) -> bool:
        """Newton's method never arrives at a multiple root, such as that of x^2 at zero."""
        self._largest, snapped = np.maximum(self._largest, np.abs(x)), x
        for end in (np.clip(0.0, *self._model.box), *self._model.box):
            snapped = np.where(np.abs(x - end) < _NEAR_BOUND * self._largest, end, snapped)
        if np.array_equal(snapped, x):
            return False
        return self._judged(snapped, self._model.function(snapped)).residual <= self._model.tol

    def _step(
        self, point: Iterate, linearised: Problem, limit: float, size: float
    ) -> tuple[Floats, Floats] | None:
        x, merit = point.x, self._merit(point.x, point.w)
        if not self._is_damped:
            for target in self._targets(linearised, x):
                if moved := self._line_search(x, target, limit, size, _LCP_HALVINGS):
                    return moved
        for find_step in (damped_step,) if self._is_damped else (newton_step, damped_step):
            step = find_step(linearised.matrix, self._scaling, merit, self._budget)
            if step is not None and (moved := self._line_search(x, x + step, size, size, _MAX_HALVINGS)):
                return moved
        return None

    def _targets(self, linearised: Problem, x: Floats) -> Iterator[Floats]:
        rows, units = self._scaling
        for shift in (0.0, *_SHIFTS) if linearised.matrix.is_in_memory else (0.0,):
            problem = with_proximal_term(linearised, x, shift / (rows * units)) if shift else linearised
            found = solve_linear(problem, x.copy(), 0.0, self._budget)
            self.was_infeasible = self.was_infeasible if shift else found.status is Status.INFEASIBLE
            if found.success:
                yield found.x

    def _line_search(
        self, x: Floats, target: Floats, limit: float, size: float, halvings: int
    ) -> tuple[Floats, Floats] | None:
        """The first point whose merit is enough below the limit, and F there."""
        if not np.isfinite(target).all() or np.array_equal(x, target):
            return None
        length = 1.0
        for _ in range(halvings):
            self._budget.check_time()
            trial = np.clip(target if length == 1 else x + length * (target - x), *self._model.box)
            w = self._model.function(trial)
            if np.isfinite(w).all() and self._size(trial, w) <= limit - _SUFFICIENT * length * size:
                return trial, w
            length /= 2
        return None
