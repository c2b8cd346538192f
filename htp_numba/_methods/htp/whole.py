"""HTP on all of M at once, for supports that outgrow a working set."""

import numpy as np

from ..._compile import Floats
from ..._core.attempt import Attempt
from ..._core.lcp import EXACT
from ..._core.problem import Candidate
from ..._core.scaling import Scaling, unit_diagonal
from ..infeasibility import try_certificate
from ..support_system import ProductSystem, SupportSystem, System
from .handover import Handover
from .iteration import Iteration
from .schedule import ACCELERATED, DIVERGED, REFLECTED, STOPPED, continuation

_FIRST_LAM, _TAU = 0.02, 0.4  # a brief push towards a sparse x
_FIRST_STEPS = {ACCELERATED: 1.0, REFLECTED: 0.1}  # both rules can only shorten the step
_FIRST_BURST, _BURST_SHARE = 32, 3  # later bursts add a third to the iterations so far
_MAX_ITERATIONS, _MAX_COST = 500_000, 1e11
_PROGRESS = 0.9  # a burst that lowers the error by less is a setback
_SETBACKS, _NONSYMMETRIC_SETBACKS = 8, 4  # in a row, which end the run
_NEARLY_EXACT = 10 * EXACT

# The support has settled once a burst changes only so many variables, plus this share of it up to _NEARBY.
_SETTLED, _SETTLED_SHARE, _NEARBY = 2, 0.004, 20
_NEARLY_RIGHT = 1e-3  # the residual of a warm start that earns a finish at once
_FREE_FINISH, _LAST_FINISH = 2e6, 1e9  # nominal nanoseconds, beyond the cost of the iterations so far
# With an operator, the finish may begin while this share of the support still changes. It may use as many
# products as the iterations have, and so many more.
_ROUGH_SHARE, _LEAST_PRODUCTS = 0.05, 500


def run_whole(attempt: Attempt, *, last_resort: bool = False) -> None:
    """Iterate until solved or stalled. Unless it is the last resort, stop once another method is cheaper."""
    problem, matrix = attempt.problem, attempt.problem.matrix
    if matrix.is_symmetric:
        scaling = unit_diagonal(problem)
    elif (matrix.diagonal > 0).all():
        weights = np.sqrt(attempt.scaling.rows) / np.sqrt(attempt.scaling.units)
        scaling = unit_diagonal(problem, weights)
    else:
        scaling = attempt.scaling
    for rule in [ACCELERATED, REFLECTED] if last_resort and not matrix.is_symmetric else [ACCELERATED]:
        if not attempt.decided:
            _iterate(attempt, scaling, rule, None if last_resort else Handover(attempt))


def _iterate(attempt: Attempt, scaling: Scaling, rule: int, handover: Handover | None) -> None:
    problem, start = attempt.problem, attempt.start if attempt.nearly_tight is None else attempt.best.x
    x, lam = (problem.origin.x, _FIRST_LAM) if start is None else (start, 0.0)
    run = Iteration(problem.matrix, problem.q, problem.lcp.box, scaling)
    run.start(x / scaling.units, x / scaling.units, lam, _FIRST_STEPS[rule])
    schedule, finisher = continuation(rule, _TAU, problem.n, 1.0), _Finisher(attempt, scaling, x)
    most_setbacks = _SETBACKS if handover is None or problem.matrix.is_symmetric else _NONSYMMETRIC_SETBACKS
    least, setbacks = np.inf, 0
    while run.progress.iteration < _MAX_ITERATIONS and run.progress.cost < _MAX_COST:
        burst = max(_FIRST_BURST, run.progress.iteration // _BURST_SHARE)
        try:
            reason = run.advance(schedule, burst, attempt.budget)
        finally:  # also when a limit strikes, so that the work is not lost
            found = problem.measure(run.point())
            attempt.offer(found)
        if reason == DIVERGED:
            return
        natural = (found.x - problem.clip(found.x - scaling.units * run.w)) / scaling.units
        error = np.sqrt(np.square(natural).sum())  # not by BLAS, whose threads would spin
        least, setbacks = (error, 0) if error < _PROGRESS * least else (least, setbacks + 1)
        ended = reason == STOPPED or setbacks >= most_setbacks
        ended = ended or (problem.is_solved_by(found) and (found.residual < _NEARLY_EXACT or setbacks > 0))
        if finisher.solves(found, run.progress.cost, ended):
            return
        if ended or (handover is not None and not attempt.solved and handover.is_due(found, run.progress)):
            break
    if not attempt.solved:  # on an infeasible problem the iterates drift along a certificate
        try_certificate(attempt, scaling, run.move)


class _Finisher:
    """Tries the exact finish when the support has settled, at no more than the cost of iterating."""

    def __init__(self, attempt: Attempt, scaling: Scaling, start: Floats) -> None:
        self._attempt, self._scaling, self._warm = attempt, scaling, attempt.start is not None
        self._support = attempt.problem.is_inner(start)
        self._spent = self._factoring_cost = 0.0

    def solves(self, found: Candidate, iterating_cost: float, ended: bool) -> bool:
        attempt, problem = self._attempt, self._attempt.problem
        support = problem.is_inner(found.x)
        size, changes = int(support.sum()), int((support != self._support).sum())
        self._support = support
        # Later bursts may change as little while the support is still far from its end.
        nearly_right, self._warm = self._warm and changes <= _NEARBY and found.residual < _NEARLY_RIGHT, False
        allowance = _FREE_FINISH + iterating_cost - self._spent
        system: System | None = None
        if not problem.matrix.has_entries:
            products = _LEAST_PRODUCTS + iterating_cost / problem.matrix.storage.product_cost(0) - self._spent
            if ended or changes <= _SETTLED + _ROUGH_SHARE * size:
                system = ProductSystem(problem, self._scaling, attempt.budget, products, is_rough=True)
        elif (ended and not attempt.solved) or (nearly_right and not ended):
            system = SupportSystem(problem, self._scaling, attempt.budget, allowance + _LAST_FINISH)
        elif changes <= _SETTLED + min(_NEARBY, _SETTLED_SHARE * size) and self._factoring_cost <= allowance:
            system = SupportSystem(problem, self._scaling, attempt.budget, allowance)
        if system is None:
            return False
        candidate, knowledge = system.finished(found.x)
        self._spent, self._factoring_cost = self._spent + system.spent, system.factoring_cost
        attempt.offer(candidate, knowledge)
        return system.spent > 0 and problem.is_solved_by(candidate)
