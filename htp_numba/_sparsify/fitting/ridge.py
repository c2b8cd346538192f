"""A matrix under the rows of a ridge penalty, without storing those rows."""

import numpy as np

from ..._compile import Floats, Indices
from .normal_equations import whole_gram
from .rectangular import Rectangular


class RidgeColumns(Rectangular):
    """diag(ridge) above a matrix that has its columns. The right side needs zeros above it."""

    has_columns = True

    def __init__(self, below: Rectangular, ridge: Floats) -> None:
        super().__init__(below.array)
        self._below, self._ridge, self._n = below, ridge, len(ridge)
        self.shape = self._n + below.shape[0], self._n

    def dot(self, x: Floats) -> Floats:
        return np.concatenate([(self._ridge * x.T).T, self._below.dot(x)])

    def transposed_dot(self, y: Floats) -> Floats:
        return (self._ridge * y[: self._n].T).T + self._below.transposed_dot(y[self._n :])

    def terms(self, x: Floats) -> Floats:
        return np.concatenate([self._ridge * np.abs(x), self._below.terms(x)])

    def rows_of(self, members: Indices) -> Indices | slice:
        return np.concatenate(
            [np.sort(members), np.arange(self._n, self.shape[0])[self._below.rows_of(members)]]
        )

    def columns(self, members: Indices, rows: Indices | slice = slice(None)) -> Floats:
        rows = np.arange(self.shape[0])[rows]
        above = self._ridge[members] * (rows[rows < self._n, None] == members)
        return np.vstack([above, self._below.columns(members, rows[rows >= self._n] - self._n)])

    def gram(self, members: Indices) -> Floats:
        """All penalties share the products of the columns below."""
        below, shares = self._below, self._below.lengths[members] / self.lengths[members]
        gram = (below.once(whole_gram) if len(members) == self._n else below.gram(members)) * shares
        gram *= shares[:, None]
        gram.flat[:: len(members) + 1] += np.square(self._ridge[members] / self.lengths[members])
        return gram

    def with_row(self, value: float) -> Rectangular:
        return RidgeColumns(self._below.with_row(value), self._ridge)

    def measured_lengths(self) -> Floats:
        return np.hypot(self._ridge, self._below.measured_lengths())


def with_ridge(A: Rectangular, b: Floats, ridge: Floats | None) -> tuple[Rectangular, Floats]:
    """Add |ridge x|² to the squared misfit."""
    if ridge is None or not ridge.any():
        return A, b
    return RidgeColumns(A, ridge), np.append(np.zeros(len(ridge)), b)
