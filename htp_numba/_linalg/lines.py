"""A sparse matrix of any shape as compiled code holds it: a list of its rows, or of its columns."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .._compile import Floats, Indices, helper, link

PLACE = np.uint32  # unsigned, which spares Numba's handling of negative indices


class Lines(NamedTuple):
    """Line k has the entries starts[k]:starts[k + 1]. The first two arrays may have room to spare."""

    values: Floats
    places: Indices
    starts: Indices

    @property
    def kind(self) -> str:
        return "lines"


@helper
def new_lines(count: int, room: int) -> Lines:
    return Lines(np.empty(room), np.empty(room, PLACE), np.zeros(count + 1, np.intp))


@helper
def span(lines: Lines, k: int) -> tuple[Any, Any]:
    return np.uint64(lines.starts[k]), np.uint64(lines.starts[k + 1])


def rows_of(array: Any) -> Lines:
    """Copy the nonzeros of a dense or a sparse array. SciPy would take long to convert a small dense one."""
    if sp.issparse(array):
        array = sp.csr_array(array, copy=True)
        array.sum_duplicates()
        array.eliminate_zeros()
        return Lines(array.data, array.indices.astype(PLACE), array.indptr.astype(np.intp))
    values, (m, n) = array.ravel(), array.shape
    places = values.nonzero()[0]
    return Lines(values[places], (places % n).astype(PLACE), np.searchsorted(places, n * np.arange(m + 1)))


def to_scipy(rows: Lines, width: int) -> Any:
    size = rows.starts[-1]
    entries = rows.values[:size], rows.places[:size].view(np.int32), rows.starts
    return sp.csr_array(entries, (len(rows.starts) - 1, width))


@link
def _transpose(lines: Lines, out: Lines) -> None:
    count, starts = len(out.starts) - 1, out.starts
    for p in range(lines.starts[-1]):
        starts[lines.places[p]] += 1
    for k in range(count):
        starts[k + 1] += starts[k]
    for k in range(len(lines.starts) - 2, -1, -1):
        for p in range(*span(lines, k)):
            place = starts[lines.places[p]] = starts[lines.places[p]] - 1
            out.values[place], out.places[place] = lines.values[p], k


@helper
def transposed(lines: Lines, width: int) -> Lines:
    out = new_lines(width, lines.starts[-1])
    _transpose(lines, out)
    return out
