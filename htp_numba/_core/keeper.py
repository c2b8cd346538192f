"""The best point of one call so far, and what has stood in its way. Every call of the package has one."""

import math
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from .._compile import Floats
from .._result import Status
from .budget import Budget
from .knowledge import Knowledge, Stop
from .lcp import SAME_COST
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
    costs: Floats | None = None  # what each variable adds to the size if it is nonzero, unless each adds 1
    fewest_possible: float = 0  # No solution has a smaller size, as a complete search has shown.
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

    def size(self, point: Any) -> float:
        """Count what a sparser solution has fewer of."""
        return self.cost_of(point.x)

    def cost_of(self, x: Floats) -> float:
        return int(np.count_nonzero(x)) if self.costs is None else math.fsum(self.costs[x != 0])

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
    def lower_bound(self) -> float:
        """No solution has a smaller size. A bound above a verified point was wrong, and is dropped."""
        if not self.solved:
            return self.fewest_possible
        size = self.size(self.best)
        if self.knowledge == Knowledge.SPARSEST or abs(self.fewest_possible - size) <= SAME_COST * size:
            return size
        return self.fewest_possible if self.fewest_possible < size else 0

    @property
    def is_proved(self) -> bool:
        return self.solved and self.lower_bound == self.size(self.best)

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
