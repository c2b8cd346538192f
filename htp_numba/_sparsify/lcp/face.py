"""The solutions that share a solution's tight rows: a polyhedron, held as orthonormal equations."""

from functools import cached_property

import numpy as np

from ..._compile import Floats, Indices
from ..._core.attempt import Attempt
from ..._core.box import ORTHANT, Box, admissible_size, at_bound, box_of
from ..._core.lcp import NEGLIGIBLE, Lcp
from ..._core.memory import TooLarge, require_memory
from ..._core.snapping import snap
from ..._linalg.row_space import RowSpace, Submatrix, affordable_rank, orthonormal
from ..._matrix.dense import DenseMatrix
from ..._methods.active_set import ActiveSet

_OTHER_ENTRIES = 4e6  # Of the rows that are not tight, the nearest are read up to so many entries.
_MAX_SLACKS = 200  # At most so many of them become inequalities of the face.
_NEGLIGIBLE = 1e-8  # A part of a row or a column below this share of its length is rounding.
_WHITENINGS = 2  # So many passes even out the lengths of the rows.
# One pass brings a row of this relative length to full length, and a shorter one only nearer.
_LEAST_LENGTH = 1e-3
_EVEN = 0.07  # A smaller relative spread of the lengths does not affect recovery.
WIDE = 0.5  # With so many dimensions for each equation, a face is like that of a dictionary.
_VERY_WIDE = 2.0  # It needs so many if the point has fewer nonzeros than the rank, as in degenerate contacts.
_SPAN_PROBES = 4  # So many random vectors show whether a column lies in a span.
_PURSUIT_ROUNDS = 4  # Subspace pursuit has at most so many rounds.
_PURSUIT_GAIN = 0.8  # Each round must lower the distance by this factor.
_KEPT_SHARE = 0.9  # Each round keeps this share of the variables.
# Normal equations may miss the target by this share of its length, which the finish brings back.
_ON_FACE = 1e-7

_FACTOR_PRODUCTS = 2500  # The equations may cost so many more for each stored entry of M.
_COPIES = 4  # A face and its runs hold so many copies of the equations.


def is_isolated(columns: Floats, x: Floats) -> bool:
    """Whether x's support spans little, and none of the other `columns` (one to a row).

    q lies in so small a span only because of x, and is very unlikely to lie in a smaller one too.
    """
    if np.count_nonzero(x) >= columns.shape[1]:
        return False
    span = np.linalg.qr(columns[x != 0].T)[0]
    probes = np.random.default_rng(0).standard_normal((len(span), _SPAN_PROBES))
    distances = np.linalg.norm(columns @ (probes - span @ (span.T @ probes)), axis=1)
    return bool((distances >= _NEGLIGIBLE * np.sqrt(np.einsum("ij,ij->i", columns, columns)))[x == 0].all())


