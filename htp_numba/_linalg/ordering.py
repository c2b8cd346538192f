"""A fill-reducing order for a sparse factorisation, with the exact size of the result."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import spilu

from .._compile import Indices, kernel

_WORK_SAVED = 10  # the most that minimum degree can be hoped to gain on a cruder order
_CROWDED_BASE, _CROWDED_SLOPE = 16, 10  # AMD's rule: a row is dense beyond 16 + 10 sqrt(n) entries


class Ordering(NamedTuple):
    order: Indices
    entries: float
    work: float


def fill_reducing_order(magnitudes: Any, max_entries: float = np.inf, max_work: float = np.inf) -> Ordering:
    """For diagonal pivots. Counts are infinite beyond `max_entries`."""
    pattern = _symmetric_pattern(magnitudes)
    # Minimum degree gives about half the fill of COLAMD, but is itself slow on patterns with heavy fill.
    if _band_work(pattern) > _WORK_SAVED * max_work:
        crude = _counted(pattern, "COLAMD", max_entries)
        if crude.work > _WORK_SAVED * max_work:
            return crude
    return _counted(pattern, "MMD_AT_PLUS_A", max_entries)


def _band_work(pattern: Any) -> float:
    """About the work of factoring in the order given, as a band of varying width."""
    rows = np.flatnonzero(np.diff(pattern.indptr))
    widths = rows - np.minimum.reduceat(pattern.indices, pattern.indptr[rows]) if len(rows) else rows
    return float(np.square(np.maximum(widths, 0.0)).sum())


def order_for_pivoting(magnitudes: Any, max_entries: float) -> Ordering:
    """An order with counts that hold for any row exchanges: those of A'A (George and Ng, 1985)."""
    pattern = _symmetric_pattern(magnitudes)
    n, order = pattern.shape[0], _order(pattern, "COLAMD")
    permuted = sp.csr_array(pattern[order][:, order] + sp.eye_array(n))
    # Joining each row's columns to its first one gives the same fill as joining them all.
    firsts = np.repeat(np.minimum.reduceat(permuted.indices, permuted.indptr[:-1]), np.diff(permuted.indptr))
    return _count(order, sp.csr_array((permuted.data, (permuted.indices, firsts)), shape=(n, n)), max_entries)


def _symmetric_pattern(magnitudes: Any) -> Any:
    pattern = sp.csr_array(magnitudes + magnitudes.T)
    pattern.data[:] = 1.0
    return pattern


def _counted(pattern: Any, rule: str, max_entries: float) -> Ordering:
    order = _order(pattern, rule)
    return _count(order, pattern[order][:, order], max_entries)


def _order(pattern: Any, rule: str) -> Indices:
    n = pattern.shape[0]
    # Dense rows make either rule quadratic, so they go last.
    crowded = np.diff(pattern.indptr) > _CROWDED_BASE + _CROWDED_SLOPE * np.sqrt(n)
    rest = np.flatnonzero(~crowded)
    if len(rest):
        # SciPy exposes the orders only through a factorisation; this one drops everything it computes.
        dominant = pattern[rest][:, rest] + 10.0 * n * sp.eye_array(len(rest))
        factors = spilu(
            dominant.T,
            drop_tol=0.9,
            fill_factor=1,
            permc_spec=rule,
            diag_pivot_thresh=0,
            panel_size=1,
            options={"SymmetricMode": True},
        )
        rest = rest[np.argsort(factors.perm_c)]
    return np.concatenate([rest, np.flatnonzero(crowded)])


def _count(order: Indices, lower: Any, max_entries: float) -> Ordering:
    return Ordering(
        order, *_count_fill(lower.indptr.astype(np.int64), lower.indices.astype(np.int64), max_entries)
    )


@kernel
def _count_fill(indptr: Indices, indices: Indices, max_entries: float) -> tuple[float, float]:
    """Entries of L and multiply-adds of LU without pivoting, for a symmetric pattern.

    Row i of L is the set of nodes met on the way up the elimination tree from row i's entries
    (Liu, 1990). Both counts are infinite once the entries pass `max_entries`.
    """
    n = len(indptr) - 1
    parent, visitor, heights = np.empty(n, np.int64), np.empty(n, np.int64), np.empty(n, np.int64)
    entries = work = 0.0
    for i in range(n):
        parent[i], visitor[i], heights[i] = -1, i, 0
        for p in range(indptr[i], indptr[i + 1]):
            j = indices[p]
            while j < i and visitor[j] != i:
                visitor[j] = i
                work += 2 * heights[j] + 1
                heights[j] += 1
                entries += 1
                if parent[j] < 0:
                    parent[j] = i
                j = parent[j]
        if entries > max_entries:
            return np.inf, np.inf
    return entries, work
