"""The interior-point method on F itself: one step for each linearisation."""

from .._compile import Floats
from .._core.attempt import Attempt
from .._core.budget import Budget
from .._core.problem import Problem
from .._methods.interior_point.method import run_on_linearisations
from .model import Model

_LEAST_ORDER = 500  # Below this order, pivoting on each linearisation is cheap.


def suits_interior_point(problem: Problem) -> bool:
    """Whether each linearisation would take a whole run of that method."""
    return problem.n >= _LEAST_ORDER and problem.matrix.sparse is not None and not problem.suits_htp


def interior_start(model: Model, first: Problem, x0: Floats, budget: Budget) -> Floats | None:
    """A solution of the last linearisation, if the run gets that far."""

    def linearise(x: Floats) -> Problem | None:
        return model.linearised(x, model.function(x))

    attempt = Attempt(first, budget, x0)
    run_on_linearisations(attempt, linearise)
    return attempt.best.x if attempt.solved else None
