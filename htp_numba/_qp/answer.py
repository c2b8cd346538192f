"""From a point of the optimality conditions to its `QpResult`."""

import math
from contextlib import suppress
from functools import partial

import numpy as np

from .._compile import Floats, link
from .._core.attempt import Attempt
from .._core.budget import Budget, OutOfBudget
from .._core.problem import Problem
from .._core.stages import Row, run_call, run_rows
from .._core.trace import Log
from .._driver.report import Disproof, report
from .._driver.run import THOROUGH_SHARE
from .._driver.settings import Settings
from .._methods.refit import refitted
from .._result import QpResult, Result, Status
from .._sparsify.lcp.vertices import search_solutions
from .._sparsify.proofs.definiteness import has_semidefinite_sum
from .._sparsify.search import REQUESTED_SEARCH_NS
from .diagnosis import conflict_of, describe, diagnose
from .program import Conditions, Program, as_problem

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


class _Attempt(Attempt):
    """The keeper for the optimality conditions, where only the nonzeros of x count and no multipliers."""

    def __init__(
        self, n: int, problem: Problem, found: Result, settings: Settings, budget: Budget, log: Log
    ) -> None:
        super().__init__(problem, budget, None, found.method, settings.first_effort, log)
        self.variables = n
        self.offer(problem.measure(found.x))
        self.count_by(np.pad(np.ones(n) if settings.costs is None else settings.costs, (0, problem.n - n)))

    @property
    def nonzeros(self) -> int:
        return int(np.count_nonzero(self.best.x[: self.variables]))


def _search(attempt: _Attempt, *, wants_proof: bool = False) -> None:
    """All minimisers go with the same multipliers, so they are the points of a polyhedron."""
    attempt.shortcomings, allowance = (), 0.0 if wants_proof else attempt.effort * REQUESTED_SEARCH_NS
    search_solutions(attempt, allowance, attempt.variables, wants_proof=wants_proof)


SEARCHING = (Row("search", _search, grows_with_effort=True),)
PROVING = (Row("proof", partial(_search, wants_proof=True)),)


def _sparsify(attempt: _Attempt, settings: Settings) -> None:
    attempt.problem.matrix.tell(has_semidefinite_sum, True)  # as P has been checked
    attempt.offer(refitted(attempt, attempt.best.x))  # so that ties and zeros are exact
    run_rows(attempt, SEARCHING, lambda _: attempt.is_proved)
    attempt.effort = settings.effort
    with suppress(OutOfBudget), attempt.budget.share(THOROUGH_SHARE if settings.is_exact else 1.0):
        run_rows(attempt, SEARCHING, lambda _: attempt.is_proved)
    if not attempt.is_proved and settings.effort > settings.first_effort:
        attempt.budget.check()
    run_rows(attempt, PROVING, lambda _: attempt.is_proved or not settings.is_exact)


def answer(
    program: Program, conditions: Conditions, found: Result, settings: Settings, budget: Budget, log: Log
) -> QpResult:
    """Search for a sparser x if that is wanted, or explain a failure."""
    bound = 0.0
    if found.success and not settings.effort:
        found.message = _VERIFIED
    elif found.success or found.status in _DIAGNOSED:
        problem = as_problem(conditions, len(program.q), settings.tol)
        attempt = _Attempt(len(program.q), problem, found, settings, budget, log)
        if not found.success:
            return _explained(program, conditions, problem, attempt, found.certificate)
        run_call(attempt, partial(_sparsify, attempt, settings))
        found, bound = report(attempt, problem.true_w(attempt.best), _VERIFIED), attempt.lower_bound
    return as_qp_result(program, conditions, found, budget, settings.costs, bound)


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


def as_qp_result(
    program: Program,
    conditions: Conditions,
    found: Result,
    budget: Budget,
    costs: Floats | None = None,
    bound: float = 0.0,
) -> QpResult:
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
        fewest_possible=round(bound) if costs is None else bound,
        total_cost=None if costs is None else math.fsum(costs[x != 0]),
    )
    result._stages = found._stages
    return result
