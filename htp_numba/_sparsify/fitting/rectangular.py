"""The matrix A of a least-squares problem: a dense array, a sparse one or an operator."""

from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._compile import Floats, Indices

DENSE_ENTRIES = 3e7  # An array with more entries is formed only if the caller has given it so.
# An operator is written out if that takes no more products, as a search takes as many.
_WRITTEN_OUT_PRODUCTS = 1000
_PROBES = 24  # So many products give an operator's column lengths to about 15%.


class Rectangular:
    def __init__(self, array: Any) -> None:
        """An operator's products must be checked already."""
        (m, n), is_operator = array.shape, not (isinstance(array, np.ndarray) or sp.issparse(array))
        if sp.issparse(array) and m * n <= DENSE_ENTRIES:
            array = array.toarray()
        elif is_operator and m * n <= DENSE_ENTRIES and min(m, n) <= _WRITTEN_OUT_PRODUCTS:
            array = array @ np.eye(n) if n <= m else (array.T @ np.eye(m)).T
        self.array, self.shape = array, (m, n)
        self.is_dense, self.is_sparse = isinstance(array, np.ndarray), sp.issparse(array)

    def dot(self, x: Floats) -> Floats:
        return self.array @ x

    def transposed_dot(self, y: Floats) -> Floats:
        return self.array.T @ y

    def can_copy(self, count: int) -> bool:
        """Whether `columns` is affordable for so many."""
        return self.is_dense or (self.is_sparse and self.shape[0] * count <= DENSE_ENTRIES)

    def columns(self, members: Indices) -> Floats:
        return self.array[:, members] if self.is_dense else self.array[:, members].toarray()

    @cached_property
    def lengths(self) -> Floats:
        """The length of each column, with 1 for a column of zeros."""
        if self.is_dense or self.is_sparse:
            largest: Any = abs(self.array).max(axis=0) if self.shape[0] else np.zeros(self.shape[1])
            largest = largest.toarray() if self.is_sparse else largest
            scaled = self.array * (1 / np.where(largest > 0, largest, 1.0))  # whose squares do not overflow
            lengths = largest * np.sqrt((scaled * scaled).sum(axis=0))
        else:
            signs = np.random.default_rng(0).choice([-1.0, 1.0], (_PROBES, self.shape[0]))
            lengths = np.sqrt(sum(np.square(self.transposed_dot(y)) for y in signs) / _PROBES)
        return np.where(lengths > 0, lengths, 1.0)
