"""A fill-reducing order for a sparse factorisation, with the size of the result."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import spilu

from .._compile import Indices, kernel
from .._matrix.csr import Csr
from .minimum_degree import CROWDED_BASE, CROWDED_SLOPE, order_by_degree


class Ordering(NamedTuple):
    order: Indices
    entries: float
    work: float


def fill_reducing_order(matrix: Csr, max_entries: float = np.inf) -> Ordering:
    """For diagonal pivots. Beyond `max_entries` the counts are infinite, and the order is of no use."""
    order = np.empty(len(matrix.indptr) - 1, np.intp)
    return Ordering(order, *order_by_degree(matrix, order, float(max_entries)))


def order_for_pivoting(magnitudes: Any, max_entries: float) -> Ordering:
    """An order with counts that hold for any row exchanges: those of A'A (George and Ng, 1985)."""
    pattern = _symmetric_pattern(magnitudes)
    n, order = pattern.shape[0], _column_order(pattern)
    permuted = sp.csr_array(pattern[order][:, order] + sp.eye_array(n))
    # Joining each row's columns to its first one gives the same fill as joining them all.
    firsts = np.repeat(np.minimum.reduceat(permuted.indices, permuted.indptr[:-1]), np.diff(permuted.indptr))
    return _count(order, sp.csr_array((permuted.data, (permuted.indices, firsts)), shape=(n, n)), max_entries)


def _symmetric_pattern(magnitudes: Any) -> Any:
    pattern = sp.csr_array(magnitudes + magnitudes.T)
    pattern.data[:] = 1.0
    return pattern


def _column_order(pattern: Any) -> Indices:
    n = pattern.shape[0]
    # Dense rows make COLAMD quadratic, so they go last.
    crowded = np.diff(pattern.indptr) > CROWDED_BASE + CROWDED_SLOPE * np.sqrt(n)
    rest = np.flatnonzero(~crowded)
    if len(rest):
        # SciPy exposes the order only through a factorisation; this one drops everything it computes.
        dominant = pattern[rest][:, rest] + 10.0 * n * sp.eye_array(len(rest))
        factors = spilu(
            dominant.T,
            drop_tol=0.9,
            fill_factor=1,
            permc_spec="COLAMD",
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
