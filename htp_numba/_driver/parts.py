"""The whole route for each large independent part, where methods for all parts together have failed."""

from collections.abc import Callable

import numpy as np

from .._core.attempt import Attempt
from .._core.box import box_of
from .._core.parts import members_of
from .._core.problem import Problem


def run_parts(attempt: Attempt, solve_part: Callable[[Attempt], None]) -> None:
    """A part's certificate is one for the whole, and so is its lack of a solution."""
    problem, parts = attempt.problem, attempt.parts
    x, is_missed = attempt.best.x.copy(), problem.violations(attempt.best) > 0
    is_open = np.add.reduceat(is_missed[parts.members], np.append(0, parts.ends[:-1]))
    for members in (members_of(parts, k) for k in np.flatnonzero(is_open)):
        box = box_of(problem.lcp.box, members)
        part = Problem(problem.matrix.part(members), problem.q[members], box, problem.tol)
        if part.is_solved_by(part.measure(x[members])):
            continue
        own = Attempt(part, None, "auto", 0.0, attempt.budget)
        solve_part(own)
        x[members], attempt.running = own.best.x, own.finder
        if not own.solved:
            attempt.searched_completely |= own.searched_completely
            if own.certificate is not None:
                y = np.zeros(problem.n)
                y[members] = own.certificate
                attempt.offer_certificate(y)
            attempt.has_given_up = True
            break
    attempt.offer(problem.measure(x))
