"""Storage as diag(d) + U V'. `primitives` says what each of the functions must do."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._compile import Floats, Indices, kernel, read_only
from .base import Matrix, Operand, Terms
from .dense import Dense, DenseMatrix, from_columns

_PRODUCT_NS_PER_ROW = 2.0
_PRODUCT_NS_PER_ENTRY = 0.5  # of a factor
_SLAB_ENTRIES = 1 << 18  # A slab of |U| or |V| stays in cache.


class Factored(NamedTuple):
    left: Floats
    right: Floats
    shift: Floats

    @property
    def kind(self) -> str:
        return "factored"


class FactoredMatrix(Matrix):
    factors: Factored

    def __init__(self, left: Floats, right: Floats, shift: Floats) -> None:
        self.n, self.entries = len(shift), 2 * left.size + len(shift)
        self.storage = self.factors = Factored(read_only(left), read_only(right), read_only(shift))

    @cached_property
    def diagonal(self) -> Floats:
        left, right, shift = self.factors
        with np.errstate(all="ignore"):
            return np.einsum("ij,ij->i", left, right) + shift

    def _sides(self, transposed: bool) -> tuple[Floats, Floats]:
        left, right, _ = self.factors
        return (right, left) if transposed else (left, right)

    def dot(self, x: Floats, *, transposed: bool = False) -> Floats:
        left, right = self._sides(transposed)
        return (self.factors.shift * x.T).T + left @ (right.T @ x)

    def abs_dot(self, x: Floats, *, transposed: bool = False) -> Floats:
        left, right = self._sides(transposed)
        height = max(1, _SLAB_ENTRIES // max(1, left.shape[1]))
        slabs = [slice(lo, lo + height) for lo in range(0, self.n, height)]
        inner = sum(x[slab] @ np.abs(right[slab]) for slab in slabs)
        return np.abs(self.factors.shift) * x + np.concatenate([np.abs(left[slab]) @ inner for slab in slabs])

    def block(self, rows: Indices, columns: Indices) -> Floats:
        left, right, shift = self.factors
        everything = len(columns) == self.n and bool((np.diff(columns) > 0).all())  # spares a copy of V
        array = left[rows] @ (right if everything else right[columns]).T
        if shift[rows].any():
            shared, row_places, column_places = np.intersect1d(rows, columns, return_indices=True)
            array[row_places, column_places] += shift[shared]
        return array

    def transposed(self) -> FactoredMatrix:
        return FactoredMatrix(*self._sides(True), self.factors.shift)

    def part(self, members: Indices) -> Matrix:
        """Written out if that takes less room than the factors."""
        is_small = len(members) <= 2 * self.factors.left.shape[1]
        return DenseMatrix(self.block(members, members)) if is_small else super().part(members)

    def scaled(self, rows: Floats, columns: Floats, members: Indices | None = None) -> FactoredMatrix:
        part = slice(None) if members is None else members
        (left, right, shift), rows, columns = self.factors, rows[part], columns[part]
        return FactoredMatrix(
            rows[:, None] * left[part], columns[:, None] * right[part], rows * shift[part] * columns
        )


def packed_length(matrix: Factored, n: int) -> int:
    return 2 * matrix.left.shape[1]


def prepare(matrix: Factored, x: Floats, operand: Operand) -> int:
    """Pack V'x, followed by |V|'|x|."""
    rank = matrix.right.shape[1]
    for r in range(2 * rank):
        operand.packed[r] = 0.0
    signed, absolute = operand.packed[:rank], operand.packed[rank:]
    count = 0
    for j in range(len(x)):
        if x[j] != 0.0:
            count += 1
            row, value = matrix.right[j], x[j]
            for r in range(rank):
                term = row[r] * value
                signed[r] += term
                absolute[r] += abs(term)
    return count


def product_cost(matrix: Factored, count: int) -> float:
    return (len(matrix.left) + count) * (_PRODUCT_NS_PER_ROW + _PRODUCT_NS_PER_ENTRY * matrix.left.shape[1])


def product_rows(
    matrix: Factored, x: Floats, operand: Operand, count: int, lo: int, out: Floats, size: Floats | None
) -> None:
    rank = matrix.left.shape[1] if count else 0
    signed, absolute = operand.packed[:rank], operand.packed[rank:]
    for i in range(len(out)):
        row = matrix.left[lo + i]
        total = matrix.shift[lo + i] * x[lo + i]
        magnitude = abs(total)
        for r in range(rank):
            total += row[r] * signed[r]
            magnitude += abs(row[r]) * absolute[r]
        out[i] = total
        if size is not None:
            size[i] = magnitude


def inner_rows(matrix: Factored) -> int:
    return matrix.left.shape[1]


def row_terms(matrix: Factored, x: Floats, support: Indices, operand: Operand, i: int, terms: Terms) -> int:
    """Magnitudes only. Entry r of V'x counts as variable n + r, which row n + r defines."""
    n, rank, count = len(x), matrix.left.shape[1], 0
    for k in range(rank if i < n else len(support)):
        if i < n:
            j, size = n + k, abs(matrix.left[i, k]) * operand.packed[rank + k]
        else:
            j, size = support[k], abs(matrix.right[support[k], i - n] * x[support[k]])
        terms.columns[count], terms.values[count] = j, size
        count += size > 0.0
    own = abs(matrix.shift[i] * x[i]) if i < n else operand.packed[rank + i - n]
    terms.columns[count], terms.values[count] = i, own
    return count + (own > 0.0)


