"""The search for a sparse solution of M x = -q where M is an operator, so that no face can be factored.

The runs are those of `coasting`, on M itself. They recover as well only if M's nonzero eigenvalues
are about equal, as for a partial orthogonal transform.
"""

import numpy as np

from .._core.attempt import ISOLATED, Attempt
from .._core.scaling import Scaling
from .._methods.htp.iteration import Iteration
from .._methods.htp.schedule import ACCELERATED, continuation
from .._methods.support_system import ProductSystem
from .coasting import ITERATIONS, draw_run

_LOOK_ITERATIONS = 10  # twice
# No row has slack if all of w gets below the first share of its size at the origin, or below the second
# while it still falls by the third from one look to the next. A slack would stay.
_ALL_TIGHT, _NEARLY_TIGHT, _FALLING = 0.02, 0.2, 0.8
_NORM_MARGIN = 1.1  # the estimate of the norm is from below
_LANDING_PRODUCTS = 600


def may_have_many_solutions(attempt: Attempt) -> bool:
    """Whether a few iterations bring all of w near zero, as they do for A'A x = A'b."""
    problem, scaling = attempt.problem, attempt.quick_scaling
    if not problem.matrix.is_symmetric:
        return False
    run, start = (
        Iteration(problem.matrix, problem.q, problem.lcp.box, scaling),
        problem.origin.x / scaling.units,
    )
    run.start(start, start, 0.0, 1.0)
    shares = []
    for _ in range(2):
        run.advance(continuation(ACCELERATED, 1.0, 0, 1.0), _LOOK_ITERATIONS, attempt.budget)
        shares.append(np.abs(run.w).max() / np.abs(scaling.rows * problem.origin.w).max())
    return bool(shares[1] <= max(_ALL_TIGHT, min(_NEARLY_TIGHT, _FALLING * shares[0])))


def run_operator_search(attempt: Attempt) -> None:
    problem, rng = attempt.problem, np.random.default_rng(0)
    if not may_have_many_solutions(attempt):
        return
    largest, norm = problem.violations(problem.origin).max(), _NORM_MARGIN * problem.matrix.norm  # type: ignore[attr-defined]
    scaling = Scaling(np.full(problem.n, 1 / largest), np.full(problem.n, largest / norm))
    run, start = (
        Iteration(problem.matrix, problem.q, problem.lcp.box, scaling),
        problem.origin.x / scaling.units,
    )
    for number in range(int(attempt.effort)):
        schedule, lam, step = draw_run(number, problem.n, rng)
        run.start(start, start, lam, step)
        run.advance(schedule, ITERATIONS, attempt.budget)
        system = ProductSystem(problem, scaling, attempt.budget, _LANDING_PRODUCTS, is_rough=False)
        attempt.offer(system.finished(run.point())[0])
        if attempt.solved and attempt.best.nonzeros <= np.count_nonzero(run.x) < problem.n:
            attempt.knowledge = ISOLATED  # that a thresholded support holds a solution is no accident
            return
    attempt.fall_short(
        "HTP on the operator found no sparse solution, and without M's entries no support is reduced"
    )
