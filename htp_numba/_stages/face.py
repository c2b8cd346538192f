"""The solutions that share a solution's tight rows: a polyhedron, held as a small dense system."""

import numpy as np

from .._budget import Budget
from .._kernels.jit import Floats, Indices
from .._kernels.small_finish import NOISE
from .._matrices import Matrix, SparseMatrix
from .._verify import Candidate, Problem
from .scaling import Scaling, sinkhorn
from .span import span_of

_MAX_OTHER_ROWS = 2000


class Face:
    """x >= 0 on `members`, with `equations @ x` fixed and `slack + inequalities @ (x - self.x)` >= 0.

    All is in units that do not depend on the caller's.
    """

    def __init__(self, problem: Problem, solution: Candidate, members: Indices, budget: Budget) -> None:
        self.members, self._solution = members, solution
        others = _other_rows(problem.matrix, solution, members)
        equations, inequalities = (problem.matrix.block(rows, members) for rows in (members, others))
        slack = np.maximum(solution.w[others], 0.0)
        # Rows that are tight for another group's sake must stay so.
        pinned = solution.x[others] > 0
        equations = np.vstack([equations, inequalities[pinned]])
        rows, self.units = _balance(equations, solution.x[members], budget)
        self.equations = rows[:, None] * equations * self.units
        inequalities, slack = inequalities[~pinned] * self.units, slack[~pinned]
        sizes = np.linalg.norm(inequalities, axis=1)
        live = sizes > 0
        self.inequalities, self.slack = inequalities[live] / sizes[live, None], slack[live] / sizes[live]
        self.x = solution.x[members] / self.units

    def polished(self, x: Floats) -> Floats:
        """x with its noise removed and the equations solved exactly on what is left."""
        for _ in range(2):
            x = np.where(x > NOISE * x.max(), x, 0.0)
            support = np.flatnonzero(x)
            if not len(support):
                break
            miss = self.equations @ (self.x - x)
            basis, triangle, order = span_of(self.equations[:, support])
            rank = len(triangle)
            x[support[order[:rank]]] += np.linalg.solve(triangle[:, :rank], miss @ basis)
            if x[support].min() > NOISE * x.max():
                break
        return np.maximum(x, 0.0)

    def embedded(self, x: Floats) -> Floats:
        """The point of the whole problem, in the caller's units."""
        whole = self._solution.x.copy()
        whole[self.members] = x * self.units
        return whole


def _other_rows(matrix: Matrix, solution: Candidate, members: Indices) -> Indices:
    """The rows outside `members` that their columns touch; of very many, those nearest to zero."""
    touched = np.full(matrix.n, not isinstance(matrix, SparseMatrix))
    if isinstance(matrix, SparseMatrix):
        touched[matrix.by_columns[:, members].indices] = True
    touched[members] = False
    rows = np.flatnonzero(touched)
    if len(rows) > _MAX_OTHER_ROWS:
        nearness = solution.w[rows] / np.maximum(solution.scale[rows], 1e-300)
        rows = np.sort(rows[np.argpartition(nearness, _MAX_OTHER_ROWS)[:_MAX_OTHER_ROWS]])
    return rows


def _balance(equations: Floats, x: Floats, budget: Budget) -> Scaling:
    magnitudes = np.abs(equations)
    row_counts, column_counts = (np.maximum(np.count_nonzero(equations, axis=axis), 1) for axis in (1, 0))
    rows, units = sinkhorn(
        lambda u: magnitudes @ u / row_counts,
        lambda r: r @ magnitudes / column_counts,
        Scaling(np.ones(len(equations)), np.ones(len(x))),
        30,
        budget,
    )
    free = ~magnitudes.any(axis=0) & (x > 0)  # such a variable has no unit but its own value
    largest = (x / units)[~free].max(initial=0.0) or 1.0
    return Scaling(rows / largest, np.where(free, x, units * largest))
