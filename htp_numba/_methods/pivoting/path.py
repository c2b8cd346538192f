"""The almost complementary path, shared by Lemke's method and Lemke and Howson's.

Cottle, Pang and Stone, "The Linear Complementarity Problem", 1992, sections 4.4 and 4.9.
"""

from typing import Any, NamedTuple

import numpy as np

from ..._compile import Code, Floats, as_key, flag, from_key, helper, intp, largest_magnitude, link
from ..._core.box import project
from ..._core.budget import Work
from ..._core.scaling import Scaling
from ..._matrix.primitives import Storage
from .basis import (
    CEILING,
    COVER,
    DRIFT,
    FIRST_COLUMN,
    FLIP,
    FLOOR,
    LOWER,
    RATE,
    RATIO,
    RESTING,
    SIDE,
    UPPER,
    VALUES,
    Basis,
    admit,
    exchange,
    flip_side,
    scrambled,
)


class PathEnd(Code):
    """Why the pivoting returned."""

    PAUSED = 0
    COMPLEMENTARY = 1
    RAY = 2
    CYCLE = 3
    OUT_OF_ROOM = 4


_SMALLEST_PIVOT = 1e-11  # A pivot must be this large beside the largest entry of its column.
_RELATIVE_TIE = 1e-10  # Distances that differ by this share are tied.
_ABSOLUTE_TIE = 1e-14  # So are distances that differ by this share of the largest violation at the start.
_SAFE_SHARE = 1e-5  # A pivot must have this share of the largest among the ties.
_RATIO_TEST_NS_PER_SLOT = 6.0
_PIVOT_BASE_NS = 100.0
# Columns of the list of limits that the entering variable approaches. SLOT is ~slot for a flip.
_SLOT, _DISTANCE, _SPEED, _DRIFT = range(4)


class Path(NamedTuple):
    """Where a path stands, so that it can go on after a pause."""

    outcome: PathEnd
    entering: int
    direction: float
    missing: int  # the path ends when a variable of this index leaves
    openings: int  # the first pivots, which make the basis feasible
    columns: int  # in use
    pivots: int
    cost: float


@helper
def new_path(n: int, index: int, openings: int) -> Path:
    """A path that begins by raising x[index], or the artificial variable if index == n."""
    return Path(intp(PathEnd.PAUSED), n + 1 + index, 1.0, index, openings, intp(FIRST_COLUMN), intp(0), 0.0)


@helper
def _screen(basis: Basis, direction: float, least_distance: float) -> tuple[float, float]:
    """Fill in RATIO, the step at which each slot meets its limit, in loops without a branch.

    Return the largest rate, and the step beyond which a slot is not even tied for first.
    """
    n, values, slots = len(basis.basic) - 1, basis.columns[VALUES], basis.slots
    floors, ceilings, rates, ratios = slots[FLOOR], slots[CEILING], slots[RATE], slots[RATIO]
    rates[n], nearest = 0.0, as_key(np.inf)  # the entering variable is listed in any case
    largest = largest_magnitude(rates)
    for slot in range(len(rates)):
        above, below, speed = ceilings[slot] - values[slot], values[slot] - floors[slot], abs(rates[slot])
        distance = above if direction * rates[slot] > 0.0 else below
        distance = distance if distance > least_distance else least_distance
        distance, slowness = distance if speed > _SMALLEST_PIVOT * largest else np.inf, 1.0 / speed
        ratios[slot] = distance * slowness
        key = as_key(_with_tie(distance) * slowness)
        nearest = key if key < nearest else nearest
    rates[n] = 1.0
    return largest, from_key(nearest)


@helper
def _with_tie(distance: float) -> float:
    return distance + _RELATIVE_TIE * abs(distance) + _ABSOLUTE_TIE


@helper
def _list_limits(
    basis: Basis, direction: float, artificial: int, opening: bool, may_flip: bool, limits: Floats
) -> int:
    """List the limits that the entering variable approaches first, and count them.

    An opening pivot looks for those that are being met from outside, and gives them negative distances.
    """
    values, drift, rates = basis.columns[VALUES], basis.columns[DRIFT], basis.slots[RATE]
    n, count, heading = len(basis.basic) - 1, 0, -direction if opening else direction
    largest, reach = _screen(basis, heading, -np.inf if opening else 0.0)
    basis.slots[RATIO, n] = np.inf if opening else -np.inf
    for slot in range(n + 1):
        if basis.slots[RATIO, slot] <= reach and basis.slots[RATIO, slot] < np.inf:
            way = 1.0 if heading * rates[slot] > 0.0 else -1.0
            distance = way * (basis.slots[CEILING if way > 0.0 else FLOOR, slot] - values[slot])
            if distance < np.inf:
                limit, count = limits[count], count + 1
                limit[_SLOT], limit[_DISTANCE], limit[_SPEED] = slot, distance, abs(rates[slot])
                limit[_DRIFT] = -way * drift[slot]
    if opening or not may_flip:
        return count
    for slot in range(n + 1):
        if basis.slots[FLIP, slot] != 0.0:
            way, width = 0.5 * basis.slots[FLIP, slot], 2.0 * basis.variables[COVER, basis.basic[slot]]
            speed = direction * (way * rates[slot] - width * rates[artificial])
            if speed > _SMALLEST_PIVOT * (largest if slot < n or largest > 1.0 else 1.0):
                limit, count = limits[count], count + 1
                limit[_SLOT], limit[_DISTANCE] = ~slot, width * values[artificial] - way * values[slot]
                limit[_SPEED], limit[_DRIFT] = speed, width * drift[artificial] - way * drift[slot]
    return count


