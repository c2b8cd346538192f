"""A fit on a subset of columns that is updated as they enter and leave, in one pass over the members' rows.

These are the updates of stepwise regression (Efroymson, 1960), with bounds. Columns have length 1.
"""

from typing import NamedTuple

import numpy as np

from ..._compile import Flags, Floats, Indices, helper, intp, link
from ..._core.budget import Work

DEPENDENT = 1e-11  # A column's squared distance from the span of others is rounding error below this.
LEAST_GAIN = 1e-15  # So is a smaller change of the squared misfit, beside a b of length 1.
_FLAT = 1e-12  # A member at a bound stays there if its slope is smaller.
_PASS_NS_PER_ENTRY = 0.5
_PASSES_PER_STEP = 5
_EXTRA_ROWS = 4  # They stand for the other work of a pass.


class Subset(NamedTuple):
    """The members are the nonzeros of x. Those between their bounds are `free`."""

    gram: Floats
    first_slopes: Floats  # A'b
    lower: Floats
    upper: Floats
    is_kept: Flags  # since its bounds keep it from zero, or it costs nothing
    x: Floats
    slopes: Floats  # A'(b - A x)
    outside: Floats  # each column's squared distance from the span of the free ones
    free: Indices
    rank: Indices  # its one entry is the number of free members
    inverse: Floats  # of the free members' block of `gram`
    coefficients: Floats  # [a, j] is the weight of free member a in the best fit of column j
    banned_until: Indices  # the step of the tabu search before which a column neither enters nor leaves

    @property
    def kind(self) -> str:
        return "subset"


def new_subset(
    gram: Floats, first_slopes: Floats, lower: Floats, upper: Floats, is_kept: Flags, capacity: int
) -> Subset:
    """Make room for `capacity` members. `load` must come next."""
    n, rows = len(gram), capacity + 1
    x, slopes, outside = np.zeros((3, n))
    factors = np.empty((rows, rows)), np.empty((rows, n))
    counts = np.zeros(rows, np.intp), np.zeros(1, np.intp)
    return Subset(
        gram, first_slopes, lower, upper, is_kept, x, slopes, outside, *counts, *factors, np.zeros(n, np.intp)
    )


@helper
def step_cost(subset: Subset) -> float:
    return _PASSES_PER_STEP * _PASS_NS_PER_ENTRY * (subset.rank[0] + _EXTRA_ROWS) * len(subset.x)


@link
def explained(subset: Subset) -> float:
    """Compute |b|² - |A x - b|²."""
    total = 0.0
    for j in range(len(subset.x)):
        total += subset.x[j] * (subset.first_slopes[j] + subset.slopes[j])
    return total


@helper
def size_of(subset: Subset) -> int:
    count = 0
    for j in range(len(subset.x)):
        count += subset.x[j] != 0.0
    return count


@helper
def place_of(subset: Subset, j: int) -> int:
    """Find the column among the free ones, or return their number."""
    place = 0
    while place < subset.rank[0] and subset.free[place] != j:
        place += 1
    return place


@helper
def may_leave(subset: Subset, j: int) -> bool:
    return subset.x[j] != 0.0 and not subset.is_kept[j]


@helper
def _subtract(target: Floats, factor: float, row: Floats) -> None:
    for j in range(len(target)):
        target[j] -= factor * row[j]


@helper
def _move(subset: Subset, j: int, value: float) -> None:
    _subtract(subset.slopes, value - subset.x[j], subset.gram[j])
    subset.x[j] = value


@link
def make_free(subset: Subset, j: int) -> bool:
    """Let the fit adjust this column's weight, unless the column depends on the free ones."""
    k, inverse, coefficients = subset.rank[0], subset.inverse, subset.coefficients
    if k == len(inverse):
        return False
    row, products, outside = coefficients[k], subset.gram[j], subset.outside
    for i in range(len(row)):
        row[i] = products[i]
    for a in range(k):
        _subtract(row, products[subset.free[a]], coefficients[a])
    distance = row[j]
    if not distance > DEPENDENT:
        outside[j] = 0.0
        return False
    for i in range(len(row)):
        outside[i] -= row[i] * row[i] / distance
        row[i] /= distance
    for a in range(k):
        inverse[k, a] = -coefficients[a, j] / distance
    for a in range(k):
        weight = coefficients[a, j]
        _subtract(inverse[a, :k], weight, inverse[k, :k])
        _subtract(coefficients[a], weight, row)
        inverse[a, k] = inverse[k, a]
    inverse[k, k], subset.free[k], subset.rank[0] = 1.0 / distance, j, k + 1
    return True


@link
def _hold(subset: Subset, place: int) -> None:
    """Undo `make_free` for the member in this place, which the last one takes."""
    last, inverse, coefficients = subset.rank[0] - 1, subset.inverse, subset.coefficients
    row, pivot, outside = coefficients[place], inverse[place, place], subset.outside
    for i in range(len(row)):
        outside[i] += row[i] * row[i] / pivot
    for a in range(last + 1):
        if a != place:
            weight = inverse[a, place] / pivot
            _subtract(coefficients[a], weight, row)
            _subtract(inverse[a, : last + 1], weight, inverse[place, : last + 1])
    for i in range(len(row)):
        row[i] = coefficients[last, i]
    for a in range(last + 1):
        inverse[place, a] = inverse[last, a]
    for a in range(last + 1):
        inverse[a, place] = inverse[a, last]
    subset.free[place], subset.rank[0] = subset.free[last], last


