"""Points that a move along null vectors has left a little less exact, or just outside tol.

The finish solves only the rows of the support. At a degenerate vertex those are singular, although the
columns are independent. Least squares on all tight rows is not.
"""

import contextlib

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, lsmr

from .._compile import Floats
from .._core.attempt import Attempt
from .._core.lcp import EXACT, NOISE, TIGHT
from .._core.memory import TooLarge
from .._core.problem import Candidate
from .._linalg.factoring import plan_factoring
from .._linalg.row_space import Submatrix
from .._matrix.csr import from_scipy
from .._methods.support_system import offer_finished

NEAR_MISS = 1e-5  # the largest residual that is taken for rounding
_TIGHT_RESIDUALS = 10.0  # a row within so many residuals of w = 0 is held there
_EXACT_ROUNDS, _DAMPING = 10, 1e-13  # the interior-point method is blind to singular values below 1e-9
_FACTORING_COST = 1e9  # nominal nanoseconds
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
    if attempt.problem.matrix.sparse is not None and attempt.problem.tol < candidate.residual < NEAR_MISS:
        with contextlib.suppress(TooLarge):
            return _fitted_exactly(attempt, candidate)
    for _ in range(_ROUNDS):
        if attempt.problem.is_solved_by(candidate) or not candidate.residual < NEAR_MISS:
            break
        attempt.budget.check_time()
        trial = _fitted(attempt, candidate)
        if not trial.residual < candidate.residual:
            break
        candidate = trial
    return candidate


def run_refit(attempt: Attempt) -> None:
    attempt.offer(refitted(attempt, attempt.best))


def _fitted_exactly(attempt: Attempt, best: Candidate) -> Candidate:
    """By the augmented equations. Each step ends at the first bound, and may raise the residual."""
    problem, (weights, units), point = attempt.problem, attempt.balanced_scaling, best
    is_held = np.zeros(problem.n, bool)
    for _ in range(_EXACT_ROUNDS):
        x, w, scale, _ = point
        is_held |= (problem.violations(point) > 0) | (np.abs(w) <= TIGHT * scale)
        rows, columns = np.flatnonzero(is_held), np.flatnonzero(problem.is_inner(x))
        block = (
            sp.diags_array(weights[rows])
            @ problem.matrix.sparse[rows][:, columns]
            @ sp.diags_array(units[columns])
        )
        system = from_scipy(sp.block_array([[None, block], [-block.T, None]], format="csr"))
        if (plan := plan_factoring(system, attempt.budget).with_pivoting()).cost > _FACTORING_COST:
            raise TooLarge("the least-squares fit would take too long")
        if not len(columns) or (solve := plan.factor(np.full(system.n, _DAMPING), attempt.budget)) is None:
            break
        step = -units[columns] * solve(np.r_[weights[rows] * w[rows], np.zeros(len(columns))])[len(rows) :]
        ends = np.where(step < 0, problem.lower[columns], problem.upper[columns])
        room, x = np.abs((ends - x[columns]) / step), x.copy()
        length = min(1.0, room.min())
        x[columns] = np.where(room <= length, ends, x[columns] + length * step)
        point = attempt.without_noise(x)
        best = point if point.residual < best.residual else best
        if best.residual <= min(problem.tol, NOISE) or not point.residual < np.inf:
            break
    return best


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
