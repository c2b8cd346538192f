"""From a point of the optimality conditions to its `QpResult`."""

import numpy as np

from .._compile import Floats, link
from .._core.budget import Budget, OutOfBudget
from .._core.problem import Problem
from .._core.trace import Log
from .._driver.settings import Settings
from .._result import MESSAGES, QpResult, Result, Status
from .diagnosis import conflict_of, describe, diagnose
from .program import Conditions, Program, as_problem
from .sparsest import sparser_minimisers

_VERIFIED = "x and its multipliers were verified on the program's own data."
_UNBOUNDED = "The objective falls without end from the feasible x along `direction`."
_DIAGNOSED = Status.INFEASIBLE, Status.NO_SOLUTION, Status.STALLED


@link
def _read_off(conditions: Conditions, x: Floats, w: Floats, z_box: Floats) -> float:
    """Fill in the multipliers of the bounds, and return the objective. x'w is x'P x + x'q over all rows."""
    q, lower, upper, twice = conditions.vectors[0], conditions.vectors[1], conditions.vectors[2], 0.0
    for i in range(len(x)):
        twice += x[i] * (w[i] + q[i]) if i < len(z_box) else x[i] * (w[i] - q[i])
    for i in range(len(z_box)):
        is_held = x[i] == (lower[i] if w[i] > 0.0 else upper[i])
        z_box[i] = 0.0 - w[i] if is_held else 0.0
    return twice / 2


def answer(
    program: Program, conditions: Conditions, found: Result, settings: Settings, budget: Budget, log: Log
) -> QpResult:
    """Search for a sparser x if that is wanted, or explain a failure."""
    if found.success:
        found.message = _VERIFIED
        if settings.effort:
            problem = as_problem(conditions, len(program.q), settings.tol)
            _sparsify(program, problem, found, settings.effort, budget, log)
    elif found.status in _DIAGNOSED:
        with np.errstate(all="ignore"):
            return _explained(program, conditions, found, settings.tol, budget)
    return as_qp_result(program, conditions, found, budget)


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


def _sparsify(
    program: Program, problem: Problem, found: Result, effort: float, budget: Budget, log: Log
) -> None:
    n, found._stages = len(program.q), found.stages
    before, log.stages = np.count_nonzero(found.x[:n]), list(found._stages)

    def standing() -> tuple[float, int, str]:
        nonzeros = int(np.count_nonzero(found.x[:n]))
        return found.residual, nonzeros, "sparser" if nonzeros < before else "no sparser"

    try:
        with log.stage("search", standing), np.errstate(all="ignore"):
            for better in sparser_minimisers(program, problem, problem.measure(found.x), effort, budget):
                found.x, found.w, found.residual = better.x, problem.true_w(better), better.residual
    except OutOfBudget as stop:
        found.message += f" The search for a sparser x was cut short by {stop.status}."
    found._stages = log.stages


def _explained(
    program: Program, conditions: Conditions, found: Result, tol: float, budget: Budget
) -> QpResult:
    problem = as_problem(conditions, n := len(program.q), tol)
    verdict = diagnose(program, problem, found.certificate, budget)
    if verdict is None:
        is_cut = not budget.allowance
        limit = Status.TIME_LIMIT if budget.seconds_left <= 0 else Status.MAX_ITER
        found.status = limit if is_cut else Status.STALLED
        found.message = MESSAGES[found.status]
        return as_qp_result(program, conditions, found, budget)
    found.status, proof = verdict
    if found.status is Status.UNBOUNDED:
        feasible = problem.measure(np.r_[proof[:n], np.zeros(problem.n - n)])
        found.x, found.w, found.residual = feasible.x, feasible.w, feasible.residual
        result = as_qp_result(program, conditions, found, budget)
        result.message, result.direction, result.objective = _UNBOUNDED, proof[n:], -np.inf
        return result
    result, (conflict, z_box) = as_qp_result(program, conditions, found, budget), conflict_of(program, proof)
    result.message, result.conflict, result.objective = describe(conflict), conflict, np.inf
    (_, result.z, result.y), result.z_box = program.split(proof), z_box
    result.certificate = np.r_[result.z, result.y, z_box]
    return result
