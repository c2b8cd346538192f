"""Dense storage. `primitives` says what each of the functions must do."""

from __future__ import annotations

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numba import typeof, types
from numba.extending import typeof_impl
from scipy.linalg import blas

from .._arrays import require_finite
from .._compile import Floats, Indices, flag, helper, kernel, link, read_only, record
from .base import SMALL_ORDER, Matrix, Operand, Terms
from .finite import is_finite_array

_SLAB_ENTRIES = 1 << 18  # A slab of |M| stays in cache.
_PATTERN_SHARE = 0.75  # With a larger share of nonzeros, a matrix has no independent parts worth finding.
_ENTRIES_PER_CACHE_LINE = 6  # With a denser x, a row's product touches most cache lines anyway.
_NS_PER_COLUMN_ENTRY = 0.2
_NS_PER_ROW_ENTRY = 0.25
_NS_PER_PICKED_ENTRY = 1.5
_CACHED_ORDER = 512  # A smaller matrix is as quick to read across its lines as along them.
_SYMMETRY_SAMPLE_ENTRIES = 8  # If they match, symmetry is a fair guess.


class Dense(NamedTuple):
    """A C-contiguous array whose lines are M's rows, or its columns if `by_columns`."""

    values: Floats
    by_columns: bool

    @property
    def kind(self) -> str:
        return "dense"


@typeof_impl.register(Dense)
def _type_as_read_only(matrix: Dense, _context: Any) -> Any:
    """Type every `Dense` as read-only, so that the smallest calls need no view to share one compilation."""
    return types.NamedTuple((typeof(read_only(matrix.values)), types.boolean), Dense)


