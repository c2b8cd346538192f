"""M as the stages see it: one interface over dense, sparse and factored storage."""

from __future__ import annotations

from abc import abstractmethod
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from ._kernels.csr import Csr
from ._kernels.dense import Dense
from ._kernels.factored import Factored
from ._kernels.jit import Floats, Indices, read_only
from ._kernels.storage import Storage

_SLAB_ENTRIES = 1 << 18


class Matrix:
    """A square matrix. `storage` is what kernels read; it may share memory with the caller's array."""

    storage: Storage
    diagonal: Floats

    @property
    def n(self) -> int:
        return len(self.diagonal)

    @property
    @abstractmethod
    def entries(self) -> int:
        """How many numbers are stored."""

    @abstractmethod
    def dot(self, x: Floats, *, transposed: bool = False) -> Floats: ...

    @abstractmethod
    def abs_dot(self, x: Floats, *, transposed: bool = False) -> Floats:
        """|M| x, or a bound on it."""

    @abstractmethod
    def block(self, rows: Indices, columns: Indices) -> Floats:
        """A fresh dense copy of part of the matrix."""

    @abstractmethod
    def scaled(self, rows: Floats, columns: Floats, members: Indices | None = None) -> Matrix:
        """A copy of diag(rows) M diag(columns), or of its principal block on `members`."""

    def toarray(self) -> Floats:
        everything = np.arange(self.n)
        return self.block(everything, everything)

    @cached_property
    def row_sizes(self) -> Floats:
        """M_ii, or where that is zero, the sum of the row's magnitudes."""
        if self.diagonal.all():
            return self.diagonal
        with np.errstate(all="ignore"):
            return np.where(self.diagonal != 0, self.diagonal, self.abs_dot(np.ones(self.n)))

    @cached_property
    def is_symmetric(self) -> bool:
        """Whether M and M' agree on a random vector, to rounding."""
        probe = np.random.default_rng(0).uniform(1, 2, self.n)
        probe /= np.sqrt(np.abs(np.where(self.diagonal != 0, self.diagonal, 1)))
        difference = self.dot(probe) - self.dot(probe, transposed=True)
        return bool((np.abs(difference) <= 1e-10 * self.abs_dot(probe)).all())


class DenseMatrix(Matrix):
    def __init__(self, array: Floats) -> None:
        by_columns = array.flags.fnc  # column-major, and not row-major as well
        self.lines = read_only(array.T if by_columns else np.ascontiguousarray(array))
        self.array = self.lines.T if by_columns else self.lines
        self.storage = Dense(self.lines, by_columns)
        self.by_columns = by_columns
        self.diagonal = self.lines.diagonal().copy()

    @property
    def entries(self) -> int:
        return self.array.size

    def dot(self, x: Floats, *, transposed: bool = False) -> Floats:
        return x @ self.array if transposed else self.array @ x

    def abs_dot(self, x: Floats, *, transposed: bool = False) -> Floats:
        out = np.zeros(self.n)
        height = max(1, _SLAB_ENTRIES // self.n)
        for lo in range(0, self.n, height):
            slab = np.abs(self.lines[lo : lo + height])
            if transposed == self.by_columns:
                out[lo : lo + height] = slab @ x
            else:
                out += x[lo : lo + height] @ slab
        return out

    def block(self, rows: Indices, columns: Indices) -> Floats:
        if self.by_columns:
            return self.lines[columns[:, None], rows].T
        return self.lines[rows[:, None], columns]

    def scaled(self, rows: Floats, columns: Floats, members: Indices | None = None) -> DenseMatrix:
        members = np.arange(self.n) if members is None else members
        array = self.block(members, members)
        array *= rows[members, None]
        array *= columns[members]
        return DenseMatrix(array)


class SparseMatrix(Matrix):
    def __init__(self, storage: Csr, diagonal: Floats) -> None:
        self.storage = self._csr = storage
        self.diagonal = diagonal

    @classmethod
    def of(cls, array: Any) -> SparseMatrix:
        """Wrap a valid float64 CSR array."""
        return cls(csr_storage(array.data, array.indices, array.indptr), array.diagonal())

    @cached_property
    def array(self) -> Any:
        """A SciPy view. It is read-only, so SciPy cannot sort the caller's indices in place."""
        data, indices, indptr = self._csr
        signed = f"i{indices.itemsize}"
        return sp.csr_array((data, indices.view(signed), indptr.view(signed)), shape=(self.n, self.n))

    @cached_property
    def by_columns(self) -> Any:
        return self.array.tocsc()

    @cached_property
    def magnitudes(self) -> Any:
        """|M| without duplicates or stored zeros."""
        array = self.array.copy()
        array.sum_duplicates()
        array.eliminate_zeros()
        np.abs(array.data, out=array.data)
        return array

    @property
    def entries(self) -> int:
        return len(self._csr.data)

    def dot(self, x: Floats, *, transposed: bool = False) -> Floats:
        return (self.array.T if transposed else self.array) @ x

    def abs_dot(self, x: Floats, *, transposed: bool = False) -> Floats:
        return (self.magnitudes.T if transposed else self.magnitudes) @ x

    def block(self, rows: Indices, columns: Indices) -> Floats:
        return self.array[rows][:, columns].toarray()

    def scaled(self, rows: Floats, columns: Floats, members: Indices | None = None) -> SparseMatrix:
        if members is None:
            array = self.array.copy()
        else:
            array, rows, columns = self.array[members][:, members], rows[members], columns[members]
        array.sum_duplicates()
        array.eliminate_zeros()
        array.data *= np.repeat(rows, np.diff(array.indptr))
        array.data *= columns[array.indices]
        return SparseMatrix.of(array)


class FactoredMatrix(Matrix):
    def __init__(self, left: Floats, right: Floats, shift: Floats) -> None:
        self.left, self.right, self.shift = left, right, shift
        self.storage = Factored(read_only(left), read_only(right), read_only(shift))
        with np.errstate(all="ignore"):
            self.diagonal = np.einsum("ij,ij->i", left, right) + shift

    @property
    def entries(self) -> int:
        return 2 * self.left.size + self.n

    def dot(self, x: Floats, *, transposed: bool = False) -> Floats:
        left, right = (self.right, self.left) if transposed else (self.left, self.right)
        return self.shift * x + left @ (x @ right)

    def abs_dot(self, x: Floats, *, transposed: bool = False) -> Floats:
        left, right = (self.right, self.left) if transposed else (self.left, self.right)
        return np.abs(self.shift) * x + np.abs(left) @ (x @ np.abs(right))

    def block(self, rows: Indices, columns: Indices) -> Floats:
        array = self.left[rows] @ self.right[columns].T
        shared, row_places, column_places = np.intersect1d(rows, columns, return_indices=True)
        array[row_places, column_places] += self.shift[shared]
        return array

    def scaled(self, rows: Floats, columns: Floats, members: Indices | None = None) -> FactoredMatrix:
        part = slice(None) if members is None else members
        rows, columns = rows[part], columns[part]
        return FactoredMatrix(
            rows[:, None] * self.left[part],
            columns[:, None] * self.right[part],
            rows * self.shift[part] * columns,
        )


def csr_storage(data: Floats, indices: Indices, indptr: Indices) -> Csr:
    """Kernel storage from signed indices of one width. A negative index becomes one that is too large."""
    unsigned = f"u{indices.itemsize}"
    return Csr(read_only(data), read_only(indices.view(unsigned)), read_only(indptr.view(unsigned)))
