"""What Python does with a `Polyhedron`: price it, take a part, move its point, describe it for `Search`."""

from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._compile import Floats, Indices
from .._core.box import Box
from .._core.budget import SLICE_COST, Budget
from .._core.memory import TooLarge
from .._linalg.lines import rows_of, to_scipy
from .._linalg.row_space import BASIS_NS_PER_ENTRY, Rows, RowSpace, affordable_rank
from .feasible_set import FeasibleSet, Inequalities, polyhedron, unit_rows
from .steps.reweighting import cost_of_program
from .vertices.parts import Polyhedron, scaled_columns
from .vertices.tableau import SAME_SHARE

FULL_SHARE = 0.25  # With more nonzeros in its rows, a polyhedron has one part, and a dense tableau.
MAX_CALL_NS = 5 * SLICE_COST  # Ctrl-C has to wait for a compiled call.
_ELIMINATION_BASE_NS = 5e7
_ELIMINATION_NS_PER_ENTRY = 2000.0  # three times what the slowest of Netlib's programs takes
_FULL_ELIMINATION_NS_PER_TERM = 0.7  # The terms are the rows times the square of the columns.


def can_eliminate_full(rows: int, columns: int) -> bool:
    return _FULL_ELIMINATION_NS_PER_TERM * rows * columns**2 <= MAX_CALL_NS


def elimination_allowance(points: Polyhedron, effort: float) -> float:
    entries = int(points.rows.starts[-1])
    return min(MAX_CALL_NS, effort * (_ELIMINATION_BASE_NS + _ELIMINATION_NS_PER_ENTRY * entries))


class Region:
    """A polyhedron with its matrix as SciPy holds it."""

    def __init__(self, points: Polyhedron) -> None:
        self.points, self.variables = points, points.first_slack

    @property
    def x(self) -> Floats:
        return self.points.y[: self.variables]

    @property
    def box(self) -> Box:
        return Box(self.points.lower[: self.variables], self.points.upper[: self.variables])

    @cached_property
    def _columns(self) -> Any:
        return to_scipy(self.points.rows, len(self.points.y)).tocsc()

    @cached_property
    def matrix(self) -> Any:
        """The rows without their slacks."""
        return sp.csr_array(self._columns[:, : self.variables])

    @property
    def slack_rows(self) -> Indices:
        return self._columns.indices[self._columns.indptr[self.variables] :]

    @property
    def program_cost(self) -> float:
        """The nominal nanoseconds of one linear program, which is the unit for the work on a wide part."""
        starts = self.points.rows.starts
        return cost_of_program(len(starts) - 1, starts[-1])

    def part(self, members: Indices) -> "Region":
        """Copy the polyhedron in which only these variables move. They are sorted."""
        block = self._columns[:, members]
        used, places = np.unique(block.indices, return_inverse=True)
        rows = rows_of(sp.csc_array((block.data, places, block.indptr), (len(used), len(members))))
        y, lower, upper, costs = (each[members] for each in self.points[1:5])
        return Region(Polyhedron(rows, y, lower, upper, costs, int(np.searchsorted(members, self.variables))))

    def move_to(self, x: Floats) -> None:
        """Set the variables, and the slacks that go with them."""
        (_, y, lower, upper, _, k), change = self.points, x - self.x
        if k < len(y):
            slacks = y[k:] + (self.matrix @ change)[self.slack_rows]
            rounding = SAME_SHARE * (abs(self.matrix) @ np.abs(change))[self.slack_rows]
            y[k:] = np.clip(np.where(np.abs(slacks) > rounding, slacks, 0.0), lower[k:], upper[k:])
        y[:k] = x

    @cached_property
    def units(self) -> Floats:
        return scaled_columns(self.points)[1][: self.variables]

    def feasible_set(self, budget: Budget, allowance: float) -> tuple[FeasibleSet, float]:
        """Describe the polyhedron for `Search`, and say what that has cost. Its variables are x in `units`.

        With as many equations as variables, as a Gram matrix has, some depend on the others.
        A basis takes their place if the allowance can pay for one.
        """
        (_, y, _, upper, costs, k), rows = self.points, self.matrix @ sp.diags_array(self.units)
        is_equation = np.ones(rows.shape[0], bool)
        is_equation[self.slack_rows] = False
        signs = np.where(upper[k:] > 0, 1.0, -1.0)
        slopes, factors, kept = unit_rows(sp.diags_array(signs) @ rows[self.slack_rows])
        equations, cost = unit_rows(rows[is_equation])[0], 0.0
        if equations.shape[0] >= k:
            space = RowSpace(Rows(equations, np.ones(k)), budget)
            with suppress(TooLarge):
                if space.complete(affordable_rank(k, allowance + BASIS_NS_PER_ENTRY * equations.nnz)):
                    equations = space.basis
            cost = space.cost
        points = polyhedron(
            self.x / self.units,
            Box(*(end / self.units for end in self.box)),
            equations,
            Inequalities(slopes, factors * np.abs(y[k:])[kept]),
            budget,
            costs=None if (costs[:k] == 1).all() else costs[:k],
        )
        return points, cost

    def unscaled(self, point: Floats) -> Floats:
        """Turn a point of the `feasible_set` into x, with exact bounds."""
        (lower, upper), units = self.box, self.units
        inner = np.clip(point * units, lower, upper)
        return np.where(point == lower / units, lower, np.where(point == upper / units, upper, inner))
