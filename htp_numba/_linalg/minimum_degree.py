"""An approximate minimum degree order (Amestoy, Davis and Duff, 1996).

An eliminated variable becomes an element, which stands for the clique of its neighbours. Each variable has a
list of its elements, followed by its other neighbours. Variables with equal lists are merged.
"""

import math
from typing import NamedTuple

import numpy as np

from .._compile import Indices, helper, intp, link
from .._matrix.csr import Csr, extent

_CROWDED_BASE_ENTRIES = 16  # A row goes last if it has more, plus the next number times sqrt(n).
_CROWDED_SLOPE = 10  # Such rows would make the ordering take quadratic time.
_NS_PER_VISIT = 40.0
_NS_PER_LIST_ENTRY = 8.0
_NONE = -1


class Ordering(NamedTuple):
    order: Indices
    entries: float  # of L
    work: float  # the multiply-adds of LU


class _Graph(NamedTuple):
    """One entry for each node. Its list is cells[starts[i]:ends[i]], with the elements before splits[i]."""

    starts: Indices
    splits: Indices
    ends: Indices
    weights: Indices  # how many variables it stands for; 0 once it is merged or eliminated
    sizes: Indices  # of an element, the weight of its variables; 0 once another element covers it
    degrees: Indices
    marks: Indices  # the last pivot that met it
    outside: Indices  # of an element, the weight of its variables outside the pivot's element
    followers: Indices  # the merged variables form a ring


class _Buckets(NamedTuple):
    """Doubly linked lists of variables, by key."""

    firsts: Indices
    after: Indices
    before: Indices


@helper
def _insert(buckets: _Buckets, i: int, key: int) -> None:
    first = buckets.firsts[key]
    buckets.after[i], buckets.before[i], buckets.firsts[key] = first, _NONE, i
    buckets.before[first] = i  # _NONE is a spare last entry


@helper
def _remove(buckets: _Buckets, i: int, key: int) -> None:
    after, before, first = buckets.after[i], buckets.before[i], buckets.firsts[key]
    buckets.before[after], buckets.after[before] = before, after
    buckets.firsts[key] = after if first == i else first


@helper
def _list_neighbours(matrix: Csr, graph: _Graph, cells: Indices) -> int:
    """List the pattern of M + M', without the diagonal and the crowded rows. Return how many those are."""
    (starts, splits, ends, weights, _, degrees, marks, _, _), filled, crowded = graph, 0, 0
    n = len(starts)
    for i in range(n):
        lo, hi = extent(matrix, i)
        degrees[i] += hi - lo
        for p in range(lo, hi):
            degrees[matrix.indices[p]] += 1
    for i in range(n):
        starts[i] = splits[i] = ends[i] = filled
        weights[i] = degrees[i] <= 2 * (_CROWDED_BASE_ENTRIES + _CROWDED_SLOPE * math.sqrt(n))
        filled, crowded = filled + degrees[i], crowded + 1 - weights[i]
    for i in range(n):
        for p in range(*extent(matrix, i)):
            j = intp(matrix.indices[p])
            if j != i and weights[i] and weights[j]:
                cells[ends[i]], cells[ends[j]] = j, i
                ends[i], ends[j] = ends[i] + 1, ends[j] + 1
    for i in range(n):
        filled = starts[i]
        for p in range(starts[i], ends[i]):
            j = cells[p]
            cells[filled], filled, marks[j] = j, filled + (marks[j] != n + i), n + i
        ends[i], degrees[i] = filled, filled - starts[i]
    return crowded


@helper
def _form_element(graph: _Graph, cells: Indices, pivot: int, first: int) -> int:
    """List the pivot's neighbours from cells[first] on, and find `outside`. Return the end of the list."""
    (starts, splits, ends, weights, sizes, _, marks, outside, _), end = graph, first
    marks[pivot] = pivot
    for p in range(starts[pivot], splits[pivot] + 1):
        lo, hi = splits[pivot], ends[pivot]
        if p < splits[pivot]:
            element = cells[p]
            lo, hi, sizes[element] = starts[element], ends[element] if sizes[element] else 0, 0
        for place in range(lo, hi):
            i = cells[place]
            cells[end], end = i, end + ((weights[i] > 0) & (marks[i] != pivot))
            marks[i] = pivot if weights[i] else marks[i]
    for place in range(first, end):
        i = cells[place]
        for p in range(starts[i], splits[i]):
            element = cells[p]
            outside[element] = (outside[element] if marks[element] == pivot else sizes[element]) - weights[i]
            marks[element] = pivot
    return end


@helper
def _update_list(graph: _Graph, cells: Indices, pivot: int, i: int) -> tuple[int, int]:
    """Replace what the pivot's element covers by that element. Return the degree outside it, and a hash."""
    (starts, splits, ends, weights, sizes, _, marks, outside, _), degree, checksum = graph, 0, 0
    filled = starts[i]
    for p in range(starts[i], splits[i]):
        element = cells[p]
        if outside[element] > 0:
            cells[filled], filled = element, filled + 1
            degree, checksum = degree + outside[element], checksum + element
        else:
            sizes[element] = 0
    split = filled
    for p in range(splits[i], ends[i]):
        j = cells[p]
        if weights[j] > 0 and marks[j] != pivot:
            cells[filled], filled, degree, checksum = j, filled + 1, degree + weights[j], checksum + j
    cells[filled] = cells[split]  # at least one entry has gone
    cells[split], splits[i], ends[i] = pivot, split + 1, filled + 1
    return degree, checksum


