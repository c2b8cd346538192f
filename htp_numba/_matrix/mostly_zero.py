"""A dense array that is nearly all zeros is solved as a sparse one, for which there are better methods."""

import numpy as np
import scipy.sparse as sp

from .._compile import Floats

LEAST_ORDER = 512  # A smaller array is solved about as fast as it is converted.
_MOST_NONZEROS = 0.03  # An array with a larger share of nonzeros stays as it is.
_SAMPLED_LINES = 7  # rows or columns that are counted before all others
_SLAB_ENTRIES = 1 << 18  # A slab stays in cache.


def sparse_copy(array: Floats) -> sp.csr_array | None:
    """Convert a large square array if it has few nonzeros. NaN counts as one."""
    n, lines = len(array), array.T if array.flags.fnc else array
    if n < LEAST_ORDER:
        return None
    sample = lines[n // (2 * _SAMPLED_LINES) :: n // _SAMPLED_LINES]
    if np.count_nonzero(sample != 0) > _MOST_NONZEROS * sample.size:
        return None
    found, count, height = [], 0, max(1, _SLAB_ENTRIES // n)
    for first in range(0, n, height):
        found.append(first * n + np.flatnonzero(lines[first : first + height] != 0))
        if (count := count + len(found[-1])) > _MOST_NONZEROS * array.size:
            return None
    line_of, place = np.divmod(np.concatenate(found), n)
    starts = np.searchsorted(line_of, np.arange(n + 1))
    copy = sp.csr_array((lines[line_of, place], place.astype(np.int32), starts.astype(np.int32)), (n, n))
    return copy if lines is array else sp.csr_array(copy.T)
