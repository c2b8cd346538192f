"""HTP on all of M at once, for supports that outgrow a working set."""

from collections.abc import Callable
from functools import cache, partial

import numpy as np

from .._budget import TooLarge
from .._kernels import loop
from .._kernels.jit import Floats
from .._kernels.small_finish import EXACT
from .._matrices import SparseMatrix
from .._verify import Candidate, Problem
from .attempt import Attempt
from .factoring import dense_cost, plan_factoring, require_room_for_copies
from .finish import finish, without_noise
from .infeasibility import try_certificate
from .iteration import Iteration
from .scaling import Scaling, unit_diagonal
from .working_set import run_working_sets

_FIRST_LAM = 0.02
_FIRST_BURST = 32
_NEARBY = 20  # changes of the support in one burst
_MAX_ITERATIONS = 500_000
_MAX_COST = 1e11  # nominal nanoseconds
_INTERIOR_POINT_SOLVES = 25


def run_full_htp(attempt: Attempt, *, last_resort: bool) -> None:
    """Iterate until solved or stalled. Unless it is the last resort, stop once a fallback is cheaper."""
    problem, budget = attempt.problem, attempt.budget
    matrix = problem.matrix
    budget.announce("htp")
    if matrix.is_symmetric:
        scaling = unit_diagonal(matrix, problem.q)
    elif (matrix.diagonal > 0).all():
        tilt = np.sqrt(attempt.scaling.rows) / np.sqrt(attempt.scaling.units)
        scaling = unit_diagonal(matrix, problem.q, tilt)
        if tilt.max() > 3 * tilt.min():  # the first pass saw M out of balance
            attempt.offer(run_working_sets(problem, np.zeros(matrix.n), budget, tilt)[0], "htp")
    else:
        scaling = attempt.scaling

    rules = [loop.ACCELERATED]
    if last_resort and not matrix.is_symmetric:
        rules.append(loop.REFLECTED)
    for rule in rules:
        if not attempt.decided:
            _iterate(attempt, scaling, rule, None if last_resort else _impatience(attempt))


def _iterate(
    attempt: Attempt,
    scaling: Scaling,
    rule: int,
    gives_way: Callable[[Iteration], bool] | None,
) -> None:
    problem, budget, n = attempt.problem, attempt.budget, attempt.problem.matrix.n
    run = Iteration(problem.matrix, problem.q, problem.threads, *scaling)
    start = attempt.start
    x = np.zeros(n) if start is None else _stretched(problem, start) / scaling.units
    run.start(x, x, _FIRST_LAM if start is None else 0.0, 1.0 if rule == loop.ACCELERATED else 0.1)
    schedule = loop.Schedule(rule, 0.0, 0.4, 1, n, 1.0, 0, 1.0, 0.0, 1e-15)
    finisher = _Finisher(attempt, scaling)
    patience = 4 if gives_way is not None and not problem.matrix.is_symmetric else 8
    least, setbacks = np.inf, 0
    while run.count < _MAX_ITERATIONS and run.cost < _MAX_COST:
        try:
            reason = run.advance(schedule, max(_FIRST_BURST, run.count // 3), budget)
        finally:  # also when a limit strikes, so that the work is not lost
            found = problem.measure(without_noise(run.x * scaling.units, scaling.units, 1e-16))
            attempt.offer(found, "htp")
        if reason == loop.DIVERGED:
            return
        error = np.sqrt(np.square(np.minimum(run.x, run.w)).sum())  # not by BLAS, whose threads would spin
        least, setbacks = (error, 0) if error < 0.9 * least else (least, setbacks + 1)
        ended = reason == loop.STOPPED or setbacks >= patience
        ended = ended or (problem.is_solved_by(found) and (found.residual < 10 * EXACT or setbacks > 0))
        if finisher.solves(found, run.cost, ended):
            return
        if ended or (gives_way is not None and not attempt.solved and gives_way(run)):
            break
    if not attempt.solved:  # on an infeasible problem the iterates drift along a certificate
        budget.supervise(partial(try_certificate, attempt, scaling, run.move), n)


def _stretched(problem: Problem, start: Floats) -> Floats:
    """The multiple of a warm start with x'w = 0, if that is better: iterations are slow to resize x."""
    found = problem.measure(start)
    factor = (start * problem.q).sum() / (start * (problem.q - found.w)).sum()
    better = 0 < factor < np.inf and problem.measure(factor * start).residual < found.residual
    return factor * start if better else start


class _Finisher:
    """Tries the exact finish when the support has settled, at no more than the cost of iterating."""

    def __init__(self, attempt: Attempt, scaling: Scaling) -> None:
        self._attempt, self._scaling = attempt, scaling
        self._warm = attempt.start is not None
        self._support = (
            np.zeros(attempt.problem.matrix.n, bool) if attempt.start is None else attempt.start > 0
        )
        self._spent = self._solve_cost = 0.0

    def solves(self, found: Candidate, iterating_cost: float, ended: bool) -> bool:
        attempt, support = self._attempt, found.x > 0
        size, changes = int(support.sum()), int((support != self._support).sum())
        self._support = support
        # Later bursts may look as calm while the support is still far from its end.
        nearly_right, self._warm = self._warm and changes <= _NEARBY and found.residual < 1e-3, False
        allowance = 2e6 + iterating_cost - self._spent
        last_chance = ended and not attempt.solved
        if last_chance or (nearly_right and not ended):
            allowance += 1e9
        elif (
            changes > 2 + min(_NEARBY, 0.004 * size)
            or max(self._solve_cost, self._least_cost(size)) > allowance
        ):
            return False
        stage = partial(finish, attempt.serial_problem, self._scaling, found.x, attempt.budget, 12, allowance)
        candidate, independent, self._solve_cost, spent = attempt.budget.supervise(stage, size)
        self._spent += spent
        attempt.offer(candidate, "htp", independent)
        return spent > 0 and attempt.problem.is_solved_by(candidate)

    def _least_cost(self, size: int) -> float:
        matrix = self._attempt.problem.matrix
        sparse_cost = 500.0 * matrix.entries * size / matrix.n
        return min(dense_cost(size), sparse_cost) if isinstance(matrix, SparseMatrix) else 0.0


def _impatience(attempt: Attempt) -> Callable[[Iteration], bool]:
    """Whether HTP has used what the interior-point method would; a symmetric M earns four times that."""
    matrix = attempt.problem.matrix
    solves = _INTERIOR_POINT_SOLVES * (2.0 if matrix.is_symmetric else 0.5)
    least_iterations = 20_000 if matrix.is_symmetric else 500

    @cache
    def solve_cost() -> float:
        try:
            require_room_for_copies(matrix, matrix.n)
            return attempt.budget.supervise(lambda: plan_factoring(matrix).cost, matrix.n)
        except TooLarge:
            return np.inf

    def gives_way(run: Iteration) -> bool:
        if run.count < least_iterations and run.cost < 2e7 * solves:
            return False
        return run.cost > solves * solve_cost()

    return gives_way
