"""A complementary basis in revised form, for LCPs with bounds.

In scaled units, s = M x + q + side * cover * t, with Lemke's artificial variable t. x_i starts at the
origin and leaves it towards `side`, which flips where x_i has room both ways. So this is Lemke's
method on the positive and negative parts of x, without forming them.

Variable i is s_i, n + 1 + i is x_i, and 2 n + 1 is t. Slots 0..n - 1 hold the basic variables, and
slot n the one that is entering. Only the k columns of the nonbasic s_i are kept, so a pivot is O(n k).
"""

from typing import NamedTuple

import numpy as np

from ..._compile import Floats, Indices, helper, intp, kernel
from ..._core.box import at_bound, bounds, project, violation
from ..._core.lcp import EPS, UNDERFLOW, Lcp, Point
from ..._core.scaling import Scaling
from ..._linalg.rows import SUBTRACT_NS_PER_ENTRY, padded, subtract
from ..._matrix.primitives import Storage, column

# The first rows of `columns`. DRIFT is how VALUES respond to an infinitesimal change of q, which breaks ties.
VALUES, DRIFT, FIRST_COLUMN = range(3)
# Rows of `slots`: the basic variable's limits, its rate of change with the entering one, and for an
# s_i whose x_i may leave the origin either way, the multiple of t that turns it into its other side.
# RATIO is scratch, for the ratio test above all.
FLOOR, CEILING, RATE, RATIO, FLIP = range(5)
# Rows of `variables`. RESTING is the value of x_i while it is nonbasic.
LOWER, UPPER, RESTING, SIDE, COVER = range(5)

_UNIT_IN_LAST_PLACE = 2.0**-53
MAX_KEPT_ENTRIES = 10**8


class Basis(NamedTuple):
    columns: Floats  # what each slot gains for a unit of each nonbasic s_i
    owners: Indices  # the i of each column
    slots: Floats
    basic: Indices  # the variable in each slot
    variables: Floats


@helper
def scrambled(number: int) -> np.uint64:
    """Mix the bits of a number, as the generator SplitMix64 does."""
    mixed = np.uint64(intp(number) + 1) * np.uint64(0x9E3779B97F4A7C15)
    return (mixed ^ (mixed >> np.uint64(29))) * np.uint64(0xBF58476D1CE4E5B9)


@helper
def uniform(seed: int, i: int) -> float:
    """A reproducible number in [0, 1), without touching the caller's random state."""
    bits = scrambled(intp(scrambled((seed << 32) + i) >> np.uint64(1)))
    return np.float64(bits >> np.uint64(11)) * _UNIT_IN_LAST_PLACE


