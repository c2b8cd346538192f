"""The primal-dual active set method, which is the finish repeated until it is done.

A step frees only one layer of a grid. So a cold start comes from a penalty on the bounds that grows step by
step: while it is weak, one step moves the edge of the contact a long way (Hintermueller and Kunisch, 2006).
"""

import numpy as np

from ..._compile import Floats, Indices
from ..._core.attempt import Attempt
from ..._core.knowledge import Knowledge
from ..._core.lcp import EPS, EXACT, Point, new_point
from ..._core.problem import Candidate
from ..._core.structure import is_dominant
from ..._linalg.multigrid import Stagnation
from ..finish import FULL_SOLVES, Regularity
from ..support_system import SupportSystem, System
from .systems import Direct, ShiftedSystem, factored_system, shifted_system
from .tridiagonal import eliminated, is_tridiagonal, solve_tridiagonal

_WARM_SOLVES = FULL_SOLVES + 1  # just enough to make the finish persist
_COLD_SOLVES = 300
_UNSURE_SOLVES = 50  # for a large M that is not dominant; they cost what the interior point does
_DENSE_SOLVES = 25  # Each is a full factorisation.
_FIRST_PENALTY_IN_LEAST_EIGENVALUES = 10.0
_PENALTY_GROWTH = 3.0  # Each step multiplies it by this.
_LAST_PENALTY_IN_DIAGONALS = 3.0
_ROUGH = 0.1  # An iterative solve has this accuracy while the support changes.
_FINE = 1e-6  # It has this accuracy once the support has settled.
# A row with w below this share of its scale is left alone, so that small rows get their turn.
_MET = 0.02 * EXACT


def run_principal_pivoting(attempt: Attempt) -> None:
    """Solve a problem with a sparse P-matrix. Its one solution is also the sparsest."""
    problem, matrix, start = attempt.problem, attempt.problem.matrix, attempt.start
    attempt.budget.check()
    if is_tridiagonal(matrix):
        point = new_point(problem.n)
        residual = solve_tridiagonal(matrix.storage, problem.lcp, matrix.once(eliminated), point)
        attempt.budget.spend(1)
        if residual <= EXACT and attempt.offer(Candidate.of(point, residual), Knowledge.SPARSEST):
            return
        start = point.x
    if (system := matrix.once(shifted_system)) is None:
        return
    try:
        _pivot(attempt, system, start)
    except Stagnation:
        _pivot(attempt, factored_system(matrix, attempt.budget), start)


def run_factored_pivoting(attempt: Attempt) -> None:
    """Go on from the best point with a dominant M, which iterations have left unsolved."""
    _pivot(attempt, factored_system(attempt.problem.matrix, attempt.budget), attempt.best.x)


def _pivot(attempt: Attempt, system: ShiftedSystem, start: Floats | None) -> None:
    steps = _Steps(attempt, system)
    if start is not None:
        attempt.offer(steps.finished(start, _WARM_SOLVES)[0], Knowledge.SPARSEST)
    if not attempt.solved:
        is_sure = attempt.problem.is_small or is_dominant(attempt.problem.matrix)
        found = steps.finished(_penalised(attempt, system), _COLD_SOLVES if is_sure else _UNSURE_SOLVES)[0]
        attempt.offer(found, Knowledge.SPARSEST)


def run_block_pivoting(attempt: Attempt) -> None:
    """Go on from the best point with a dense symmetric M, and give up at the first singular block."""
    system = SupportSystem(attempt.problem, attempt.quick_scaling, attempt.budget, refuses_singular=True)
    attempt.offer(*system.finished(attempt.best.x, _DENSE_SOLVES))


def _penalised(attempt: Attempt, system: ShiftedSystem) -> Floats:
    """One Newton step for each penalty, on w + penalty * (x - its projection onto the box) = 0."""
    problem, matrix, budget = attempt.problem, attempt.problem.matrix, attempt.budget
    system.factor(np.zeros(problem.n))
    inverse_size = np.abs(system.solve(matrix.diagonal, 0.5, budget)).max()
    penalty = _FIRST_PENALTY_IN_LEAST_EIGENVALUES / min(max(1.0, inverse_size), 1 / EPS)
    x = system.solve(-problem.q, _ROUGH, budget)
    while penalty < _LAST_PENALTY_IN_DIAGONALS:
        budget.check()
        budget.spend(1)
        outside = x - problem.clip(x)
        shift = penalty * matrix.diagonal * (outside != 0)
        system.factor(shift)
        x = x - system.solve(matrix.dot(x) + problem.q + shift * outside, _ROUGH, budget)
        penalty = penalty * _PENALTY_GROWTH
    return x


class _Steps(System):
    def __init__(self, attempt: Attempt, system: ShiftedSystem) -> None:
        super().__init__(attempt.problem, attempt.diagonal_scaling, attempt.budget)
        self._system, self._shift = system, np.empty(0)

    def step(self, point: Point, members: Indices) -> Regularity:
        self._budget.check()
        self._budget.spend(1)
        shift = np.full(len(point.x), np.inf)
        shift[members] = 0.0
        if is_new := not np.array_equal(shift, self._shift):
            self._system.factor(shift)
        is_open, self._shift = shift == 0, shift
        if not isinstance(self._system, Direct):
            is_open &= np.abs(point.w) > _MET * point.scale
        point.x[:] -= self._system.solve(point.w * is_open, _ROUGH if is_new else _FINE, self._budget)
        return Regularity.NONSINGULAR
