"""Mend a point that is a little less exact than it should be, after iterations or moves along null vectors.

The finish solves only the rows of the support. At a degenerate vertex those are singular, although the
columns are independent. Least squares on all tight rows is not.
"""

import contextlib

import numpy as np
import scipy.sparse as sp

from .._compile import Flags, Floats
from .._core.attempt import Attempt
from .._core.lcp import NEGLIGIBLE, TIGHT
from .._core.memory import TooLarge
from .._core.problem import Candidate
from .._linalg.augmented import least_squares
from .._linalg.dense import dense_cost

_NEAR_MISS = 1e-5  # A larger residual is not taken for rounding.
_MAX_STEPS = 10
_DAMPING = 1e-13  # The damping must be far below 1e-9, where the interior-point method is blind.
_MAX_FACTORING_NS = 1e9


def refitted(attempt: Attempt, best: Candidate) -> Candidate:
    """Take steps of least squares from a near miss, and return the best point met. It has no new nonzeros."""
    problem, point, is_held = attempt.problem, best, np.zeros(attempt.problem.n, bool)
    if not problem.tol < best.residual < _NEAR_MISS:
        return best
    with contextlib.suppress(TooLarge):
        for _ in range(_MAX_STEPS):
            is_held |= (problem.violations(point) > 0) | (np.abs(point.w) <= TIGHT * point.scale)
            if (x := _stepped(attempt, point, is_held)) is None:
                break
            point = attempt.snapped(x)
            best = point if point.residual < best.residual else best
            if best.residual <= min(problem.tol, NEGLIGIBLE) or not point.residual < np.inf:
                break
    return best


def _stepped(attempt: Attempt, point: Candidate, is_held: Flags) -> Floats | None:
    """A step of least squares by the augmented equations, up to the first bound."""
    problem, matrix, (weights, units) = attempt.problem, attempt.problem.matrix, attempt.balanced_scaling
    x, rows, columns = point.x.copy(), np.flatnonzero(is_held), np.flatnonzero(problem.is_inner(point.x))
    if not len(columns) or (
        matrix.sparse is None and dense_cost(len(rows) + len(columns)) > _MAX_FACTORING_NS
    ):
        return None
    block = (
        sp.csr_array(matrix.block(rows, columns))
        if matrix.sparse is None
        else matrix.sparse[rows][:, columns]
    )
    block = sp.diags_array(weights[rows]) @ block @ sp.diags_array(units[columns])
    step = least_squares(
        block, -weights[rows] * point.w[rows], _DAMPING, 1, attempt.budget, _MAX_FACTORING_NS
    )
    if step is None:
        return None
    step *= units[columns]
    ends = np.where(step < 0, problem.lower[columns], problem.upper[columns])
    room = np.abs((ends - x[columns]) / step)
    length = min(1.0, room.min())
    x[columns] = np.where(room <= length, ends, x[columns] + length * step)
    return x
