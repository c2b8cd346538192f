"""The dense tableau of one part of a polyhedron, and the moves along its columns."""

from typing import NamedTuple

from ..._compile import Floats, Indices, helper
from ..._linalg.elimination import CANCELLED_SHARE

SAME_SHARE = 1e-9  # Steps that agree to this share reach their zeros together.
NOISE_SHARE = 1e-10  # An entry below this share of its column's largest blocks no move.
SAFE_PIVOT_SHARE = 1e-4  # of its column's largest entry; smaller pivots make the tableau drift
_LOOK_NS = 80.0
_LOOK_NS_PER_ROW = 1.5
_LOOK_NS_PER_ENTRY = 16.0
_PIVOT_NS_PER_ROW = 10.0
_PIVOT_NS_PER_ENTRY = 0.25


class Tableau(NamedTuple):
    """If variable nonbasic[j] rises by 1, then variable basic[i] rises by entries[i, j].

    The rows are contiguous, since a pivot changes a few of them over their whole length.
    """

    entries: Floats
    basic: Indices
    nonbasic: Indices
    y: Floats
    lower: Floats
    upper: Floats
    costs: Floats
    sizes: Floats  # the largest magnitude that each variable has had, which bounds its error
    moving: Indices  # the rows of the latest edge
    best: Floats  # the cheapest point so far

    @property
    def kind(self) -> str:
        return "tableau"


class Edge(NamedTuple):
    """The moves of one nonbasic variable that keep all variables within their bounds."""

    column: int
    length: int  # the number of rows in `Tableau.moving`
    largest: float  # of the column's entries, or 1
    down: float
    up: float
    cost: float  # of looking at it


@helper
def is_resting(tableau: Tableau, v: int) -> bool:
    y = tableau.y[v]
    return (y == 0.0) | (y == tableau.lower[v]) | (y == tableau.upper[v])


@helper
def cost_of(y: Floats, costs: Floats) -> float:
    total = 0.0
    for v in range(len(y)):
        total += costs[v] if y[v] != 0.0 else 0.0
    return total


@helper
def edge_of(tableau: Tableau, j: int) -> Edge:
    """Make the ratio test."""
    entries, moving, y, count, largest = tableau.entries[:, j], tableau.moving, tableau.y, 0, 1.0
    for i in range(len(entries)):
        moving[count] = i
        count += entries[i] != 0.0
    for k in range(count):
        largest = abs(entries[moving[k]]) if abs(entries[moving[k]]) > largest else largest
    v = tableau.nonbasic[j]
    down, up = tableau.lower[v] - y[v], tableau.upper[v] - y[v]
    for k in range(count):
        v, rate = tableau.basic[moving[k]], entries[moving[k]]
        if abs(rate) > NOISE_SHARE * largest:
            one, other = (tableau.lower[v] - y[v]) / rate, (tableau.upper[v] - y[v]) / rate
            low, high = (one, other) if rate > 0.0 else (other, one)
            down, up = low if low > down else down, high if high < up else up
    cost = _LOOK_NS + _LOOK_NS_PER_ROW * len(entries) + _LOOK_NS_PER_ENTRY * count
    return Edge(j, count, largest, down, up, cost)


@helper
def _shift(tableau: Tableau, v: int, change: float) -> None:
    value, lower, upper = tableau.y[v] + change, tableau.lower[v], tableau.upper[v]
    margin = SAME_SHARE * abs(change) + CANCELLED_SHARE * tableau.sizes[v]
    value = 0.0 if abs(value) <= margin else value
    if value < lower or (value != 0.0 and value - lower <= margin):
        value = lower
    elif value > upper or (value != 0.0 and upper - value <= margin):
        value = upper
    tableau.y[v], tableau.sizes[v] = value, abs(value) if abs(value) > tableau.sizes[v] else tableau.sizes[v]


@helper
def move(tableau: Tableau, edge: Edge, step: float) -> None:
    """What comes within rounding of zero or of a bound is put exactly there."""
    _shift(tableau, tableau.nonbasic[edge.column], step)
    for k in range(edge.length):
        rate = tableau.entries[tableau.moving[k], edge.column]
        if abs(rate) > NOISE_SHARE * edge.largest:
            _shift(tableau, tableau.basic[tableau.moving[k]], step * rate)


@helper
def pivot_cost(tableau: Tableau, edge: Edge) -> float:
    return edge.length * (_PIVOT_NS_PER_ROW + _PIVOT_NS_PER_ENTRY * len(tableau.nonbasic))


@helper
def pivot(tableau: Tableau, edge: Edge, row: int) -> float:
    """Exchange the edge's variable and this row's. Return the cost."""
    entries, j, own = tableau.entries, edge.column, tableau.entries[row]
    inverse = 1.0 / own[j]
    for c in range(len(own)):
        own[c] *= -inverse
    for k in range(edge.length):
        i = tableau.moving[k]
        if i != row:
            line, factor = entries[i], entries[i, j]
            for c in range(len(own)):
                value = line[c] + factor * own[c]
                line[c] = value if abs(value) > CANCELLED_SHARE * abs(line[c]) else 0.0
            line[j] = factor * inverse
    own[j], tableau.basic[row], tableau.nonbasic[j] = inverse, tableau.nonbasic[j], tableau.basic[row]
    return pivot_cost(tableau, edge)
