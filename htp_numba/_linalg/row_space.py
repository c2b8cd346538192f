"""An orthonormal basis for the rows of a matrix, from O(columns rank^2) work and a few products.

Random probes show which rows stick out of the space so far, and those are fetched next, a panel at a
time. All of it is NumPy's matrix products: SciPy has a second pool of threads, and the two would spin
against each other.
"""

from functools import cached_property
from typing import Any

import numpy as np

from .._compile import Floats, Indices
from .._core.budget import Budget
from .._core.memory import require_memory
from .._matrix.base import Matrix

RANK_TOLERANCE = 1e-10  # A row that sticks out by less than this share of its length adds no rank.
_RANDOM_PROBES = 6
_LEAST_PANEL = 64  # A panel with fewer rows would not keep BLAS busy.
_MOST_PANEL = 256  # With more rows, a panel's eigenproblem costs more than the wider products save.
_SPARE_ROWS = 8  # beyond the rank that is asked for, since some rows add nothing
_RELIABLE = 1e-8  # Directions below this share of a Gram matrix's largest eigenvalue wait for the next panel.
_COPIED_ENTRIES = 1e6  # A part of this size is copied, which is quicker than products with all of M.
_BASIS_NS_PER_FLOP = 0.15  # The flops are the columns times the square of the rank.
_COPIES = 4  # of a basis, which a search and its runs hold
BASIS_NS_PER_ENTRY = 2500.0  # of the matrix, which a basis may cost in addition to the search's allowance


class Rows:
    """The rows of array diag(units). The array is dense or sparse."""

    def __init__(self, array: Any, units: Floats) -> None:
        self._array, self._units, self.shape = array, units, array.shape

    def take(self, places: Indices) -> Floats:
        rows = self._array[places]
        return (rows if isinstance(rows, np.ndarray) else rows.toarray()) * self._units

    def dot(self, vectors: Floats) -> Floats:
        return self._array @ (self._units[:, None] * vectors)

    def mix(self, weights: Floats) -> Floats:
        """Combinations of the rows, one for each column of `weights`."""
        return (self._array.T @ weights).T * self._units

    @cached_property
    def probes(self) -> tuple[Floats, Floats]:
        """Random vectors side by side, and their images."""
        vectors = np.random.default_rng(0).standard_normal((self.shape[1], _RANDOM_PROBES))
        return vectors, self.dot(vectors)

    @cached_property
    def row_lengths(self) -> Floats:
        """Estimates of the rows' lengths, with inf for a zero row."""
        lengths = np.linalg.norm(self.probes[1], axis=1)
        return np.where(lengths > 0, lengths, np.inf)

    @cached_property
    def least_rank(self) -> float:
        """A lower bound from two products: (sum s^2)^2 / sum s^4 over the singular values s."""
        images = self.probes[1] / self.row_lengths[:, None]
        fourth_powers = np.square(self.mix(images / self.row_lengths[:, None])).sum()
        return (
            float(np.square(images).sum() ** 2 / (_RANDOM_PROBES * fourth_powers)) if fourth_powers else 0.0
        )


class _UnformedRows(Rows):
    def __init__(self, matrix: Matrix, rows: Indices, columns: Indices, units: Floats) -> None:
        self._matrix, self._rows, self._columns, self._units = matrix, rows, columns, units
        self.shape = len(rows), len(columns)

    def take(self, places: Indices) -> Floats:
        return self._matrix.block(self._rows[places], self._columns) * self._units

    def dot(self, vectors: Floats) -> Floats:
        whole = np.zeros((self._matrix.n, vectors.shape[1]))
        whole[self._columns] = self._units[:, None] * vectors
        return self._matrix.dot(whole)[self._rows]

    def mix(self, weights: Floats) -> Floats:
        whole = np.zeros((self._matrix.n, weights.shape[1]))
        whole[self._rows] = weights
        return self._matrix.dot(whole, transposed=True)[self._columns].T * self._units


def submatrix(matrix: Matrix, rows: Indices, columns: Indices, units: Floats) -> Rows:
    """M[rows, columns] diag(units), which is not formed if it is large and dense."""
    if len(rows) * len(columns) <= _COPIED_ENTRIES:
        return Rows(matrix.block(rows, columns), units)
    if matrix.sparse is not None:
        return Rows(matrix.sparse[rows][:, columns], units)
    return _UnformedRows(matrix, rows, columns, units)


