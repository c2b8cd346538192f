"""What every way to solve (M + diag(shift)) x = b has in common."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from .._compile import Floats
from .._core.budget import Budget
from .._matrix.base import Matrix

Solver: TypeAlias = Callable[[Floats], Floats]

MAX_FACTORING_NS = 2e10  # A method needs some 25 factorisations.
_REGULAR_ERROR = 1e-5  # A larger error of a solve means a condition number above about 1e11.
_PROBE_REFINEMENTS = 4  # enough to remove the bias of a regularised factorisation
_ROUNDING = 1e-15  # A residual below this share of max|x| cannot be refined away.
_SETBACK = 4.0  # A step that multiplies the residual by more than this is refused.
_SLOW = 0.7  # A step that multiplies it by more than this is the last.


class Plan(ABC):
    """A way to factor one matrix, whose `cost` in nominal nanoseconds is known before it starts."""

    cost: float
    # The smallest shift, beside entries of size 1, that makes a singular monotone matrix safe to factor.
    regularisation = 1e-11
    needs_regularisation = False  # even for a regular matrix

    @abstractmethod
    def factor(self, shift: Floats, budget: Budget) -> Solver | None:
        """Return a solver, which is good until the next call, or None if a pivot is exactly zero."""

    def with_pivoting(self) -> "Plan":
        """A plan that stays accurate with less regularisation, if there is one."""
        return self


def damping(shift: Floats) -> Floats:
    """Scales that keep a row with a huge shift from serving as another column's pivot, and swamping it."""
    return 1 / np.sqrt(1 + shift)


def factor_with_test(matrix: Matrix, plan: Plan, budget: Budget) -> tuple[Solver | None, bool]:
    """A solver for a well-scaled matrix, and whether that is regular to working precision."""
    solve = plan.factor(np.full(matrix.n, plan.regularisation if plan.needs_regularisation else 0.0), budget)
    if solve is None:
        return None, False
    probe = np.random.default_rng(0).standard_normal(matrix.n)
    found = refine(
        matrix, 0.0, solve, matrix.dot(probe), _PROBE_REFINEMENTS if plan.needs_regularisation else 1
    )
    return solve, bool(np.abs(found - probe).max() < _REGULAR_ERROR)


def refine(matrix: Matrix, shift: Floats | float, solve: Solver, b: Floats, steps: int) -> Floats:
    """Approach (M + diag(shift)) x = b from x = 0, with a solver for a nearby matrix, while that helps."""
    x, residual, size = np.zeros(len(b)), b, np.inf
    for _ in range(steps):
        trial = x + solve(residual)
        residual = b - matrix.dot(trial) - shift * trial
        previous, size = size, np.abs(residual).max()
        if not size < _SETBACK * previous:
            break
        x = trial
        if not _ROUNDING * np.abs(x).max() < size < _SLOW * previous:
            break
    return x
