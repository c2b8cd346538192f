"""The search for a sparse solution of M x = -q where M is an operator, so that no face can be factored.

The runs are those of `continuation`, on M itself. They recover as well only if M's nonzero eigenvalues
are about equal, as for a partial orthogonal transform.
"""

import numpy as np

from ..._core.attempt import Attempt
from ..._core.knowledge import Stop
from ..._htp.iteration import Iteration
from ..._htp.schedule import StepRule, continuation
from ..._methods.support_system import ProductSystem
from ..steps.continuation import ITERATIONS_PER_RUN, operator_run, operator_scaling

_ITERATIONS_PER_LOOK = 10
_ALL_TIGHT = 0.02  # No row has slack if all of w gets below this share of its size at the origin.
_NEARLY_TIGHT = 0.2  # This share is enough if w is still falling, since a slack would stay.
_FALLING = 0.8  # It is falling if it shrinks by this factor from one look to the next.
_MAX_FINISH_PRODUCTS = 600


def may_have_many_solutions(attempt: Attempt) -> bool:
    """Whether a few iterations bring all of w near zero, as they do for A'A x = A'b."""
    problem, scaling = attempt.problem, attempt.quick_scaling
    if not problem.matrix.is_symmetric:
        return False
    run = Iteration(problem.matrix, problem.q, problem.lcp.box, scaling)
    start = problem.origin.x / scaling.units
    run.start(start, start, 0.0, 1.0)
    shares = []
    for _ in range(2):
        run.advance(continuation(StepRule.ACCELERATED, 1.0, 0, 1.0), _ITERATIONS_PER_LOOK, attempt.budget)
        shares.append(np.abs(run.w).max() / np.abs(scaling.rows * problem.origin.w).max())
    return bool(shares[1] <= max(_ALL_TIGHT, min(_NEARLY_TIGHT, _FALLING * shares[0])))


def run_operator_search(attempt: Attempt) -> None:
    problem = attempt.problem
    if not may_have_many_solutions(attempt):
        return
    for number in range(int(attempt.effort)):
        for x in operator_run(problem, number, attempt.budget, ITERATIONS_PER_RUN):
            system = ProductSystem(problem, operator_scaling(problem), attempt.budget, _MAX_FINISH_PRODUCTS)
            attempt.offer(system.finished(x)[0])
            if attempt.solved and attempt.best.nonzeros <= np.count_nonzero(x) < problem.n:
                # A thresholded support does not hold a solution by chance.
                attempt.stop = Stop.SETTLED
                return
    attempt.fall_short(
        "HTP on the operator found no sparse solution, and without M's entries no support is reduced"
    )
