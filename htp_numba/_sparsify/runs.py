"""Runs of HTP on a face, each of which ends on a vertex that is offered to the attempt."""

import numpy as np

from .._compile import Floats, Indices
from .._core.attempt import INDEPENDENT, SOLVED, Attempt
from .._methods.support_system import make_exact, offer_moved
from .continuation import Continuation
from .face import Face

SMALL_FACE = 100  # up to so many variables, runs cost too little to be worth skipping
# A run ends with a fit on the variables that it prefers. They are so much fewer than the rank that a fit
# is no accident. Every fourth run also tries so many more than the rank that there must be a fit.
_NARROW, _WIDE, WIDE_PERIOD = 0.9, 1.5, 4
_RUN_COST = 5e5  # nominal nanoseconds of Python's overhead
_MENDING_COST = 3000.0  # for each entry of M, spent on a point that does not verify


def is_wide(number: int) -> bool:
    return number % WIDE_PERIOD == WIDE_PERIOD - 1


class Runs:
    def __init__(self, attempt: Attempt, face: Face) -> None:
        self._attempt, self._face = attempt, face
        self._continuation = Continuation(
            face.system, face.target, face.box, len(face.members), attempt.budget
        )
        self.cost = self.wasted_cost = 0.0

    def improves(self, number: int) -> bool:
        """Make the run of this number, and say if it gave the sparsest solution yet."""
        face, k, continuation = self._face, len(self._face.members), self._continuation
        for _ in continuation.run(number, face.known):
            pass
        self.cost += _RUN_COST + continuation.cost
        if not np.isfinite(continuation.preference).all():
            return False
        order = np.argsort(-continuation.preference, kind="stable")
        if k > SMALL_FACE and face.dimension < (1 - _NARROW) * face.rank:
            # On so thin a face a few zeros fix the point, which is far cheaper than choosing the nonzeros.
            return self._is_taken(face.point_without(order[face.rank :]), is_vertex=False)
        narrow = max(1, int(_NARROW * face.rank), min(face.nonzeros - 1, face.rank - 1) * (k <= SMALL_FACE))
        # Rows with slack may block moves, so that a vertex can have more nonzeros than the equations' rank.
        wide = max(int(_WIDE * face.rank), min(face.nonzeros - 1, face.system.shape[1]))
        counts = (narrow, wide) if is_wide(number) or not face.may_hide_sparse_point else (narrow,)
        return any(self._ends_on(order[:count]) for count in counts)

    def _ends_on(self, chosen: Indices) -> bool:
        point, cost = self._face.vertex_near(chosen)
        self.cost += cost
        return self._is_taken(point, is_vertex=True)

    def _is_taken(self, point: Floats | None, *, is_vertex: bool) -> bool:
        attempt, face, members = self._attempt, self._face, self._face.members
        if point is None or np.count_nonzero(point[: len(members)]) >= face.nonzeros:
            return False
        x = face.embedded(point)
        is_inner = attempt.problem.is_inner(x)
        is_all = is_inner[members].sum() == is_inner.sum()
        # A vertex of the equations alone is independent; other groups are if they were before.
        is_independent = (
            is_vertex and len(point) == len(members) and (is_all or attempt.knowledge >= INDEPENDENT)
        )
        if not offer_moved(attempt, x, INDEPENDENT if is_independent else SOLVED):
            self.wasted_cost += _MENDING_COST * attempt.problem.matrix.entries
            return False
        if is_all:
            make_exact(attempt)
        point[: len(members)][attempt.best.x[members] == 0] = 0.0
        face.known = point
        return True
