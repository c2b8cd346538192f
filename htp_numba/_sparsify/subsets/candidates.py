"""The columns among which a search chooses: all of them, or a working set if A is wide."""

import math

import numpy as np

from ..._compile import Floats, Indices
from ..._core.budget import Work
from ..fitting.fitter import Fit, Fitter, length_of
from ..fitting.normal_equations import whole_gram
from .tabu import Course, tabu_search
from .updates import explained, grow, load, new_subset, shrink

MOST_MEMBERS = 768  # Loading a larger subset would take too long without a look at the clock.
_LEAST_WORKING_COLUMNS = 1024
_WORKING_COLUMNS_PER_MEMBER = 4
_MAX_LIKENESS_PRODUCTS = 16  # to find the columns that resemble a member
_GRAM_NS_PER_MULTIPLY_ADD = 0.03
_GRAM_ROUNDING = 1e-14  # A squared misfit from the Gram matrix is known to this share of |b|².
_PROBED_MEMBERS = 8  # to tell whether columns are nearly parallel
_PARALLEL = 0.8  # They are if the cosine of the angle between them is above this.


def has_room(fitter: Fitter, capacity: int) -> bool:
    """Whether a search of this capacity is possible, and time can pay for its Gram matrix."""
    A, width = fitter.A, _width(fitter, capacity)
    cost = (
        _GRAM_NS_PER_MULTIPLY_ADD * A.array.size / max(A.shape[1], 1) * width**2
        if A.has_columns
        else math.inf
    )
    return A.has_columns and capacity <= MOST_MEMBERS and fitter.budget.can_pay(cost)


def _width(fitter: Fitter, capacity: int) -> int:
    width, n = max(_LEAST_WORKING_COLUMNS, _WORKING_COLUMNS_PER_MEMBER * capacity), fitter.A.shape[1]
    return n if n <= 2 * width else width


