"""The minimiser with the fewest nonzeros in x.

All minimisers have the same P x, and go with the same multipliers. So they are the points of a polyhedron.
"""

import numpy as np
import scipy.sparse as sp

from .._compile import Floats
from .._core.box import Box
from .._core.budget import Budget
from .._core.keeper import Keeper
from .._core.lcp import TIGHT
from .._core.problem import Candidate, Problem
from .._sparsify.feasible_set import FeasibleSet, Inequalities, polyhedron, unit_rows
from .._sparsify.search import REQUESTED_SEARCH_NS, Search
from .program import Program
from .solving import solve_checked


def search_minimisers(program: Program, problem: Problem, attempt: Keeper[Candidate], effort: float) -> None:
    """Offer the attempt sparser minimisers."""
    n, multipliers = len(program.q), attempt.best.x[len(program.q) :]

    def verify(x: Floats) -> Floats | None:
        if np.count_nonzero(x) < attempt.size(attempt.best):
            found = problem.measure(np.r_[x, multipliers])
            if not problem.is_solved_by(found):
                lb, ub = (np.where(x == 0, 0.0, bound[:n]) for bound in (problem.lower, problem.upper))
                x = solve_checked(program._replace(lb=lb, ub=ub), problem.tol, attempt.budget)[0].x[:n]
                found = problem.measure(np.r_[x, multipliers])
            attempt.offer(found)
        return attempt.best.x[:n]

    if attempt.size(attempt.best):
        points = _minimisers(program, problem, attempt.best, attempt.budget)
        Search(points, verify, attempt, effort, effort * REQUESTED_SEARCH_NS).run(
            points.point(attempt.best.x[:n])
        )


def _minimisers(program: Program, problem: Problem, best: Candidate, budget: Budget) -> FeasibleSet:
    n, lower, upper = len(program.q), problem.lower, problem.upper
    x, is_held = best.x[:n], np.abs(best.w[:n]) > TIGHT * best.scale[:n]
    box = Box(np.where(is_held, x, lower[:n]), np.where(is_held, x, upper[:n]))
    constraints = program.constraints()
    is_equation = (best.x[n:] != 0) | (np.isinf(lower[n:]) & np.isinf(upper[n:]))
    equations = unit_rows(sp.vstack([program.P.to_scipy(), constraints[is_equation]], format="csr"))[0]
    signs = np.where(upper[n:] > 0, 1.0, np.where(lower[n:] < 0, -1.0, 0.0)) * ~is_equation
    rows, factors, kept = unit_rows(sp.diags_array(-signs) @ constraints)
    slacks = factors * np.maximum(signs * best.w[n:], 0.0)[kept]
    return polyhedron(x, box, equations, Inequalities(rows, slacks), budget)
