"""Gaussian elimination of a sparse matrix of any shape and rank, by columns (Gilbert and Peierls, 1988).

A column that gets a pivot is basic. Any other is a combination of the basic ones, and these combinations
form the tableau. Entries that cancel are dropped, so the tableau's pattern shows what depends on what.
"""

from typing import Any, NamedTuple

import numpy as np

from .._compile import Floats, Indices, flag, helper, intp, link
from .._core.lcp import UNDERFLOW
from .lines import PLACE, Lines, span

CANCELLED_SHARE = 1e-11  # A sum below this share of its largest term is rounding.
# A column waits for the next of these passes unless its pivot has this share of its largest term.
_FIRST_PIVOT_SHARE, _PIVOT_SHARE_PER_PASS, _PASSES = 1e-1, 1e-2, 5
_CANDIDATE_SHARE = 0.1  # of the largest pivot on offer; among these, the row with the fewest entries wins
_VANISHED_SHARE = 1e-40  # of a column's largest entry; entries that decay along a band end there
_NS_PER_ENTRY = 2.0
_NS_PER_ROW_MET = 15.0
_MOST_ENTRIES = 40_000_000  # of the factors and the tableau, which is half a gigabyte
# The fill is not known in advance, so an elimination that runs out of room starts again with more.
_FIRST_ENTRIES, _ROOM_FACTOR = 1e6, 8.0
_START, _MIDDLE, _END = range(3)  # the rows of `Elimination.spans`


class Elimination(NamedTuple):
    """A basic column has U's entries from its start to its middle, and L's from there to its end.

    Any other column has the tableau's from its start to its middle. All places are rows.
    """

    values: Floats
    places: Indices
    spans: Indices
    pivots: Floats  # this and the next two by step
    rows: Indices
    columns: Indices
    step_of_row: Indices  # -1 without a pivot
    step_of_column: Indices

    @property
    def kind(self) -> str:
        return "elimination"


class EliminationEnd(NamedTuple):
    is_complete: bool  # within its work and its room
    rank: int
    least_pivot: float  # as a share of its column's largest term
    cost: float


class _Column(NamedTuple):
    """A column while it is worked on. It is zero outside the rows that it has met."""

    values: Floats
    sizes: Floats  # of the largest term in each row; positive once the row is met
    met: Indices
    heap: Indices  # of the steps that are still to be applied


@helper
def _new_elimination(height: int, width: int, room: int) -> Elimination:
    steps, spans = np.empty((3, height), np.intp), np.empty((3, width), np.uint64)
    return Elimination(
        np.empty(room),
        np.empty(room, PLACE),
        spans,
        np.empty(height),
        steps[0],
        steps[1],
        steps[2],
        np.empty(width, np.intp),
    )


@helper
def tableau_span(factors: Elimination, j: int) -> tuple[Any, Any]:
    return factors.spans[_START, j], factors.spans[_MIDDLE, j]


@helper
def basic_column(factors: Elimination, row: int) -> int:
    return factors.columns[factors.step_of_row[row]]


@helper
def _push(heap: Indices, length: int, key: int) -> None:
    while length > 0 and heap[(length - 1) >> 1] > key:
        heap[length], length = heap[(length - 1) >> 1], (length - 1) >> 1
    heap[length] = key


@helper
def _pop(heap: Indices, length: int) -> int:
    """Take the least key out of a heap that then has this length."""
    least, key, place = heap[0], heap[length], 0
    while 2 * place + 1 < length:
        child = 2 * place + 1
        child += child + 1 < length and heap[child + 1] < heap[child]
        if heap[child] >= key:
            break
        heap[place], place = heap[child], child
    heap[place] = key
    return least


