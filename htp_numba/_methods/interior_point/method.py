"""Runs of the iteration, with the attempts to finish exactly or to prove infeasibility."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np

from ..._compile import Floats
from ..._core.attempt import NO_POINT, Attempt
from ..._core.budget import SLICE_COST, Budget, OutOfBudget, OutOfTime
from ..._core.knowledge import Knowledge
from ..._core.lcp import UNDERFLOW, point_at
from ..._core.problem import Candidate, Problem
from ..._core.scaling import Scaling
from ..._linalg.factoring import plan_factoring, require_room_for_copies
from ..._linalg.plan import Plan, refine
from ..._linalg.saddle import Saddle, saddle_of
from ..._matrix.base import Matrix
from ..finish import polish_saddle
from ..infeasibility import try_certificate
from ..refit import is_near_miss, refitted
from ..support_system import offer_finished
from . import iteration
from .iteration import MAX_SETBACKS, Iterate, Progress, Scaled

_MAX_ITERATIONS = 200  # A run that needs more iterations is not converging.
_FIRST_FINISH = 1e-8  # The finish is first tried at this error.
_NEXT_FINISH = 0.03  # It is tried again once the error has fallen by this factor.
_LAST_FINISH = 1e-3  # A run that stalls below this error gets one more try.
_SADDLE_SOLVES_PER_TRY = 4
_FIRST_CERTIFICATE = 1e4  # Growth of x by this factor suggests infeasibility.
_NEXT_CERTIFICATE = 100.0  # A certificate is tried again after further growth by this factor.
_LEAST_GAP = 1e-40  # A run ends below this gap.
_LARGEST_X = 1e30  # A run ends above this size of x.
_PROXIMAL = 1e-12  # The proximal term has this weight, beside entries of size 1.
# Below this error the iterate itself may be a solution, and the finish has had its chance.
_DECIDED_GAP = 1e-20
_LEAST_REGULARISATION = 1e-16  # A second run gets this shift, if that of the first was in the way.
_FAR_START = 1e4  # A second run starts this far inside, since a start that is small beside the solution jams.
_REFINEMENTS_PER_SOLVE = 3
_NO_ITERATE = iteration.new_iterate(0, 0)
_FIXED = 1e30  # This shift holds a variable whose bounds are equal.


def run_on_saddle(attempt: Attempt) -> None:
    """Solve a sparse monotone problem in compiled code. The support of a warm start is tried first."""
    problem = attempt.problem
    attempt.offer(problem.origin, Knowledge.SPARSEST)
    if attempt.solved or (saddle := saddle_of(problem.matrix, attempt.budget)) is None:
        return
    attempt.budget.require_time(saddle.cost, "a sparse factorisation")
    finishes = partial(_finishes_on_saddle, attempt, saddle)
    if attempt.start is not None:
        running, attempt.running = attempt.running, "warm_start"
        if finishes(attempt.start.copy()):
            return
        attempt.running = running
    size, steps = iteration.typical_size(problem.lcp, saddle.units), 1 + int(SLICE_COST / saddle.cost)
    scaling = Scaling(saddle.units / size, saddle.units * size)
    run = _Run(attempt, saddle, scaling, finishes, steps)
    # Without bounds the conditions are equations, and all variables belong to the support.
    if len(run.scaled.owners) or not finishes(problem.clip(np.full(problem.n, UNDERFLOW))):
        run.follow(problem.origin.x, 0.0)
    _refit_near_miss(attempt)


def _finishes_on_saddle(attempt: Attempt, saddle: Saddle, x: Floats) -> bool:
    problem, point = attempt.problem, point_at(x)
    attempt.budget.check_time()
    residual = polish_saddle(saddle, problem.matrix.storage, problem.lcp, point, _SADDLE_SOLVES_PER_TRY)
    attempt.offer(Candidate.of(point, residual))
    return attempt.solved


def run_interior_point(attempt: Attempt) -> None:
    """Solve with the libraries' factorisations, which take any M. If that fails, start again further out."""
    problem, first = attempt.problem, attempt.best.x
    require_room_for_copies(problem.matrix, problem.n)
    system = _Planned(problem.matrix.scaled(*attempt.scaling), attempt.budget)
    run = _Run(attempt, system, attempt.scaling, partial(offer_finished, attempt), 1)
    if run.follow(first, 0.0) < _FIRST_FINISH:  # if the gap closes in vain, the damping was in the way
        system.regularisation = _LEAST_REGULARISATION
        run.scaled.shift[run.scaled.shift < np.inf] = 0.0
    if not attempt.decided:
        run.follow(problem.origin.x, _FAR_START)
    _refit_near_miss(attempt)


def _refit_near_miss(attempt: Attempt) -> None:
    if is_near_miss(attempt):
        attempt.offer(refitted(attempt, attempt.best.x))


