"""HTP on all of M at once, for supports that outgrow a working set."""

import numpy as np

from ..._core.attempt import Attempt
from ..._core.lcp import EXACT
from ..._core.problem import Candidate
from ..._core.scaling import Scaling, unit_diagonal
from ..._linalg.dense import dense_cost
from ..infeasibility import try_certificate
from ..support_system import ProductSystem, SupportSystem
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

# The support has settled when a burst changes at most so many variables: fixed, by its size, and at most.
_SETTLED, _SETTLED_SHARE, _NEARBY = 2, 0.004, 20
_NEARLY_RIGHT = 1e-3  # the residual of a warm start that earns a finish at once
_FREE_FINISH, _LAST_FINISH = 2e6, 1e9  # nominal nanoseconds, beyond the cost of the iterations so far
# A finish by products may begin while this share of the support changes, and use so many beyond the
# iterations.
_ROUGH_SHARE, _LEAST_PRODUCTS = 0.05, 500
_SPARSE_FACTORING_COST = 500.0  # for an entry of the block, at the least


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
    problem = attempt.problem
    start = attempt.start if attempt.nearly_tight is None else attempt.best.x
    run = Iteration(problem.matrix, problem.q, problem.lcp.box, scaling)
    x = (problem.origin.x if start is None else start) / scaling.units
    run.start(x, x, _FIRST_LAM if start is None else 0.0, _FIRST_STEPS[rule])
    schedule, finisher = continuation(rule, _TAU, problem.n, 1.0), _Finisher(attempt, scaling)
    most_setbacks = _SETBACKS if handover is None or problem.matrix.is_symmetric else _NONSYMMETRIC_SETBACKS
    least, setbacks = np.inf, 0
    while run.progress.iteration < _MAX_ITERATIONS and run.progress.cost < _MAX_COST:
        try:
            reason = run.advance(
                schedule, max(_FIRST_BURST, run.progress.iteration // _BURST_SHARE), attempt.budget
            )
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

    def __init__(self, attempt: Attempt, scaling: Scaling) -> None:
        self._attempt, self._scaling, self._warm = attempt, scaling, attempt.start is not None
        self._support = attempt.problem.is_inner(
            attempt.problem.origin.x if attempt.start is None else attempt.start
        )
        self._spent = self._factoring_cost = 0.0

    def solves(self, found: Candidate, iterating_cost: float, ended: bool) -> bool:
        attempt, support = self._attempt, self._attempt.problem.is_inner(found.x)
        size, changes = int(support.sum()), int((support != self._support).sum())
        self._support = support
        # Later bursts may change as little while the support is still far from its end.
        nearly_right, self._warm = self._warm and changes <= _NEARBY and found.residual < _NEARLY_RIGHT, False
        allowance = _FREE_FINISH + iterating_cost - self._spent
        if not attempt.problem.matrix.has_entries:
            return (ended or changes <= _SETTLED + _ROUGH_SHARE * size) and self._solves_by_products(
                found, iterating_cost
            )
        settled = changes <= _SETTLED + min(_NEARBY, _SETTLED_SHARE * size)
        if (ended and not attempt.solved) or (nearly_right and not ended):
            allowance += _LAST_FINISH
        elif not settled or max(self._factoring_cost, self._least_cost(size)) > allowance:
            return False
        system = SupportSystem(attempt.problem, self._scaling, attempt.budget, allowance)
        candidate, knowledge = system.finished(found.x)
        self._spent, self._factoring_cost = self._spent + system.spent, system.factoring_cost
        attempt.offer(candidate, knowledge)
        return system.spent > 0 and attempt.problem.is_solved_by(candidate)

    def _solves_by_products(self, found: Candidate, iterating_cost: float) -> bool:
        attempt = self._attempt
        products = (
            _LEAST_PRODUCTS + iterating_cost / attempt.problem.matrix.storage.product_cost(0) - self._spent
        )
        system = ProductSystem(attempt.problem, self._scaling, attempt.budget, products, is_rough=True)
        candidate, _ = system.finished(found.x)
        self._spent += system.spent
        attempt.offer(candidate)
        return system.spent > 0 and attempt.problem.is_solved_by(candidate)

    def _least_cost(self, size: int) -> float:
        matrix = self._attempt.problem.matrix
        if matrix.sparse is None:
            return dense_cost(size) if matrix.factors is None else 0.0
        return min(dense_cost(size), _SPARSE_FACTORING_COST * matrix.entries * size / matrix.n)