class Face:
    """The points v in `box` with system' v = target. v is x on `members`, followed by some rows' slacks.

    `system` has orthonormal columns and rows of about equal length, which gives every variable the
    same step and threshold whatever the caller's units.
    """

    def __init__(self, attempt: Attempt, members: Indices, basis: Floats, x: Floats) -> None:
        """Make the face through x, which meets the equations of `members`.

        If M is symmetric, x need not be within its bounds there.
        """
        problem, units = attempt.problem, attempt.balanced_scaling.units[members]
        self._attempt, self.members, self.rank = attempt, members, len(basis)
        self._x = x
        for _ in range(_WHITENINGS):
            attempt.budget.check_time()
            lengths = np.sqrt(np.einsum("ij,ij->j", basis, basis))
            lengths = np.maximum(lengths / lengths.max(), _LEAST_LENGTH)
            if np.log(lengths).std() < _EVEN:
                break
            basis, units = orthonormal(basis / lengths, 0.0), units / lengths
        self.columns = basis.T  # of the equations alone, one to a row
        slopes, slacks = self._inequalities(basis, units)
        if len(slacks):
            blocks = [[basis, np.zeros((len(basis), len(slacks)))], [slopes, -np.eye(len(slacks))]]
            basis = orthonormal(np.block(blocks), 0.0)
        self.system = np.ascontiguousarray(basis.T)
        self.columns = self.columns if len(slacks) else self.system
        known = np.concatenate([x[members] / units, slacks])
        size = np.abs(self.system @ (known @ self.system)).max() or 1.0
        self.known, self._units = known / size, units * size
        self.target, self.box = self.known @ self.system, ORTHANT
        if problem.has_bounds:
            lower, upper = problem.lower[members] / self._units, problem.upper[members] / self._units
            self.box = Box(np.append(lower, 0 * slacks), np.append(upper, np.full(len(slacks), np.inf)))

    def _inequalities(self, basis: Floats, units: Floats) -> tuple[Floats, Floats]:
        """The other rows that are soonest violated by moves within the equations: unit slopes, and slacks."""
        problem, best = self._attempt.problem, self._attempt.best
        if problem.matrix.is_symmetric:  # a null vector of a semidefinite block changes no row at all
            return basis[:0], np.empty(0)
        rows = np.setdiff1d(problem.matrix.rows_touched_by(self.members), self.members, assume_unique=True)
        is_at_bound = at_bound(best.x[rows], problem.lower[rows], problem.upper[rows])
        rows = rows[is_at_bound & (problem.lower[rows] < problem.upper[rows])]
        nearness = np.abs(best.w[rows]) / np.where(best.scale[rows] > 0, best.scale[rows], 1.0)
        rows = rows[np.argsort(nearness, kind="stable")[: max(_MAX_SLACKS, int(_OTHER_ENTRIES / len(units)))]]
        signs = np.where(best.x[rows] == problem.upper[rows], -1.0, 1.0)
        slopes = signs[:, None] * problem.matrix.block(rows, self.members) * units
        free_part = slopes - (slopes @ basis.T) @ basis
        speeds, slacks = np.linalg.norm(free_part, axis=1), np.maximum(signs * best.w[rows], 0.0)
        moving = np.flatnonzero(speeds > _NEGLIGIBLE * np.linalg.norm(slopes, axis=1))
        moving = moving[np.argsort(slacks[moving] / speeds[moving], kind="stable")[:_MAX_SLACKS]]
        return free_part[moving] / speeds[moving, None], slacks[moving] / speeds[moving]

    @property
    def nonzeros(self) -> int:
        return int(np.count_nonzero(self.known[: len(self.members)]))

    def vertex_near(self, chosen: Indices) -> tuple[Floats | None, float]:
        """A point of the face on about as many variables as `chosen` and the slacks, or None; and the cost.

        While that gains, the variables that would help most replace those that are used least. This is the
        subspace pursuit of Dai and Milenkovic, 2009.
        """
        k, cost, previous = len(self.members), 0.0, np.inf
        for _ in range(_PURSUIT_ROUNDS):
            point, spent = self._nearest_on(chosen)
            miss = self.target - point @ self.system
            cost, distance = cost + spent, float(np.linalg.norm(miss))
            if distance <= _ON_FACE * np.linalg.norm(self.target):
                snap(self.box, np.ones(len(point)), point, NEGLIGIBLE)
                return point, cost
            if not distance < _PURSUIT_GAIN * previous:
                break
            worth = admissible_size(self.system @ miss, self.box)[:k]
            kept = np.argsort(-np.abs(point[:k]), kind="stable")[: int(_KEPT_SHARE * len(chosen))]
            worth[kept[point[kept] != 0]] = np.inf
            chosen, previous = np.argsort(-worth, kind="stable")[: len(chosen)], distance
        return None, cost

    def point_without(self, left_out: Indices) -> Floats | None:
        """The point of the face where these variables are zero, if there is one."""
        directions = self._directions
        steps = np.linalg.lstsq(directions[:, left_out].T, -self.known[left_out], rcond=_NEGLIGIBLE)[0]
        point = self.known + steps @ directions
        snap(self.box, np.ones(len(point)), point, NEGLIGIBLE)
        miss = np.linalg.norm(self.target - point @ self.system)
        return point if miss <= _ON_FACE * np.linalg.norm(self.target) else None

    @property
    def dimension(self) -> int:
        return len(self.members) - self.rank

    @property
    def may_hide_sparse_point(self) -> bool:
        """Whether the face is as wide as that of a dictionary, where any run may find a far sparser point.

        On other faces the gains are small, and come in the first runs.
        """
        return self.dimension >= (_VERY_WIDE if self.nonzeros < self.rank else WIDE) * self.rank

    @cached_property
    def _directions(self) -> Floats:
        """Orthonormal rows that span the moves within the face."""
        rows = np.random.default_rng(0).standard_normal((self.dimension, len(self.system)))
        for _ in range(2):  # the second pass restores what cancellation has cost
            rows = orthonormal(rows - rows @ self.system @ self.system.T, 0.0)
        return rows

    def _nearest_on(self, chosen: Indices) -> tuple[Floats, float]:
        point = np.clip(np.zeros(len(self.known)), *self.box)
        chosen = np.union1d(
            np.append(chosen, np.flatnonzero(point)), np.arange(len(self.members), len(point))
        )
        columns = self.system[chosen]
        box = box_of(self.box, chosen)
        gram = DenseMatrix(columns @ columns.T)
        method = ActiveSet(gram, Lcp(-columns @ self.target, box, gram.row_sizes, 0.0))
        method.run(self._attempt.budget)
        point[chosen] = method.x
        return point, method.cost

    def embedded(self, point: Floats) -> Floats:
        """The point of the whole problem, in the caller's units."""
        problem, whole = self._attempt.problem, self._x.copy()
        x = point[: len(self.members)] * self._units
        snap(Box(problem.lower[self.members], problem.upper[self.members]), self._units, x, NEGLIGIBLE)
        whole[self.members] = x
        return whole


class Equations:
    """A basis of the rows, which is built step by step, since a part of it may show that x is isolated."""

    def __init__(
        self, attempt: Attempt, rows: Indices, members: Indices, allowance: float, w: Floats | None = None
    ) -> None:
        """Set how high a rank is affordable.

        With `w`, the space's coordinates are those of a step that changes the rows by it.
        """
        self._attempt, self._rows, self._members, self._w = attempt, rows, members, w
        allowance += max(attempt.effort, 1.0) * _FACTOR_PRODUCTS * attempt.problem.matrix.entries
        self.highest_rank = affordable_rank(len(members), allowance)

    @cached_property
    def _block(self) -> Submatrix:
        attempt, members = self._attempt, self._members
        return Submatrix(attempt.problem.matrix, self._rows, members, attempt.balanced_scaling.units[members])

    @cached_property
    def space(self) -> RowSpace:
        return RowSpace(self._block, self._attempt.budget, self._w)

    def grow(self, rank: int) -> None:
        """Go on up to this rank, or as far as is affordable."""
        if rank > self.highest_rank and max(self.space.rank, self._block.least_rank) >= self.highest_rank:
            raise self.too_costly()
        rank, width = min(rank, self.highest_rank), len(self._members)
        require_memory(8.0 * _COPIES * width * min(rank, width), f"the equations of {width} tight variables")
        self.space.grow(rank)

    def complete(self) -> None:
        while not self.space.is_complete:
            self.grow(2 * max(self.space.rank, int(self._block.least_rank)) + 1)

    def too_costly(self) -> TooLarge:
        return TooLarge(
            f"the equations of {len(self._members)} tight variables would take too long to factor"
        )
