"""The matrix [[P, C'], [-C, 0]] of the optimality conditions."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .._compile import Code, Floats, Indices, helper, intp, read_only, record


class Verdict(Code):
    """What the assembly finds out about a program. With the first three, its matrix is of no use."""

    FAULTY = 0
    DUPLICATES = 1  # Some entries are stored as several terms, which must be summed first.
    ASYMMETRIC = 2
    UNPROVED = 3  # P may or may not be convex.
    CONVEX = 4


_ASYMMETRY = 1e-10  # A difference above this share of a row's magnitudes is no rounding.
_IRRATIONAL = 0.7548776662  # The multiples of this number have fractional parts without a pattern.
_NO_INDICES = read_only(np.empty(0, np.int32))


class Block(NamedTuple):
    """Compressed lines, which are rows or columns. A dense block has no indices."""

    data: Floats
    indices: Indices
    indptr: Indices
    rows: int
    columns: int
    by_columns: bool

    @property
    def kind(self) -> str:
        return "block"

    def to_scipy(self) -> Any:
        shape = self.rows, self.columns
        if not len(self.indptr):
            return sp.csr_array(self.data.reshape(shape, order="F" if self.by_columns else "C"))
        make = sp.csc_array if self.by_columns else sp.csr_array
        return sp.csr_array(make((self.data, self.indices, self.indptr), shape), copy=True)


class Assembled(NamedTuple):
    """The three CSR arrays, of which the first two have room to spare, and `Matrix.row_sizes`."""

    data: Floats
    indices: Indices
    indptr: Indices
    row_sizes: Floats


def block_of(array: Any) -> Block:
    """Wrap a 2-D float64 array, or a float64 CSR or CSC matrix."""
    if type(array) is np.ndarray:
        by_columns = array.flags.f_contiguous
        data = read_only(array.ravel("F" if by_columns else "C"))
        return Block(data, _NO_INDICES, _NO_INDICES, len(array), array.shape[1], by_columns)
    (rows, columns), data = array.shape, read_only(np.ascontiguousarray(array.data))
    indices = read_only(np.ascontiguousarray(array.indices, np.int32))
    indptr = read_only(np.ascontiguousarray(array.indptr, np.int32))
    return record(Block, (data, indices, indptr, int(rows), int(columns), array.format == "csc"))


def with_duplicates_summed(block: Block) -> Block:
    array = block.to_scipy()
    array.sum_duplicates()
    return block_of(array)


def no_entries(rows: int, columns: int) -> Block:
    return Block(
        read_only(np.empty(0)), _NO_INDICES, read_only(np.zeros(rows + 1, np.int32)), rows, columns, False
    )


@helper
def _is_well_formed(block: Block) -> bool:
    _, indices, indptr, rows, columns, by_columns = block
    lines, length, faults = columns if by_columns else rows, rows if by_columns else columns, 0
    if len(indptr) == 0:
        return True
    if len(indptr) != lines + 1 or not 0 == indptr[0] <= indptr[lines] <= len(indices) == len(block.data):
        return False
    for line in range(lines):
        faults += indptr[line] > indptr[line + 1]
    for p in range(indptr[lines]):
        faults += (indices[p] < 0) | (indices[p] >= length)
    return faults == 0


@helper
def _copy_line(block: Block, line: int, places: Indices, values: Floats, count: int) -> int:
    """Append the nonzeros of a line, and return their new count."""
    (data, indices, indptr, rows, columns, by_columns), filled = block, np.uint64(count)
    length, is_dense = rows if by_columns else columns, len(indptr) == 0
    first = np.uint64(line * length if is_dense else indptr[line])
    for p in range(first, np.uint64((line + 1) * length if is_dense else indptr[line + 1])):
        if data[p] != 0.0:
            places[filled], values[filled] = p - first if is_dense else np.uint64(indices[p]), data[p]
            filled += np.uint64(1)
    return intp(filled)


@helper
def _list_entries(block: Block, offset: int, places: Indices, values: Floats, count: int) -> int:
    """Append the rows, the columns and the values of the nonzeros. Return their new count."""
    lines, others = (places[1], places[0]) if block.by_columns else (places[0], places[1])
    first = count
    for line in range(block.columns if block.by_columns else block.rows):
        before, count = count, _copy_line(block, line, others, values, count)
        for p in range(before, count):
            lines[p] = line
    for p in range(first, count):
        places[0, p] += offset
    return count


@helper
def _judge(out: Assembled, ends: Indices, n: int) -> Verdict:
    """Compare P and P' on an uneven vector, and see whether the diagonal dominates.

    Row i of P ends before ends[i]. Its diagonal entry goes to `row_sizes`.
    """
    (data, indices, indptr, diagonal), verdict = out, Verdict.CONVEX
    probe, differences, sizes = np.empty(n), np.zeros(n), np.empty(n)
    for i in range(n):
        entry = magnitude = 0.0
        for p in range(np.uint64(indptr[i]), np.uint64(ends[i])):
            entry, magnitude = entry + (data[p] if intp(indices[p]) == i else 0.0), magnitude + abs(data[p])
        turns = _IRRATIONAL * i * (i + _IRRATIONAL)
        diagonal[i], probe[i] = entry, (1.0 + turns - np.floor(turns)) / np.sqrt(abs(entry) or 1.0)
        verdict = min(verdict, Verdict.CONVEX if magnitude <= 2.0 * entry else Verdict.UNPROVED)
    for i in range(n):
        total, size, weight = 0.0, 0.0, probe[i]
        for p in range(np.uint64(indptr[i]), np.uint64(ends[i])):
            term = data[p] * probe[indices[p]]
            total, size = total + term, size + abs(term)
            differences[indices[p]] -= data[p] * weight
        differences[i], sizes[i] = differences[i] + total, size
    for i in range(n):
        verdict = Verdict.ASYMMETRIC if abs(differences[i]) > _ASYMMETRY * sizes[i] else verdict
    return verdict


@helper
def assemble(P: Block, G: Block, A: Block, copies: int, out: Assembled) -> Verdict:
    """C stacks G `copies` times, and then A. Return what was found out about the blocks."""
    if not (_is_well_formed(P) and _is_well_formed(G) and _is_well_formed(A)):
        return Verdict.FAULTY
    (data, indices, indptr, row_sizes), n = out, P.rows
    room, count, offset = copies * len(G.data) + len(A.data), intp(0), n
    places, values, ends = np.empty((2, room), np.uint32), np.empty(room), np.zeros(len(row_sizes), np.intp)
    for k in range(copies + 1):
        block = G if k < copies else A
        count, offset = _list_entries(block, offset, places, values, count), offset + block.rows
    for p in range(count):
        ends[places[0, p]] += 1
        ends[places[1, p]] += 1
    indptr[0] = 0
    for i in range(len(row_sizes)):  # P's columns serve as well as its rows
        end = _copy_line(P, i, indices, data, intp(indptr[i])) if i < n else intp(indptr[i])
        indptr[i + 1], ends[i], row_sizes[i] = end + ends[i], end, 0.0
    verdict, zero = _judge(out, ends, n), 0.0
    for p in range(count):
        i, j, value = places[0, p], places[1, p], values[p]
        data[ends[i]], indices[ends[i]], ends[i] = -value, j, ends[i] + 1
        data[ends[j]], indices[ends[j]], ends[j] = value, i, ends[j] + 1
    for i in range(len(row_sizes)):
        magnitude = 0.0
        for p in range(np.uint64(indptr[i]), np.uint64(indptr[i + 1])):
            magnitude += abs(data[p])
            zero += 0.0 * data[p]
        row_sizes[i] = row_sizes[i] or -magnitude
    return verdict if zero == 0.0 else Verdict.FAULTY
