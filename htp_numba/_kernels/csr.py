"""Matrix primitives for CSR storage; `storage` says what each must do.

Rows may be unsorted and hold duplicates. Indices are unsigned, which spares Numba's
handling of negative ones.
"""

from typing import NamedTuple

import numpy as np

from .dense import Dense
from .jit import Floats, Indices, helper, intp, read_only

_ONE, _SIX, _LOW_BITS = np.uint64(1), np.uint64(6), np.uint64(63)


class Csr(NamedTuple):
    data: Floats
    indices: Indices
    indptr: Indices


def prepare(matrix: Csr, x: Floats, support: Indices, packed: Floats) -> int:
    """Mark a small support in a bit set, which fits in cache when x does not."""
    n = len(x)
    count = 0
    for word in range((n + 63) // 64):
        entries = x[64 * word : 64 * word + 64]
        bits = np.uint64(0)
        for j in range(len(entries)):
            bits |= np.uint64(entries[j] != 0.0) << np.uint64(j)
            count += entries[j] != 0.0
        support[word] = bits
        if 16 * count > n:
            return n
    return count


def product_cost(matrix: Csr, count: int) -> float:
    return 0.6 * len(matrix.data) + 0.6 * len(matrix.indptr)


def product_rows(
    matrix: Csr,
    x: Floats,
    support: Indices,
    packed: Floats,
    count: int,
    lo: int,
    out: Floats,
    size: Floats | None,
) -> None:
    data, indices, indptr = matrix.data, matrix.indices, matrix.indptr[lo:]
    marked = count < len(x)
    for i in range(len(out)):
        total = magnitude = 0.0
        p, end = np.uint64(indptr[i]), np.uint64(indptr[i + 1])
        while p < end and count > 0:
            j = np.uint64(indices[p])
            if not marked or (support[j >> _SIX] >> (j & _LOW_BITS)) & _ONE:
                term = data[p] * x[j]
                total += term
                magnitude += abs(term)
            p += _ONE
        out[i] = total
        if size is not None:
            size[i] = magnitude


def is_dominant(matrix: Csr, diagonal: Floats, x: Floats) -> bool:
    for i in range(len(x)):
        size = 0.0
        for p in range(intp(matrix.indptr[i]), intp(matrix.indptr[i + 1])):
            size += abs(matrix.data[p]) if x[matrix.indices[p]] > 0.0 else 0.0
        if x[i] > 0.0 and size >= (2.0 - 1e-9) * diagonal[i]:
            return False
    return True


@helper
def _submatrix(matrix: Csr, members: Indices) -> Csr:
    places = np.empty(len(matrix.indptr) - 1, np.int32)
    for j in range(len(places)):
        places[j] = -1
    room = 0
    for a in range(len(members)):
        places[members[a]] = a
        i = intp(members[a])
        room += intp(matrix.indptr[i + 1]) - intp(matrix.indptr[i])
    data, indices = np.empty(room), np.empty(room, matrix.indices.dtype)
    indptr = np.empty(len(members) + 1, matrix.indptr.dtype)
    indptr[0] = filled = 0
    for a in range(len(members)):
        i = intp(members[a])
        for p in range(intp(matrix.indptr[i]), intp(matrix.indptr[i + 1])):
            place = places[matrix.indices[p]]
            if place >= 0:
                data[filled], indices[filled] = matrix.data[p], place
                filled += 1
        indptr[a + 1] = filled
    return Csr(read_only(data[:filled]), read_only(indices[:filled]), read_only(indptr))


def restrict(matrix: Csr, members: Indices) -> Csr:
    return _submatrix(matrix, members)


def dense_block(matrix: Csr, members: Indices) -> Dense:
    block = _submatrix(matrix, members)
    k = len(members)
    columns = np.empty((k, k))
    for b in range(k):
        for a in range(k):
            columns[b, a] = 0.0
    for a in range(k):
        for p in range(intp(block.indptr[a]), intp(block.indptr[a + 1])):
            columns[block.indices[p], a] += block.data[p]
    return Dense(read_only(columns), k >= 0)
