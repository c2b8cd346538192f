"""Algebraic multigrid for M + diag(shift), where M is a diagonally dominant Z-matrix.

Variables are joined in pairs, twice for each level, and each level gets two Krylov steps (Notay, "An
aggregation-based algebraic multigrid method", 2010). The coarse matrices are then plain sums of entries, so a
new shift costs a few products, where classical multigrid would have to be set up again.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from .._compile import Floats, Indices, intp, kernel, link
from .._core.budget import Budget
from .._matrix.base import Matrix
from .._matrix.csr import Csr, extent, from_scipy, row_product
from . import ldu
from .minimum_degree import fill_reducing_order

_COARSEST_ORDER = 1500  # Such a level is solved exactly.
_LEAST_COARSENING = 0.7  # A level that keeps a larger share of the entries is not worth having.
_MAX_KRYLOV_STEPS = 100  # on the finest level
_STEPS_PER_PROGRESS_CHECK = 15
_STAGNANT = 0.5  # The method is given up if they have not lowered the residual by this factor.
_KEPT_DIRECTIONS = 16  # With only a few, even a mild drift stalls the method on an M that is not symmetric.
_STEPS_PER_COARSE_LEVEL = 2
_INNER_ACCURACY = 0.25  # A coarse level gets only one step if that lowers its residual by this factor.
_WEAK_LINK = 0.25  # An entry below this share of the strongest of its row is a weak link.
# Links this near count as equal, so that rounding does not choose the neighbours on a grid.
_EQUAL_STRENGTH = 0.999


class Stagnation(Exception):
    """The aggregates do not suit M, as where a drift runs across them."""


class _Level(NamedTuple):
    matrix: Csr  # with sorted rows
    middles: Indices  # the place of each row's diagonal entry
    inverses: Floats  # of the diagonal with the shift, and 0 for a variable that is held
    parents: Indices  # each variable's aggregate on the next level
    targets: Indices  # the entry of the next level's matrix to which each entry adds
    coarse_values: Floats  # that matrix's entries

    @property
    def kind(self) -> str:
        return self.matrix.kind


@kernel
def _pair_up(matrix: Csr, parents: Indices) -> int:
    """Join each variable to its most negative neighbour that is still single, or else to that one's pair."""
    count = 0
    for i in range(len(parents)):
        if parents[i] >= 0:
            continue
        single, paired, strongest, strongest_paired = -1, -1, 0.0, 0.0
        for p in range(*extent(matrix, i)):
            j, strength = intp(matrix.indices[p]), -_EQUAL_STRENGTH * matrix.data[p]
            if j != i and parents[j] < 0 and strength > strongest:
                single, strongest = j, -matrix.data[p]
            elif j != i and parents[j] >= 0 and strength > strongest_paired:
                paired, strongest_paired = j, -matrix.data[p]
        if paired >= 0 and strongest < _WEAK_LINK * strongest_paired:
            parents[i] = parents[paired]
        else:
            parents[i] = parents[single if single >= 0 else i] = count
            count += 1
    return count


@kernel
def _find_places(matrix: Csr, parents: Indices, coarse: Csr, middles: Indices, targets: Indices) -> None:
    for i in range(len(parents)):
        for p in range(*extent(matrix, i)):
            middles[i] = p if intp(matrix.indices[p]) == i else middles[i]
            place = intp(coarse.indptr[parents[i]])
            while intp(coarse.indices[place]) != parents[matrix.indices[p]]:
                place += 1
            targets[p] = place


@link
def _coarsen(level: _Level, shift: Floats, coarse_shift: Floats) -> None:
    """Sum the entries and the shifts of the variables that are not held."""
    (values, indices, _), n = level.matrix, len(shift)
    for place in range(len(level.coarse_values)):
        level.coarse_values[place] = 0.0
    for i in range(n):
        level.inverses[i] = 1.0 / (values[level.middles[i]] + shift[i])
    for i in range(n):
        if shift[i] < np.inf:
            parent = level.parents[i]
            coarse_shift[parent] = shift[i] + (coarse_shift[parent] if coarse_shift[parent] < np.inf else 0.0)
            for p in range(*extent(level.matrix, i)):
                level.coarse_values[level.targets[p]] += values[p] if shift[indices[p]] < np.inf else 0.0


@link
def _descend(level: _Level, b: Floats, x: Floats, coarse_b: Floats) -> None:
    """Make a forward Gauss-Seidel sweep from x = 0, and add its residual to the next level's b."""
    matrix, middles, inverses = level.matrix, level.middles, level.inverses
    for i in range(len(b)):
        x[i] = 0.0
        if inverses[i]:
            x[i] = inverses[i] * (b[i] - row_product(matrix, matrix.indptr[i], middles[i], x))
    for i in range(len(b)):
        if inverses[i]:
            coarse_b[level.parents[i]] -= row_product(matrix, middles[i] + 1, matrix.indptr[i + 1], x)


@link
def _ascend(level: _Level, b: Floats, x: Floats, coarse_x: Floats, image: Floats) -> None:
    """Add the next level's correction, sweep backwards, and write the matrix times x to `image`."""
    matrix, middles, inverses = level.matrix, level.middles, level.inverses
    for i in range(len(b)):
        x[i] += coarse_x[level.parents[i]] if inverses[i] else 0.0
    for i in range(len(b) - 1, -1, -1):
        if inverses[i]:
            image[i] = b[i] - row_product(matrix, matrix.indptr[i], middles[i], x)
            x[i] = inverses[i] * (image[i] - row_product(matrix, middles[i] + 1, matrix.indptr[i + 1], x))
    for i in range(len(b)):
        image[i] = image[i] + row_product(matrix, matrix.indptr[i], middles[i], x) if inverses[i] else 0.0


