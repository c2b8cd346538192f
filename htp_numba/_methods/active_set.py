"""An active-set method for symmetric semidefinite M, with an updated Cholesky factor.

It frees one variable at a time, so the support stays independent, and it does not slow down on
columns that are nearly parallel. For M = A'A this is the NNLS of Lawson and Hanson, "Solving Least
Squares Problems", 1974, chapter 23. A dependent column moves x along a null vector instead.
"""

import math
from typing import NamedTuple

import numpy as np

from .._compile import Code, Floats, Indices, helper, intp, kernel
from .._core.attempt import Attempt
from .._core.box import bounds, violation
from .._core.budget import Budget, Work
from .._core.knowledge import Knowledge
from .._core.lcp import EPS, Lcp, Point, point_at
from .._core.memory import require_memory
from .._core.problem import Problem
from .._linalg.cholesky import backward, forward, remove
from .._matrix.base import Matrix
from .._matrix.primitives import Storage, column, new_operand, prepare, product_cost, product_rows
from .support_system import offer_finished


class ActiveSetEnd(Code):
    """Why the method returned."""

    PAUSED = 0
    OPTIMAL = 1
    FAILED = 2  # M is indefinite, or the problem is infeasible.


_ROUNDING = 4 * EPS  # A violation below this share of its row's terms is not worth a step.
_SUSPECT = 1e-11  # If its column is dependent, a violation below this share is not worth one either.
_DEPENDENT = 1e-14  # A smaller pivot, beside a unit diagonal, shows a dependent column.
_NEGATIVE = -1e-6  # A pivot below this shows that M is indefinite.
_FIRST_FACTOR_ORDER = 128
_MAX_STEPS_PER_ROW = 10  # NNLS commonly gets 3.
_STEP_NS_PER_ROW = 3.0
_STEP_NS_PER_FACTOR_ENTRY = 0.6
_SAMPLED_COLUMNS = 8
_NEARLY_PARALLEL = 0.9  # Two columns are nearly parallel if their cosine is above this.


class State(NamedTuple):
    members: Indices  # the free variables, in the factor's order
    priority: Floats  # multiplies a violation, to choose the next; 0 for members and for refused variables
    weights: Floats  # the priority to go back to
    units: Floats  # that give M a unit diagonal
    factor: Floats


@helper
def most_violated(lcp: Lcp, point: Point, priority: Floats) -> int:
    """Return the row with the largest violation times its priority, or -1. Also add q to M x in `point.w`."""
    chosen, highest = -1, 0.0
    for i in range(len(priority)):
        lower, upper = bounds(lcp.box, i)
        point.w[i] += lcp.q[i]
        point.scale[i] += abs(lcp.q[i])
        miss = violation(point.x[i], point.w[i], lower, upper)
        if miss * priority[i] > highest and miss > _ROUNDING * point.scale[i]:
            chosen, highest = i, miss * priority[i]
    return chosen


@helper
def _move(lcp: Lcp, x: Floats, members: Indices, direction: Floats, length: float) -> tuple[int, float]:
    """Go `length` along `direction`, or up to a bound. Return the member that is blocked, and the length."""
    blocking, stop = -1, 0.0
    for a in range(len(members)):
        lower, upper = bounds(lcp.box, members[a])
        bound = upper if direction[a] > 0.0 else lower
        if abs(bound - x[members[a]]) < length * abs(direction[a]):
            blocking, stop, length = a, bound, abs((bound - x[members[a]]) / direction[a])
    if length < np.inf:
        for a in range(len(members)):
            x[members[a]] = stop if a == blocking else x[members[a]] + length * direction[a]
    return blocking, length


@helper
def free_variable(
    lcp: Lcp, point: Point, state: State, count: int, entries: Floats, spare: Floats
) -> tuple[ActiveSetEnd, int]:
    """Drive w to zero in the row members[count], whose column is `entries`, keeping it zero on the members.

    Return the outcome and the new count.
    """
    members, priority, weights, units, factor = state
    j = members[count]
    slope, sign = abs(point.w[j]) * units[j], -1.0 if point.w[j] > 0.0 else 1.0
    priority[j] = 0.0
    while True:
        row, direction = factor[count][:count], spare[0][: count + 1]
        for a in range(count):
            row[a] = units[members[a]] * entries[members[a]] * units[j]
        pivot = units[j] * entries[j] * units[j] - forward(factor, row)
        if pivot < _NEGATIVE:
            return ActiveSetEnd.FAILED, count
        if pivot <= _DEPENDENT and slope <= _SUSPECT * point.scale[j] * units[j]:
            return ActiveSetEnd.PAUSED, count
        for a in range(count):
            direction[a] = row[a]
        backward(factor, direction[:count])
        direction[count] = -1.0
        for a in range(count + 1):
            direction[a] *= -sign * units[members[a]]
        length = slope / pivot if pivot > _DEPENDENT else np.inf
        blocking, length = _move(lcp, point.x, members[: count + 1], direction, length)
        if length == np.inf:
            return ActiveSetEnd.FAILED, count
        if blocking < 0:
            factor[count, count] = math.sqrt(pivot)
            return ActiveSetEnd.PAUSED, count + 1
        priority[members[blocking]] = weights[members[blocking]]
        if blocking == count:
            return ActiveSetEnd.PAUSED, count
        remove(factor, count, blocking, spare[1], spare[2])
        for a in range(blocking, count):
            members[a] = members[a + 1]
        count, slope = count - 1, max(0.0, slope - length * pivot)


