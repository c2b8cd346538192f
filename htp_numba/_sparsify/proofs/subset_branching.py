"""A complete search of the subsets of one size, by branch and bound (Furnival and Wilson, 1974).

It works on the triangle of A, so that rounding does not hide a subset. The bound on a branch is the misfit
without bounds on all columns that the branch may still use.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._compile import Floats, Indices, helper, intp, link
from ..._core.lcp import EXACT, copy_vector
from ..._linalg.bounded_fit import (
    EXACT_ROW,
    REMAINDER,
    Tableau,
    fit_within_bounds,
    length_below,
    new_progress,
    reflect,
)
from ..fitting.fitter import Fitter
from ..fitting.triangle import qr_cost
from .chance import log_choices

_PASS_NS_PER_ENTRY = 0.4
_NODE_BASE_NS = 300.0
_HOPEFUL_COLUMNS = 64  # With no more, the bounds may end a search of far too many subsets to list.
_COLUMN_PASSES_PER_SUBSET = 4  # without bounds
# The total's row has about this weight. Any is valid, and a heavy one tightens the bounds.
_TOTAL_WEIGHT = 10.0
_CANCELLED = 1e-6  # A difference of squares below this share of its terms has lost too many digits.


class _Columns(NamedTuple):
    """Columns of length 1, the forced ones first, and then b. The last row is the total's, or zero."""

    entries: Floats
    lower: Floats
    upper: Floats
    forced: int
    has_total: bool

    @property
    def kind(self) -> str:
        return "columns"


class _Outcome(NamedTuple):
    has_found: bool
    is_complete: bool
    cost: float


@helper
def _bounded_misfit(columns: _Columns, members: Indices) -> tuple[float, float]:
    """Return the least misfit of these columns within their bounds, and its cost."""
    source, m, k = columns.entries, len(columns.entries), len(members)
    entries, vectors = np.zeros((m, k + 2)), np.empty((3, k))
    x, lower, upper, missing = vectors[0], vectors[1], vectors[2], source[m - 1, -1]
    for a in range(k):
        lower[a], upper[a] = columns.lower[members[a]], columns.upper[members[a]]
        x[a] = min(max(0.0, lower[a]), upper[a])
        missing -= source[m - 1, members[a]] * x[a]
    if columns.has_total:
        entries[m - 1, EXACT_ROW], terms = 1.0, abs(missing) + abs(source[m - 1, -1])
        for a in range(k):
            value = min(max(x[a] + missing / source[m - 1, members[a]], lower[a]), upper[a])
            missing, x[a] = missing - source[m - 1, members[a]] * (value - x[a]), value
        if abs(missing) > EXACT * terms:
            return np.inf, _NODE_BASE_NS
    for i in range(m):
        entries[i, REMAINDER] = source[i, -1]
        for a in range(k):
            entries[i, a] = source[i, members[a]]
            entries[i, REMAINDER] -= entries[i, a] * x[a]
    end = fit_within_bounds(Tableau(entries, np.empty(k, np.intp), x, lower, upper), new_progress(), np.inf)
    return length_below(entries, intp(0), intp(REMAINDER)), end.cost + _NODE_BASE_NS


@helper
def _block(storage: Floats, rows: int, width: int) -> Floats:
    return storage[: rows * width].reshape((rows, width))


@helper
def _misfits_with_each(node: Floats, misfits: Floats, squares: Floats) -> None:
    """Write a lower bound on the misfit after adding each column of the node."""
    width = node.shape[1]
    for j in range(width):
        misfits[j] = squares[j] = 0.0
    for row in node:
        for j in range(width):
            misfits[j] += row[j] * row[-1]
            squares[j] += row[j] * row[j]
    whole = squares[width - 1]
    for j in range(width - 1):
        left = whole - misfits[j] ** 2 / squares[j] if squares[j] > EXACT**2 else whole
        misfits[j] = math.sqrt(left * (1.0 - _CANCELLED)) if left > _CANCELLED * whole else 0.0


@helper
def _sort_columns(node: Floats, names: Indices, keys: Floats) -> None:
    """Put the columns in the order of rising keys."""
    for j in range(node.shape[1] - 1):
        least = j
        for other in range(j + 1, node.shape[1] - 1):
            least = other if keys[other] < keys[least] else least
        keys[j], keys[least], names[j], names[least] = keys[least], keys[j], names[least], names[j]
        for row in node:
            row[j], row[least] = row[least], row[j]


@helper
def _bounds_of_children(node: Floats, bounds: Floats, scratch: Floats, work: Floats) -> float:
    """Write the misfit with all columns from each one on, and return the cost."""
    copy, top, cost = _block(scratch, *node.shape), intp(0), 0.0
    for i in range(len(node)):
        copy_vector(node[i], copy[i])
    for j in range(node.shape[1] - 2, -1, -1):
        if length_below(copy, top, j) > EXACT:
            cost, top = cost + reflect(copy, top, j, work), top + 1
        bounds[j] = length_below(copy, top, intp(-1))
    return cost


@helper
def _bounds_by_pairs(node: Floats, bounds: Floats) -> float:
    """Bound the misfit of each column with any one later column, from their products. Return the cost."""
    last = node.shape[1] - 1
    products = np.zeros((last + 1, last + 1))
    for row in node:
        for i in range(last + 1):
            line, rest, factor = products[i, i:], row[i:], row[i]
            for j in range(len(line)):
                line[j] += factor * rest[j]
    whole = products[last, last]
    for i in range(last):
        square, most = products[i, i], 0.0
        for j in range(i + 1, last):
            outside = products[j, j] - products[i, j] ** 2 / square
            slope = products[j, last] - products[i, j] * products[i, last] / square
            most = max(most, slope * slope / outside if outside > _CANCELLED * products[j, j] else np.inf)
        left = whole - products[i, last] ** 2 / square - most if square > EXACT**2 else 0.0
        bounds[i] = math.sqrt(left - _CANCELLED * whole) if left > _CANCELLED * whole else 0.0
    return _NODE_BASE_NS + _PASS_NS_PER_ENTRY * node.size * last / 2


