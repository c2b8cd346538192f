"""When HTP on all of M gives way to a method that would now be cheaper."""

from functools import cached_property

import numpy as np

from ..._compile import Indices
from ..._core.attempt import Attempt
from ..._core.budget import OutOfTime
from ..._core.memory import TooLarge
from ..._core.problem import Candidate
from ..._linalg.factoring import plan_factoring, require_room_for_copies
from ..._linalg.row_space import affordable_rank
from .schedule import Progress

# HTP gives way after the cost of this many factorisations; the interior-point method needs about 25.
_SYMMETRIC_SOLVES, _NONSYMMETRIC_SOLVES = 50.0, 12.5
# Planning one costs something, so it is put off for so many iterations, or nanoseconds per solve.
_SYMMETRIC_ITERATIONS, _NONSYMMETRIC_ITERATIONS, _PLANNING_COST = 20_000, 500, 2e7

_EASY_ITERATIONS = 120  # before these are over, it is not clear which rows are tight
_TIGHT_VIOLATIONS = 30.0  # a row may be tight if its |w| is within so many of the largest violation
_FACE_FACTORS = 2.5  # a face costs so many times its factor, and HTP spends as much before it gives way
_SLOW_PROGRESS = 0.1  # a burst that lowers the residual by more is near its end
_WIDE = 1.5  # variables for each equation


class Handover:
    def __init__(self, attempt: Attempt) -> None:
        self._attempt = attempt
        self._least_rank: float | None = None
        self._residual = np.inf

    def is_due(self, found: Candidate, progress: Progress) -> bool:
        return self._face_is_cheaper(found, progress) or self._interior_point_is_cheaper(progress)

    def _interior_point_is_cheaper(self, progress: Progress) -> bool:
        """HTP converges more surely on a symmetric M, so there it may go on four times as long."""
        is_symmetric = self._attempt.problem.matrix.is_symmetric
        solves = _SYMMETRIC_SOLVES if is_symmetric else _NONSYMMETRIC_SOLVES
        least_iterations = _SYMMETRIC_ITERATIONS if is_symmetric else _NONSYMMETRIC_ITERATIONS
        if progress.iteration < least_iterations and progress.cost < _PLANNING_COST * solves:
            return False
        return progress.cost > solves * self._factoring_cost

    @cached_property
    def _factoring_cost(self) -> float:
        matrix = self._attempt.problem.matrix
        try:
            require_room_for_copies(matrix, matrix.n)
            return plan_factoring(matrix, self._attempt.budget).cost
        except (TooLarge, OutOfTime):
            return np.inf

    def _face_is_cheaper(self, found: Candidate, progress: Progress) -> bool:
        """With far more tight rows than their rank, HTP is faster on their orthonormal equations."""
        attempt, matrix = self._attempt, self._attempt.problem.matrix
        is_slow, self._residual = found.residual > _SLOW_PROGRESS * self._residual, found.residual
        is_due = attempt.nearly_tight is None and progress.iteration >= _EASY_ITERATIONS
        if not (is_due and is_slow and matrix.is_symmetric):
            return False
        members = self._nearly_tight(found)
        if not len(members):
            return False
        if self._least_rank is None:
            self._least_rank = self._stable_rank(members)
        highest = min(len(members) / _WIDE, affordable_rank(len(members), progress.cost / _FACE_FACTORS))
        if self._least_rank < highest:
            attempt.nearly_tight = members
        return attempt.nearly_tight is not None

    def _stable_rank(self, members: Indices) -> float:
        """A lower bound on the rank, from one product: trace^2 / |block|^2 with a unit diagonal."""
        matrix = self._attempt.problem.matrix
        roots, probe = np.sqrt(matrix.diagonal[members]), np.zeros(matrix.n)
        probe[members] = np.random.default_rng(0).standard_normal(len(members)) / roots
        return len(members) ** 2 / np.square(matrix.dot(probe)[members] / roots).sum()

    def _nearly_tight(self, found: Candidate) -> Indices:
        problem, rows = self._attempt.problem, self._attempt.quick_scaling.rows
        level = _TIGHT_VIOLATIONS * (rows * problem.violations(found)).max()
        can_move = (problem.lower < problem.upper) & (problem.matrix.diagonal > 0)
        return np.flatnonzero(can_move & (rows * np.abs(found.w) <= level))
