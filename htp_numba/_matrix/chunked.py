"""M as a Dask array, which stays where it is. Only vectors and a few columns come back."""

from functools import cached_property
from typing import Any

import numpy as np

from .._compile import Floats, Indices
from .base import Matrix
from .dense import Dense, DenseMatrix, from_columns
from .external import ExternalMatrix

_COLUMNS_PER_KEPT_COLUMN = 8  # The kept ones serve both blocks and products.
_SCHEDULING_NS_PER_PASS = 2e7
_PASS_NS_PER_ENTRY = 0.5


class ChunkedMatrix(ExternalMatrix):
    def __init__(self, array: Any, diagonal: Floats) -> None:
        self._array, self._diagonal, self.n, self.entries = array, diagonal, len(diagonal), array.size
        self._kept: dict[int, Floats] = {}

    @cached_property
    def diagonal(self) -> Floats:
        return self._diagonal

    def _keep(self, columns: Indices) -> bool:
        """Fetch the columns that are missing in one pass, if there is room. Say whether they are all here."""
        missing = [j for j in columns.tolist() if j not in self._kept]
        if missing and len(columns) <= self.n // _COLUMNS_PER_KEPT_COLUMN:
            if len(self._kept) + len(missing) > self.n // _COLUMNS_PER_KEPT_COLUMN:
                self._kept = {j: self._kept[j].copy() for j in columns.tolist() if j in self._kept}
            self._kept.update(
                zip(missing, np.array(self._array[:, missing].T.compute(), order="C"), strict=True)
            )
            return True
        return not missing

    def products(self, x: Floats, with_sizes: bool) -> tuple[Floats, Floats]:
        support = np.flatnonzero(x)
        if with_sizes and self._keep(support):
            product, sizes = np.zeros((2, self.n))
            for j in support.tolist():
                terms = x[j] * self._kept[j]
                product += terms
                sizes += np.abs(terms)
            return product, sizes
        if not with_sizes:
            return (self.dot(x),) * 2
        import dask

        return dask.compute(self._times(self._array, x), self._times(abs(self._array), np.abs(x)))

    @staticmethod
    def _times(array: Any, x: Floats) -> Any:
        import dask.array as da

        return da.tensordot(
            array, da.from_array(x, chunks=(array.chunks[1], *x.shape[1:]), name=False), axes=1
        )

    def dot(self, x: Floats, *, transposed: bool = False) -> Floats:
        return np.asarray(self._times(self._array.T if transposed else self._array, x).compute())

    def abs_dot(self, x: Floats, *, transposed: bool = False) -> Floats:
        return np.asarray(self._times(abs(self._array.T if transposed else self._array), x).compute())

    def block(self, rows: Indices, columns: Indices) -> Floats:
        if self._keep(columns):
            return (
                np.array([self._kept[j][rows] for j in columns.tolist()]).reshape(len(columns), len(rows)).T
            )
        return np.array(self._array[rows.astype(np.intp)][:, columns.astype(np.intp)].compute())

    def scaled(self, rows: Floats, columns: Floats, members: Indices | None = None) -> Matrix:
        members = np.arange(self.n) if members is None else members
        return DenseMatrix(rows[members, None] * self.block(members, members) * columns[members])

    @cached_property
    def gathered(self) -> Matrix:
        return DenseMatrix(np.asarray(self._array.compute()))

    def product_cost(self, count: int) -> float:
        return (
            _PASS_NS_PER_ENTRY * self.n * count
            if count <= len(self._kept)
            else _SCHEDULING_NS_PER_PASS + _PASS_NS_PER_ENTRY * self.entries
        )

    def fill_block(self, members: Indices, columns: Floats) -> None:
        columns[:] = self.block(members, members).T

    def restrict(self, members: Indices) -> Dense:
        return from_columns(np.ascontiguousarray(self.block(members, members).T))

    def has_sparse_blocks(self) -> bool:
        return False

    def assuming_symmetry(self, block: Dense) -> tuple["ChunkedMatrix", bool]:
        return self, False