@helper
def _first_limit(limits: Floats, artificial: int, opening: bool) -> int:
    """The ratio test. Among ties the artificial variable leaves if it can; else the drift decides."""
    reach = np.inf
    for k in range(len(limits)):
        distance = limits[k, _DISTANCE] if opening or limits[k, _DISTANCE] > 0.0 else 0.0
        step = _with_tie(distance) / limits[k, _SPEED]
        reach = step if step < reach else reach
    fastest = 0.0
    for k in range(len(limits)):
        if limits[k, _DISTANCE] > reach * limits[k, _SPEED]:
            limits[k, _SPEED] = 0.0
        elif limits[k, _SLOT] == artificial:
            return k
        fastest = limits[k, _SPEED] if limits[k, _SPEED] > fastest else fastest
    first, least = -1, np.inf
    for k in range(len(limits)):
        if limits[k, _SPEED] > _SAFE_SHARE * fastest and limits[k, _DRIFT] < least * limits[k, _SPEED]:
            first, least = k, limits[k, _DRIFT] / limits[k, _SPEED]
    return first


@link
def _pivot_on(
    matrix: Storage, scaling: Scaling, basis: Basis, path: Path, limit: Work
) -> tuple[int, int, float, int, int, int, int, float]:
    """Pivot until the path ends, or `limit` more work is done. Return the fields of `Path`."""
    return _pivot_with(matrix, scaling, basis, path, limit, np.empty((2 * len(basis.basic), _DRIFT + 1)))


@helper
def _pivot_with(
    matrix: Storage, scaling: Scaling, basis: Basis, path: Path, limit: Work, limits: Floats
) -> tuple[int, int, float, int, int, int, int, float]:
    """It makes no array, so that its loop counts no references."""
    n, variables = basis.variables.shape[1], basis.variables
    outcome, entering, direction, missing, openings, count, pivots, cost = path
    last_pivot, last_cost = pivots + limit.iterations, cost + limit.cost
    artificial, may_flip = n + 1, flag(False)
    for slot in range(n):
        artificial = slot if basis.basic[slot] == 2 * n + 1 else artificial
        may_flip |= variables[LOWER, slot] < 0.0 < variables[UPPER, slot]
    # Rounding can defeat the rule for ties. Brent's test on a hash of the basis notices.
    signature = checkpoint = np.uint64(0)
    while outcome == PathEnd.PAUSED and pivots < last_pivot and cost <= last_cost:
        opening = pivots < openings
        count, admitting = admit(matrix, scaling, basis, count, entering)
        listed = _list_limits(basis, direction, artificial, opening, may_flip, limits)
        first = _first_limit(limits[:listed], artificial, opening)
        if first < 0:
            outcome = PathEnd.RAY
            break
        slot = intp(limits[first, _SLOT])
        if slot < 0:
            slot = ~slot
            flip_side(basis, count, slot, artificial)
            signature ^= scrambled(-2 - basis.basic[slot])
        leaving, rising = basis.basic[slot], (direction * basis.slots[RATE, slot] > 0.0) != opening
        target = basis.slots[CEILING if rising else FLOOR, slot]
        if limits[first, _DISTANCE] < 0.0 and not opening:  # rounding has carried it past: do not step back
            basis.columns[VALUES, slot] = target
        count, exchanging = exchange(basis, count, slot, target)
        artificial = slot if entering == 2 * n + 1 else artificial
        pivots, cost = (
            pivots + 1,
            cost + admitting + exchanging + _RATIO_TEST_NS_PER_SLOT * n + count + _PIVOT_BASE_NS,
        )

        i = leaving % (n + 1)
        if i == missing or (artificial < n and basis.columns[VALUES, artificial] <= 0.0):
            outcome = PathEnd.COMPLEMENTARY
            break
        at_origin = variables[RESTING, i] == project(0.0, variables[LOWER, i], variables[UPPER, i])
        signature ^= scrambled(entering) ^ scrambled(leaving)
        if not at_origin:
            signature ^= scrambled(2 * n + 2 + i)
        if signature == checkpoint:
            outcome = PathEnd.CYCLE
        if count == len(basis.columns):
            outcome = PathEnd.OUT_OF_ROOM
        if (pivots - path.pivots) & (pivots - path.pivots - 1) == 0:
            checkpoint = signature
        entering = (leaving + n + 1) % (2 * n + 2)
        direction = variables[SIDE, i] if at_origin else -variables[SIDE, i]
    return outcome, entering, direction, missing, openings, count, pivots, cost


@helper
def follow(matrix: Storage, scaling: Scaling, basis: Basis, path: Path, limit: Work, attempt: Any) -> Path:
    """Python passes its `Attempt`, whose budget is checked between slices. Compiled code passes None."""
    if attempt is None:
        return Path(*_pivot_on(matrix, scaling, basis, path, limit))
    while path.outcome == PathEnd.PAUSED and path.pivots < limit.iterations and path.cost <= limit.cost:
        before, work = path.pivots, attempt.budget.next_slice(limit.iterations - path.pivots)
        path = Path(*_pivot_on(matrix, scaling, basis, path, work))
        attempt.budget.spend(path.pivots - before)
    return path
