"""Runs of HTP on a face, each landed on a vertex and offered to the attempt."""

import numpy as np

from .._compile import Floats, Indices
from .._core.attempt import INDEPENDENT, SOLVED, Attempt
from .._core.lcp import EXACT
from .coasting import Coaster
from .face import Face
from .noise import offer_pruned
from .refit import make_exact, offer_moved

SMALL_FACE = 100  # up to so many variables, runs cost too little to be worth skipping
# A run ends on the best so many ranks of variables: too few for an accident, and now and then plenty as well.
_SCANT, _GENEROUS, GENEROUS_PERIOD = 0.9, 1.5, 4
_RUN_COST = 5e5  # nominal nanoseconds of Python's overhead


def is_generous(number: int) -> bool:
    return number % GENEROUS_PERIOD == GENEROUS_PERIOD - 1


class Runs:
    def __init__(self, attempt: Attempt, face: Face) -> None:
        self._attempt, self._face, self._coaster = attempt, face, Coaster(face, attempt.budget)
        self.cost = 0.0

    def improves(self, number: int) -> bool:
        """Make the run of this number, and say if it gave the sparsest solution yet."""
        ahead, cost = self._coaster.run(number)
        self.cost += _RUN_COST + cost
        if not np.isfinite(ahead).all():
            return False
        face, k = self._face, len(self._face.members)
        order = np.argsort(-ahead[:k], kind="stable")
        if k > SMALL_FACE and face.dimension < (1 - _SCANT) * face.rank:
            # On so thin a face a few zeros fix the point, which is far cheaper than choosing the nonzeros.
            return self._is_taken(face.point_without(order[face.rank :]), is_vertex=False)
        scant = max(1, int(_SCANT * face.rank), min(face.nonzeros - 1, face.rank - 1) * (k <= SMALL_FACE))
        counts = (scant, int(_GENEROUS * face.rank)) if is_generous(number) else (scant,)
        return any(self._lands(order[:count]) for count in counts)

    def _lands(self, chosen: Indices) -> bool:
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
            return False
        if is_all:
            make_exact(attempt)
            if attempt.best.residual > EXACT:  # M is ill-conditioned, and has amplified the noise
                offer_pruned(attempt, attempt.best.x, attempt.knowledge)
        point[: len(members)][attempt.best.x[members] == 0] = 0.0
        face.known = point
        return True