@kernel
def _krylov_step(x: Floats, remainder: Floats, kept: Floats, newest: int, is_symmetric: bool) -> float:
    """Take a step of flexible conjugate gradients, or of conjugate residuals if M is not symmetric.

    Each entry of `kept` holds a direction and its image, and the newest is first made conjugate to the
    others. Return the squared length of the new remainder.
    """
    new, tested = kept[newest], 0 if is_symmetric else 1
    direction, image = new[0], new[1]
    for k in range(len(kept)):
        if k == newest:
            continue
        old, overlap, norm = kept[k], 0.0, 0.0
        for i in range(len(x)):
            overlap, norm = overlap + old[tested, i] * image[i], norm + old[tested, i] * old[1, i]
        factor = overlap / norm if norm > 0.0 else 0.0
        for i in range(len(x)):
            direction[i], image[i] = direction[i] - factor * old[0, i], image[i] - factor * old[1, i]
    gain = curvature = square = 0.0
    for i in range(len(x)):
        gain, curvature = gain + new[tested, i] * remainder[i], curvature + new[tested, i] * image[i]
    length = gain / curvature if curvature > 0.0 else 0.0
    for i in range(len(x)):
        x[i], remainder[i] = x[i] + length * direction[i], remainder[i] - length * image[i]
        square += remainder[i] * remainder[i]
    return square


def _aggregated(array: sp.csr_array, parents: Indices, count: int) -> sp.csr_array:
    """Sum the entries of each pair of aggregates. Sums that cancel stay in the pattern."""
    rows = np.repeat(parents, np.diff(array.indptr))
    return sp.csr_array((array.data, (rows, parents[array.indices])), shape=(count, count))


class Multigrid:
    """The hierarchy for one M. It is not usable if the variables do not aggregate well."""

    def __init__(self, matrix: Matrix) -> None:
        self._levels: list[_Level] = []
        self._is_symmetric, array = matrix.is_symmetric, matrix.sparse.copy()
        array.sum_duplicates()
        array = sp.csr_array((array.data, array.indices.astype(np.int32), array.indptr.astype(np.int32)))
        while array.shape[0] > _COARSEST_ORDER:
            parents, coarse = np.arange(array.shape[0], dtype=np.int32), array
            for _ in range(2):
                pairs = np.full(coarse.shape[0], -1, np.int32)
                coarse = _aggregated(coarse, pairs, _pair_up(from_scipy(coarse).storage, pairs))
                parents = pairs[parents]
            if coarse.nnz > _LEAST_COARSENING * array.nnz:
                self._levels = []
                return
            fine, n = from_scipy(array).storage, array.shape[0]
            middles, targets = np.zeros(n, np.int32), np.empty(array.nnz, np.uint32)
            _find_places(fine, parents, from_scipy(coarse).storage, middles, targets)
            self._levels.append(
                _Level(fine, middles, np.empty(n), parents.view(np.uint32), targets, coarse.data)
            )
            array = coarse
        self._coarsest = from_scipy(array).storage
        self._order = fill_reducing_order(self._coarsest).order

    @property
    def is_usable(self) -> bool:
        return bool(self._levels)

    def factor(self, shift: Floats) -> None:
        sizes = [len(level.middles) for level in self._levels[1:]] + [len(self._order)]
        for level, size in zip(self._levels, sizes, strict=True):
            shift, fine_shift = np.full(size, np.inf), shift
            _coarsen(level, fine_shift, shift)
        self._sizes = sizes
        self._factors = ldu.analyse(self._coarsest, self._order, self._is_symmetric)
        ldu.factor(self._factors, shift)

    def solve(self, b: Floats, accuracy: float, budget: Budget, depth: int = 0) -> Floats:
        """Lower the residual by the factor `accuracy`. b must be zero for the variables that are held."""
        if depth == len(self._levels):
            return ldu.solved(self._factors, b)
        size = 1.0 if depth else np.abs(b).max() or 1.0  # keeps the squares within range
        level, x, remainder = self._levels[depth], np.zeros(len(b)), b / size
        kept = np.empty((2 if depth or self._is_symmetric else _KEPT_DIRECTIONS, 2, len(b)))
        goal = accuracy**2 * np.einsum("i,i", remainder, remainder)
        before = goal / accuracy**2
        for step in range(_STEPS_PER_COARSE_LEVEL if depth else _MAX_KRYLOV_STEPS):
            budget.check_time()
            newest = step % len(kept)
            new, coarse_b = kept[newest], np.zeros(self._sizes[depth])
            _descend(level, remainder, new[0], coarse_b)
            coarse_x = self.solve(coarse_b, _INNER_ACCURACY, budget, depth + 1)
            _ascend(level, remainder, new[0], coarse_x, new[1])
            square = _krylov_step(x, remainder, kept[: step + 1], newest, self._is_symmetric)
            if not square > goal:
                break
            if (step + 1) % _STEPS_PER_PROGRESS_CHECK == 0:
                if square > _STAGNANT**2 * before:
                    raise Stagnation
                before = square
        return size * x