class Candidates:
    """Runs the compiled steps on a subset of these columns, within the caller's limits.

    Its points are in its own units. `fitted` turns one into a fit of the whole problem.
    """

    def __init__(self, fitter: Fitter, near: Fit, capacity: int) -> None:
        self._fitter, self._budget, relaxed = fitter, fitter.budget, fitter.relaxed
        A, size, width = relaxed.A, relaxed.size or 1.0, _width(fitter, capacity)
        self.is_whole, self.cost, self._size = width == A.shape[1], 0.0, size
        self._columns = np.arange(width) if self.is_whole else promising(fitter, near, width)
        gram, lengths = (
            A.once(whole_gram) if self.is_whole else A.gram(self._columns),
            A.lengths[self._columns],
        )
        self._units, self._whole = size / lengths, (length_of(relaxed.b) / size) ** 2
        slopes = A.transposed_dot(relaxed.b / size)[self._columns] / lengths
        lower, upper = (bound[self._columns] / self._units for bound in fitter.box)
        self.subset = new_subset(
            gram, slopes, lower, upper, fitter.origin.x[self._columns] != 0, min(capacity, width)
        )
        self.start_at(self.point_of(near.x))

    def point_of(self, x: Floats) -> Floats:
        return x[self._columns] / self._units

    def x_of(self, point: Floats) -> Floats:
        x = np.zeros(self._fitter.A.shape[1])
        x[self._columns] = point * self._units
        return x

    def fitted(self, point: Floats) -> Fit:
        x = self.x_of(point)
        return self._fitter.fit(x.nonzero()[0], x)

    def goal_for(self, radius: float | None) -> float:
        """Give what a point must explain to be within the radius, or to fit exactly if there is none."""
        return self._whole * (1 - _GRAM_ROUNDING) - ((radius or 0.0) / self._size) ** 2

    def is_better(self, value: float, other: float) -> bool:
        return value > other + _GRAM_ROUNDING * self._whole

    @property
    def explained(self) -> float:
        return explained(self.subset)

    @property
    def size(self) -> int:
        return int(np.count_nonzero(self.subset.x))

    def start_at(self, point: Floats) -> None:
        load(self.subset, point.copy())

    def grow(self, count: int, goal: float) -> None:
        while self._budget.allowance:
            growth = grow(self.subset, count, goal, 0, self._budget.next_slice())
            self._spend(growth.steps, growth.cost)
            if growth.is_done:
                return

    def shrink(self, count: int, goal: float = -math.inf) -> None:
        self._spend(shrink(self.subset, count, goal), 0.0)

    def grow_above(self, price: float) -> None:
        """Add columns until one has explained no more than the price."""
        before = -math.inf
        while (value := self.explained) > before + price:
            before = value
            self.grow(self.size + 1, math.inf)

    def shrink_below(self, price: float) -> None:
        """Drop the columns that explain less than the price."""
        size = math.inf
        while 0 < self.size < size:
            self.shrink((size := self.size) - 1, self.explained - price)

    def exchange(
        self, count: int, goal: float, patience: int, seed: int, max_cost: float
    ) -> tuple[float, Floats]:
        """Run the tabu search up to a total cost. Return what its best point explains, and that point."""
        best, record = self.subset.x.copy(), self.explained
        while self._budget.allowance and self.cost < max_cost:
            limit = self._budget.next_slice()
            limit = Work(limit.iterations, min(limit.cost, max_cost - self.cost))
            end = tabu_search(self.subset, Course(count, self._whole, goal, patience, seed), best, limit)
            self._spend(end.steps, end.cost)
            has_gained, record = self.is_better(end.record, record), end.record
            if end.is_done or not has_gained:
                break
            self.start_at(best)
        return record, best

    def _spend(self, steps: int, cost: float) -> None:
        self._budget.spend(min(steps, self._budget.iterations_left))
        self.cost += cost

    def effective_rank(self) -> float:
        """Estimate how many equations count, by the stable rank. A working set is less even than all of A."""
        gram, (m, n) = self.subset.gram, self._fitter.A.shape
        rank = np.trace(gram) ** 2 / np.einsum("ij,ij", gram, gram)
        return float(rank if self.is_whole else min(m, n, 1 / max(1 / rank - 1 / len(gram) + 1 / n, 1 / n)))

    def has_parallel_columns(self) -> bool:
        """Whether most of a few members have a nearly parallel column, apart from what all have in common."""
        subset = self.subset
        few = new_subset(*subset[:5], _PROBED_MEMBERS)
        load(few, np.zeros(len(subset.x)))
        grow(
            few, min(_PROBED_MEMBERS, len(self._fitter.b) // 2), math.inf, 0, Work(_PROBED_MEMBERS, math.inf)
        )
        rank = few.rank[0]
        along = np.square(few.coefficients[:rank]) / few.inverse.diagonal()[:rank, None]
        squares = np.where(few.x == 0, along / (along + np.abs(few.outside)), 0.0)
        return bool(rank and np.median(np.nan_to_num(squares).max(axis=1)) > _PARALLEL**2)


def promising(fitter: Fitter, near: Fit, width: int) -> Indices:
    """Choose the members, and in equal numbers the steepest columns and those most like a member."""
    A, support = fitter.A, near.support
    ranks, likeness = np.empty((2, A.shape[1])), np.zeros(A.shape[1])
    ranks[0, np.argsort(-fitter.slopes(near))] = np.arange(A.shape[1])
    if len(support):
        groups = np.zeros((A.shape[1], min(_MAX_LIKENESS_PRODUCTS, len(support))))
        groups[support, np.arange(len(support)) % _MAX_LIKENESS_PRODUCTS] = 1 / A.lengths[support]
        likeness = np.abs(A.transposed_dot(A.dot(groups))).max(axis=1) / A.lengths
    ranks[1, np.argsort(-likeness)] = np.arange(A.shape[1])
    priority = ranks.min(axis=0) if len(support) else ranks[0]
    priority[support] = -1
    return np.sort(np.argpartition(priority, width)[:width])
