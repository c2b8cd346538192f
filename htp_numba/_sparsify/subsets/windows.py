"""The subset search where it cannot take all columns at once, and so takes some at a time.

If A is local, as a band is, windows of neighbouring columns cover it, and a price for each nonzero shares the
nonzeros out among them. An operator gets its most promising columns written out.
"""

import math
from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from ..._compile import Floats, Indices
from ..._core.box import Box
from ..fitting.fitter import Fit, Fitter
from ..fitting.rectangular import DENSE_ENTRIES, DenseColumns, SparseColumns
from .candidates import MOST_MEMBERS, Candidates, promising
from .search import SubsetSearch, capacity_for

_WINDOW_COLUMNS = 256
_LEAST_WINDOWS = 4  # that would cover a local A
_MAX_NEIGHBOURS = 2000  # If a column shares its rows with more, A is not local.
_LEAST_OWN_SHARE = 0.3  # of the entries in a window's rows; with less, its columns are scattered
_PRICE_FACTOR = 8.0  # between two sweeps, until the nonzeros run out
_LEAST_PRICE_FACTOR = 1.5
_GROWTH_DISCOUNT = (
    8.0  # Columns enter at a lower price and are then pruned, since two may only help together.
)
_STEPS_WITHOUT_RECORD = 30
_EXCHANGES_NS_PER_WINDOW = 2e7
_MAX_WRITTEN_OUT = 256  # columns of an operator at a time
_MAX_WORKING_SETS = 8


def windows_of(fitter: Fitter) -> list[Indices]:
    """Cover the columns with sets of neighbours that overlap, or give none if A is not local."""
    A, windows = fitter.A, list[Indices]()
    if type(A) is not SparseColumns or fitter.total is not None:
        return []
    if A.shape[1] < _LEAST_WINDOWS * _WINDOW_COLUMNS:
        return []
    columns = abs(A.array)
    rows, is_covered = sp.csr_array(columns), np.diff(columns.indptr) == 0
    own, whole, row_counts = 0, 0, np.diff(rows.indptr)
    for seed in range(A.shape[1]):
        if not is_covered[seed]:
            fitter.budget.check_time()
            if (members := _nearest(columns, rows, seed)) is None:
                return []
            places = columns[:, members].indices
            own, whole = own + len(places), whole + row_counts[np.unique(places)].sum()
            if own < _LEAST_OWN_SHARE * whole:
                return []
            windows.append(np.sort(members))
            is_covered[members if len(members) < _WINDOW_COLUMNS else members[: 2 * len(members) // 3]] = True
    return windows if max(map(len, windows), default=0) == _WINDOW_COLUMNS else []


def _nearest(columns: sp.csc_array, rows: sp.csr_array, seed: int) -> Indices | None:
    """List the columns by their distance from the seed, and those of one distance by their overlap."""
    members = front = np.array([seed])
    while len(front) and len(members) < _WINDOW_COLUMNS:
        block = columns[:, front]
        touched = rows[block.indices] if len(front) == 1 else rows[np.unique(block.indices)]
        neighbours, places = np.unique(touched.indices, return_inverse=True)
        if len(front) == 1 and len(neighbours) > _MAX_NEIGHBOURS:
            return None
        neighbours = neighbours[np.argsort(-np.bincount(places, touched.data), kind="stable")]
        front = neighbours[~np.isin(neighbours, members)]
        members = np.append(members, front[: _WINDOW_COLUMNS - len(members)])
    return members


def swept(fitter: Fitter, windows: list[Indices], count: float, radius: float) -> Iterator[Fit]:
    """Yield x after each sweep. The price is sought at which it has `count` nonzeros, or meets the radius."""
    fit, factor, was_enough = fitter.origin, _PRICE_FACTOR, False
    price = highest = float(fitter.slopes(fit).max()) ** 2
    while price > fitter.rounding(fit) ** 2:
        price = price * factor if was_enough else price / factor
        x, remainder, spare = fit.x.copy(), fit.remainder.copy(), count - fit.nonzeros
        for members in windows:
            if fitter.budget.allowance:
                spare -= _search_window(fitter, members, x, remainder, price, spare)
        yield (fit := fitter.measure(x))
        fitter.budget.check()
        is_enough = spare <= 0 or fitter.is_within(fit, radius)
        if is_enough != was_enough:
            factor = math.sqrt(factor)
        if is_enough and (factor < _LEAST_PRICE_FACTOR or price > highest):
            return
        was_enough = is_enough


def _search_window(
    fitter: Fitter, members: Indices, x: Floats, remainder: Floats, price: float, spare: float
) -> int:
    """Lower the squared misfit plus the price of the nonzeros, in place. Return the change in their count."""
    window, rows = fitter.on_columns(members, x, remainder)
    start = window.measure(x[members])
    if start.misfit**2 < price and not start.nonzeros:
        return 0
    most = int(min(start.nonzeros + spare, len(members), MOST_MEMBERS))
    candidates = Candidates(window, start, len(members))
    unit_price = price / (window.size or 1.0) ** 2
    candidates.grow_above(unit_price / _GROWTH_DISCOUNT)
    candidates.shrink(most)
    candidates.shrink_below(unit_price)
    if candidates.size:
        limits = _STEPS_WITHOUT_RECORD, 0, _EXCHANGES_NS_PER_WINDOW
        candidates.start_at(candidates.exchange(candidates.size, math.inf, *limits)[1])
        candidates.shrink_below(unit_price)
    found = window.measure(np.clip(candidates.x_of(candidates.subset.x), *window.box))
    added = found.nonzeros - start.nonzeros
    if not (added <= spare and found.misfit**2 + price * added < start.misfit**2):
        return 0
    x[members], remainder[rows] = found.x, found.remainder
    return added


def can_write_out(fitter: Fitter, count: int) -> bool:
    width = capacity_for(count)
    return not fitter.A.has_columns and width <= _MAX_WRITTEN_OUT and width * len(fitter.b) <= DENSE_ENTRIES


def written_out(fitter: Fitter, fit: Fit, count: int) -> Iterator[Fit]:
    """Yield ever better fits with `count` nonzeros for an operator, by exchanges among a few columns."""
    n, columns = len(fit.x), {}
    for _ in range(_MAX_WORKING_SETS):
        members = promising(fitter, fit, min(capacity_for(count), n - 1))
        for j in members:
            fitter.budget.check_time()
            if j not in columns:
                columns[j] = fitter.A.dot(1.0 * (np.arange(n) == j))
        columns = {j: columns[j] for j in members}
        box = Box(*(bound[members] for bound in fitter.box))
        costs = None if fitter.costs is None else fitter.costs[members]
        part = Fitter(
            DenseColumns(np.transpose([*columns.values()])), fitter.b, box, fitter.budget, fitter.total, costs
        )
        search = SubsetSearch(part, 1.0)
        start = search.resized(part.measure(fit.x[members]), count)
        x = np.zeros(n)
        x[members] = [start, *search.improved(start, count, 2)][-1].x
        before, fit = fit, fitter.measure(x)
        yield fit
        if fitter.is_within(fit, 0.0) or not fit.misfit < before.misfit - fitter.rounding(fit):
            return