@helper
def _merge_equal(graph: _Graph, cells: Indices, first: int, after: Indices, seen: Indices, stamp: int) -> int:
    """Merge the equal variables in a list of those with one hash. Return the last stamp that was used."""
    starts, ends, weights, i = graph.starts, graph.ends, graph.weights, first
    while after[i] != _NONE:
        stamp, j = stamp + 1, _NONE
        if weights[i]:
            j = after[i]
            for p in range(starts[i], ends[i]):
                seen[cells[p]] = stamp
        while j != _NONE:
            p = starts[j]
            if weights[j] and ends[j] - p == ends[i] - starts[i]:
                while p < ends[j] and seen[cells[p]] == stamp:
                    p += 1
                if p == ends[j]:
                    weights[i], weights[j] = weights[i] + weights[j], 0
                    graph.followers[i], graph.followers[j] = graph.followers[j], graph.followers[i]
            j = after[j]
        i = after[i]
    return stamp


@link
def order_by_degree(matrix: Csr, order: Indices, max_entries: float, max_cost: float) -> tuple[float, float]:
    """Fill in the order. Return bounds on the entries of L and the work of LU.

    They are inf if there would be too many entries, and NaN if the ordering itself would cost too much.
    """
    n, top = len(order), 2 * len(matrix.indices)
    table, lists = np.zeros((11, n), np.int64), np.empty((5, n + 1), np.int64)
    graph = _Graph(table[0], table[1], table[2], table[3], table[4], table[5], table[6], table[7], table[8])
    (starts, _, ends, weights, sizes, degrees, _, _, followers), keys, seen = graph, table[9], table[10]
    buckets, by_hash, same_hash = _Buckets(lists[0], lists[1], lists[2]), lists[3], lists[4]
    cells = np.empty(2 * top + 2 * n, np.int32)
    crowded = _list_neighbours(matrix, graph, cells)
    last, done, least, stamp, entries, work = n, 0, 0, intp(0), crowded**2 / 2, crowded**3 / 3
    for i in range(n + 1):
        buckets.firsts[i] = by_hash[i] = _NONE
    for i in range(n):
        followers[i], graph.marks[i] = i, _NONE
        if weights[i]:
            _insert(buckets, i, degrees[i])
        else:
            order[last - 1], last = i, last - 1
    while done < last:
        while buckets.firsts[least] == _NONE:
            least += 1
        pivot = buckets.firsts[least]
        _remove(buckets, pivot, least)
        if top + n >= len(cells):
            old, cells = cells, np.empty(2 * len(cells), np.int32)
            for p in range(top):
                cells[p] = old[p]
        end, size = _form_element(graph, cells, pivot, top), 0
        for p in range(top, end):
            i = intp(cells[p])
            _remove(buckets, i, degrees[i])
            max_cost -= _NS_PER_VISIT + _NS_PER_LIST_ENTRY * (ends[i] - starts[i])
            degree, checksum = _update_list(graph, cells, pivot, i)
            degrees[i], keys[i], size = min(degrees[i], degree), checksum % n, size + weights[i]
            same_hash[i], by_hash[keys[i]] = by_hash[keys[i]], i
        for p in range(top, end):
            first, by_hash[keys[cells[p]]] = by_hash[keys[cells[p]]], _NONE
            if first != _NONE and same_hash[first] != _NONE:
                stamp = _merge_equal(graph, cells, first, same_hash, seen, stamp)
        i = pivot
        for height in range(size + crowded, size + crowded + weights[pivot]):
            order[done], done, i = i, done + 1, followers[i]
            entries, work = entries + height, work + float(height) * height
        if entries + size * size / 2 > max_entries:  # the pivot's neighbours now form a full block
            return np.inf, np.inf
        if max_cost < 0.0:
            return np.nan, np.nan
        starts[pivot], weights[pivot], sizes[pivot] = top, 0, size
        for p in range(top, end):
            i = intp(cells[p])
            if weights[i]:
                degrees[i] = min(degrees[i] + size, last - done) - weights[i]
                cells[top], top, least = i, top + 1, min(least, degrees[i])
                _insert(buckets, i, degrees[i])
        ends[pivot] = top
    return entries, work


def fill_reducing_order(matrix: Csr, max_entries: float = np.inf, max_cost: float = np.inf) -> Ordering:
    """An order for diagonal pivots. Beyond the limits it is of no use, and its counts are not finite."""
    order = np.empty(len(matrix.indptr) - 1, np.intp)
    return Ordering(order, *order_by_degree(matrix, order, float(max_entries), float(max_cost)))