@helper
def _substitute(
    factors: Elimination, column: _Column, count: int, sign: int, floor: float
) -> tuple[int, float]:
    """Divide the column by L if `sign` is 1, or by U if it is -1. Return the rows met, and the cost."""
    (values, sizes, met, heap), entries, places, length, cost = (
        column,
        factors.values,
        factors.places,
        intp(0),
        0.0,
    )
    for k in range(count):
        if factors.step_of_row[met[k]] >= 0:
            _push(heap, length, sign * factors.step_of_row[met[k]])
            length += 1
    while length > 0:
        length -= 1
        step = sign * _pop(heap, length)
        row, j, part = factors.rows[step], factors.columns[step], _MIDDLE if sign > 0 else _START
        if abs(values[row]) <= CANCELLED_SHARE * sizes[row] + floor:
            values[row] = 0.0
            continue
        factor = values[row] = values[row] if sign > 0 else values[row] / factors.pivots[step]
        first, last = factors.spans[part, j], factors.spans[part + 1, j]
        for p in range(first, last):
            i, term = places[p], factor * entries[p]
            if sizes[i] == 0.0:
                met[count], count, sizes[i] = i, count + 1, floor
                if factors.step_of_row[i] >= 0:
                    _push(heap, length, sign * factors.step_of_row[i])
                    length += 1
            values[i], sizes[i] = values[i] - term, abs(term) if abs(term) > sizes[i] else sizes[i]
        cost += _NS_PER_ROW_MET + _NS_PER_ENTRY * (last - first)
    return count, cost


@helper
def _best_pivot(factors: Elimination, column: _Column, count: int, lengths: Indices) -> tuple[int, float]:
    """Drop what has cancelled in the rows without a pivot. Return one, and the best pivot's share."""
    (values, sizes, met, _), largest, size, best = column, 0.0, 0.0, -1
    for k in range(count):
        i = met[k]
        size = sizes[i] if sizes[i] > size else size
        if factors.step_of_row[i] < 0:
            values[i] = values[i] if abs(values[i]) > CANCELLED_SHARE * sizes[i] else 0.0
            largest = abs(values[i]) if abs(values[i]) > largest else largest
    for k in range(count if largest > 0.0 else 0):
        i = met[k]
        if factors.step_of_row[i] < 0 and abs(values[i]) >= _CANDIDATE_SHARE * largest:
            is_tie = best >= 0 and lengths[i] == lengths[best]
            if best < 0 or lengths[i] < lengths[best] or (is_tie and abs(values[i]) > abs(values[best])):
                best = i
    return best, largest / size if best >= 0 else 0.0


@helper
def _store(
    factors: Elimination, column: _Column, count: int, has_pivot: bool, divisor: float, end: int
) -> int:
    """Append the entries of the rows that have a pivot, or of the others. Return the new end."""
    for k in range(count):
        i = column.met[k]
        if column.values[i] != 0.0 and (factors.step_of_row[i] >= 0) == has_pivot:
            factors.values[end], factors.places[end], end = column.values[i] / divisor, i, end + 1
    return end


@helper
def _shortest_first(columns: Lines, lengths: Indices) -> Indices:
    """Sort the columns by their entries, which keeps the factors sparse. Also count those of each row."""
    width, starts = len(columns.starts) - 1, columns.starts
    order, ends = np.empty(width, np.intp), np.zeros(len(lengths) + 2, np.intp)
    for p in range(starts[width]):
        lengths[columns.places[p]] += 1
    for j in range(width):
        ends[starts[j + 1] - starts[j] + 1] += 1
    for k in range(len(lengths) + 1):
        ends[k + 1] += ends[k]
    for j in range(width):
        order[ends[starts[j + 1] - starts[j]]] = j
        ends[starts[j + 1] - starts[j]] += 1
    return order


