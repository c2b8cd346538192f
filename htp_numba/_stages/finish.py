"""The exact finish for any support: solve M[T,T] x = -q[T], mending a T that is nearly right.

The working-set stage does the same in compiled code, for small supports with a positive diagonal.
"""

from typing import NamedTuple

import numpy as np

from .._budget import Budget
from .._kernels.jit import Floats
from .._kernels.small_finish import EXACT, NOISE
from .._verify import Candidate, Problem
from .attempt import Attempt
from .scaling import Scaling
from .support_system import SupportSystem


class Finished(NamedTuple):
    candidate: Candidate
    independent: bool  # whether the support's columns are known to be independent
    factoring_cost: float  # nominal nanoseconds for one factorisation, whether or not it was made
    spent: float


def finish(
    problem: Problem, scaling: Scaling, x: Floats, budget: Budget, max_solves: int, max_cost: float = np.inf
) -> Finished:
    """The best point met, which is x itself if one factorisation would cost more than `max_cost`."""
    system = SupportSystem(problem, scaling, budget, max_cost)
    best, independent, exact = problem.measure(x), False, min(EXACT, problem.tol)
    members, fewest, patience = np.flatnonzero(x), np.inf, 2
    for solves in range(max_solves):
        budget.check_time()
        solved = system.solve(members, x) if len(members) else None
        if solved is None:
            break
        if not system.regular and np.abs(solved / scaling.units).max() > 1e3 * (x / scaling.units).max():
            break  # the equations contradict each other
        for level in NOISE, 1e-16:
            found = problem.measure(without_noise(solved, scaling.units, level))
            if found.residual <= max(best.residual, exact):
                best, independent = found, system.regular
            if found.residual <= exact:
                return Finished(best, independent, system.factoring_cost, system.spent)
        # Violations are taken before clipping, as in block principal pivoting.
        x, w = found.x, problem.measure(solved).w
        wanted = np.where(solved != 0, x > 0, w < -EXACT * found.scale)
        if not system.regular:  # equations that cannot all hold show which variables must leave
            wanted &= w <= problem.tol * found.scale
        changes = len(np.setxor1d(members, np.flatnonzero(wanted), assume_unique=True))
        patience -= changes >= fewest
        good_enough = best.residual <= (exact if solves == 0 else problem.tol)
        if changes == 0 or patience < 0 or good_enough:
            break
        fewest, members = min(fewest, changes), np.flatnonzero(wanted)
    return Finished(best, independent, system.factoring_cost, system.spent)


def offer_finished(attempt: Attempt, scaled_x: Floats, method: str) -> bool:
    """Finish a point of the scaled problem and offer it. Say whether it is a solution."""
    finished = finish(
        attempt.serial_problem, attempt.scaling, scaled_x * attempt.scaling.units, attempt.budget, 2
    )
    attempt.offer(finished.candidate, method, finished.independent)
    return attempt.problem.is_solved_by(finished.candidate)


def without_noise(x: Floats, units: Floats, level: float) -> Floats:
    """x with zeros for negative entries, and for those below `level` times the largest in scaled units."""
    scaled = x / units
    return np.where(scaled > level * max(scaled.max(), 0.0), x, 0.0)