@link
def refit(subset: Subset) -> float:
    """Move x to the best fit by its members. One that meets a bound of zero leaves.

    Return the cost of the members' moves to and from their bounds.
    """
    x, slopes, lower, upper, free = subset.x, subset.slopes, subset.lower, subset.upper, subset.free
    step, cost = np.empty(len(free)), 0.0
    for _ in range(2 * len(free)):  # more rounds mean that rounding has caused a cycle
        k = subset.rank[0]
        length, blocked = 1.0, k
        for a in range(k):
            step[a] = 0.0
            for b in range(k):
                step[a] += subset.inverse[a, b] * slopes[free[b]]
            room = (upper[free[a]] if step[a] > 0.0 else lower[free[a]]) - x[free[a]]
            if abs(room) < length * abs(step[a]):
                length, blocked = abs(room / step[a]), a
        for a in range(k):
            j = free[a]
            value = x[j] + (np.inf if a == blocked else length) * step[a]
            _move(subset, j, min(max(value, lower[j]), upper[j]))
        if blocked < k:
            _hold(subset, blocked)
        elif not _free_a_member(subset):
            break
        cost += step_cost(subset)
    return cost


@helper
def _free_a_member(subset: Subset) -> bool:
    """Free a member that is held although its slope leads into the box, and say whether there is one."""
    for j in range(len(subset.x)):
        if subset.x[j] != 0.0 and subset.outside[j] > DEPENDENT and abs(subset.slopes[j]) > _FLAT:
            end = subset.upper[j] if subset.slopes[j] > 0.0 else subset.lower[j]
            if subset.x[j] != end and place_of(subset, j) == subset.rank[0] and make_free(subset, j):
                return True
    return False


@link
def load(subset: Subset, x: Floats) -> None:
    """Start afresh from this x, which also clears the rounding errors of earlier updates."""
    subset.rank[0] = 0
    for j in range(len(x)):
        subset.x[j], subset.slopes[j], subset.outside[j] = 0.0, subset.first_slopes[j], 1.0
        subset.banned_until[j] = 0
    for j in range(len(x)):
        if x[j] != 0.0:
            _move(subset, j, x[j])
            if subset.lower[j] < x[j] < subset.upper[j]:
                make_free(subset, j)
    refit(subset)


@link
def remove(subset: Subset, j: int) -> None:
    """Set a member to zero. `refit` must follow."""
    place = place_of(subset, j)
    if place < subset.rank[0]:
        _hold(subset, place)
    _move(subset, j, 0.0)


@helper
def gain(slope: float, curvature: float, lower: float, upper: float) -> float:
    """Compute by how much a column that enters lowers the squared misfit."""
    value = slope / curvature
    value = value if value > lower else lower
    value = value if value < upper else upper
    return value * (2.0 * slope - value * curvature) if curvature > DEPENDENT else 0.0


@helper
def loss(subset: Subset, j: int) -> float:
    """Compute by how much a member that leaves raises the squared misfit, if the free ones stay free."""
    place = place_of(subset, j)
    if place < subset.rank[0]:
        return subset.x[j] ** 2 / subset.inverse[place, place]
    return subset.x[j] * (2.0 * subset.slopes[j] + subset.x[j] * subset.outside[j])


class Growth(NamedTuple):
    steps: int
    cost: float
    is_done: bool


@link
def grow(subset: Subset, count: int, goal: float, now: int, limit: Work) -> Growth:
    """Add the most helpful columns that are not banned `now`, until the count or the goal is reached."""
    steps, cost, reached = intp(0), 0.0, explained(subset)
    while size_of(subset) < count and reached < goal:
        if steps >= limit.iterations or cost >= limit.cost:
            return Growth(steps, cost, False)
        best, most = 0, LEAST_GAIN
        for j in range(len(subset.x)):
            gained = gain(subset.slopes[j], subset.outside[j], subset.lower[j], subset.upper[j])
            if gained > most and subset.x[j] == 0.0 and subset.banned_until[j] <= now:
                best, most = j, gained
        if most == LEAST_GAIN:
            break
        steps, cost = steps + 1, cost + step_cost(subset)
        if make_free(subset, best):
            cost += refit(subset)
            before, reached = reached, explained(subset)
            if not reached > before:
                break
    return Growth(steps, cost, True)


@link
def shrink(subset: Subset, count: int, goal: float) -> int:
    """Drop the least missed members, down to the count or for as long as the goal is met. Count them."""
    dropped = 0
    while size_of(subset) > count:
        best, least = 0, np.inf
        for j in range(len(subset.x)):
            if may_leave(subset, j) and loss(subset, j) < least:
                best, least = j, loss(subset, j)
        if least == np.inf or explained(subset) - least < goal:
            break
        remove(subset, best)
        refit(subset)
        dropped += 1
    return dropped
