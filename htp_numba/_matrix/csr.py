"""CSR storage. `primitives` says what each of the functions must do.

Rows may be unsorted. Indices are unsigned, which spares Numba's handling of negative ones.
"""

from __future__ import annotations

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numba import prange

from .._compile import (
    PARALLEL_COST,
    Floats,
    Indices,
    helper,
    intp,
    kernel,
    link,
    parallel_kernel,
    read_only,
    share,
    usable_threads,
)
from .base import Matrix, Operand, Terms

_ONE, _SIX, _LOW_BITS = np.uint64(1), np.uint64(6), np.uint64(63)
_LARGEST_NARROW_INDEX = 2**31 - 1
_PRODUCT_NS_PER_ENTRY = 0.6
_MARKED_ENTRIES_PER_NONZERO = 16  # In a sparser x, looking a nonzero up in a bit set beats reading x.
DOMINANT_ROW_DIAGONALS = 2.0 - 1e-9  # A row whose magnitudes sum to less is strictly dominant.


class Csr(NamedTuple):
    data: Floats
    indices: Indices
    indptr: Indices

    @property
    def kind(self) -> str:
        return self.indices.dtype.char


class TransposedCsr(NamedTuple):
    """The transpose of the `Csr` with these arrays. It serves only for products."""

    data: Floats
    indices: Indices
    indptr: Indices


def csr_storage(data: Floats, indices: Indices, indptr: Indices) -> Csr:
    """Make kernel storage, in which a negative index becomes one that is too large.

    Indices get 32 bits if they fit. Products are then faster, and all code is compiled for one width only.
    """
    pair = [index.view(f"u{index.itemsize}") for index in (indices, indptr)]
    is_narrow = all(index.itemsize == 4 or index.max(initial=0) <= _LARGEST_NARROW_INDEX for index in pair)
    width = np.uint32 if is_narrow else np.uint64
    return Csr(read_only(data), *(read_only(index.astype(width, copy=False)) for index in pair))


class SparseMatrix(Matrix):
    def __init__(self, storage: Csr) -> None:
        self.n, self.entries, self.storage = len(storage.indptr) - 1, len(storage.data), storage

    @cached_property
    def sparse(self) -> Any:
        """M as a read-only SciPy array, so that SciPy cannot sort the caller's indices in place."""
        data, indices, indptr = self.storage
        signed = f"i{indices.itemsize}"
        return sp.csr_array((data, indices.view(signed), indptr.view(signed)), shape=(self.n, self.n))

    @cached_property
    def _magnitudes(self) -> Any:
        array = _tidied(self.sparse.copy())
        np.abs(array.data, out=array.data)
        return array

    @cached_property
    def diagonal(self) -> Floats:
        return self.sparse.diagonal()

    def dot(self, x: Floats, *, transposed: bool = False) -> Floats:
        return (self.sparse.T if transposed else self.sparse) @ x

    def abs_dot(self, x: Floats, *, transposed: bool = False) -> Floats:
        return (self._magnitudes.T if transposed else self._magnitudes) @ x

    def block(self, rows: Indices, columns: Indices) -> Floats:
        return self.sparse[rows][:, columns].toarray()

    def toarray(self) -> Floats:
        array = np.zeros((self.n, self.n))
        _write_out(self.storage, array)
        return array

    def scaled(self, rows: Floats, columns: Floats, members: Indices | None = None) -> SparseMatrix:
        if members is None:
            array = self.sparse.copy()
        else:
            array, rows, columns = self.sparse[members][:, members], rows[members], columns[members]
        array = _tidied(array)
        array.data *= np.repeat(rows, np.diff(array.indptr))
        array.data *= columns[array.indices]
        return from_scipy(array)

    def transposed(self) -> SparseMatrix:
        return from_scipy(sp.csr_array(self.sparse.T))

    @cached_property
    def _by_columns(self) -> Any:
        return self.sparse.tocsc()

    def rows_touched_by(self, columns: Indices) -> Indices:
        return np.union1d(self._by_columns[:, columns].indices, columns)

    def pattern(self) -> Any:
        return self._magnitudes


def from_scipy(array: Any) -> SparseMatrix:
    """Wrap a CSR array of the package's own making, which needs no checks."""
    return SparseMatrix(csr_storage(array.data, array.indices, array.indptr))


def as_sparse(matrix: Matrix) -> SparseMatrix:
    return matrix if isinstance(matrix, SparseMatrix) else from_scipy(sp.csr_array(matrix.toarray()))


def _tidied(array: Any) -> Any:
    array.sum_duplicates()
    array.eliminate_zeros()
    return array


