"""The object that `SolverFactory("htp")` returns."""

from dataclasses import replace
from importlib import metadata
from typing import Any

import numpy as np
from pyomo.common.collections import Bunch
from pyomo.opt import SolutionStatus, SolverResults, SolverStatus, TerminationCondition

from .._api import options as checks
from .._api.solve import solve
from .._compile import solving_time
from .._core.box import Box, violation
from .._core.budget import Budget
from .._driver.settings import Settings
from .._nonlinear.call import Functions, solve_model
from .._result import Result, Status
from ._translation import Translation

_DEFAULTS = {"tol": 1e-9, "max_iter": None, "time_limit": None, "sparsify": True, "progress": False}
_IGNORED = {
    "symbolic_solver_labels",
    "keepfiles",
    "report_timing",
    "warmstart",
}  # they concern files or starts
_SHOWN = 3  # A message lists so many names.
_CONDITIONS = {
    Status.SOLVED: TerminationCondition.optimal,
    Status.INFEASIBLE: TerminationCondition.infeasible,
    Status.NO_SOLUTION: TerminationCondition.infeasible,
    Status.MAX_ITER: TerminationCondition.maxIterations,
    Status.TIME_LIMIT: TerminationCondition.maxTimeLimit,
}


class HtpSolver:
    name = "htp"

    def __init__(self, options: dict[str, Any] | None = None, **_: Any) -> None:
        self.options = Bunch(**(options or {}))

    def available(self, exception_flag: bool = True) -> bool:
        return True

    def license_is_valid(self) -> bool:
        return True

    def version(self) -> tuple[int, ...]:
        return tuple(int(part) for part in metadata.version("htp_numba").split(".") if part.isdigit())

    def __enter__(self) -> "HtpSolver":
        return self

    def __exit__(self, *_: Any) -> None:
        pass

    def solve(
        self,
        model: Any,
        *,
        tee: bool = False,
        timelimit: float | None = None,
        options: dict[str, Any] | None = None,
        load_solutions: bool = True,
        **others: Any,
    ) -> Any:
        """`options` may hold `tol`, `max_iter`, `time_limit`, `sparsify` and `progress`, as for `solve`."""
        chosen, began = _DEFAULTS | dict(self.options) | (options or {}), solving_time()
        if unknown := sorted((chosen.keys() - _DEFAULTS) | (others.keys() - _IGNORED)):
            raise ValueError(f"unknown options {unknown}; those of this solver are {list(_DEFAULTS)}")
        settings, progress = checks.checked(
            "auto", chosen["tol"], chosen["sparsify"], True, chosen["progress"], tee
        )
        budget = checks.budget(chosen["max_iter"], chosen["time_limit"] if timelimit is None else timelimit)
        with np.errstate(all="ignore"):
            problem = Translation(model)
            result = _solve_within_own_bounds(problem, settings, budget, progress)
        if tee:
            print(result.message)
        results = _results(problem, result, load_solutions)
        results.solver.wallclock_time = solving_time() - began
        return results


def _solve_within_own_bounds(
    problem: Translation, settings: Settings, budget: Budget, progress: bool
) -> Result:
    """A variable's own bounds keep F defined, but unlike those of a condition they excuse no row."""
    result = _solve(problem, problem.limits, settings, budget, progress)
    x, (lower, upper) = result.x, problem.limits
    is_held = ((x == lower) & (lower > problem.box.lower)) | ((x == upper) & (upper < problem.box.upper))
    if np.array_equal(problem.limits, problem.box) or (result.success and not is_held.any()):
        return result
    terms = np.nan_to_num(abs(problem.jacobian(x)) @ np.abs(x), posinf=0.0)
    is_unmet = is_held & (violation(x, result.w, *problem.box) > settings.tol * terms)
    if not (result.success and is_unmet.any()):
        return result
    other = _solve(problem, problem.box, settings, budget, progress)
    if other.success and np.array_equal(np.clip(other.x, lower, upper), other.x):
        return other
    pairs = (
        f"{problem.row_name(k)} with {problem.variable_name(k)}" for k in np.flatnonzero(is_unmet)[:_SHOWN]
    )
    message = (
        f"No solution was found within the variables' own bounds. Not met: {', '.join(pairs)} at its bound."
    )
    return replace(result, status=Status.STALLED, message=message)


def _solve(problem: Translation, box: Box, settings: Settings, budget: Budget, progress: bool) -> Result:
    start = problem.start
    if not problem.function.is_linear:
        for k in np.flatnonzero(~np.isfinite(problem.F(start))).tolist():
            raise ValueError(
                f"{problem.row_name(k)} is not finite at the start; give its variables other values"
            )
        model = Functions(problem.F, problem.jacobian, None, box, budget).model(settings.tol)
        return solve_model(model._replace(row_name=problem.row_name), start, settings, budget, progress)
    result = solve(
        problem.jacobian(start),
        problem.F(0 * start),
        lower=box.lower,
        upper=box.upper,
        x0=start,
        tol=settings.tol,
        max_iter=budget.iterations_left if budget.is_limited else None,
        time_limit=max(budget.seconds_left, 0.0),
        sparsify="thorough" if settings.effort > 1 else bool(settings.effort),
        progress=progress,
        verbose=settings.verbose,
    )
    if not result.success:
        proof = result.certificate
        misses = violation(result.x, result.w, *box) if proof is None else np.abs(proof)
        names = ", ".join(
            problem.row_name(k) for k in np.argsort(-misses, kind="stable")[:_SHOWN] if misses[k]
        )
        result.message = (
            f"These cannot hold together: {names}."
            if proof is not None
            else f"{result.message} Furthest from met: {names}."
        )
    return result


def _results(problem: Translation, result: Result, load_solutions: bool) -> Any:
    results, values = SolverResults(), zip(problem.variables, result.x.tolist(), strict=False)
    results.problem.number_of_variables = results.problem.number_of_constraints = len(problem.variables)
    results.solver.name, results.solver.message, results.solver.iterations = "htp", result.message, result.nit
    results.solver.status = SolverStatus.ok if result.success else SolverStatus.warning
    results.solver.termination_condition = _CONDITIONS.get(result.status, TerminationCondition.other)
    if load_solutions:
        for variable, found in values:
            variable.set_value(found, skip_validation=True)
        return results
    solution = results.solution.add()
    solution.status = SolutionStatus.optimal if result.success else SolutionStatus.other
    solution._cuid = False
    for variable, found in values:
        solution.variable[variable.name] = {"Value": found}
    return results
