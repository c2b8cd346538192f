"""An orthonormal basis for the rows of part of M, from O(columns rank^2) work and a few products.

Random probes show which rows stick out of the space so far, and those are fetched next, a panel at a
time. All of it is NumPy's matrix products: SciPy has a second pool of threads, and the two would spin
against each other.
"""

from functools import cached_property

import numpy as np

from .._compile import Floats, Indices
from .._core.budget import Budget
from .._matrix.base import Matrix

RANK_TOLERANCE = 1e-10  # A row that sticks out by less than this share of its length adds no rank.
_RANDOM_PROBES = 6
_LEAST_PANEL = 64  # A panel with fewer rows would not keep BLAS busy.
_MOST_PANEL = 256  # With more rows, a panel's eigenproblem costs more than the wider products save.
_SPARE_ROWS = 8  # beyond the rank that is asked for, since some rows add nothing
_RELIABLE = 1e-8  # Directions below this share of a Gram matrix's largest eigenvalue wait for the next panel.
_COPIED_ENTRIES = 1e6  # A part of this size is copied, which is quicker than products with all of M.
_BASIS_NS_PER_FLOP = 0.15  # The flops are the columns times the square of the rank.


class Submatrix:
    """M[rows, columns] diag(units), which is not formed if it is large."""

    def __init__(self, matrix: Matrix, rows: Indices, columns: Indices, units: Floats) -> None:
        self._matrix, self._rows, self._columns, self._units = matrix, rows, columns, units
        self.shape, self._copy = (len(rows), len(columns)), None
        if len(rows) * len(columns) <= _COPIED_ENTRIES:
            self._copy = matrix.block(rows, columns)
        elif matrix.sparse is not None:
            self._copy = matrix.sparse[rows][:, columns]

    def take(self, places: Indices) -> Floats:
        if self._copy is None:
            rows = self._matrix.block(self._rows[places], self._columns)
        else:
            rows = self._copy[places]
        rows = rows if isinstance(rows, np.ndarray) else rows.toarray()
        rows *= self._units
        return rows

    def dot(self, vectors: Floats) -> Floats:
        if self._copy is not None:
            return self._copy @ (self._units[:, None] * vectors)
        whole = np.zeros((self._matrix.n, vectors.shape[1]))
        whole[self._columns] = self._units[:, None] * vectors
        return self._matrix.dot(whole)[self._rows]

    def mix(self, weights: Floats) -> Floats:
        """Combinations of the rows, one for each column of `weights`."""
        if self._copy is not None:
            return (self._copy.T @ weights).T * self._units
        whole = np.zeros((self._matrix.n, weights.shape[1]))
        whole[self._rows] = weights
        return self._matrix.dot(whole, transposed=True)[self._columns].T * self._units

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


def affordable_rank(columns: int, cost: float) -> int:
    return int((cost / (_BASIS_NS_PER_FLOP * columns)) ** 0.5)


class RowSpace:
    """`basis` has orthonormal rows. They span all rows of the submatrix once `is_complete`.

    Then every v with submatrix v = `image` has basis v = `coordinates`.
    """

    def __init__(
        self, submatrix: Submatrix, budget: Budget, image: Floats | None = None, noise_share: float = 0.0
    ) -> None:
        """A row adds no rank if it sticks out by less than `noise_share` of its length."""
        self._tolerance = max(RANK_TOLERANCE, noise_share)
        self._submatrix, self._budget, self._rng = submatrix, budget, np.random.default_rng(1)
        self._image = np.zeros(submatrix.shape[0]) if image is None else image
        self._probes, self._lengths = submatrix.probes[0], submatrix.row_lengths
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
        while not self.is_complete and self.rank < rank:
            self._budget.check_time()
            height = min(max(self.rank, _LEAST_PANEL), _MOST_PANEL, rank - self.rank + _SPARE_ROWS)
            if self.rank == 0:  # mixtures see every column, so that even one panel tells them apart
                weights = self._rng.standard_normal((len(self._lengths), height)) / self._lengths[:, None]
                rows, image = self._submatrix.mix(weights), self._image @ weights
            else:
                places = np.argsort(-self._outside, kind="stable")[:height]
                places = places[self._outside[places] > self._tolerance]
                rows, image = self._submatrix.take(places), self._image[places]
            lengths = np.sqrt(np.einsum("ij,ij->i", rows, rows))
            rows /= lengths[:, None]
            # The second pass restores the orthogonality that cancellation has cost.
            panel, image = self._new_part(*self._new_part(rows, image / lengths, self._tolerance), 0.5)
            self._panels.append(panel)
            self.coordinates = np.append(self.coordinates, image)
            self.rank += len(panel)
            self._probes = self._probes - panel.T @ (panel @ self._probes)
            self._outside = np.linalg.norm(self._submatrix.dot(self._probes), axis=1) / self._lengths
            self.is_complete = not len(panel) or self.rank == width or self._outside.max() <= self._tolerance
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
