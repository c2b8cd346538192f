"""The search for a sparser point among the solutions that share the tight rows of the one in hand."""

import numpy as np

from .._compile import Floats, Indices
from .._core.attempt import INDEPENDENT, SOLVED, Attempt
from .._core.memory import TooLarge, require_memory
from .._core.residual import EXACT, Point
from .._linalg.row_space import affordable_rank
from .._methods.support_system import offer_finished
from .coasting import Coaster
from .face import Face, is_isolated, tight_row_space
from .groups import loose_groups
from .uniqueness import mark_tight

_LEAST_COST = 1.5e9  # nominal nanoseconds that any problem may spend
_FACTOR_PRODUCTS = 2500  # the equations of a face may cost so many more for each stored entry of M
_PRODUCTS = 100  # and so many more for each stored entry of M
_GROUP_COST, _RUN_COST = 2e6, 5e5  # of Python's overhead
# A face gets the most runs if it has so many dimensions for each equation. The fewer, the easier it is.
_LEAST_RUNS, _MOST_RUNS, _WIDE = 4, 56, 0.5
_SMALL_ORDER = 100  # up to here a few runs cost too little to be worth skipping
_RANK_MARGIN = 8  # rows beyond twice the support, which show whether it is isolated
_COPIES = 4  # of a face's equations


# A run ends on the best so many ranks of variables: mostly too few for an accident, and now and then plenty.
_SCANT, _GENEROUS, _GENEROUS_PERIOD = 0.9, 1.5, 4


def run_search(attempt: Attempt) -> None:
    problem = attempt.problem
    tight = np.empty(problem.n, bool)
    mark_tight(problem.lcp, Point(*attempt.best[:3]), tight)
    allowance = attempt.effort * (_LEAST_COST + problem.matrix.entries * _PRODUCTS)
    for group in loose_groups(attempt, tight, packed=False):
        if allowance <= 0:
            attempt.fall_short("its allowance of work ran out before every independent part had its turn")
            return
        try:
            allowance -= _GROUP_COST + _Search(attempt, group).run(allowance)
        except TooLarge as refusal:
            attempt.fall_short(str(refusal))


class _Search:
    def __init__(self, attempt: Attempt, members: Indices) -> None:
        self._attempt, self._members = attempt, members
        self._rng, self._cost = np.random.default_rng(0), 0.0

    def run(self, allowance: float) -> float:
        """Return the cost."""
        attempt, k = self._attempt, len(self._members)
        face = self._face(allowance)
        if face is None:
            return self._cost
        coaster, width = Coaster(face, attempt.budget), min(1.0, (k - face.rank) / (_WIDE * face.rank))
        for number in range(
            int(attempt.effort * max(_LEAST_RUNS, min(_MOST_RUNS * width, 2 * (k - face.rank))))
        ):
            ahead, cost = coaster.run(number)
            self._cost += _RUN_COST + cost
            generous = number % _GENEROUS_PERIOD == _GENEROUS_PERIOD - 1
            improved = self._land(face, ahead, generous)
            worth_a_look = generous or (k > _SMALL_ORDER and (improved or number == 0))
            if face.nonzeros <= 1 or (worth_a_look and is_isolated(face.columns, face.known[:k])):
                return self._cost
            if self._cost > allowance and generous and number >= attempt.effort * _LEAST_RUNS - 1:
                break
        attempt.fall_short(
            f"{number + 1} runs among {k} variables of rank {face.rank} left the question open"
        )
        return self._cost

    def _face(self, allowance: float) -> Face | None:
        """None if the solution cannot move, or is isolated."""
        attempt, k = self._attempt, len(self._members)
        x = attempt.best.x[self._members]
        nonzeros = int(np.count_nonzero(x))
        highest = affordable_rank(
            k, allowance + attempt.effort * _FACTOR_PRODUCTS * attempt.problem.matrix.entries
        )
        too_costly = TooLarge(f"the equations of {k} tight variables would take too long to factor")
        if (
            attempt.knowledge >= INDEPENDENT
            and np.count_nonzero(attempt.problem.is_inner(attempt.best.x)[self._members]) > highest
        ):
            raise too_costly
        space, rank = tight_row_space(attempt, self._members), min(2 * nonzeros + _RANK_MARGIN, highest)
        is_first = True
        while True:
            require_memory(8.0 * _COPIES * k * min(rank, k), f"the equations of {k} tight variables")
            complete, self._cost = space.grow(rank), space.cost
            if is_first and k > _SMALL_ORDER and 2 * nonzeros <= space.rank and is_isolated(space.basis.T, x):
                return None
            if complete:
                return Face(attempt, self._members, space.basis) if 0 < space.rank < k else None
            if rank >= highest:
                raise too_costly
            rank, is_first = min(2 * rank, highest), False

    def _land(self, face: Face, ahead: Floats, generous: bool) -> bool:
        """Offer a vertex on the variables that a run favours. Say if it is the sparsest yet."""
        attempt, k = self._attempt, len(self._members)
        if not np.isfinite(ahead).all():
            return False
        count = max(
            1,
            int((_GENEROUS if generous else _SCANT) * face.rank),
            min(face.nonzeros - 1, face.rank - 1) * (k <= _SMALL_ORDER),
        )
        point, cost = face.vertex_on(np.argsort(-ahead[:k], kind="stable")[:count])
        self._cost += cost
        if point is None or np.count_nonzero(point[:k]) >= face.nonzeros:
            return False
        before, candidate = attempt.best.nonzeros, attempt.problem.measure(face.embedded(point))
        # A vertex of the equations alone is independent; other groups are if they were before.
        others_are = (
            attempt.knowledge >= INDEPENDENT or np.count_nonzero(attempt.best.x[self._members]) == before
        )
        knowledge = INDEPENDENT if others_are and len(point) == k else SOLVED
        attempt.offer(candidate, knowledge)
        if candidate.residual > EXACT:
            offer_finished(attempt, candidate.x, knowledge)
        if attempt.best.nonzeros < before:
            face.known = point
        return attempt.best.nonzeros < before
