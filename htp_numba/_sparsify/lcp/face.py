"""The solutions that differ from the one in hand only on some tight variables, as a set for the search."""

import numpy as np
import scipy.sparse as sp

from ..._compile import Floats, Indices
from ..._core.attempt import Attempt
from ..._core.box import Box, at_bound
from ..._core.lcp import NEGLIGIBLE
from ..._core.memory import TooLarge
from ..._core.snapping import snap
from ..._linalg.row_space import BASIS_NS_PER_ENTRY, RowSpace, affordable_rank, submatrix
from ..feasible_set import FeasibleSet, Inequalities, polyhedron

_MAX_READ_ENTRIES = 4e6  # of the rows that may keep or gain slack; the nearest are read first
_LEAST_INEQUALITIES = 200  # A face with equations keeps only the inequalities that it meets first.
_UNCHANGED_SHARE = 1e-8  # A row with a smaller part outside the equations' span does not change on the face.


class Face:
    """The variables of the set are x on `members`, in the units of the balanced scaling."""

    def __init__(self, attempt: Attempt, members: Indices, basis: Floats, x: Floats) -> None:
        """Make the face through x, whose equations have this basis.

        If M is symmetric, x need not be within its bounds.
        """
        problem, self.members, self._x = attempt.problem, members, x
        self._units = attempt.balanced_scaling.units[self.members]
        self._box = Box(problem.lower[self.members], problem.upper[self.members])
        # A null vector of a semidefinite block changes no row at all.
        inequalities = (
            None if problem.matrix.is_symmetric else _inequalities(attempt, members, basis, self._units)
        )
        self.points: FeasibleSet = polyhedron(
            self.restricted(x),
            Box(*(bound / self._units for bound in self._box)),
            basis if len(basis) else sp.csr_array(basis),
            inequalities,
            attempt.budget,
            costs=None if attempt.costs is None else attempt.costs[members],
        )

    def restricted(self, x: Floats) -> Floats:
        return x[self.members] / self._units

    def embedded(self, point: Floats) -> Floats:
        """Return the point of the whole problem, in the caller's units."""
        whole, x = self._x.copy(), point * self._units
        snap(self._box, self._units, x, NEGLIGIBLE)
        whole[self.members] = x
        return whole


def _inequalities(attempt: Attempt, members: Indices, basis: Floats, units: Floats) -> Inequalities:
    """The other rows that moves within the equations can change. Their variables stay at their bounds."""
    problem, best = attempt.problem, attempt.best
    rows = np.setdiff1d(problem.matrix.rows_touched_by(members), members, assume_unique=True)
    lower, upper = problem.lower[rows], problem.upper[rows]
    rows = rows[at_bound(best.x[rows], lower, upper) & (lower < upper)]
    nearness = np.abs(best.w[rows]) / np.where(best.scale[rows] > 0, best.scale[rows], 1.0)
    most = max(_LEAST_INEQUALITIES, int(_MAX_READ_ENTRIES / len(members)))
    rows = rows[np.argsort(nearness, kind="stable")[:most]]
    signs = np.where(best.x[rows] == problem.upper[rows], -1.0, 1.0)
    slacks = np.maximum(signs * best.w[rows], 0.0)
    slopes = signs[:, None] * problem.matrix.block(rows, members) * units
    free_part = slopes - (slopes @ basis.T) @ basis
    speeds = np.linalg.norm(free_part, axis=1)
    moving = np.flatnonzero(speeds > _UNCHANGED_SHARE * np.linalg.norm(slopes, axis=1))
    moving = moving[np.argsort(slacks[moving] / speeds[moving], kind="stable")]
    moving = moving[: max(_LEAST_INEQUALITIES, len(members) - len(basis))] if len(basis) else moving
    return Inequalities(free_part[moving] / speeds[moving, None], slacks[moving] / speeds[moving])


class Equations:
    """A basis of the rows, which is built step by step, since a part of it may show that x is isolated."""

    def __init__(
        self,
        attempt: Attempt,
        members: Indices,
        allowance: float,
        w: Floats | None = None,
        noise_share: float = 0.0,
    ) -> None:
        """Set how high a rank is affordable.

        With `w`, the space's coordinates are those of a step that changes the rows by it.
        """
        matrix, units, self._count = attempt.problem.matrix, attempt.balanced_scaling.units, len(members)
        allowance += max(attempt.effort, 1.0) * BASIS_NS_PER_ENTRY * matrix.entries
        self.highest_rank = affordable_rank(len(members), allowance)
        self.space = RowSpace(
            submatrix(matrix, members, members, units[members]), attempt.budget, w, noise_share
        )

    def grow(self, rank: int) -> None:
        """Go on up to this rank, or as far as is affordable."""
        if rank > self.highest_rank and self.space.least_rank >= self.highest_rank:
            raise self.too_costly()
        self.space.grow(min(rank, self.highest_rank))

    def complete(self) -> None:
        if not self.space.complete(self.highest_rank):
            raise self.too_costly()

    def too_costly(self) -> TooLarge:
        return TooLarge(f"the equations of {self._count} tight variables would take too long to factor")
