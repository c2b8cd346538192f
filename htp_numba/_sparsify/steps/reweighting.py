"""Sparse points of a polyhedron by reweighted linear programs (Candes, Wakin and Boyd, 2008)."""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from ..._compile import Floats
from ..._core.lcp import TIGHT
from ..._linalg.highs import solve_linear_program
from ..feasible_set import FeasibleSet
from ..fitting.rectangular import DenseColumns, SparseColumns

ROUNDS = 5  # The weights have mostly settled by then.
_ADDED_SHARE = 0.1  # of the mean load, added to each so that a zero can come back
_MAX_SECONDS = 20.0  # for one program
# Measured with HiGHS's simplex method, which makes about one pivot for each row.
_SETUP_NS = 2e6
_ENTRY_NS = 200.0
_ENTRY_NS_PER_ROW = 2.0


def entries_of(points: FeasibleSet) -> int:
    array = points.fitter.relaxed.A.array
    return int(array.nnz if sp.issparse(array) else np.count_nonzero(array))


def program_cost(points: FeasibleSet) -> float:
    """Estimate the nominal nanoseconds of one linear program."""
    if type(A := points.fitter.relaxed.A) not in (DenseColumns, SparseColumns):
        return np.inf
    return cost_of_program(A.shape[0], entries_of(points))


def cost_of_program(rows: int, entries: float) -> float:
    return _SETUP_NS + entries * (_ENTRY_NS + _ENTRY_NS_PER_ROW * rows)


def reweighted_points(points: FeasibleSet, start: Floats | None, rounds: int) -> Iterator[Floats]:
    """Yield points of an exact set to about 7 digits. The first weights are even, or come from `start`."""

    fitter, k = points.fitter.relaxed, points.variables
    (lower, upper), units = fitter.box, (fitter.size or 1.0) / fitter.A.lengths
    if points.owners is not None:  # the variables of one owner are added up, so they keep their proportions
        units = np.full(len(units), np.median(units))
    columns = sp.csc_array(fitter.A.array) @ sp.diags_array(units / (fitter.size or 1.0))
    falling = np.flatnonzero(lower < 0)  # these also have a negative part
    equations = sp.hstack([columns, -columns[:, falling]], format="csc")
    bounds = np.c_[np.r_[lower, -upper[falling]], np.r_[upper, -lower[falling]]]
    bounds = np.maximum(bounds, 0) / np.r_[units, units[falling]][:, None]
    largest = points.loads(np.maximum(-lower, upper) / units)
    prices = np.ones(len(largest)) if points.costs is None else points.costs / (points.costs.max() or 1.0)
    # Within finite bounds, the tightest convex estimate of a count measures each load against its largest.
    is_counted = (prices > 0) & (largest > 0)
    scales = np.where(is_counted & np.isfinite(largest[is_counted]).all(), largest, 1.0)
    loads = np.ones(len(scales)) if start is None else points.loads(start / units) / scales
    for _ in range(rounds if (loads * prices).any() else 0):
        fitter.budget.check_time()
        weights = prices / (loads / (loads[(loads > 0) & (prices > 0)].mean()) + _ADDED_SHARE)
        weights *= scales[is_counted].min(initial=np.inf if is_counted.any() else 1.0) / scales
        costs = np.pad(weights if points.owners is None else weights[points.owners], (0, points.slacks))
        found = solve_linear_program(
            np.r_[costs, costs[falling]],
            min(_MAX_SECONDS, fitter.budget.seconds_left),
            A_eq=equations,
            b_eq=fitter.b / (fitter.size or 1.0),
            bounds=bounds,
        )
        if not found.success:
            return
        point = found.x[: len(units)]
        point[falling] -= found.x[len(units) :]
        point[np.abs(point) <= TIGHT * np.abs(point[:k]).max()] = 0.0
        before, loads = loads, points.loads(point) / scales
        if np.allclose(loads, before):
            return
        yield np.clip(point * units, lower, upper)
        if not (loads * prices).any():
            return