@kernel
def _scan_rows(matrix: Csr, lo: int, hi: int, diagonal: Floats) -> tuple[int, int, int]:
    """Fill in the diagonal. Count the faults, the rows that are not dominant, and the unsorted entries."""
    n, stored = np.uint64(len(diagonal)), np.uint64(len(matrix.indices))
    faults = weak_rows = unsorted = 0
    for i in range(lo, hi):
        p, end = np.uint64(matrix.indptr[i]), np.uint64(matrix.indptr[i + 1])
        if p > end or end > stored:
            return 1, 0, 0
        total, size, least = 0.0, 0.0, np.uint64(0)
        while p < end:
            j = np.uint64(matrix.indices[p])
            faults, unsorted, least = faults + intp(j >= n), unsorted + intp(j < least), j + _ONE
            value = matrix.data[p]
            total, size = total + (value if j == np.uint64(i) else 0.0), size + abs(value)
            p += _ONE
        diagonal[i], weak_rows = total, weak_rows + (not size < DOMINANT_ROW_DIAGONALS * total)
    return faults, weak_rows, unsorted


@parallel_kernel
def scan_shares(matrix: Csr, diagonal: Floats, threads: int) -> tuple[int, int, int]:
    faults = weak_rows = unsorted = 0
    for part in prange(threads):
        lo, hi = share(len(diagonal), intp(part), threads)
        counts = _scan_rows(matrix, lo, hi, diagonal)
        faults += counts[0]
        weak_rows += counts[1]
        unsorted += counts[2]
    return faults, weak_rows, unsorted


@link
def has_duplicates(matrix: Csr) -> bool:
    """Whether an entry is stored as several terms. If those cancel, |M| and the tolerance look too large."""
    last_rows = np.zeros(len(matrix.indptr), np.intp)  # for each column, counted from 1
    for i in range(len(matrix.indptr) - 1):
        for p in range(*extent(matrix, i)):
            if last_rows[matrix.indices[p]] > i:
                return True
            last_rows[matrix.indices[p]] = i + 1
    return False


def scanned(storage: Csr) -> SparseMatrix | None:
    """The matrix with its diagonal and with duplicates summed, or None if an index is out of range."""
    matrix = SparseMatrix(storage)
    matrix.diagonal = np.empty(matrix.n)
    if _PRODUCT_NS_PER_ENTRY * matrix.entries < PARALLEL_COST or usable_threads() == 1:
        faults, weak_rows, unsorted = _scan_rows(storage, 0, matrix.n, matrix.diagonal)
    else:
        faults, weak_rows, unsorted = scan_shares(storage, matrix.diagonal, usable_threads())
    if unsorted and not faults and has_duplicates(storage):
        return scanned(from_scipy(_tidied(matrix.sparse.copy())).storage)
    matrix.has_dominant_rows = weak_rows == 0
    return None if faults else matrix


