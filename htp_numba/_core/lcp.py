"""The problem and a point, as compiled code holds them."""

from typing import NamedTuple

import numpy as np

from .._compile import Floats, Indices, helper, kernel
from .box import Box, at_bound, bounds

EPS = float(np.finfo(float).eps)
UNDERFLOW = 1e-300  # Smaller numbers are slow to compute with.
EXACT = 1e-13  # A smaller relative violation is rounding.
ACCURATE = 1e-9  # A larger relative violation is worth another solve, whatever the caller's tol.
NEGLIGIBLE = 1e-11  # An entry or a term this far below the largest may be a rounding error.
TIGHT = 1e-9  # A row counts as w = 0 if |w| is below this share of its scale.
SAME_COST = 1e-9  # Totals of costs that agree to this share are equal.
NO_COSTS = np.empty(0)
_UNDERFLOW = 1e-280  # Entries of x near the smallest float have too few digits to meet their rows.


class Lcp(NamedTuple):
    """The problem apart from its matrix, so that kernels which only need this compile once."""

    q: Floats
    box: Box
    row_sizes: Floats  # see Matrix.row_sizes; it is positive exactly where HTP can move x_i
    tol: float
    costs: Floats  # what each variable adds to the count if it is nonzero; empty if each adds 1

    @property
    def kind(self) -> str:
        return "lcp"


class Point(NamedTuple):
    """x, with what `measure` last found for it: w = M x + q, and each row's scale |q| + |M| |x|."""

    x: Floats
    w: Floats
    scale: Floats


@helper
def load_of(lcp: Lcp, i: int) -> float:
    """The part of row i's scale that does not depend on x. It is never zero."""
    return abs(lcp.q[i]) + _UNDERFLOW * (1.0 + abs(lcp.row_sizes[i]))


@helper
def is_untouched(lcp: Lcp, point: Point, i: int) -> bool:
    """Whether neither q nor x gives row i a term."""
    return lcp.q[i] == 0.0 and point.scale[i] < 2.0 * load_of(lcp, i)


@helper
def new_point(n: int) -> Point:
    return Point(np.empty(n), np.empty(n), np.empty(n))


@helper
def point_at(x: Floats) -> Point:
    """A point that has yet to be measured. It holds x itself, not a copy."""
    return Point(x, np.empty(len(x)), np.empty(len(x)))


@kernel
def copy_vector(source: Floats, target: Floats) -> None:
    for i in range(len(source)):
        target[i] = source[i]


@kernel
def copy_point(source: Point, target: Point) -> None:
    for i in range(len(source.x)):
        target.x[i], target.w[i], target.scale[i] = source.x[i], source.w[i], source.scale[i]


@kernel
def count_nonzeros(x: Floats) -> int:
    count = 0
    for i in range(len(x)):
        count += x[i] != 0.0
    return count


@helper
def nonzero_cost(lcp: Lcp, i: int) -> float:
    return lcp.costs[i] if len(lcp.costs) else 1.0


@kernel
def total_cost(lcp: Lcp, x: Floats) -> float:
    total = 0.0
    for i in range(len(x)):
        total += nonzero_cost(lcp, i) if x[i] != 0.0 else 0.0
    return total


@kernel
def _gather(values: Floats, members: Indices, out: Floats) -> None:
    for a in range(len(members)):
        out[a] = values[members[a]]


@helper
def taken(values: Floats, members: Indices) -> Floats:
    out = np.empty(len(members))
    _gather(values, members, out)
    return out


@kernel
def scatter(values: Floats, members: Indices, x: Floats) -> None:
    for a in range(len(members)):
        x[members[a]] = values[a]


@helper
def restricted(lcp: Lcp, members: Indices, tol: float) -> Lcp:
    """The problem of these variables alone."""
    box = lcp.box
    if len(box.lower) > 1:
        box = Box(taken(box.lower, members), taken(box.upper, members))
    costs = taken(lcp.costs, members) if len(lcp.costs) else lcp.costs
    return Lcp(taken(lcp.q, members), box, taken(lcp.row_sizes, members), tol, costs)


@kernel
def list_inner(lcp: Lcp, x: Floats, members: Indices) -> int:
    """List the nonzeros that are strictly between their bounds, and count them."""
    count = 0
    for i in range(len(x)):
        lower, upper = bounds(lcp.box, i)
        members[count] = i
        count += x[i] != 0.0 and not at_bound(x[i], lower, upper)
    return count
