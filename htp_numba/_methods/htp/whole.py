"""HTP on all of M at once, for supports that outgrow a working set."""

import numpy as np

from ..._compile import Floats
from ..._core.attempt import Attempt
from ..._core.lcp import EXACT
from ..._core.problem import Candidate
from ..._core.scaling import Scaling, unit_diagonal
from ..._htp.iteration import Iteration
from ..._htp.schedule import LoopEnd, StepRule, continuation
from ..infeasibility import try_certificate
from ..support_system import ProductSystem, SupportSystem, System
from .handover import Handover

_FIRST_LAM = 0.02  # Lambda starts at this value, which gives a brief push towards a sparse x.
_TAU = 0.4  # Each iteration multiplies lambda by this.
_FIRST_STEPS = {StepRule.ACCELERATED: 1.0, StepRule.REFLECTED: 0.1}  # both rules can only shorten the step
_FIRST_BURST_ITERATIONS = 32
_ITERATIONS_PER_ADDED = 3  # A later burst is in proportion to the iterations so far.
_MAX_ITERATIONS = 500_000
_MAX_RUN_NS = 1e11
_PROGRESS = 0.9  # A burst is a setback unless it lowers the least error by this factor.
_MAX_SETBACKS = 8  # in a row
_MAX_NONSYMMETRIC_SETBACKS = 4  # if another method follows
_NEARLY_EXACT = 10 * EXACT  # A solution with a smaller residual is not improved further.

_SETTLED_CHANGES = 2  # The support has settled once a burst changes no more variables.
_SETTLED_SHARE = 0.004  # That number grows by this share of the support.
_NEARBY_CHANGES = 20  # That number grows by at most this. A warm start that is as near is nearly right.
_NEARLY_RIGHT = 1e-3  # A warm start with a smaller residual earns a finish at once.
_FREE_FINISH_NS = 2e6  # beyond the cost of the iterations so far
_LAST_FINISH_NS = 1e9  # in addition, at the end of a run
_ROUGH_SHARE = 0.05  # With an operator, the finish may begin while this share of the support still changes.
_FREE_FINISH_PRODUCTS = 500  # beyond those of the iterations so far


def run_whole(attempt: Attempt) -> None:
    """Iterate until solved or stalled, or until another method is cheaper."""
    _iterate(attempt, attempt.start, StepRule.ACCELERATED, Handover(attempt))


def resume_whole(attempt: Attempt) -> None:
    """Go on from the best point, after the search on a face has found nothing."""
    if attempt.htp_cost < attempt.iterating_allowance:
        _iterate(attempt, attempt.best.x, StepRule.ACCELERATED, Handover(attempt))


def run_whole_to_the_end(attempt: Attempt) -> None:
    """Iterate until solved or stalled, since no other method follows."""
    _iterate(attempt, attempt.start, StepRule.ACCELERATED, None)
    if not (attempt.decided or attempt.problem.matrix.is_symmetric):
        _iterate(attempt, attempt.start, StepRule.REFLECTED, None)


def _scaling(attempt: Attempt) -> Scaling:
    problem = attempt.problem
    if problem.matrix.is_symmetric:
        return unit_diagonal(problem)
    if problem.matrix.has_positive_diagonal:
        return unit_diagonal(problem, np.sqrt(attempt.scaling.rows) / np.sqrt(attempt.scaling.units))
    return attempt.scaling


def _iterate(attempt: Attempt, start: Floats | None, rule: StepRule, handover: Handover | None) -> None:
    problem, scaling = attempt.problem, _scaling(attempt)
    x, lam = (problem.origin.x, _FIRST_LAM) if start is None else (start, 0.0)
    run = Iteration(problem.matrix, problem.q, problem.lcp.box, scaling)
    run.start(x / scaling.units, x / scaling.units, lam, _FIRST_STEPS[rule])
    schedule, finisher = continuation(rule, _TAU, problem.n, 1.0), _Finisher(attempt, scaling, x)
    most_setbacks = (
        _MAX_SETBACKS if handover is None or problem.matrix.is_symmetric else _MAX_NONSYMMETRIC_SETBACKS
    )
    least, setbacks = np.inf, 0
    while run.progress.iteration < _MAX_ITERATIONS and run.progress.cost < _MAX_RUN_NS:
        burst = max(_FIRST_BURST_ITERATIONS, run.progress.iteration // _ITERATIONS_PER_ADDED)
        try:
            reason = run.advance(schedule, burst, attempt.budget)
        finally:  # also when a limit strikes, so that the work is not lost
            found = problem.measure(run.point())
            attempt.offer(found)
        if reason == LoopEnd.DIVERGED:
            return
        natural = (found.x - problem.clip(found.x - scaling.units * run.w)) / scaling.units
        error = np.sqrt(np.square(natural).sum())  # not by BLAS, whose threads would spin
        least, setbacks = (error, 0) if error < _PROGRESS * least else (least, setbacks + 1)
        ended = reason == LoopEnd.STOPPED or setbacks >= most_setbacks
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
        nearly_right, self._warm = (
            self._warm and changes <= _NEARBY_CHANGES and found.residual < _NEARLY_RIGHT,
            False,
        )
        allowance = _FREE_FINISH_NS + iterating_cost - self._spent
        system: System | None = None
        if not problem.matrix.has_entries:
            products = (
                _FREE_FINISH_PRODUCTS + iterating_cost / problem.matrix.storage.product_cost(0) - self._spent
            )
            if ended or changes <= _SETTLED_CHANGES + _ROUGH_SHARE * size:
                system = ProductSystem(problem, self._scaling, attempt.budget, products, is_rough=True)
        elif (ended and not attempt.solved) or (nearly_right and not ended):
            system = SupportSystem(problem, self._scaling, attempt.budget, allowance + _LAST_FINISH_NS)
        elif (
            changes <= _SETTLED_CHANGES + min(_NEARBY_CHANGES, _SETTLED_SHARE * size)
            and self._factoring_cost <= allowance
        ):
            system = SupportSystem(problem, self._scaling, attempt.budget, allowance)
        if system is None:
            return False
        candidate, knowledge = system.finished(found.x)
        self._spent, self._factoring_cost = self._spent + system.spent, system.factoring_cost
        attempt.offer(candidate, knowledge)
        return system.spent > 0 and problem.is_solved_by(candidate)
