"""The best point of one call so far, and what has stood in its way. Every call of the package has one."""

from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from .._result import Status
from .budget import Budget
from .knowledge import Knowledge, Stop
from .residual import within_tolerance
from .trace import Log

Found = TypeVar("Found", bound=tuple[Any, ...])


class Refusal(NamedTuple):
    """A step that was not taken, because it would need too much time, memory or work."""

    stage: str
    reason: str
    status: Status


class Keeper(Generic[Found]):
    """Stages `offer` points, which have the fields `x` and `residual`, and it keeps the best.

    A kind of problem overrides `is_solution` or `size` if they mean something else there. The defaults stand
    on the class, where they cost nothing.
    """

    best: Found
    knowledge = Knowledge.UNSOLVED  # about `best`
    stop = Stop.OPEN  # of the search for a sparser solution
    fewest_possible = 0  # nonzeros of any solution, as a complete search has shown
    is_infeasible = False  # by a proof that leaves no room for a solution within tol
    limit: Status | None = None  # that has ended the call
    refusals: tuple[Refusal, ...] = ()
    shortcomings: tuple[str, ...] = ()  # why the search for a sparser solution was skipped or cut short
    causes: tuple[str, ...] = ()  # why a method has neither found a solution nor shown that there is none

    def __init__(self, first: Found, tol: float, budget: Budget, log: Log | None, method: str) -> None:
        """Begin with `first`, which any solution beats. Without a `log`, the stages are not shown."""
        self.best, self.tol, self.budget, self.log = first, tol, budget, log or Log(budget, False)
        self.running = method  # the method that is credited with what is offered now
        self.finder = method  # the method that found `best`

    def is_solution(self, point: Any) -> bool:
        return bool(within_tolerance(point.residual, self.tol))

    def size(self, point: Any) -> int:
        """Count what a sparser solution has fewer of."""
        return int(np.count_nonzero(point.x))

    def residual(self, point: Any) -> float:
        return point.residual

    @property
    def nonzeros(self) -> int:
        """The count that the table of stages shows for the best point."""
        return int(np.count_nonzero(self.best.x))  # type: ignore[attr-defined]

    @property
    def solved(self) -> bool:
        return self.knowledge >= Knowledge.SOLVED

    @property
    def decided(self) -> bool:
        return self.solved or self.is_infeasible

    @property
    def lower_bound(self) -> int:
        """No solution has fewer nonzeros."""
        if not self.solved:
            return self.fewest_possible
        count = self.nonzeros
        return count if self.knowledge == Knowledge.SPARSEST else min(self.fewest_possible, count)

    def offer(self, point: Found, knowledge: Knowledge = Knowledge.SOLVED) -> bool:
        """Keep the better point, and say whether it is this one.

        `knowledge` is what holds for the point if it is a solution.
        """
        if not self.is_solution(point):
            knowledge = Knowledge.UNSOLVED
        if not self._is_better(point, knowledge):
            return False
        self.best, self.knowledge, self.finder = point, knowledge, self.running
        return True

    def _is_better(self, point: Found, knowledge: Knowledge) -> bool:
        """Prefer a solution, then the sparser, the better known and the more exact one, then the newer."""
        return self._rank(point, knowledge) <= self._rank(self.best, self.knowledge)

    def _rank(self, point: Found, knowledge: Knowledge) -> tuple[float, int, float]:
        residual = self.residual(point)
        return (
            self.size(point) if knowledge >= Knowledge.SOLVED else np.inf,
            -knowledge,
            residual if residual >= 0 else np.inf,
        )

    def fall_short(self, reason: str) -> None:
        """Note why the search for a sparser solution is not complete."""
        if reason not in self.shortcomings:
            self.shortcomings += (reason,)

    def note_cause(self, reason: str) -> None:
        if reason not in self.causes:
            self.causes += (reason,)
