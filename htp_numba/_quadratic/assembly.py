"""The matrix [[P, C'], [-C, 0]] of the optimality conditions, in one compiled call."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .._compile import Floats, Indices, helper, intp, link, read_only
from .._core.structure import symmetrising_signs
from .._matrix.base import Matrix
from .._matrix.csr import SparseMatrix, csr_storage

# What the assembly finds out. With the first two, nothing is assembled.
FAULTY, ASYMMETRIC, UNPROVED, CONVEX = range(4)
_ASYMMETRY = 1e-10  # of a row's magnitudes; more than this is no rounding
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


def block_of(array: Any) -> Block:
    """For a 2-D float64 array, or a float64 CSR or CSC matrix."""
    if type(array) is np.ndarray:
        by_columns = array.flags.f_contiguous
        data = read_only(array.ravel("F" if by_columns else "C"))
        return Block(data, _NO_INDICES, _NO_INDICES, len(array), array.shape[1], by_columns)
    indices, indptr = (read_only(np.ascontiguousarray(a, np.int32)) for a in (array.indices, array.indptr))
    rows, columns = map(int, array.shape)
    return Block(
        read_only(np.ascontiguousarray(array.data)), indices, indptr, rows, columns, array.format == "csc"
    )


def no_entries(rows: int, columns: int) -> Block:
    return Block(
        read_only(np.empty(0)), _NO_INDICES, read_only(np.zeros(rows + 1, np.int32)), rows, columns, False
    )


@helper
def _list_entries(block: Block, offset: int, places: Indices, values: Floats, count: int) -> int:
    """Append the nonzeros' places and values. Return their new count, or -1 for a faulty block."""
    data, indices, indptr, rows, columns, by_columns = block
    lines, length, is_dense = (
        columns if by_columns else rows,
        rows if by_columns else columns,
        len(indptr) == 0,
    )
    if not is_dense and (len(indptr) != lines + 1 or len(indices) != len(data) or indptr[0] != 0):
        return -1
    for line in range(lines):
        lo, hi = (
            (line * length, (line + 1) * length) if is_dense else (intp(indptr[line]), intp(indptr[line + 1]))
        )
        if not lo <= hi <= len(data):
            return -1
        for p in range(lo, hi):
            other = p - lo if is_dense else intp(indices[p])
            if not (0 <= other < length and abs(data[p]) < np.inf):
                return -1
            places[0, count], places[1, count] = (
                offset + (other if by_columns else line),
                line if by_columns else other,
            )
            values[count], count = data[p], count + (data[p] != 0.0)
    return count


@helper
def _judge(places: Indices, values: Floats, diagonal: Floats, n: int) -> int:
    """Compare P and P' on an uneven vector, and see whether the diagonal dominates."""
    sums, probe, verdict = np.zeros((3, n)), np.empty(n), CONVEX
    for p in range(len(values)):
        diagonal[places[0, p]] += values[p] if places[0, p] == places[1, p] else 0.0
    for i in range(n):
        probe[i] = (1.0 + (0.7548776662 * i * (i + 0.37)) % 1.0) / np.sqrt(abs(diagonal[i]) or 1.0)
    for p in range(len(values)):
        i, j, value = places[0, p], places[1, p], values[p]
        sums[0, i] += value * probe[j]
        sums[0, j] -= value * probe[i]
        sums[1, i] += abs(value) * probe[j]
        sums[2, i] += abs(value)
    for i in range(n):
        if abs(sums[0, i]) > _ASYMMETRY * sums[1, i]:
            return ASYMMETRIC
        verdict = verdict if sums[2, i] <= 2.0 * diagonal[i] else UNPROVED
    return verdict


@link
def _assemble(P: Block, G: Block, A: Block, copies: int, out: Any, row_sizes: Floats) -> int:
    """C stacks so many copies of G, and A. `out` holds the three CSR arrays."""
    (data, indices, indptr), n, order = out, P.rows, len(row_sizes)
    room = len(P.data) + copies * len(G.data) + len(A.data) + 1
    places, values, count, in_p, offset = np.empty((2, room), np.int32), np.empty(room), intp(0), 0, intp(0)
    for k in range(copies + 2):
        block = P if k == 0 else G if k <= copies else A
        count, offset = _list_entries(block, offset, places, values, count), offset + block.rows
        if count < 0:
            return FAULTY
        in_p = count if k == 0 else in_p
    verdict, ends = _judge(places, values[:in_p], row_sizes, n), np.zeros(order, np.intp)
    for p in range(count):
        ends[places[0, p]] += 1
        ends[places[1, p]] += p >= in_p
    indptr[0] = 0
    for i in range(order):
        indptr[i + 1], ends[i] = indptr[i] + ends[i], indptr[i]
    for p in range(count):
        i, j, value = places[0, p], places[1, p], values[p]
        data[ends[i]], indices[ends[i]], ends[i] = value if p < in_p else -value, j, ends[i] + 1
        row_sizes[i] -= 0.0 if row_sizes[i] > 0.0 else abs(value)
        if p >= in_p:
            data[ends[j]], indices[ends[j]], ends[j] = value, i, ends[j] + 1
            row_sizes[j] -= 0.0 if row_sizes[j] > 0.0 else abs(value)
    return verdict


def assemble(P: Block, G: Block, A: Block, copies: int) -> tuple[Matrix | None, int]:
    """The matrix, and what was found out about the blocks."""
    order = P.rows + copies * G.rows + A.rows
    room = len(P.data) + 2 * (copies * len(G.data) + len(A.data))
    data, indices, indptr = out = np.empty(room), np.empty(room, np.int32), np.empty(order + 1, np.int32)
    row_sizes, signs = np.zeros(order), np.ones(order)
    if (verdict := _assemble(P, G, A, copies, out, row_sizes)) < UNPROVED:
        return None, verdict
    matrix = SparseMatrix(csr_storage(data[: indptr[-1]], indices[: indptr[-1]], indptr))
    matrix.row_sizes, matrix.is_program, signs[P.rows :] = row_sizes, True, -1.0
    matrix.tell(symmetrising_signs, signs)
    return matrix, verdict