@link
def _fill_in(factors: Elimination, columns: Lines, wants_tableau: bool, max_cost: float) -> EliminationEnd:
    height, rank, end, least, cost = len(factors.rows), intp(0), intp(0), 1.0, 0.0
    numbers, lists = np.zeros((2, height)), np.zeros((3, height), np.intp)
    column, lengths = _Column(numbers[0], numbers[1], lists[0], lists[1]), lists[2]
    order, needed = _shortest_first(columns, lengths), _FIRST_PIVOT_SHARE
    waiting = len(order)
    for i in range(height):
        factors.step_of_row[i] = -1
    for number in range(_PASSES):
        due, waiting = waiting, 0
        for k in range(due):
            j, count, floor = order[k], intp(0), UNDERFLOW
            if cost > max_cost or end + height > len(factors.values):
                return EliminationEnd(flag(False), rank, least, cost)
            for p in range(*span(columns, j)):
                i, value = columns.places[p], columns.values[p]
                column.values[i], column.sizes[i], column.met[count] = value, abs(value), i
                count, floor = count + (value != 0.0), max(floor, _VANISHED_SHARE * abs(value))
                lengths[i] -= number == 0
            count, spent = _substitute(factors, column, count, intp(1), floor)
            row, share = _best_pivot(factors, column, count, lengths)
            factors.spans[_START, j], factors.step_of_column[j], cost = end, -1, cost + spent
            if share >= needed:
                pivot, column.values[row] = column.values[row], 0.0
                factors.spans[_MIDDLE, j] = end = _store(factors, column, count, flag(True), 1.0, end)
                factors.spans[_END, j] = end = _store(factors, column, count, flag(False), pivot, end)
                factors.pivots[rank], factors.rows[rank], factors.columns[rank] = pivot, row, j
                factors.step_of_row[row] = factors.step_of_column[j] = rank
                rank, least = rank + 1, min(least, share)
            elif share > CANCELLED_SHARE and number < _PASSES - 1:
                order[waiting], waiting = j, waiting + 1
            elif wants_tableau:
                count, spent = _substitute(factors, column, count, intp(-1), floor)
                factors.spans[_MIDDLE, j] = end = _store(factors, column, count, flag(True), 1.0, end)
                cost += spent
            for place in range(count):
                column.values[column.met[place]] = column.sizes[column.met[place]] = 0.0
            cost += _NS_PER_ROW_MET * (count + 1)
        needed *= _PIVOT_SHARE_PER_PASS
    return EliminationEnd(flag(True), rank, least, cost)


@helper
def eliminate(
    columns: Lines, height: int, wants_tableau: bool, max_cost: float
) -> tuple[Elimination, EliminationEnd]:
    """The rows should be scaled, and no column may have two entries in one row."""
    width = len(columns.starts) - 1
    most = min(1.0 * height * width, _MOST_ENTRIES, height + max_cost / _NS_PER_ENTRY)
    room, spent = _FIRST_ENTRIES + _ROOM_FACTOR * columns.starts[width], 0.0
    while True:
        factors = _new_elimination(height, width, intp(min(room, most)) + height)
        end = _fill_in(factors, columns, wants_tableau, max_cost)
        if end.is_complete or end.cost > max_cost or room >= most:
            return factors, EliminationEnd(end.is_complete, end.rank, end.least_pivot, spent + end.cost)
        room, spent = room * _ROOM_FACTOR, spent + end.cost


@link
def solve(factors: Elimination, rank: int, b: Floats, x: Floats) -> None:
    """Meet the rows that have a pivot with the basic columns. b is overwritten, and the others get zero."""
    for j in range(len(x)):
        x[j] = 0.0
    for step in range(rank):
        j, factor = factors.columns[step], b[factors.rows[step]]
        for p in range(factors.spans[_MIDDLE, j], factors.spans[_END, j]):
            b[factors.places[p]] -= factor * factors.values[p]
    for step in range(rank - 1, -1, -1):
        j = factors.columns[step]
        factor = x[j] = b[factors.rows[step]] / factors.pivots[step]
        for p in range(factors.spans[_START, j], factors.spans[_MIDDLE, j]):
            b[factors.places[p]] -= factor * factors.values[p]