@kernel
def _advance(
    matrix: Storage, lcp: Lcp, point: Point, state: State, count: int, limit: Work
) -> tuple[ActiveSetEnd, int, int, float]:
    """Free violated variables up to the limit. Return why it ended, the members, the steps and the cost."""
    n, outcome, steps, cost = len(lcp.q), ActiveSetEnd.PAUSED, 0, 0.0
    operand, entries, spare = new_operand(matrix, n), np.empty(n), np.empty((3, len(state.factor)))
    while (
        outcome == ActiveSetEnd.PAUSED
        and steps < limit.iterations
        and cost <= limit.cost
        and count < len(state.factor)
    ):
        nonzeros = prepare(matrix, point.x, operand)
        product_rows(matrix, point.x, operand, nonzeros, intp(0), point.w, point.scale)
        j = most_violated(lcp, point, state.priority)
        if j < 0:
            return ActiveSetEnd.OPTIMAL, count, steps, cost
        cost += column(matrix, j, entries) + product_cost(matrix, nonzeros)
        cost += _STEP_NS_PER_ROW * n + _STEP_NS_PER_FACTOR_ENTRY * count**2
        state.members[count], steps = j, steps + 1
        outcome, count = free_variable(lcp, point, state, count, entries, spare)
    return outcome, count, steps, cost


class ActiveSet:
    """One run from the origin. It takes M' for M where that is quicker to read."""

    def __init__(self, matrix: Matrix, lcp: Lcp, weights: Floats | None = None) -> None:
        """The next variable has the largest violation times its weight. By default, that has no units."""
        n, units = matrix.n, 1 / np.sqrt(np.where(lcp.row_sizes > 0, lcp.row_sizes, 1.0))
        weights = units if weights is None else weights
        self._storage, self._lcp = matrix.gathered.symmetric_storage, lcp
        self._state = State(np.empty(n + 1, np.int64), weights.copy(), weights, units, np.empty((0, 0)))
        self.x, self.count, self.cost = np.clip(np.zeros(n), *lcp.box), 0, 0.0
        self._point = point_at(self.x)

    def run(self, budget: Budget, max_cost: float = np.inf) -> ActiveSetEnd:
        outcome, left = ActiveSetEnd.PAUSED, _MAX_STEPS_PER_ROW * len(self.x)
        while outcome == ActiveSetEnd.PAUSED and left > 0 and self.cost < max_cost:
            if self.count == len(self._state.factor):
                self._enlarge()
            limit = budget.next_slice(left)
            limit = limit._replace(cost=min(limit.cost, max_cost - self.cost))
            outcome, self.count, steps, cost = _advance(
                self._storage, self._lcp, self._point, self._state, self.count, limit
            )
            left, self.cost = left - steps, self.cost + cost
            budget.spend(steps)
        return outcome

    def _enlarge(self) -> None:
        room = min(max(_FIRST_FACTOR_ORDER, 2 * self.count), len(self.x) + 1)
        require_memory(8.0 * room**2, f"a Cholesky factor of order {room}")
        factor = np.empty((room, room))
        factor[: self.count, : self.count] = self._state.factor
        self._state = self._state._replace(factor=factor)


def suits_active_set(problem: Problem) -> bool:
    return problem.suits_htp and problem.matrix.is_symmetric


def has_nearly_parallel_columns(problem: Problem) -> bool:
    """For M = A'A, whether most of A's columns have a close neighbour. HTP is slow on those."""
    matrix, rows = problem.matrix, np.flatnonzero(problem.matrix.diagonal > 0)
    sample = rows[np.linspace(0, len(rows) - 1, min(len(rows), _SAMPLED_COLUMNS)).astype(int)]
    lengths = np.sqrt(np.where(matrix.diagonal > 0, matrix.diagonal, np.inf))
    cosines = np.abs(matrix.block(sample, np.arange(matrix.n))) / lengths / lengths[sample, None]
    cosines[np.arange(len(sample)), sample] = 0.0
    return 2 * int(np.count_nonzero(cosines.max(axis=1) > _NEARLY_PARALLEL)) > len(sample)


def run_active_set(attempt: Attempt, max_cost: float = np.inf) -> None:
    problem = attempt.problem
    method = ActiveSet(problem.matrix, problem.lcp)
    try:
        outcome = method.run(attempt.budget, max_cost)
    finally:  # also when a limit strikes, so that the work is not lost
        attempt.offer(attempt.snapped(method.x), Knowledge.REGULAR)
    if outcome != ActiveSetEnd.FAILED:
        offer_finished(attempt, method.x, Knowledge.REGULAR)