def prepare(matrix: Csr, x: Floats, operand: Operand) -> int:
    """Mark a small support in a bit set, which fits in cache when x does not."""
    n = len(x)
    count = 0
    for word in range((n + 63) // 64):
        entries = x[64 * word : 64 * word + 64]
        bits = np.uint64(0)
        for j in range(len(entries)):
            bits |= np.uint64(entries[j] != 0.0) << np.uint64(j)
            count += entries[j] != 0.0
        operand.support[word] = bits
        if _MARKED_ENTRIES_PER_NONZERO * count > n:
            return n
    return count


def product_cost(matrix: Csr, count: int) -> float:
    return _PRODUCT_NS_PER_ENTRY * (len(matrix.data) + len(matrix.indptr))


def product_rows(
    matrix: Csr, x: Floats, operand: Operand, count: int, lo: int, out: Floats, size: Floats | None
) -> None:
    data, indices, indptr, marks = matrix.data, matrix.indices, matrix.indptr[lo:], operand.support
    marked = count < len(x)
    for i in range(len(out)):
        total = magnitude = 0.0
        p, end = np.uint64(indptr[i]), np.uint64(indptr[i + 1])
        while p < end and count > 0:
            j = np.uint64(indices[p])
            if not marked or (marks[j >> _SIX] >> (j & _LOW_BITS)) & _ONE:
                term = data[p] * x[j]
                total += term
                magnitude += abs(term)
            p += _ONE
        out[i] = total
        if size is not None:
            size[i] = magnitude


def transposed(matrix: Csr) -> TransposedCsr:
    return TransposedCsr(matrix.data, matrix.indices, matrix.indptr)


def add_rows(
    matrix: TransposedCsr, x: Floats, operand: Operand, count: int, lo: int, out: Floats, size: None
) -> None:
    """Do `product_rows` for the transpose, by adding up the rows of M at which x is not zero."""
    first, length = np.uint64(lo), np.uint64(len(out))
    for place in range(len(out)):
        out[place] = 0.0
    for i in range(len(x)):
        if x[i] != 0.0:
            for p in range(np.uint64(matrix.indptr[i]), np.uint64(matrix.indptr[i + 1])):
                j = np.uint64(matrix.indices[p])
                if first <= j < first + length:
                    out[j - first] += matrix.data[p] * x[i]


@helper
def extent(matrix: Csr, i: int) -> tuple[int, int]:
    return intp(matrix.indptr[i]), intp(matrix.indptr[i + 1])


@helper
def row_product(matrix: Csr, lo: int, hi: int, x: Floats) -> float:
    """The stored entries lo:hi, which lie in one row, times x."""
    total = 0.0
    for p in range(np.uint64(lo), np.uint64(hi)):
        total += matrix.data[p] * x[matrix.indices[p]]
    return total


@link
def _write_out(matrix: Csr, array: Floats) -> None:
    for i in range(len(array)):
        for p in range(*extent(matrix, i)):
            array[i, matrix.indices[p]] += matrix.data[p]


def row_terms(matrix: Csr, x: Floats, support: Indices, operand: Operand, i: int, terms: Terms) -> int:
    (lo, hi), count = extent(matrix, i), 0
    for p in range(lo, hi):
        term = matrix.data[p] * x[matrix.indices[p]]
        if term != 0.0 and count < len(terms.values):  # duplicates must not overrun the scratch
            terms.columns[count], terms.values[count] = matrix.indices[p], term
            count += 1
    return count


def column(matrix: Csr, j: int, out: Floats) -> float:
    for i in range(len(out)):
        out[i] = 0.0
    i, wanted = 0, np.uint64(j)
    for p in range(len(matrix.indices)):
        if matrix.indices[p] == wanted:
            while intp(matrix.indptr[i + 1]) <= p:
                i += 1
            out[i] += matrix.data[p]
    return _PRODUCT_NS_PER_ENTRY * (len(matrix.data) + len(out))


def balance(matrix: Csr, rows: Floats, units: Floats, sums: Floats) -> None:
    data, indices, indptr = matrix
    for i in range(len(rows)):
        lo, hi, total = np.uint64(indptr[i]), np.uint64(indptr[i + 1]), 0.0
        for p in range(lo, hi):
            total += abs(data[p]) * units[indices[p]]
        rows[i] = weight = 1.0 / total if total > 0.0 else rows[i]
        if weight != 0.0:
            for p in range(lo, hi):
                sums[indices[p]] += abs(data[p]) * weight
    for j in range(len(sums)):
        units[j] = 1.0 / sums[j] if sums[j] > 0.0 else units[j]


@kernel
def is_dominant(matrix: Csr, diagonal: Floats, x: Floats) -> bool:
    for i in range(len(x)):
        (lo, hi), size = extent(matrix, i), 0.0
        for p in range(lo, hi):
            size += abs(matrix.data[p]) if x[matrix.indices[p]] != 0.0 else 0.0
        if x[i] != 0.0 and size >= DOMINANT_ROW_DIAGONALS * diagonal[i]:
            return False
    return True


@kernel
def _mark_places(matrix: Csr, members: Indices, places: Indices) -> int:
    """Each member's place among them, and -1 for the rest. Return the entries of the members' rows."""
    for j in range(len(places)):
        places[j] = -1
    room = 0
    for a in range(len(members)):
        places[members[a]] = a
        lo, hi = extent(matrix, intp(members[a]))
        room += hi - lo
    return room


@kernel
def _copy_rows(matrix: Csr, members: Indices, places: Indices, block: Csr) -> int:
    block.indptr[0] = filled = 0
    for a in range(len(members)):
        lo, hi = extent(matrix, intp(members[a]))
        for p in range(lo, hi):
            place = places[matrix.indices[p]]
            if place >= 0:
                block.data[filled], block.indices[filled] = matrix.data[p], place
                filled += 1
        block.indptr[a + 1] = filled
    return filled


def inflow(matrix: Csr, i: int, x: Floats) -> float:
    lo, hi = extent(matrix, i)
    return row_product(matrix, lo, hi, x)


def restrict(matrix: Csr, members: Indices) -> Csr:
    places, width = np.empty(len(matrix.indptr) - 1, np.int32), matrix.indices.dtype
    room = _mark_places(matrix, members, places)
    block = Csr(np.empty(room), np.empty(room, width), np.empty(len(members) + 1, width))
    filled = _copy_rows(matrix, members, places, block)
    return Csr(read_only(block.data[:filled]), read_only(block.indices[:filled]), read_only(block.indptr))


@helper
def _place_among(members: Indices, j: int) -> int:
    for a in range(len(members)):
        if intp(members[a]) == j:
            return a
    return -1


@kernel
def fill_block(matrix: Csr, members: Indices, columns: Floats) -> None:
    n, k = len(matrix.indptr) - 1, len(members)
    places = np.empty(n if k * k > n else 0, np.int32)  # a small block must not cost O(n)
    if len(places):
        _mark_places(matrix, members, places)
    for b in range(k):
        for a in range(k):
            columns[b, a] = 0.0
    for a in range(k):
        lo, hi = extent(matrix, intp(members[a]))
        for p in range(lo, hi):
            j = intp(matrix.indices[p])
            place = places[j] if len(places) else _place_among(members, j)
            if place >= 0:
                columns[place, a] += matrix.data[p]
