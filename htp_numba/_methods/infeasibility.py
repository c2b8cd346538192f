"""Certificates of infeasibility: y in the box's recession cone, with y'(M x + q) < 0 on the whole box."""

import contextlib

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lstsq
from scipy.sparse.linalg import lsqr

from .._compile import Floats, Indices
from .._core.attempt import Attempt
from .._core.box import admissible_size
from .._core.budget import OutOfTime
from .._core.memory import TooLarge
from .._core.scaling import Scaling
from .._linalg.augmented import least_squares
from .._linalg.highs import solve_linear_program
from .._linalg.krylov import block_operator
from .._matrix.base import Matrix

# Entries below these shares of a rough certificate's largest are cleared on trial.
_CLEARING_LEVELS = 1e-9, 1e-4
_MAX_CORRECTIONS = 4
_LARGEST_EXCESS = 1e-2  # A larger relative excess is no rounding of a certificate.
_LEAST_SLACK = 1e-7  # A column with less relative slack is taken to have none.
_SLACK_PER_LEVEL = 10  # That limit rises with the level of clearing.
_RANK_TOLERANCE = 1e-11  # A correction ignores singular values below this share of the largest.
_LSQR_TOLERANCE = 1e-10  # An iterative correction aims at this accuracy.
_DENSE_POLISH_ENTRIES = 1e6  # A block with more entries is corrected iteratively.
_FACTORING_COST = 2e8  # A sparse one is factored instead if that takes no more nominal nanoseconds.
_DAMPING = 1e-6  # This shift makes its equations regular.
_LSQR_ENTRIES = 2e8  # read by all steps together
_LEAST_LSQR_STEPS = 100
_MOST_LSQR_STEPS = 500  # No matrix gets more.
_ONE_SIGN = 1 - 1e-12  # Terms whose sum is this share of their magnitudes all have one sign.
_LP_ENTRIES = 5e6  # A linear program with more entries is refused.
_MAX_LP_SECONDS = 60.0
_LP_SETUP_NS_PER_ENTRY = 1000.0  # HiGHS does not look at its clock before that.


def try_certificate(attempt: Attempt, scaling: Scaling, direction: Floats) -> bool:
    """Polish a rough certificate of the scaled problem, record it if it holds, and say if that decides."""
    problem, (rows, units) = attempt.problem, scaling
    matrix, cone = problem.matrix, problem.recession_cone
    if not (matrix.has_entries and np.isfinite(direction).all()):
        return False
    for level in _CLEARING_LEVELS:
        y = direction
        for _ in range(_MAX_CORRECTIONS):
            attempt.budget.check_time()
            y = np.clip(y, *cone)
            y = np.where(np.abs(y) > level * np.abs(y).max(), y, 0.0)
            if not problem.origin.w @ (rows * y) < 0:
                break
            if attempt.offer_certificate(rows * y / np.abs(rows * y).max()):
                return attempt.decided
            slopes = units * matrix.dot(rows * y, transposed=True)
            sizes = units * matrix.abs_dot(np.abs(rows * y), transposed=True)
            # How fast y'w rises where x can go on for ever.
            excess, least_slack = admissible_size(slopes, cone), max(_LEAST_SLACK, _SLACK_PER_LEVEL * level)
            tight = np.flatnonzero((sizes > 0) & (excess > -least_slack * sizes))
            if not (len(tight) and excess.max() <= _LARGEST_EXCESS * sizes.max()):
                break
            support = np.flatnonzero(y)
            correction = _correction(attempt, scaling, support, tight, slopes[tight])
            if correction is None:
                return False
            y[support] -= correction
    return False