def column(matrix: Factored, j: int, out: Floats) -> float:
    right = matrix.right[j]
    for i in range(len(out)):
        left, total = matrix.left[i], 0.0
        for r in range(len(left)):
            total += left[r] * right[r]
        out[i] = total
    out[j] += matrix.shift[j]
    return len(out) * (_PRODUCT_NS_PER_ROW + _PRODUCT_NS_PER_ENTRY * len(right))


def balance(matrix: Factored, rows: Floats, units: Floats, sums: Floats) -> None:
    """The factors' row sizes stand in for the entries."""
    for i in range(len(rows)):
        left = right = 0.0
        for r in range(matrix.left.shape[1]):
            left += matrix.left[i, r] ** 2
            right += matrix.right[i, r] ** 2
        shift = abs(matrix.shift[i])
        rows[i] = (left + shift) ** -0.5 if left + shift > 0.0 else 1.0
        units[i] = (right + shift) ** -0.5 if right + shift > 0.0 else 1.0


@kernel
def fill_block(matrix: Factored, members: Indices, columns: Floats) -> None:
    """Four columns at a time, which reads U a quarter as often. The last pass repeats a column."""
    last = len(members) - 1
    for b0 in range(0, last + 1, 4):
        b1, b2, b3 = min(b0 + 1, last), min(b0 + 2, last), min(b0 + 3, last)
        v0, v1 = matrix.right[members[b0]], matrix.right[members[b1]]
        v2, v3 = matrix.right[members[b2]], matrix.right[members[b3]]
        for a in range(last + 1):
            left = matrix.left[members[a]]
            t0 = t1 = t2 = t3 = 0.0
            for r in range(len(left)):
                t0, t1 = t0 + left[r] * v0[r], t1 + left[r] * v1[r]
                t2, t3 = t2 + left[r] * v2[r], t3 + left[r] * v3[r]
            columns[b0, a], columns[b1, a], columns[b2, a], columns[b3, a] = t0, t1, t2, t3
    for b in range(last + 1):
        columns[b, b] += matrix.shift[members[b]]


def restrict(matrix: Factored, members: Indices) -> Dense:
    columns = np.empty((len(members), len(members)))
    fill_block(matrix, members, columns)
    return from_columns(columns)


def transposed(matrix: Factored) -> Factored:
    return Factored(matrix.right, matrix.left, matrix.shift)
