"""The matrix A of a least-squares problem: a dense array, a sparse one or an operator."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from ..._compile import Floats, Indices

T = TypeVar("T")

DENSE_ENTRIES = 3e7  # An array with more entries is formed only if the caller has given it so.
_SMALL_ENTRIES = 1e5  # A sparse matrix with no more entries is faster as a dense one.
# An operator is written out if that takes no more products, as a search takes as many.
_WRITTEN_OUT_PRODUCTS = 1000
_LENGTH_PROBES = 24  # They give an operator's column lengths to about 15%.
_CHANCE_VARIANCE_FACTOR = 1.5  # Up to this multiple of that estimate's variance is put down to chance.
_SAFE_SQUARES = 1e-280, 1e280  # A sum of squares between these has neither overflowed nor lost digits.
_COLUMNS_PER_GATHERED = 16  # For a sparser x, copying its columns beats the whole product.


def rectangular(array: Any) -> "Rectangular":
    """Choose the storage. An operator's products must be checked already."""
    m, n = array.shape
    if isinstance(array, np.ndarray):
        return DenseColumns(array)
    if sp.issparse(array):
        return (
            DenseColumns(array.toarray()) if m * n <= _SMALL_ENTRIES else SparseColumns(sp.csc_array(array))
        )
    if m * n <= DENSE_ENTRIES and min(m, n) <= _WRITTEN_OUT_PRODUCTS:
        if not m * n:
            return DenseColumns(np.zeros((m, n)))
        return DenseColumns(array @ np.eye(n) if n <= m else (array.T @ np.eye(m)).T)
    return Rectangular(array)


class Rectangular:
    """An operator, of which only products are known. The subclasses also have their columns."""

    has_columns = False

    def __init__(self, array: Any) -> None:
        self.array, self._transposed, self.shape = array, array.T, array.shape
        self._made: dict[Any, Any] = {}

    def once(self, make: Callable[["Rectangular"], T]) -> T:
        """Return what `make` makes of A alone, which all right sides share."""
        if make not in self._made:
            self._made[make] = make(self)
        return self._made[make]

    def dot(self, x: Floats) -> Floats:
        return self.array @ x

    def transposed_dot(self, y: Floats) -> Floats:
        return self._transposed @ y

    def terms(self, x: Floats) -> Floats:
        """Estimate |A||x|, which bounds the rounding errors of A x."""
        return np.full(self.shape[0], self.lengths @ np.abs(x) / np.sqrt(max(self.shape[0], 1)))

    def can_copy(self, count: int) -> bool:
        """Whether a dense copy of `count` columns is affordable."""
        return self.has_columns and self.shape[0] * count <= DENSE_ENTRIES

    def rows_of(self, members: Indices) -> Indices | slice:
        """Give the rows in which these columns may have entries."""
        return slice(None)

    def columns(self, members: Indices, rows: Indices | slice = slice(None)) -> Floats:
        raise TypeError("an operator has no columns")

    def gram(self, members: Indices) -> Floats:
        """Multiply these columns, scaled to length 1, with each other."""
        columns = self.columns(members)
        columns /= self.lengths[members]
        return columns.T @ columns

    def with_row(self, value: float) -> "Rectangular":
        """Append a row whose entries all have this value."""
        (m, n), dot, transposed_dot = self.shape, self.dot, self.transposed_dot
        operator = LinearOperator(
            (m + 1, n),
            lambda x: np.append(dot(x), value * x.sum()),
            lambda y: transposed_dot(y[:-1]) + value * y[-1],
            dtype=float,
        )
        longer = Rectangular(operator)
        longer.__dict__["lengths"] = np.hypot(self.lengths, value)
        return longer

    @cached_property
    def lengths(self) -> Floats:
        """The length of each column. A column of zeros gets that of the shortest other one."""
        lengths = self.measured_lengths()
        return np.where(lengths > 0, lengths, lengths[lengths > 0].min() if lengths.any() else 1.0)

    def measured_lengths(self) -> Floats:
        """Estimate them from products, and shrink their logarithms towards the mean by their known error.

        Lengths that are off by chance would favour some columns, and that spoils recovery.
        """
        rng, lengths = np.random.default_rng(0), np.zeros(self.shape[1])
        for _ in range(_LENGTH_PROBES):
            lengths = np.hypot(lengths, self.transposed_dot(rng.choice([-1.0, 1.0], self.shape[0])))
        if len(logs := np.log(lengths[lengths > 0])):
            trust = max(0.0, 1 - _CHANCE_VARIANCE_FACTOR / (2 * _LENGTH_PROBES) / (logs.var() or 1.0))
            lengths[lengths > 0] = np.exp(logs.mean() + trust * (logs - logs.mean()))
        return lengths / np.sqrt(_LENGTH_PROBES)


class DenseColumns(Rectangular):
    has_columns = True

    def dot(self, x: Floats) -> Floats:
        support = np.flatnonzero(x if x.ndim == 1 else x.any(axis=1))
        return (
            self.array[:, support] @ x[support]
            if _COLUMNS_PER_GATHERED * len(support) < len(x)
            else self.array @ x
        )

    def terms(self, x: Floats) -> Floats:
        return np.abs(self.array[:, x != 0]) @ np.abs(x[x != 0])

    def can_copy(self, count: int) -> bool:
        return True

    def columns(self, members: Indices, rows: Indices | slice = slice(None)) -> Floats:
        return self.array[rows][:, members]

    def with_row(self, value: float) -> Rectangular:
        return DenseColumns(np.vstack([self.array, np.full(self.shape[1], value)]))

    def measured_lengths(self) -> Floats:
        squares = np.einsum("ij,ij->j", self.array, self.array)
        lengths, is_unsafe = np.sqrt(squares), squares != np.clip(squares, *_SAFE_SQUARES)
        lengths[is_unsafe] = np.hypot.reduce(self.array[:, is_unsafe], axis=0, initial=0.0)
        return lengths


class SparseColumns(Rectangular):
    """A CSC array."""

    has_columns = True

    def terms(self, x: Floats) -> Floats:
        return abs(self.array) @ np.abs(x)

    def rows_of(self, members: Indices) -> Indices | slice:
        return np.flatnonzero(np.bincount(self.array[:, members].indices, minlength=self.shape[0]))

    def columns(self, members: Indices, rows: Indices | slice = slice(None)) -> Floats:
        return self.array[:, members][rows].toarray()

    def gram(self, members: Indices) -> Floats:
        columns = self.array[:, members]
        columns.data = columns.data / np.repeat(self.lengths[members], np.diff(columns.indptr))
        return (columns.T @ columns).toarray(order="C")

    def with_row(self, value: float) -> Rectangular:
        return SparseColumns(sp.csc_array(sp.vstack([self.array, np.full((1, self.shape[1]), value)])))

    def measured_lengths(self) -> Floats:
        starts, lengths = self.array.indptr, np.zeros(self.shape[1])
        is_used = np.diff(starts) > 0
        lengths[is_used] = np.hypot.reduceat(np.abs(self.array.data), starts[:-1][is_used])
        return lengths
