"""The first stage: the compiled working-set path, which settles most problems by itself."""

import numpy as np

from .._budget import Budget
from .._kernels import working_set
from .._kernels.jit import Floats
from .._kernels.small_finish import MAX_SUPPORT
from .._matrices import Matrix, SparseMatrix
from .._verify import Candidate, Problem

NO_TILT = np.empty(0)
LEAST_QUOTA = 48


def set_sizes(matrix: Matrix) -> tuple[int, int]:
    """How many violated rows the first round takes, and how many variables a working set may hold."""
    n = matrix.n
    if type(matrix) is SparseMatrix:
        # A sparse block is cheap, until iterating on all of M is no slower.
        most = max(MAX_SUPPORT // 4, min(n // 4, 250_000))
        return most, most
    return min(max(LEAST_QUOTA, n // 8), 128), MAX_SUPPORT


def can_start(problem: Problem) -> bool:
    """False for games and linear programs, which are spared the compilation of a stage that cannot help."""
    q = problem.q
    return len(q) == 0 or problem.matrix.diagonal[q.argmin()] > 0 or q.min() >= 0


def run_working_sets(
    problem: Problem, x: Floats, budget: Budget, tilt: Floats = NO_TILT
) -> tuple[Candidate, bool]:
    """Improve x in place. Also say whether it is a solution with no sign of a sparser one."""
    matrix, q, tol, threads = problem
    w, scale = np.empty(len(q)), np.empty(len(q))
    arrays = matrix.storage, q, matrix.diagonal, tilt, x, w, scale, *set_sizes(matrix)
    rounds = 0
    while True:
        outcome, residual, nit, rounds = working_set.solve_working_sets(
            *arrays, rounds, tol, budget.iterations_left, threads
        )
        budget.spend(nit)
        if outcome != working_set.PAUSED or budget.seconds_left <= 0:
            return Candidate(x, w, scale, residual), outcome == working_set.SETTLED