def run_on_linearisations(attempt: Attempt, linearise: Callable[[Floats], Problem | None]) -> None:
    """Solve a nonlinear problem, by replacing `attempt.problem` with the linearisation at each iterate."""
    scaling, start = attempt.scaling, attempt.start
    assert start is not None

    def update(x: Floats) -> bool:
        if (problem := linearise(attempt.problem.clip(x * scaling.units))) is None:
            return False
        attempt.problem, attempt.best = problem, NO_POINT
        system.use(problem.matrix.scaled(*scaling))
        run.scaled.q[:] = scaling.rows * problem.q
        return True

    system = _Planned(attempt.problem.matrix.scaled(*scaling), attempt.budget)
    run = _Run(attempt, system, scaling, partial(offer_finished, attempt), 1)
    run.follow(start, 1.0, update)


class _Planned:
    """The products, factorisations and solves that the iteration needs, for an M that is no `Saddle`."""

    kind = "planned"
    regularisation: float | None = None  # in the place of the plan's own

    def __init__(self, matrix: Matrix, budget: Budget) -> None:
        self._budget = budget
        self.use(matrix)

    def use(self, matrix: Matrix) -> None:
        """Replace the matrix. It is planned only when it is first factored."""
        self._matrix = matrix
        vars(self).pop("_plan", None)

    @cached_property
    def _plan(self) -> Plan:
        return plan_factoring(self._matrix, self._budget).with_pivoting()

    def multiply(self, x: Floats, out: Floats) -> None:
        out[:] = self._matrix.dot(x)

    def factor(self, shift: Floats) -> bool:
        least = self.regularisation or self._plan.regularisation
        self._solve = self._plan.factor(
            np.clip(shift + max(least - _PROXIMAL, 0.0), least, _FIXED), self._budget
        )
        return self._solve is not None

    def solve(self, shift: Floats, b: Floats, x: Floats) -> None:
        assert self._solve is not None
        x[:] = refine(self._matrix, np.minimum(shift, _FIXED), self._solve, b, _REFINEMENTS_PER_SOLVE)


class _Run:
    def __init__(
        self, attempt: Attempt, system: Any, scaling: Scaling, finishes: Callable[[Floats], bool], steps: int
    ) -> None:
        """Scale the problem and list its bounds. `steps` are made between two looks at the clock."""
        self._attempt, self._system, self._scaling = attempt, system, scaling
        self._finishes, self._steps, n = finishes, steps, attempt.problem.n
        (q, shift), (signs, limits) = np.empty((2, n)), np.empty((2, 2 * n))
        owners, lcp = np.empty(2 * n, np.uint32), attempt.problem.lcp
        k = iteration.list_bounds(lcp, scaling, _PROXIMAL, Scaled(q, shift, owners, signs, limits))
        self.scaled = Scaled(q, shift, owners[:k], signs[:k], limits[:k])

    def follow(self, x: Floats, least_margin: float, update: Callable[[Floats], bool] | None = None) -> float:
        """Iterate from x, and return the last gap. `update` gets each scaled x, and may end the run."""
        attempt, budget, scaled = self._attempt, self._attempt.budget, self.scaled
        point, previous = (iteration.new_iterate(len(x), len(scaled.owners)) for _ in range(2))
        point.x[:] = x / self._scaling.units
        budget.check()
        size = iteration.start(self._system, scaled, point, least_margin)
        next_finish, next_certificate = _FIRST_FINISH, _FIRST_CERTIFICATE * max(1.0, size)
        progress, last, tried = Progress(), budget.nit + _MAX_ITERATIONS, -1
        while budget.nit < last and (update is None or update(point.x)):
            try:
                until = next_finish, next_certificate, budget.next_slice(self._steps).iterations
                *fields, steps = iteration.advance(self._system, scaled, point, previous, progress, until)
            except (OutOfBudget, OutOfTime):  # a limit must not cost the iterate
                attempt.offer(attempt.problem.measure(self._on_bounds(point, _NO_ITERATE)[0]))
                raise
            error, gap, size, _, setbacks = progress = Progress(*fields)
            budget.spend(steps)
            if error < _DECIDED_GAP and len(point.s):
                attempt.offer(attempt.snapped(self._on_bounds(point, _NO_ITERATE)[0]))
            elif error < next_finish or (setbacks == MAX_SETBACKS and error < _LAST_FINISH):
                is_early = (
                    next_finish == _FIRST_FINISH and setbacks < MAX_SETBACKS
                )  # then one guess is enough
                next_finish = _NEXT_FINISH * error
                for earlier in (previous,) if is_early else (previous, _NO_ITERATE):
                    x, guess = self._on_bounds(point, earlier)
                    if (guess != tried or not len(point.s)) and self._finishes(x):
                        break
                    tried = guess
            if size > next_certificate and not attempt.solved and update is None:
                next_certificate = _NEXT_CERTIFICATE * size
                try_certificate(attempt, self._scaling, point.x)
            if attempt.decided:
                return gap
            if setbacks == MAX_SETBACKS or 0 < gap < _LEAST_GAP or size > _LARGEST_X:
                break
        attempt.offer(attempt.problem.measure(self._on_bounds(point, _NO_ITERATE)[0]))
        if not attempt.solved and update is None:
            try_certificate(attempt, self._scaling, point.x)
        return progress.gap

    def _on_bounds(self, point: Iterate, previous: Iterate) -> tuple[Floats, int]:
        x, lcp = np.empty(len(point.x)), self._attempt.problem.lcp
        return x, iteration.place_on_bounds(lcp, self._scaling.units, self.scaled, point, previous, x)
