"""The first step of the route for a small, strictly convex QP."""

import numpy as np

from .._compile import Floats, link, solving_time
from .._core.box import bounds, project
from .._core.budget import Budget
from .._core.lcp import UNDERFLOW, Lcp, new_point
from .._core.problem import Candidate, Problem
from .._core.residual import within_tolerance
from .._core.trace import Log
from .._methods.finish import FULLY, polish
from .._result import Result, Stage
from .report import settled


def try_principal_pivots(problem: Problem, start: Floats | None, budget: Budget, log: Log) -> Result | None:
    """The finish alone, which as a rule gets there in a few steps."""
    began, point, solves = solving_time(), new_point(problem.n), min(FULLY, budget.allowance)
    if start is None:
        _start_inside(problem.lcp, point.x)
    else:
        point.x[:] = start
    residual, _, solves, _ = polish(problem.matrix.storage, problem.lcp, point, solves, False)
    budget.spend(solves)
    is_solved, nonzeros = within_tolerance(residual, problem.tol), int(np.count_nonzero(point.x))
    stage = "principal_pivoting", solves, solving_time() - began, residual, nonzeros
    log.add(Stage(*stage, "solved" if is_solved else "unsolved"))
    w = problem.true_w(Candidate(point.x, point.w, point.scale, residual))
    return settled(point.x, w, "", stage[0], log.stages[-1]) if is_solved else None


@link
def _start_inside(lcp: Lcp, x: Floats) -> int:
    """The origin, but with every variable in the support that has room on both sides of it."""
    for i in range(len(x)):
        lower, upper = bounds(lcp.box, i)
        x[i] = UNDERFLOW if lower < 0.0 < upper else project(0.0, lower, upper)
    return len(x)
