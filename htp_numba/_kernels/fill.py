"""The size of a sparse factorisation, counted before any of it is computed."""

import numpy as np

from .jit import Indices, entry


@entry()
def count_fill(indptr: Indices, indices: Indices, max_entries: float) -> tuple[float, float]:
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
