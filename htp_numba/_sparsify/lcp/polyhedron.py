"""The solutions around the one in hand, as a polyhedron in the tight variables and the slacks of the rows.

Let d be a move of the tight variables that keeps w = 0 between the bounds, and keeps the signs of the other
rows. Then the complementarity gap is d'M d, which vanishes if (M + M') d = 0. For a monotone M these moves
give all solutions (Adler and Gale, 1975). If M + M' has a negative minor, those equations
would hold too much.
Then a tie keeps its w instead, or its x if its row has entries but no positive diagonal.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._compile import Floats, Indices, helper, intp, link
from ..._core.box import at_bound, bounds
from ..._core.lcp import NEGLIGIBLE, TIGHT, Lcp, Point, is_untouched, nonzero_cost
from ..._linalg.lines import Lines, new_lines, span, transposed
from ..._matrix.primitives import Storage
from ..._methods.blocks import columns_by_rows
from ..._methods.enumeration.branching import MAX_ORDER
from ..vertices.parts import Polyhedron

_MINOR_SHARE = 1e-8  # by which rounding may make a minor of M + M' negative
_NEAR_TIE = 1e-7  # A row with less relative slack may be tight for data that differs only in its last digits.
_IDLE_TIES_PER_MEMBER = 4  # More ties that neither q nor x touches are left out, and nothing is proved.


class Shape(NamedTuple):
    rows: int
    size: int
    holds_all_if_monotone: bool  # all solutions of the problem
    has_sides: bool  # The tight block is not symmetric, so a row may gain slack once its variable is zero.
    holds_null_vectors: (
        bool  # of M's tight columns, so that those of a vertex's inner nonzeros are independent
    )


@link
def list_tight(lcp: Lcp, point: Point, movable: int, members: Indices) -> tuple[int, bool]:
    """List those of the first variables that could move. Return their number, and whether that is all."""
    count = idle = 0
    for takes_idle in (True, False):
        count = idle = 0
        for i in range(movable):
            (lower, upper), x = bounds(lcp.box, i), point.x[i]
            if lower < upper and (not at_bound(x, lower, upper) or abs(point.w[i]) <= TIGHT * point.scale[i]):
                is_idle = lcp.row_sizes[i] > 0.0 and x == 0.0 and is_untouched(lcp, point, i)
                members[count], count, idle = i, count + (takes_idle or not is_idle), idle + is_idle
        if takes_idle and idle <= _IDLE_TIES_PER_MEMBER * (count - idle) + MAX_ORDER:
            return count, True
    return count, False


@link
def _describe(
    lcp: Lcp, point: Point, members: Indices, block: Lines, weights: Floats, out: Polyhedron
) -> Shape:
    """`block` has the tight columns, with each row times its weight."""
    n, count = len(point.x), len(members)
    places, roots, sums = np.empty(n, np.intp), np.empty(count), np.zeros(count)
    for i in range(n):
        places[i] = -1
    for a in range(count):
        i = intp(members[a])
        places[i], roots[a], out.y[a] = a, math.sqrt(weights[i] * max(lcp.row_sizes[i], 0.0)), point.x[i]
        (out.lower[a], out.upper[a]), out.costs[a] = bounds(lcp.box, i), nonzero_cost(lcp, i)
    mirror, is_symmetric = transposed(block, count), np.empty(count, np.bool_)
    (values, columns, starts), rows, end, may_be_monotone = out.rows, 0, 0, True
    for a in range(count):  # the rows of M + M'
        begin, is_symmetric[a] = end, True
        for p in range(*span(mirror, a)):
            b = places[mirror.places[p]]
            if b >= 0:
                sums[b], columns[end], end = mirror.values[p], b, end + 1
        mirrored = end - begin
        for p in range(*span(block, members[a])):
            b, value = block.places[p], block.values[p]
            columns[end], end, other = b, end + (sums[b] == 0.0), sums[b]
            rounding = NEGLIGIBLE * (abs(value) + roots[a] * roots[b])
            is_symmetric[a] &= abs(value - other) <= rounding
            sums[b], mirrored = (
                value + other if abs(value + other) > rounding else 0.0,
                mirrored - (other != 0.0),
            )
        is_symmetric[a] &= mirrored == 0
        listed, end = end, begin
        for p in range(begin, listed):
            b = columns[p]
            values[end], columns[end], end, size = sums[b], b, end + (sums[b] != 0.0), abs(sums[b])
            may_be_monotone, sums[b] = (
                may_be_monotone and size <= (2.0 + _MINOR_SHARE) * roots[a] * roots[b],
                0.0,
            )
        end = begin if is_symmetric[a] else end  # the row of M itself will stand for it
        starts[rows + 1], rows = end, rows + (end > begin)
    if not may_be_monotone:
        rows = end = 0
    size, holds_null_vectors, has_sides = count, rows == 0, False
    for a in range(count):
        has_sides |= not is_symmetric[a]
    for i in range(n):  # the rows of M
        (lower, upper), x, w, a = bounds(lcp.box, i), point.x[i], point.w[i], places[i]
        is_equation = not at_bound(x, lower, upper)
        if a >= 0 and not is_equation:
            is_equation = (
                is_symmetric[a]
                if may_be_monotone
                else lcp.row_sizes[i] > 0.0 or block.starts[i] == block.starts[i + 1]
            )
            if not (may_be_monotone or is_equation):
                out.lower[a] = out.upper[a] = x
        if lower < upper and block.starts[i] < block.starts[i + 1]:
            for p in range(*span(block, i)):
                values[end], columns[end], end = block.values[p], block.places[p], end + 1
            if not is_equation:
                is_low = x == lower
                out.y[size] = (
                    weights[i] * w if (w > 0.0) == is_low and abs(w) > TIGHT * point.scale[i] else 0.0
                )
                out.lower[size], out.upper[size] = (0.0, np.inf) if is_low else (-np.inf, 0.0)
                values[end], columns[end], end, size = -1.0, size, end + 1, size + 1
            starts[rows + 1], rows = end, rows + 1
    return Shape(rows, size, may_be_monotone, has_sides, holds_null_vectors)


@link
def has_near_ties(lcp: Lcp, point: Point) -> bool:
    for i in range(len(point.x)):
        lower, upper = bounds(lcp.box, i)
        is_near = TIGHT * point.scale[i] < abs(point.w[i]) <= _NEAR_TIE * point.scale[i]
        if is_near and lower < upper and at_bound(point.x[i], lower, upper):
            return True
    return False


@link
def _even_out(block: Lines, members: Indices, weights: Floats) -> bool:
    """Scale the rows so that mirrored entries have one magnitude, as those of a program in other units can.

    Say whether that was possible. Only then is the block changed.
    """
    n, count, first, last = len(weights), len(members), 0, 0
    mirror, places, queue = transposed(block, count), np.empty(n, np.intp), np.empty(count, np.intp)
    column, found = np.zeros(count), np.zeros(count)
    for i in range(n):
        places[i] = -1
    for a in range(count):
        places[members[a]] = a
    for root in range(count):
        if found[root] == 0.0:
            found[root], queue[last], last = 1.0, root, last + 1
        while first < last:
            a, first = queue[first], first + 1
            for p in range(*span(mirror, a)):
                if places[mirror.places[p]] >= 0:
                    column[places[mirror.places[p]]] = mirror.values[p]
            for p in range(*span(block, members[a])):
                b = intp(block.places[p])
                wanted, column[b] = found[a] * abs(block.values[p] / column[b]), 0.0
                if found[b] == 0.0:
                    found[b], queue[last], last = wanted, b, last + 1
                if not abs(found[b] - wanted) <= NEGLIGIBLE * wanted < np.inf:
                    return False
    for a in range(count):
        weights[members[a]] = found[a]
        for p in range(*span(block, members[a])):
            block.values[p] *= found[a]
    return True


@helper
def polyhedron_around(matrix: Storage, lcp: Lcp, point: Point, members: Indices) -> tuple[Polyhedron, Shape]:
    """Its first variables are x on `members`. M must not be stored as factors."""
    n, count = len(point.x), len(members)
    block, numbers = columns_by_rows(matrix, n, members), np.zeros((5, count + n))
    rows, weights = new_lines(count + n, 3 * block.starts[n] + n + 1), numbers[4, :n]
    weights[:] = 1.0
    room = Polyhedron(rows, numbers[0], numbers[1], numbers[2], numbers[3], count)
    shape = _describe(lcp, point, members, block, weights, room)
    if not shape.holds_all_if_monotone and _even_out(block, members, weights):
        shape = _describe(lcp, point, members, block, weights, room)
    size, used = shape.size, Lines(rows.values, rows.places, rows.starts[: shape.rows + 1])
    y, lower, upper, costs = numbers[0, :size], numbers[1, :size], numbers[2, :size], numbers[3, :size]
    return Polyhedron(used, y, lower, upper, costs, count), shape