class DenseMatrix(Matrix):
    is_scanned = False  # the chain can do that in its own call

    def __init__(self, array: Floats) -> None:
        flags, self.n, self.entries = array.flags, len(array), array.size
        by_columns = flags.fnc  # column-major, and not row-major as well
        lines = array.T if by_columns else array if flags.c_contiguous else array.copy()
        self.storage = record(Dense, (lines, by_columns))

    def scan(self, check_finite: bool, name: str) -> None:
        if self.n <= SMALL_ORDER:  # in one thread: waking another can take longer than the whole solve
            self.row_sizes = np.empty(self.n)
            is_finite = scan(self.storage, self.row_sizes, check_finite)
        else:
            is_finite = not check_finite or is_finite_array(self.storage.values)
        if not is_finite:
            require_finite(self._array, name)
        self.is_scanned = True

    @property
    def _array(self) -> Floats:
        return self.storage.values.T if self.storage.by_columns else self.storage.values

    @cached_property
    def diagonal(self) -> Floats:
        return self.storage.values.diagonal().copy()

    def dot(self, x: Floats, *, transposed: bool = False) -> Floats:
        if x.ndim > 1 or not self.n:
            return (self._array.T if transposed else self._array) @ x
        # SciPy's BLAS, which also factors: NumPy's has its own threads, and the two would spin against
        # each other.
        return blas.dgemv(1.0, self.storage.values.T, x, trans=transposed == self.storage.by_columns)

    def abs_dot(self, x: Floats, *, transposed: bool = False) -> Floats:
        (lines, by_columns), out = self.storage, np.zeros(self.n)
        height = max(1, _SLAB_ENTRIES // max(self.n, 1))
        for lo in range(0, self.n, height):
            slab = np.abs(lines[lo : lo + height])
            if transposed == by_columns:
                out[lo : lo + height] = slab @ x
            else:
                out += x[lo : lo + height] @ slab
        return out

    def block(self, rows: Indices, columns: Indices) -> Floats:
        if self.storage.by_columns:
            return self.storage.values[columns[:, None], rows].T
        return self.storage.values[rows[:, None], columns]

    def toarray(self) -> Floats:
        return self._array.copy("K")

    def scaled(self, rows: Floats, columns: Floats, members: Indices | None = None) -> DenseMatrix:
        part = slice(None) if members is None else members
        array = self.toarray() if members is None else self.block(members, members)
        array *= rows[part, None]
        array *= columns[part]
        return DenseMatrix(array)

    def transposed(self) -> DenseMatrix:
        return DenseMatrix(self._array.T)

    @property
    def symmetric_storage(self) -> Dense:
        return Dense(self.storage.values, True)

    def pattern(self) -> Any:
        if np.count_nonzero(self.storage.values) > _PATTERN_SHARE * self.entries:
            return None
        return abs(sp.csr_array(self._array))


@link
def scan(matrix: Dense, row_sizes: Floats, check_finite: bool) -> bool:
    """Fill in `Matrix.row_sizes`. Return False if there is a NaN or inf, and `check_finite` is set."""
    values, n, total = matrix.values, len(row_sizes), 0.0
    for i in range(n):
        if check_finite:
            for j in range(n):
                total += 0.0 * values[i, j]
        size = values[i, i]
        if size == 0.0 and matrix.by_columns:
            for j in range(n):
                size -= abs(values[j, i])
        elif size == 0.0:
            for j in range(n):
                size -= abs(values[i, j])
        row_sizes[i] = size
    return total == 0.0


def prepare(matrix: Dense, x: Floats, operand: Operand) -> int:
    count = 0
    for j in range(len(x)):
        operand.support[count] = j
        operand.packed[count] = x[j]
        count += x[j] != 0.0
    return count


def product_cost(matrix: Dense, count: int) -> float:
    n = len(matrix.values)
    if matrix.by_columns:
        return _NS_PER_COLUMN_ENTRY * n * count
    return (
        _NS_PER_ROW_ENTRY * n * n if _ENTRIES_PER_CACHE_LINE * count > n else _NS_PER_PICKED_ENTRY * n * count
    )


def product_rows(
    matrix: Dense, x: Floats, operand: Operand, count: int, lo: int, out: Floats, size: Floats | None
) -> None:
    support, packed = operand
    if matrix.by_columns:
        _add_columns(matrix.values, operand, count, lo, out, size)
        return
    for i in range(len(out)):
        row = matrix.values[lo + i]
        total = magnitude = 0.0
        if _ENTRIES_PER_CACHE_LINE * count > len(x):
            for j in range(len(x)):
                term = row[j] * x[j]
                total += term
                magnitude += abs(term)
        else:
            for k in range(count):
                term = row[support[k]] * packed[k]
                total += term
                magnitude += abs(term)
        out[i] = total
        if size is not None:
            size[i] = magnitude


@kernel
def _add_columns(
    columns: Floats, operand: Operand, count: int, lo: int, out: Floats, size: Floats | None
) -> None:
    (support, packed), hi = operand, lo + len(out)
    for i in range(len(out)):
        out[i] = 0.0
        if size is not None:
            size[i] = 0.0
    # Four columns to a pass over `out`; the last pass repeats a column with weight zero.
    for k in range(0, count, 4):
        a, xa = columns[support[k]][lo:hi], packed[k]
        b, xb = (columns[support[k + 1]][lo:hi], packed[k + 1]) if k + 1 < count else (a, 0.0)
        c, xc = (columns[support[k + 2]][lo:hi], packed[k + 2]) if k + 2 < count else (a, 0.0)
        d, xd = (columns[support[k + 3]][lo:hi], packed[k + 3]) if k + 3 < count else (a, 0.0)
        for i in range(len(out)):
            ta, tb, tc, td = a[i] * xa, b[i] * xb, c[i] * xc, d[i] * xd
            out[i] += ta + tb + tc + td
            if size is not None:
                size[i] += abs(ta) + abs(tb) + abs(tc) + abs(td)


def row_terms(matrix: Dense, x: Floats, support: Indices, operand: Operand, i: int, terms: Terms) -> int:
    count = 0
    for j in support:
        term = (matrix.values[j, i] if matrix.by_columns else matrix.values[i, j]) * x[j]
        terms.columns[count], terms.values[count] = j, term
        count += term != 0.0
    return count


def column(matrix: Dense, j: int, out: Floats) -> float:
    for i in range(len(out)):
        out[i] = matrix.values[j, i] if matrix.by_columns else matrix.values[i, j]
    return _NS_PER_PICKED_ENTRY * len(out)


def balance(matrix: Dense, rows: Floats, units: Floats, sums: Floats) -> None:
    along, across = (units, rows) if matrix.by_columns else (rows, units)
    for i in range(len(sums)):
        line, total = matrix.values[i], 0.0
        for j in range(len(line)):
            total += abs(line[j]) * across[j]
        along[i] = weight = 1.0 / total if total > 0.0 else along[i]
        for j in range(len(line)):
            sums[j] += abs(line[j]) * weight
    for j in range(len(sums)):
        across[j] = 1.0 / sums[j] if sums[j] > 0.0 else across[j]


@kernel
def fill_block(matrix: Dense, members: Indices, columns: Floats) -> None:
    k = len(members)
    for a in range(k):
        line = matrix.values[members[a]]
        if matrix.by_columns:
            for b in range(k):
                columns[a, b] = line[members[b]]
        else:
            for b in range(k):
                columns[b, a] = line[members[b]]


@helper
def from_columns(columns: Floats) -> Dense:
    return Dense(read_only(columns), flag(True))


def restrict(matrix: Dense, members: Indices) -> Dense:
    columns = np.empty((len(members), len(members)))
    fill_block(matrix, members, columns)
    return from_columns(columns)


def assuming_symmetry(matrix: Dense, block: Dense) -> tuple[Dense, bool]:
    k = len(block.values)
    worthwhile = (
        not matrix.by_columns and k > _SYMMETRY_SAMPLE_ENTRIES and len(matrix.values) >= _CACHED_ORDER
    )
    if worthwhile:
        for a in range(_SYMMETRY_SAMPLE_ENTRIES):
            worthwhile = worthwhile and bool(block.values[a, k - 1] == block.values[k - 1, a])
    return Dense(matrix.values, matrix.by_columns or worthwhile), worthwhile


def transposed(matrix: Dense) -> Dense:
    return Dense(matrix.values, not matrix.by_columns)
