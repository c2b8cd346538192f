"""Points that a move along null vectors has left a little less exact, or just outside tol.

The finish solves only the rows of the support. At a degenerate vertex those are singular, although the
columns are independent. Least squares on all tight rows is not.
"""

import numpy as np
from scipy.sparse.linalg import LinearOperator, lsmr

from .._compile import Floats
from .._core.attempt import Attempt
from .._core.lcp import EXACT
from .._core.problem import Candidate
from .._linalg.row_space import Submatrix
from .._methods.support_system import offer_finished

_NEAR_MISS = 1e-6  # the largest residual that is taken for rounding
_TIGHT_RESIDUALS = 10.0  # a row within so many residuals of w = 0 is held there
_ROUNDS, _PRODUCTS = 3, 100  # a digit or two is all that is needed


def offer_moved(attempt: Attempt, x: Floats, knowledge: int) -> bool:
    """Offer a point that has moved along a face, and say if it is the sparsest solution yet.

    The finish factors the whole support, so it waits if it can.
    """
    before, candidate = attempt.record, refitted(attempt, attempt.without_noise(x))
    attempt.offer(candidate, knowledge)
    if not attempt.problem.is_solved_by(candidate):
        offer_finished(attempt, candidate.x, knowledge)
    return attempt.record < before


def make_exact(attempt: Attempt) -> None:
    """Finish the solution in hand, unless it is exact already."""
    if attempt.best.residual > EXACT:
        offer_finished(attempt, attempt.best.x, attempt.knowledge)


def refitted(attempt: Attempt, candidate: Candidate) -> Candidate:
    """The best point met. It has no new nonzeros."""
    for _ in range(_ROUNDS):
        if attempt.problem.is_solved_by(candidate) or not candidate.residual < _NEAR_MISS:
            break
        attempt.budget.check_time()
        trial = _fitted(attempt, candidate)
        if not trial.residual < candidate.residual:
            break
        candidate = trial
    return candidate


def _fitted(attempt: Attempt, candidate: Candidate) -> Candidate:
    problem, (x, w, scale, residual) = attempt.problem, candidate
    rows = np.flatnonzero((np.abs(w) <= _TIGHT_RESIDUALS * residual * scale) & (scale > 0))
    columns = np.flatnonzero(problem.is_inner(x))
    if not len(columns):
        return candidate
    units, weights = attempt.balanced_scaling.units[columns], 1 / scale[rows, None]  # as in the residual
    block = Submatrix(problem.matrix, rows, columns, units)
    operator = LinearOperator(
        block.shape,
        lambda step: weights * block.dot(step.reshape(-1, 1)),
        lambda miss: block.mix(weights * miss.reshape(-1, 1))[0],
        dtype=float,
    )
    misses = np.sign(w) * problem.violations(candidate)
    x = x.copy()
    x[columns] -= (
        units * lsmr(operator, misses[rows] / scale[rows] / residual, maxiter=_PRODUCTS)[0] * residual
    )
    return attempt.without_noise(x)
