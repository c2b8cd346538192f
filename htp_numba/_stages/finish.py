"""The exact finish for any support: solve M[T,T] x = -q[T], mending a T that is nearly right.

The working-set stage does the same in compiled code, for small supports with a positive diagonal.
"""

from typing import NamedTuple

import numpy as np

from .._budget import Budget, TooLarge
from .._kernels.jit import Floats, Indices
from .._kernels.small_finish import EXACT, NOISE
from .._verify import Candidate, Problem
from .attempt import Attempt
from .factoring import factor_if_regular, plan_factoring, refine, require_room_for_copies
from .scaling import Scaling


class Finished(NamedTuple):
    candidate: Candidate
    independent: bool  # whether the support's columns are known to be independent
    solve_cost: float  # of one factorisation
    solves: int


def finish(
    problem: Problem, scaling: Scaling, x: Floats, budget: Budget, max_solves: int = 8, max_cost: float = np.inf
) -> Finished:
    """The best point met, which is x itself if a factorisation would cost more than `max_cost`."""
    best, independent = problem.measure(x), False
    members = np.flatnonzero(x)
    fewest, patience, cost, solves = np.inf, 2, 0.0, 0
    while solves < max_solves and len(members):
        budget.check_time()
        try:
            require_room_for_copies(problem.matrix, len(members))
            solved, regular, cost = _solve_on(problem, scaling, members, x, max_cost)
        except TooLarge:
            return Finished(best, independent, np.inf, solves)
        if solved is None:
            break
        solves += 1
        if not regular and np.abs(solved / scaling.units).max() > 1e3 * (x / scaling.units).max():
            break  # the equations contradict each other
        x = without_noise(solved, scaling.units, 1e-16)
        for level in NOISE, 1e-16:
            found = problem.measure(without_noise(solved, scaling.units, level))
            if found.residual <= max(best.residual, min(EXACT, problem.tol)):
                best, independent = found, regular
            if found.residual <= min(EXACT, problem.tol):
                return Finished(best, independent, cost, solves)
        # Violations are taken before clipping, as in block principal pivoting.
        w = problem.matrix.dot(solved) + problem.q if (solved < 0).any() else found.w
        wanted = np.where(solved != 0, x > 0, w < -EXACT * found.scale)
        if not regular:  # equations that cannot all hold show which variables must leave
            wanted &= w <= problem.tol * found.scale
        changes = len(np.setxor1d(members, np.flatnonzero(wanted), assume_unique=True))
        patience -= changes >= fewest
        if changes == 0 or patience < 0 or (problem.is_solved_by(best) and solves > 1):
            break
        fewest, members = min(fewest, changes), np.flatnonzero(wanted)
    return Finished(best, independent, cost, solves)


def offer_finished(attempt: Attempt, scaled_x: Floats, method: str) -> bool:
    """Finish a point of the scaled problem and offer it. Say whether it is a solution."""
    finished = finish(attempt.serial_problem, attempt.scaling, scaled_x * attempt.scaling.units, attempt.budget, 2)
    attempt.offer(finished.candidate, method, finished.independent)
    return attempt.problem.is_solved_by(finished.candidate)


def without_noise(x: Floats, units: Floats, level: float) -> Floats:
    """x with zeros for negative entries, and for those below `level` times the largest in scaled units."""
    scaled = x / units
    return np.where(scaled > level * max(scaled.max(), 0.0), x, 0.0)


def _solve_on(
    problem: Problem, scaling: Scaling, members: Indices, x: Floats, max_cost: float
) -> tuple[Floats | None, bool, float]:
    """If the block is singular, the solution nearest to x. Also whether it is regular, and the cost."""
    block = problem.matrix.scaled(*scaling, members)
    plan = plan_factoring(block)
    if plan.cost > max_cost:
        return None, False, plan.cost
    solve = factor_if_regular(block, plan)
    regular = solve is not None
    solve = solve or plan.factor(np.full(block.n, max(1e-10, plan.regularisation)))
    if solve is None:
        return None, False, plan.cost
    b, units = -(scaling.rows * problem.q)[members], scaling.units[members]
    solved = np.zeros(len(x))
    solved[members] = units * refine(block, 0.0, solve, b, 0 * b if regular else x[members] / units, 20)
    return (solved if np.isfinite(solved).all() else None), regular, plan.cost
