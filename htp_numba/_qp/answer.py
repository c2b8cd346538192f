"""From a point of the optimality conditions to its `QpResult`."""

from functools import partial

import numpy as np

from .._compile import Floats, link
from .._core.attempt import NO_POINT
from .._core.budget import Budget
from .._core.keeper import Keeper
from .._core.problem import Candidate, Problem
from .._core.stages import run_call, run_stage
from .._core.trace import Log
from .._driver.report import Disproof, report
from .._driver.settings import Settings
from .._result import QpResult, Result, Status
from .diagnosis import conflict_of, describe, diagnose
from .program import Conditions, Program, as_problem
from .sparsest import search_minimisers

_VERIFIED = "x and its multipliers were verified on the program's own data."
_UNBOUNDED = "The objective falls without end from the feasible x along `direction`."
_DIAGNOSED = Status.INFEASIBLE, Status.NO_SOLUTION, Status.STALLED


@link
def _read_off(conditions: Conditions, x: Floats, w: Floats, z_box: Floats) -> float:
    """Fill in the multipliers of the bounds, and return the objective.

    It is computed from P, since in x'w huge multipliers would have to cancel.
    """
    q, lower, upper = conditions.vectors[0], conditions.vectors[1], conditions.vectors[2]
    (data, indices, indptr, _), n, objective = conditions.matrix, len(z_box), 0.0
    for i in range(n):
        product = 0.0
        for p in range(indptr[i], indptr[i + 1]):
            product += data[p] * x[indices[p]] if indices[p] < n else 0.0
        objective += x[i] * (0.5 * product + q[i])
        is_held = x[i] == (lower[i] if w[i] > 0.0 else upper[i])
        z_box[i] = 0.0 - w[i] if is_held else 0.0
    return objective


class _Attempt(Keeper[Candidate]):
    """The keeper for the optimality conditions, where only the nonzeros of x count and no multipliers."""

    def __init__(self, n: int, problem: Problem, found: Result, budget: Budget, log: Log) -> None:
        super().__init__(NO_POINT, problem.tol, budget, log, found.method)
        self._n = n
        self.offer(problem.measure(found.x))

    def size(self, point: Candidate) -> int:
        return int(np.count_nonzero(point.x[: self._n]))

    @property
    def nonzeros(self) -> int:
        return self.size(self.best)


def answer(
    program: Program, conditions: Conditions, found: Result, settings: Settings, budget: Budget, log: Log
) -> QpResult:
    """Search for a sparser x if that is wanted, or explain a failure."""
    if found.success and not settings.effort:
        found.message = _VERIFIED
    elif found.success or found.status in _DIAGNOSED:
        problem = as_problem(conditions, len(program.q), settings.tol)
        attempt = _Attempt(len(program.q), problem, found, budget, log)
        if not found.success:
            return _explained(program, conditions, problem, attempt, found.certificate)
        search = partial(search_minimisers, program, problem, attempt, settings.effort)
        run_call(attempt, partial(run_stage, attempt, "search", search))
        found = report(attempt, problem.true_w(attempt.best), _VERIFIED)
    return as_qp_result(program, conditions, found, budget)


def _explained(
    program: Program, conditions: Conditions, problem: Problem, attempt: _Attempt, hint: Floats | None
) -> QpResult:
    """Report a failure, with a conflict or a direction if one is found. `hint` is the route's certificate."""
    n, budget = len(program.q), attempt.budget

    def reported(disproof: Disproof | None) -> QpResult:
        found = report(attempt, problem.true_w(attempt.best), _VERIFIED, disproof)
        return as_qp_result(program, conditions, found, budget)

    if (verdict := run_call(attempt, partial(diagnose, program, problem, hint, budget))) is None:
        run_call(attempt, budget.check)
        return reported(None)
    status, proof = verdict
    if status is Status.UNBOUNDED:
        attempt.best = problem.measure(np.r_[proof[:n], np.zeros(problem.n - n)])
        result = reported(Disproof(status, _UNBOUNDED))
        result.direction, result.objective = proof[n:], -np.inf
        return result
    conflict, z_box = conflict_of(program, proof)
    result = reported(Disproof(status, describe(conflict)))
    (_, result.z, result.y), result.z_box = program.split(proof), z_box
    result.conflict, result.objective, result.certificate = conflict, np.inf, np.r_[result.z, result.y, z_box]
    return result


def as_qp_result(program: Program, conditions: Conditions, found: Result, budget: Budget) -> QpResult:
    (x, z, y), z_box = program.split(found.x), np.empty(len(program.q))
    result = QpResult(
        x=x,
        w=found.w[: len(x)],
        objective=_read_off(conditions, found.x, found.w, z_box),
        z=z,
        y=y,
        z_box=z_box,
        status=found.status,
        message=found.message,
        nit=max(budget.nit, found.nit),
        residual=found.residual,
        method=found.method,
    )
    result._stages = found._stages
    return result