def _correction(
    attempt: Attempt, scaling: Scaling, support: Indices, tight: Indices, slopes: Floats
) -> Floats | None:
    """The least change of y on its support that takes away the slopes of the tight columns, if found."""
    matrix = attempt.problem.matrix
    if len(support) * len(tight) <= _DENSE_POLISH_ENTRIES:
        block = scaling.rows[support, None] * matrix.block(support, tight) * scaling.units[tight]
        return lstsq(block.T, slopes, _RANK_TOLERANCE, lapack_driver="gelsy", check_finite=False)[0]
    if matrix.sparse is not None:  # along a chain of constraints, LSQR would need a step for each link
        block = sp.diags_array(scaling.rows[support]) @ matrix.sparse[support][:, tight]
        block = sp.diags_array(scaling.units[tight]) @ block.T
        with contextlib.suppress(TooLarge, OutOfTime):
            return least_squares(block, slopes, _DAMPING, _MAX_CORRECTIONS, attempt.budget, _FACTORING_COST)
    transpose = block_operator(matrix, scaling, support, tight, attempt.budget.check_time).T
    steps = int(np.clip(_LSQR_ENTRIES / matrix.entries, _LEAST_LSQR_STEPS, _MOST_LSQR_STEPS))
    found = lsqr(transpose, slopes, atol=_LSQR_TOLERANCE, btol=_LSQR_TOLERANCE, iter_lim=steps)
    correction, left = found[0], found[3]
    return correction if left < _LARGEST_EXCESS * np.linalg.norm(slopes) else None


def try_single_rows(attempt: Attempt) -> None:
    """A violated row that no variable can help is a certificate by itself."""
    problem, matrix = attempt.problem, attempt.problem.matrix
    origin = problem.origin
    y = np.sign(np.clip(-origin.w, *problem.recession_cone)) * (matrix.diagonal <= 0)
    if y.any():
        rises, falls = origin.x < problem.upper, origin.x > problem.lower
        sizes = matrix.abs_dot((rises | falls).astype(float))
        helps = y * matrix.dot(1.0 * rises - falls) > -_ONE_SIGN * sizes
        attempt.offer_certificate(np.where(helps, 0.0, y))


def run_feasibility_program(attempt: Attempt) -> None:
    """Minimise the sum of the violations that no x can avoid. The multipliers are then a certificate."""
    problem, scaling, budget = attempt.problem, attempt.scaling, attempt.budget
    if problem.matrix.entries > _LP_ENTRIES:
        raise TooLarge(f"the feasibility program would have {problem.matrix.entries} entries")

    n, cone = problem.n, problem.recession_cone
    equations = _elastic_equations(problem.matrix.scaled(*scaling))
    zeros = np.zeros(equations.shape[0] - n)
    sides = np.r_[-scaling.rows * problem.q, zeros]
    if not (np.isfinite(sides).all() and np.isfinite(equations.data).all()):
        return  # the units are beyond float64
    lower = np.r_[problem.lower / scaling.units, np.zeros(2 * n), zeros - np.inf]
    upper = np.r_[problem.upper / scaling.units, np.full(2 * n, np.inf), zeros + np.inf]
    budget.require_time(_LP_SETUP_NS_PER_ENTRY * equations.nnz, "the feasibility program")
    found = solve_linear_program(
        np.r_[np.zeros(n), cone.upper > 0, cone.lower < 0, zeros],
        min(_MAX_LP_SECONDS, budget.seconds_left),
        A_eq=equations,
        b_eq=sides,
        bounds=np.c_[lower, upper],
    )
    if not (found.success and found.fun > 0 and try_certificate(attempt, scaling, found.eqlin.marginals[:n])):
        budget.check_time()


def _elastic_equations(matrix: Matrix) -> sp.csr_array:
    """The matrix of M x + u - v, where u and v are the parts of w below and above zero.

    If M is diag(d) + U V', then t = V'x has variables and equations of its own.
    """
    identity = sp.eye_array(matrix.n)
    if matrix.factors is None:
        array = matrix.toarray() if matrix.sparse is None else matrix.sparse
        return sp.hstack([sp.csr_array(array), identity, -identity], format="csr")
    left, right, diagonal = matrix.factors
    rows = [sp.diags_array(diagonal), identity, -identity, sp.csr_array(left)]
    links = [sp.csr_array(right.T), None, None, -sp.eye_array(left.shape[1])]
    return sp.block_array([rows, links], format="csr")
