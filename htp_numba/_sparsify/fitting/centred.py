"""A sparse matrix whose columns are centred, without making it dense."""

import numpy as np
import scipy.sparse as sp

from ..._compile import Floats, Indices
from .rectangular import Rectangular, SparseColumns


class CentredColumns(SparseColumns):
    """array - roots means', where array'roots = |roots|² means. `roots` are those of the rows' weights."""

    def __init__(self, array: sp.csc_array, roots: Floats, means: Floats) -> None:
        super().__init__(array)
        self._roots, self._means = roots, means

    def dot(self, x: Floats) -> Floats:
        return super().dot(x) - np.multiply.outer(self._roots, self._means @ x)

    def transposed_dot(self, y: Floats) -> Floats:
        return super().transposed_dot(y) - np.multiply.outer(self._means, self._roots @ y)

    def terms(self, x: Floats) -> Floats:
        return super().terms(x) + self._roots * (np.abs(self._means) @ np.abs(x))

    def rows_of(self, members: Indices) -> Indices | slice:
        return slice(None)

    def columns(self, members: Indices, rows: Indices | slice = slice(None)) -> Floats:
        return super().columns(members, rows) - np.outer(self._roots[rows], self._means[members])

    def gram(self, members: Indices) -> Floats:
        shifts = np.linalg.norm(self._roots) * self._means[members] / self.lengths[members]
        return super().gram(members) - np.outer(shifts, shifts)

    def with_row(self, value: float) -> Rectangular:
        return CentredColumns(super().with_row(value).array, np.append(self._roots, 0.0), self._means)

    def measured_lengths(self) -> Floats:
        squares = np.square(super().measured_lengths()) - np.square(np.linalg.norm(self._roots) * self._means)
        return np.sqrt(np.maximum(squares, 0.0))
