"""The object that `SolverFactory("htp")` returns."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
from pyomo.common.collections import Bunch
from pyomo.opt import SolutionStatus, SolverResults, SolverStatus, TerminationCondition
from pyomo.scripting.solve_config import default_config_block

from .._api import options as checks
from .._api.solve import solve
from .._compile import solving_time
from .._core.box import Box, violation
from .._core.budget import Budget
from .._core.trace import HEADER, table_row
from .._driver.settings import Settings
from .._labels import warn
from .._nonlinear.call import Functions, solve_model
from .._result import Result, Status
from ._options import combined, parsed
from ._translation import Translation

# These keywords of Pyomo's interface concern the files of other solvers, or the start, which is always used.
_IGNORED = {
    "symbolic_solver_labels",
    "file_determinism",
    "keepfiles",
    "solnfile",
    "report_timing",
    "warmstart",
}
_NAMES_PER_MESSAGE = 3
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
        self.options = Bunch(**parsed(options))

    def set_options(self, options: str | Mapping[str, Any]) -> None:
        self.options.update(parsed(options))

    def config_block(self, init: bool = False) -> Any:
        """Describe the options of `pyomo solve`, which are the same for every solver."""
        return default_config_block(self, init)[0]

    def available(self, exception_flag: bool = True) -> bool:
        return True

    def license_is_valid(self) -> bool:
        return True

    def warm_start_capable(self) -> bool:
        return True

    def has_capability(self, name: str) -> bool:
        return name == "linear"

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
        options: str | Mapping[str, Any] | None = None,
        options_string: str | None = None,
        logfile: str | Path | None = None,
        load_solutions: bool = True,
        suffixes: Sequence[str] | None = None,
        **others: Any,
    ) -> Any:
        """docs/problems.md lists the options."""
        if unknown := sorted(others.keys() - _IGNORED):
            raise ValueError(f"unknown options {unknown}; those of the solver belong into `options`")
        if suffixes:
            warn(f"the suffixes {list(suffixes)} are ignored; this solver gives none")
        chosen, began = (
            combined(self.options, options, options_string, {"time_limit": timelimit}),
            solving_time(),
        )
        is_shown = checks.flag(tee, "tee") or checks.flag(chosen["output"], "output")
        settings, progress = checks.checked(
            "auto", chosen["tol"], chosen["sparsify"], True, chosen["progress"], is_shown
        )
        budget = checks.budget(chosen["max_iter"], chosen["time_limit"])
        with np.errstate(all="ignore"):
            problem = Translation(model)
            if chosen["major_iteration_limit"] is not None:
                steps = checks.count(chosen["major_iteration_limit"], "major_iteration_limit")
                if steps == 0 or not problem.function.is_linear:  # one step of Newton solves a linear model
                    budget.limit(min(steps, budget.max_iter), None)
            result = _solve_within_own_bounds(problem, settings, budget, progress)
        if is_shown:
            print(result.message)
        if logfile is not None:
            Path(logfile).write_text(
                "\n".join([HEADER, *map(table_row, result.stages), result.message, ""]), "utf-8"
            )
        results = _results(model, problem, result, load_solutions)
        results.solver.time = results.solver.wallclock_time = solving_time() - began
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
        f"{problem.row_name(k)} with {problem.variable_name(k)}"
        for k in np.flatnonzero(is_unmet)[:_NAMES_PER_MESSAGE]
    )
    message = (
        f"No solution was found within the variables' own bounds. Not met: {', '.join(pairs)} at its bound."
    )
    return replace(result, status=Status.STALLED, message=message)


def _solve(problem: Translation, box: Box, settings: Settings, budget: Budget, progress: bool) -> Result:
    start = problem.start
    if not problem.function.is_linear:
        if not (is_finite := np.isfinite(problem.F(start))).all():
            name = problem.row_name(int(is_finite.argmin()))
            raise ValueError(f"{name} is not finite at the start; give its variables other values")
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
            problem.row_name(k) for k in np.argsort(-misses, kind="stable")[:_NAMES_PER_MESSAGE] if misses[k]
        )
        result.message = (
            f"These cannot hold together: {names}."
            if proof is not None
            else f"{result.message} Furthest from met: {names}."
        )
    return result


def _results(model: Any, problem: Translation, result: Result, load_solutions: bool) -> Any:
    results, values = SolverResults(), list(zip(problem.variables, result.x.tolist(), strict=False))
    results.problem.number_of_variables = results.problem.number_of_constraints = len(problem.variables)
    results.solver.name, results.solver.message, results.solver.iterations = "htp", result.message, result.nit
    results.solver.status = SolverStatus.ok if result.success else SolverStatus.warning
    results.solver.termination_condition = _CONDITIONS.get(result.status, TerminationCondition.other)
    solution = results.solution.add()
    solution.status = SolutionStatus.optimal if result.success else SolutionStatus.other
    solution._cuid = False
    for variable, found in values:
        solution.variable[variable.name] = {"Value": found}
    if load_solutions:  # `load_from` would log a warning for a failure
        for variable, found in values:
            variable.set_value(found, skip_validation=True)
        if model.model() is model and hasattr(model, "solutions"):
            model.solutions.clear(clear_symbol_maps=False)
            model.solutions.add_solution(solution, None, ignore_invalid_labels=True)
        results.solution.clear()
    return results
