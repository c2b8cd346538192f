"""Certificates of infeasibility: y >= 0 with M'y <= 0 and q'y < 0."""

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, lsqr

from .._budget import TooLarge
from .._kernels.jit import Floats, Indices
from .._matrices import FactoredMatrix, Matrix, SparseMatrix
from .attempt import Attempt
from .scaling import Scaling

_LP_ENTRIES = 5e6
_LP_SECONDS = 60.0
_DENSE_POLISH_ENTRIES = 1e6


def try_certificate(attempt: Attempt, scaling: Scaling, direction: Floats) -> bool:
    """Polish a rough certificate of the scaled problem, record it if it holds, and say if that decides."""
    if not (np.isfinite(direction).all() and direction.max() > 0):
        return False
    problem, (rows, units) = attempt.serial_problem, scaling
    matrix = problem.matrix
    for noise in 1e-9, 1e-4:
        y = direction / direction.max()
        for _ in range(4):
            attempt.budget.check_time()
            y = np.where(y > noise * y.max(), y, 0.0)
            if not problem.q @ (rows * y) < 0:
                break
            certificate = rows * y / (rows * y).max()
            if problem.is_refuted_by(certificate):
                attempt.certificate = certificate
                return attempt.decided
            excess = units * matrix.dot(rows * y, transposed=True)
            size = units * matrix.abs_dot(rows * y, transposed=True)
            if not excess.max() <= 1e-2 * size.max():
                break
            tight = np.flatnonzero((size > 0) & (excess > -max(1e-7, 10 * noise) * size))
            if not len(tight):
                break
            support = np.flatnonzero(y)
            correction = _correction(matrix, scaling, support, tight, excess[tight])
            if correction is None:
                return False
            y[support] -= correction
    return False


def _correction(
    matrix: Matrix, scaling: Scaling, support: Indices, tight: Indices, excess: Floats
) -> Floats | None:
    """The least change of y on its support that takes away the excess of the tight columns, if found."""
    rows, units = scaling.rows[support], scaling.units[tight]
    if len(support) * len(tight) <= _DENSE_POLISH_ENTRIES:
        block = rows[:, None] * matrix.block(support, tight) * units
        return scipy.linalg.lstsq(block.T, excess, cond=1e-11, lapack_driver="gelsy", check_finite=False)[0]

    def spread(values: Floats, places: Indices) -> Floats:
        full = np.zeros(matrix.n)
        full[places] = values
        return full

    operator = LinearOperator(
        (len(tight), len(support)),
        matvec=lambda y: units * matrix.dot(spread(rows * y, support), transposed=True)[tight],
        rmatvec=lambda x: rows * matrix.dot(spread(units * x, tight))[support],
        dtype=float,
    )
    limit = int(np.clip(2e8 / matrix.entries, 100, 500))
    correction, _, _, left_over = lsqr(operator, excess, atol=1e-10, btol=1e-10, iter_lim=limit)[:4]
    return correction if left_over < 1e-2 * np.linalg.norm(excess) else None


def try_single_rows(attempt: Attempt) -> None:
    """A row with q_i < 0 and no positive entry is a certificate by itself."""
    problem, ones = attempt.problem, np.ones(attempt.problem.matrix.n)
    hopeless = (problem.q < 0) & (problem.matrix.diagonal <= 0)
    if hopeless.any():
        hopeless &= problem.matrix.dot(ones) <= -(1 - 1e-12) * problem.matrix.abs_dot(ones)
    if hopeless.any() and problem.is_refuted_by(hopeless * ones):
        attempt.certificate = hopeless * ones


def run_feasibility_program(attempt: Attempt) -> None:
    """Minimise q'y over 0 <= y <= 1 with M'y <= 0."""
    from scipy.optimize import linprog

    problem, scaling, n = attempt.serial_problem, attempt.scaling, attempt.problem.matrix.n
    if problem.matrix.entries > _LP_ENTRIES:
        raise TooLarge(f"the feasibility program would have {problem.matrix.entries} entries")
    matrix, q = problem.matrix.scaled(*scaling), scaling.rows * problem.q
    bounds = np.tile([0.0, 1.0], (n, 1))
    if isinstance(matrix, FactoredMatrix):  # with t = U'y as further variables, M'y = d y + V t
        rank = matrix.left.shape[1]
        q, bounds = np.r_[q, np.zeros(rank)], np.vstack([bounds, np.tile([-np.inf, np.inf], (rank, 1))])
        constraints = {
            "A_ub": sp.hstack([sp.diags_array(matrix.shift), sp.csr_array(matrix.right)]),
            "A_eq": np.hstack([matrix.left.T, -np.eye(rank)]),
            "b_eq": np.zeros(rank),
        }
    else:
        constraints = {"A_ub": (matrix.array if isinstance(matrix, SparseMatrix) else matrix.toarray()).T}
    for method in "highs-ds", "highs-ipm":
        attempt.budget.check_time()
        options = {"time_limit": max(0.01, min(_LP_SECONDS, attempt.budget.seconds_left))}
        found = linprog(q, b_ub=np.zeros(n), bounds=bounds, method=method, options=options, **constraints)
        if found.status == 1 or (found.status == 0 and found.fun >= 0):  # out of time, or feasible
            break
        if found.status == 0 and try_certificate(attempt, scaling, found.x[:n]):
            return
    attempt.budget.check_time()
