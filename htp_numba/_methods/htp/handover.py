"""When HTP on all of M gives way to a method that would now be cheaper."""

import numpy as np

from ..._compile import Indices
from ..._core.attempt import Attempt
from ..._core.budget import OutOfTime
from ..._core.memory import TooLarge
from ..._core.problem import Candidate
from ..._htp.schedule import Progress
from ..._linalg.factoring import plan_factoring, require_room_for_copies
from ..._linalg.row_space import affordable_rank
from ..._linalg.sparse import ORDERING_NS_PER_ENTRY

_SYMMETRIC_FACTORINGS = 25.0  # HTP may cost what the interior-point method needs.
_NONSYMMETRIC_FACTORINGS = 12.5  # HTP converges less surely on such an M.
_SYMMETRIC_ITERATIONS_BEFORE_PLANNING = 20_000  # Planning a factorisation has its own cost.
_NONSYMMETRIC_ITERATIONS_BEFORE_PLANNING = 500
_DENSE_NS_PER_FACTORING_BEFORE_PLANNING = 2e7

_REPLANNING_COST_FACTOR = 4.0  # A plan that was given up may become affordable as HTP's cost grows.
_ITERATIONS_BEFORE_FACE = 120  # Until then it is not clear which rows are tight.
_TIGHT_VIOLATIONS = 30.0  # A row may be tight if its |w| is within this multiple of the largest violation.
_FACE_COST_IN_BASES = 2.5  # HTP spends what a face costs before it gives way.
_SLOW_PROGRESS = 0.1  # A burst that lowers the residual by a smaller factor is near its end.
_LEAST_VARIABLES_PER_EQUATION = 1.5  # On a thinner face the search does not pay.


class Handover:
    def __init__(self, attempt: Attempt) -> None:
        self._attempt = attempt
        self._earlier_cost = attempt.htp_cost
        self._least_rank: float | None = None
        self._residual, self._factoring_cost, self._next_planning = np.inf, np.inf, 0.0

    def is_due(self, found: Candidate, progress: Progress) -> bool:
        self._attempt.htp_cost = progress.cost
        return self._face_is_cheaper(found, progress) or self._interior_point_is_cheaper(progress)

    def _interior_point_is_cheaper(self, progress: Progress) -> bool:
        """Say whether HTP has cost what that method would. It gets longer on a symmetric M."""
        matrix = self._attempt.problem.matrix
        if self._earlier_cost + progress.cost > self._attempt.iterating_allowance:
            return True
        is_symmetric = matrix.is_symmetric
        solves = _SYMMETRIC_FACTORINGS if is_symmetric else _NONSYMMETRIC_FACTORINGS
        least_iterations = (
            _SYMMETRIC_ITERATIONS_BEFORE_PLANNING
            if is_symmetric
            else _NONSYMMETRIC_ITERATIONS_BEFORE_PLANNING
        )
        planning = (
            _DENSE_NS_PER_FACTORING_BEFORE_PLANNING * solves
            if matrix.sparse is None
            else ORDERING_NS_PER_ENTRY * matrix.entries
        )
        if progress.iteration < least_iterations and progress.cost < planning:
            return False
        if self._factoring_cost == np.inf and progress.cost > self._next_planning:
            self._factoring_cost, self._next_planning = (
                self._planned(progress.cost),
                _REPLANNING_COST_FACTOR * progress.cost,
            )
        return progress.cost > solves * self._factoring_cost

    def _planned(self, spent: float) -> float:
        """Find the cost of a factorisation, for no more than has been spent on iterating."""
        matrix = self._attempt.problem.matrix
        try:
            require_room_for_copies(matrix, matrix.n)
            return plan_factoring(
                matrix, self._attempt.budget, max(spent, ORDERING_NS_PER_ENTRY * matrix.entries)
            ).cost
        except (TooLarge, OutOfTime):
            return np.inf

    def _face_is_cheaper(self, found: Candidate, progress: Progress) -> bool:
        """Say whether there are far more tight rows than their rank, so that the search is faster."""
        matrix = self._attempt.problem.matrix
        is_slow, self._residual = found.residual > _SLOW_PROGRESS * self._residual, found.residual
        is_due = self._attempt.nearly_tight is None and progress.iteration >= _ITERATIONS_BEFORE_FACE
        if not (is_due and is_slow and matrix.is_symmetric):
            return False
        members = self._nearly_tight(found)
        if not len(members):
            return False
        if self._least_rank is None:
            self._least_rank = self._stable_rank(members)
        highest = min(
            len(members) / _LEAST_VARIABLES_PER_EQUATION,
            affordable_rank(len(members), progress.cost / _FACE_COST_IN_BASES),
        )
        if self._least_rank < highest:
            self._attempt.nearly_tight = members
        return self._attempt.nearly_tight is not None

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