@link
def _search(
    columns: _Columns, count: int, bar: float, takes_first: bool, best: Indices, max_cost: float
) -> _Outcome:
    """Write to `best` the subset of the given size with the least misfit below the bar, or the first one.

    A node holds what its members do not span of the columns that may follow them, and of b.
    """
    m, n = len(columns.entries), len(columns.lower)
    storage, names = np.empty((count + 1, m * (n + 1))), np.empty((count, n), np.intp)
    bounds, work, squares = np.zeros((count, n + 1)), np.empty(n + 1), np.empty(n + 1)
    heights, widths = np.empty(count, np.intp), np.empty(count, np.intp)
    children, members = np.zeros(count, np.intp), np.empty(count, np.intp)
    for i in range(m):
        copy_vector(columns.entries[i], _block(storage[0], m, n + 1)[i])
    for j in range(n):
        names[0, j] = j
    depth, heights[0], widths[0], has_found, cost = 0, m, n, False, 0.0
    while depth >= 0 and cost < max_cost:
        node, child = _block(storage[depth], heights[depth], widths[depth] + 1), children[depth]
        is_forced, is_last = depth < columns.forced, depth == count - 1
        if child == 0 and not is_forced and depth == count - 2:
            cost += _bounds_by_pairs(node, bounds[depth])
        elif child == 0 and not is_forced:
            _misfits_with_each(node, bounds[depth], squares)
            cost += _NODE_BASE_NS + _PASS_NS_PER_ENTRY * node.size
            if not is_last:
                _sort_columns(node, names[depth], bounds[depth])
                cost += _bounds_of_children(node, bounds[depth], storage[count], work)
        last_child = 0 if is_forced else widths[depth] - (count - depth)
        while child <= last_child and not bounds[depth, child] < bar:
            child += 1
        if child > last_child:
            depth -= 1
            continue
        members[depth], children[depth] = names[depth, child], child + 1
        if is_last:
            misfit, spent = _bounded_misfit(columns, members)
            cost += spent
            if misfit < bar:
                bar, has_found = misfit - EXACT, True
                for a in range(count):
                    best[a] = members[a]
                if takes_first:
                    return _Outcome(True, False, cost)
            continue
        rest = _block(storage[count], len(node), widths[depth] + 1 - child)
        for i in range(len(node)):
            copy_vector(node[i, child:], rest[i])
        top = 0
        if length_below(rest, intp(0), intp(0)) > EXACT:
            cost, top = cost + 2 * reflect(rest, intp(0), intp(0), work), 1
        depth += 1
        heights[depth], widths[depth], children[depth] = len(rest) - top, rest.shape[1] - 2, 0
        for i in range(top, len(rest)):
            copy_vector(rest[i, 1:], _block(storage[depth], heights[depth], widths[depth] + 1)[i - top])
        for j in range(widths[depth]):
            names[depth, j] = names[depth - 1, child + 1 + j]
    return _Outcome(has_found, depth < 0, cost)


class BranchAndBound:
    """Searches the subsets of one problem for as long as its allowance of nominal nanoseconds lasts."""

    def __init__(self, fitter: Fitter, allowance: float) -> None:
        self._fitter, self._allowance = fitter, allowance
        self._columns: _Columns | None = None
        is_forced, (lower, upper) = fitter.origin.x != 0, fitter.box
        self._order = np.concatenate([is_forced.nonzero()[0], (~is_forced & (lower < upper)).nonzero()[0]])

    def is_hopeful(self, count: int) -> bool:
        fitter, n, forced = self._fitter, len(self._order), self._fitter.origin.nonzeros
        m, count = len(fitter.b), min(count, n)
        if not (fitter.A.has_columns and count >= max(forced, 1) and qr_cost(m, n) < self._allowance):
            return False
        if n <= min(_HOPEFUL_COLUMNS, m + count):
            return True
        subset_cost = _COLUMN_PASSES_PER_SUBSET * _PASS_NS_PER_ENTRY * (min(m, n) + 1)
        return log_choices(n - forced, count - forced) < math.log(self._allowance / subset_cost)

    def subset_below(self, count: int, bar: float, *, takes_first: bool) -> tuple[Indices | None, bool]:
        """Find `count` columns with a misfit below the bar, and say whether all subsets were searched."""
        self._fitter.budget.check()
        self._columns = self._columns or self._reduced()
        best, bar = np.empty(min(count, len(self._order)), np.intp), bar / (self._fitter.size or 1.0)
        outcome = _search(self._columns, len(best), bar, takes_first, best, self._allowance)
        self._allowance -= outcome.cost
        return self._order[best] if outcome.has_found else None, outcome.is_complete

    def _reduced(self) -> _Columns:
        fitter, order, size = self._fitter, self._order, self._fitter.size or 1.0
        triangle, units = fitter.triangles.of(np.sort(order)), size / fitter.A.lengths[order]
        entries = np.zeros((len(triangle) + 1, len(order) + 1))
        entries[:-1, :-1], entries[:-1, -1] = (
            triangle[:, np.argsort(np.argsort(order))],
            triangle[:, -1] / size,
        )
        if fitter.total is not None:
            entries[-1] = np.append(units, fitter.total) / np.median(units) * _TOTAL_WEIGHT
        lower, upper = (bound[order] / units for bound in fitter.box)
        return _Columns(entries, lower, upper, fitter.origin.nonzeros, fitter.total is not None)
