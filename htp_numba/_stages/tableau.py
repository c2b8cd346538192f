"""A dense pivoting table that Python can pause and read."""

import numpy as np

from .._budget import SLICE_COST, Budget, TooLarge, require_memory
from .._kernels import pivoting
from .._kernels.jit import Floats
from .._matrices import DenseMatrix
from .attempt import Attempt
from .factoring import DENSE_ORDER

_MAX_ORDER = 10_000


def dense_scaled_problem(attempt: Attempt) -> tuple[Floats, Floats]:
    """Scaled M and q as arrays; raises TooLarge if a table of that size is out of reach."""
    matrix = attempt.problem.matrix
    if matrix.n > (_MAX_ORDER if isinstance(matrix, DenseMatrix) else DENSE_ORDER):
        raise TooLarge(f"pivoting would need a dense table of order {matrix.n}")
    require_memory(16.0 * matrix.n**2, f"a pivoting table of order {matrix.n}")
    rows, units = attempt.scaling
    array = matrix.toarray()
    array *= rows[:, None]
    array *= units
    return array, rows * attempt.problem.q


def pivot_cost(n: int) -> float:
    return 100.0 + 10.0 * n + 0.25 * n * n


class Tableau:
    """w = M x + cover * artificial + q, with all of w basic at first."""

    def __init__(self, M: Floats, q: Floats, cover: Floats) -> None:
        n = self._n = len(q)
        self._table = np.empty((n, n + 2))
        self._table[:, :n], self._table[:, n], self._table[:, n + 1] = M, cover, q
        self._basis = np.arange(n, dtype=np.int64)
        self._places = np.concatenate([self._basis, [0], ~np.arange(n + 1, dtype=np.int64)])
        self._entering = self.pivots = 0

    def follow(self, index: int, openings: int, limit: int, budget: Budget) -> int:
        """Bring in x[index], or the artificial variable if index == n, and follow the path to its end."""
        self._entering, outcome = self._n + 1 + index, pivoting.PAUSED
        per_slice = max(1, int(SLICE_COST / pivot_cost(self._n)))
        while outcome == pivoting.PAUSED and self.pivots < limit:
            budget.check()
            allowed = min(per_slice, limit - self.pivots, budget.iterations_left)
            outcome, done, self._entering = pivoting.follow_path(
                self._table, self._basis, self._places, self._entering, index, openings - self.pivots, allowed
            )
            self.pivots += done
            budget.spend(done)
        return outcome

    def point(self) -> Floats:
        """x. Basic variables at zero stay barely positive, so that the finish solves on the whole basis."""
        return self._x_part(np.maximum(self._table[:, -1], 1e-100))

    def ray(self) -> Floats:
        """How x changes along the ray on which the path ended."""
        direction = self._x_part(self._table[:, ~self._places[self._entering]])
        if self._n < self._entering <= 2 * self._n:
            direction[self._entering - self._n - 1] = 1.0
        return direction

    def _x_part(self, basic_values: Floats) -> Floats:
        values = np.zeros(2 * self._n + 2)
        values[self._basis] = basic_values
        return values[self._n + 1 : -1]