@helper
def new_basis(lcp: Lcp, scaling: Scaling, origin: Point, seed: int) -> Basis:
    """The basis of all s. The scaling is resized so that the largest violation is 1; COVER is left at 0."""
    n = len(lcp.q)
    width = padded(n + 1)
    room = FIRST_COLUMN + (n if n * n < MAX_KEPT_ENTRIES else MAX_KEPT_ENTRIES // n) + 1
    basis = Basis(
        columns=np.empty((room, width)),  # pages that are never touched cost nothing
        owners=np.empty(room, np.int64),
        slots=np.empty((FLIP + 1, width)),
        basic=np.empty(n + 1, np.int64),
        variables=np.empty((COVER + 1, n)),
    )
    _fill(basis, lcp, scaling, origin, seed)
    return basis


@kernel
def _fill(basis: Basis, lcp: Lcp, scaling: Scaling, origin: Point, seed: int) -> None:
    n, (rows, units), unit = len(lcp.q), scaling, 0.0
    for i in range(n):
        lower, upper = bounds(lcp.box, i)
        miss = rows[i] * violation(origin.x[i], origin.w[i], lower, upper)
        unit = miss if miss > unit else unit
    for i in range(n):
        (lower, upper), x, w = bounds(lcp.box, i), origin.x[i], origin.w[i]
        rows[i], units[i] = rows[i] / unit, units[i] * unit
        side = -1.0 if x > lower and (x == upper or w > 0.0) else 1.0
        basis.variables[LOWER, i], basis.variables[UPPER, i] = lower / units[i], upper / units[i]
        basis.variables[SIDE, i] = side
        basis.variables[RESTING, i] = project(0.0, basis.variables[LOWER, i], basis.variables[UPPER, i])
        basis.columns[VALUES, i], basis.columns[DRIFT, i] = rows[i] * w, side * (1.0 + uniform(seed, i))
        basis.variables[COVER, i] = 0.0
        seat(basis, i, i)
    for i in range(n, basis.columns.shape[1]):
        basis.columns[VALUES, i] = basis.columns[DRIFT, i] = 0.0
        for row in range(len(basis.slots)):
            basis.slots[row, i] = 0.0


@helper
def seat(basis: Basis, slot: int, variable: int) -> None:
    """Put a variable in a slot, with the limits that keep it complementary."""
    n = basis.variables.shape[1]
    i, floor, ceiling, flip = variable if variable < n else variable - n - 1, 0.0, np.inf, 0.0
    if i < n:
        lower, upper, side = basis.variables[LOWER, i], basis.variables[UPPER, i], basis.variables[SIDE, i]
        origin = project(0.0, lower, upper)
        at_origin = basis.variables[RESTING, i] == origin
        if variable > n:
            floor, ceiling = (origin, upper) if side > 0.0 else (lower, origin)
        elif lower == upper:
            floor = -np.inf
        elif (side > 0.0) != at_origin:
            floor, ceiling = -np.inf, 0.0
        if variable < n and at_origin and lower < origin < upper:
            flip = 2.0 * side
    basis.basic[slot] = variable
    basis.slots[FLOOR, slot], basis.slots[CEILING, slot], basis.slots[FLIP, slot] = floor, ceiling, flip


@helper
def admit(matrix: Storage, scaling: Scaling, basis: Basis, count: int, variable: int) -> tuple[int, float]:
    """Seat a variable in slot n and find its RATE. Return the new count of columns, and the cost."""
    n = basis.variables.shape[1]
    columns, rates, entries = basis.columns, basis.slots[RATE], basis.slots[RATIO]
    j, cost = variable - n - 1, 0.0
    if variable < n:
        count, own = count - 1, FIRST_COLUMN
        while basis.owners[own] != variable:
            own += 1
        for slot in range(n + 1):
            rates[slot], columns[own, slot] = columns[own, slot], columns[count, slot]
        basis.owners[own] = basis.owners[count]
    else:
        if j < n:
            cost = column(matrix, j, entries[:n])
            for i in range(n):
                entries[i] = scaling.rows[i] * entries[i] * scaling.units[j]
        else:
            for i in range(n):
                entries[i] = basis.variables[SIDE, i] * basis.variables[COVER, i]
        entries[n] = 0.0  # for the slots of x and t, which spares a branch
        for slot in range(n):
            rates[slot] = entries[np.uint64(basis.basic[slot] if basis.basic[slot] < n else n)]
        for c in range(FIRST_COLUMN, count):
            if entries[basis.owners[c]] != 0.0:
                subtract(rates, entries[basis.owners[c]], columns[c])
                cost += SUBTRACT_NS_PER_ENTRY * n
    seat(basis, n, variable)
    rates[n], columns[DRIFT, n] = 1.0, 0.0
    columns[VALUES, n] = basis.variables[RESTING, j] if 0 <= j < n else 0.0
    return count, cost


@helper
def flip_side(basis: Basis, count: int, slot: int, artificial: int) -> None:
    """Let the x_i of the s_i in `slot` leave the origin the other way. t is in the slot `artificial`."""
    i = basis.basic[slot]
    factor = basis.slots[FLIP, slot] * basis.variables[COVER, i]
    for c in range(count):
        basis.columns[c, slot] -= factor * basis.columns[c, artificial]
    basis.slots[RATE, slot] -= factor * basis.slots[RATE, artificial]
    basis.variables[SIDE, i] = -basis.variables[SIDE, i]
    seat(basis, slot, i)


@helper
def exchange(basis: Basis, count: int, slot: int, target: float) -> tuple[int, float]:
    """Move the entering variable until `slot` is at `target`, then give it that slot."""
    n = basis.variables.shape[1]
    columns, rates, leaving = basis.columns, basis.slots[RATE], basis.basic[slot]
    inverse, cost = 1.0 / rates[slot], 0.0
    columns[VALUES, slot] -= target
    if leaving < n:
        for other in range(len(rates)):
            columns[count, other] = 0.0
        columns[count, slot], basis.owners[count] = -1.0, leaving
        count += 1
    elif leaving <= 2 * n:
        basis.variables[RESTING, leaving - n - 1] = target
    for c in range(count):
        line = columns[c]
        if line[slot] != 0.0:
            subtract(line, line[slot] * inverse, rates)
            cost += SUBTRACT_NS_PER_ENTRY * n
        line[slot] = line[n]
        line[n] = 0.0
    seat(basis, slot, basis.basic[n])
    return count, cost


@kernel
def read_point(basis: Basis, lcp: Lcp, scaling: Scaling, x: Floats) -> float:
    """Write x in the caller's units, and return the artificial variable."""
    n, artificial = len(x), 0.0
    for i in range(n):
        (lower, upper), resting = bounds(lcp.box, i), basis.variables[RESTING, i]
        x[i] = lower if resting == basis.variables[LOWER, i] else upper if resting else 0.0
    for slot in range(n):
        i = basis.basic[slot] - n - 1
        if 0 <= i < n:
            x[i] = basis.columns[VALUES, slot] * scaling.units[i]
        elif i == n:
            artificial = basis.columns[VALUES, slot]
    return artificial


@kernel
def widen_to_basis(basis: Basis, lcp: Lcp, x: Floats) -> None:
    """Move each basic x_i off zero and off its bounds, so that the finish solves for it.

    The block of the basis is regular, while that of a degenerate point's nonzeros is often singular.
    """
    n = len(x)
    for slot in range(n):
        i = basis.basic[slot] - n - 1
        if 0 <= i < n and (x[i] == 0.0 or at_bound(x[i], *bounds(lcp.box, i))):
            x[i] += (UNDERFLOW + EPS * abs(x[i])) * (1.0 if x[i] < bounds(lcp.box, i)[1] else -1.0)