def affordable_rank(columns: int, cost: float) -> int:
    return int((cost / (_BASIS_NS_PER_FLOP * columns)) ** 0.5)


class RowSpace:
    """`basis` has orthonormal rows. They span all of `rows` once `is_complete`.

    Then every v with rows v = `image` has basis v = `coordinates`.
    """

    def __init__(
        self, rows: Rows, budget: Budget, image: Floats | None = None, noise_share: float = 0.0
    ) -> None:
        """A row adds no rank if it sticks out by less than `noise_share` of its length."""
        self._tolerance = max(RANK_TOLERANCE, noise_share)
        self._rows, self._budget, self._rng = rows, budget, np.random.default_rng(1)
        self._image = np.zeros(rows.shape[0]) if image is None else image
        self._probes, self._lengths = rows.probes[0], rows.row_lengths
        self._outside = 1.0 * (self._lengths < np.inf)
        self._panels: list[Floats] = []
        self.coordinates = np.empty(0)
        self.rank, self.is_complete = 0, not self._outside.any()

    @property
    def basis(self) -> Floats:
        if len(self._panels) != 1:
            self._panels = [np.vstack([np.empty((0, len(self._probes))), *self._panels])]
        return self._panels[0]

    @property
    def cost(self) -> float:
        return _BASIS_NS_PER_FLOP * len(self._probes) * self.rank**2

    def grow(self, rank: int) -> bool:
        """Go on until the basis is complete or has this rank. Say if it is complete."""
        width = len(self._probes)
        require_memory(8.0 * _COPIES * width * min(rank, width), f"the equations of {width} variables")
        while not self.is_complete and self.rank < rank:
            self._budget.check_time()
            height = min(max(self.rank, _LEAST_PANEL), _MOST_PANEL, rank - self.rank + _SPARE_ROWS)
            if self.rank == 0:  # mixtures see every column, so that even one panel tells them apart
                weights = self._rng.standard_normal((len(self._lengths), height)) / self._lengths[:, None]
                rows, image = self._rows.mix(weights), self._image @ weights
            else:
                places = np.argsort(-self._outside, kind="stable")[:height]
                places = places[self._outside[places] > self._tolerance]
                rows, image = self._rows.take(places), self._image[places]
            lengths = np.sqrt(np.einsum("ij,ij->i", rows, rows))
            rows /= lengths[:, None]
            # The second pass restores the orthogonality that cancellation has cost.
            panel, image = self._new_part(*self._new_part(rows, image / lengths, self._tolerance), 0.5)
            self._panels.append(panel)
            self.coordinates = np.append(self.coordinates, image)
            self.rank += len(panel)
            self._probes = self._probes - panel.T @ (panel @ self._probes)
            self._outside = np.linalg.norm(self._rows.dot(self._probes), axis=1) / self._lengths
            self.is_complete = not len(panel) or self.rank == width or self._outside.max() <= self._tolerance
        return self.is_complete

    @property
    def least_rank(self) -> float:
        """The complete basis has at least this rank."""
        return max(self.rank, self._rows.least_rank)

    def complete(self, highest_rank: int) -> bool:
        """Go on until the basis is complete, unless that needs this rank or more. Say if it is complete."""
        while not self.is_complete and self.least_rank < highest_rank:
            self.grow(min(2 * int(self.least_rank) + 1, highest_rank))
        return self.is_complete

    def _new_part(self, rows: Floats, image: Floats, least: float) -> tuple[Floats, Floats]:
        """Orthonormal rows for what `rows` add to the space, and the same combinations of `image`."""
        first = 0
        for panel in self._panels:
            overlaps = rows @ panel.T
            rows -= overlaps @ panel
            image, first = image - overlaps @ self.coordinates[first : first + len(panel)], first + len(panel)
        mixing = _whitening(rows, least)
        return mixing @ rows, mixing @ image


def _whitening(rows: Floats, least: float) -> Floats:
    values, vectors = np.linalg.eigh(rows @ rows.T)
    kept = values > max(least**2, _RELIABLE * values.max(initial=0.0))
    return (vectors[:, kept] / np.sqrt(values[kept])).T


def orthonormal(rows: Floats, least: float) -> Floats:
    """Nearly orthonormal rows for the leading directions of `rows`, down to the singular value `least`."""
    return _whitening(rows, least) @ rows
