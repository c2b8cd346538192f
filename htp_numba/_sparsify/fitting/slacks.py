"""Fits with many inequalities, by Newton's method on the sum of squares of their violations (Han, 1980).

A step fits only the rows that are violated, so the slacks need no columns of their own.
"""

import numpy as np

from ..._compile import Floats, Indices
from ..._core.box import Box, box_of
from ..._core.budget import Budget
from .fitter import LEAST_MEMBER, Fitter
from .rectangular import DenseColumns, Rectangular

MANY_SLACKS = 150  # With fewer, one compiled fit on all columns is quicker.
_MAX_NEWTON_STEPS = 60
_LEAST_PROGRESS = 1e-4  # of the squared misfit in a step
_BISECTIONS_PER_STEP = 20
_STEP_NS_PER_ENTRY = 5.0  # of the members' columns, apart from the fit


class SlackFitter(Fitter):
    """The last `slacks` columns of A are minus the unit vectors of its last rows."""

    def __init__(
        self, A: Rectangular, b: Floats, box: Box, budget: Budget, slacks: int, costs: Floats | None
    ) -> None:
        super().__init__(A, b, box, budget, None, costs)
        self._slacks = slacks

    def _fitted(self, members: Indices, x: Floats, is_rough: bool) -> Floats:
        own = members[: -self._slacks]
        if not self.A.can_copy(len(own)):
            return super()._fitted(members, x, is_rough)
        columns, values, box = self.A.columns(own), x[own], box_of(self.box, own)
        is_equation = np.arange(len(self.b)) < len(self.b) - self._slacks
        ceiling, previous = np.where(is_equation, 0.0, np.inf), np.inf
        for _ in range(_MAX_NEWTON_STEPS if len(own) else 0):
            w = columns @ values - self.b
            square = float(np.square(w - np.clip(w, 0.0, ceiling)).sum())
            if not 0 < square < (1 - _LEAST_PROGRESS) * previous or self.budget.seconds_left <= 0:
                break
            rows, previous = is_equation | (w <= self.rounding(self.origin)), square
            part = Fitter(DenseColumns(columns[rows]), self.b[rows], box, Budget())
            step = part.fit(np.arange(len(own)), values).x - values
            values = values + min(1.0, best_length(w, columns @ step, 0.0, ceiling)) * step
            self._pivoting_cost += part.cost + _STEP_NS_PER_ENTRY * columns.size
        x[own] = np.clip(values, *box)
        x[-self._slacks :] = np.maximum((columns @ x[own] - self.b)[-self._slacks :], LEAST_MEMBER)
        return x


def best_length(w: Floats, change: Floats, low: Floats | float, high: Floats) -> float:
    """Find the step, of up to twice Newton's, that leaves the least sum of squares outside the limits."""
    short, long = 0.0, 2.0
    for _ in range(_BISECTIONS_PER_STEP):
        moved = w + (length := (short + long) / 2) * change
        short, long = (length, long) if (moved - np.clip(moved, low, high)) @ change < 0 else (short, length)
    return long
