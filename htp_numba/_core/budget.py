"""The caller's limits on time and iterations.

Work is counted in nominal nanoseconds, so that results do not depend on a clock unless there is a limit.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from .._compile import solving_time
from .._result import Status

LARGEST_COUNT = 2**62
SLICE_COST = 1e8  # Compiled code does this much work between two looks at the clock and at Ctrl-C.
_SLOWNESS_FACTOR = 2.0  # A library call may take longer than its nominal cost.
_GRACE_SECONDS = 0.7  # by which such a call may overrun the limit
_GRACE_SHARE = 0.07  # It may overrun by this share of the limit instead, if that is more.


class Work(NamedTuple):
    """What compiled code may do or has done. It knows no clock."""

    iterations: int
    cost: float


class OutOfBudget(Exception):
    """The caller's time or iteration limit is reached."""

    def __init__(self, status: Status) -> None:
        self.status = status


class OutOfTime(Exception):
    """The time left cannot pay for a step that could not be interrupted. Cheaper stages may still run."""


class Budget:
    """Stages call `check` and `spend` often, which is where a limit stops them."""

    nit = 0
    max_iter = LARGEST_COUNT
    bar: Any = None
    has_time_limit = False  # from the caller, who may have set an infinite one
    _deadline = math.inf
    _grace = 0.0

    def limit(self, max_iter: int | None, time_limit: float | None) -> None:
        if max_iter is not None:
            self.max_iter = max_iter
        if time_limit is not None:
            self._deadline, self.has_time_limit = solving_time() + time_limit, True
            self._grace = max(_GRACE_SECONDS, _GRACE_SHARE * time_limit)

    @contextmanager
    def share(self, fraction: float, iterations: int | None = None) -> Iterator[None]:
        """Limit the work inside to a fraction of the time and iterations that are left."""
        deadline, max_iter = self._deadline, self.max_iter
        self._deadline = solving_time() + fraction * self.seconds_left
        self.max_iter = (
            self.nit + int(fraction * self.iterations_left) if max_iter < LARGEST_COUNT else max_iter
        )
        if iterations is not None:
            self.max_iter = min(self.max_iter, self.nit + iterations)
        try:
            yield
        finally:
            self._deadline, self.max_iter = deadline, max_iter

    @property
    def is_limited(self) -> bool:
        return self._deadline < math.inf or self.max_iter < LARGEST_COUNT

    @property
    def allowance(self) -> int:
        """The iterations that are left, or none if the time is up."""
        return self.iterations_left if self.seconds_left > 0 else 0

    @property
    def iterations_left(self) -> int:
        return max(0, self.max_iter - self.nit)

    @property
    def seconds_left(self) -> float:
        """Compiling is not counted: a limit should mean the same on the first call as on later ones."""
        if self._deadline == math.inf:
            return math.inf
        return self._deadline - solving_time()

    def next_slice(self, iterations: int = LARGEST_COUNT) -> Work:
        self.check()
        return Work(min(iterations, self.iterations_left), SLICE_COST)

    def spend(self, iterations: int) -> None:
        self.nit += int(iterations)
        if self.bar is not None:
            self.bar.postfix = None  # it says "compiling" until the work goes on
            self.bar.update(iterations)

    def check_time(self) -> None:
        if self.seconds_left <= 0:
            raise OutOfBudget(Status.TIME_LIMIT)

    def check(self) -> None:
        """End the call if its time or its iterations are used up. Call it before an iteration."""
        self.check_time()
        if self.nit >= self.max_iter:
            raise OutOfBudget(Status.MAX_ITER)

    @property
    def affordable_cost(self) -> float:
        """The most that a step may cost which cannot be interrupted, if it is to end about in time."""
        return 1e9 * (max(self.seconds_left, 0.0) + self._grace) / _SLOWNESS_FACTOR

    def can_pay(self, cost: float) -> bool:
        return cost <= self.affordable_cost

    def require_time(self, cost: float, purpose: str) -> None:
        """Refuse a step that cannot be interrupted, such as a factorisation, if time cannot pay for it."""
        self.check_time()
        if not self.can_pay(cost):
            raise OutOfTime(f"{purpose} needs about {cost * 1e-9:.2g} s")
