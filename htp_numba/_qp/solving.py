"""The optimality conditions go to the dual active set method if they are small, and else to the route."""

from typing import NamedTuple

import numpy as np

from .._compile import Floats, flag, intp, link, solving_time
from .._core.budget import Budget
from .._core.keeper import Keeper
from .._core.knowledge import Knowledge
from .._core.lcp import NEGLIGIBLE, Point
from .._core.residual import within_tolerance
from .._core.stages import run_stage
from .._core.trace import Log
from .._driver.intake import NOTHING, Given, restore_q, take_in
from .._driver.report import report
from .._driver.run import solve_problem
from .._driver.settings import Settings
from .._matrix.base import SMALL_ORDER
from .._methods.dual_active_set import factor_objective, solve_by_multipliers
from .._methods.finish import BRIEF_SOLVES, polish
from .._result import Result
from .program import DENSE_ORDER, DENSE_SHARE, Conditions, Program, as_problem, conditions_of, storage_of

_FACTORED_ORDER = 80  # Up to this order, P is worth a dense factorisation however sparse it is.


@link
def _solve_small(
    conditions: Conditions, n: int, start: Floats, tol: float, max_iter: int, out: Floats
) -> tuple[float, int, bool]:
    """Write x and w to `out`. Return the residual, the iterations, and whether the start gave the point."""
    matrix, vectors, factor = storage_of(conditions), conditions.vectors, np.zeros((n, n))
    if not factor_objective(matrix, factor):
        return np.inf, 0, False
    point, nit, is_warm = Point(out[0], out[1], np.empty(out.shape[1])), intp(0), False
    given = Given(vectors[0], vectors[1], vectors[2], start, conditions.matrix.row_sizes)
    lcp, aim = take_in(matrix, given, tol, flag(False), point.x)[0], min(tol, NEGLIGIBLE)
    if len(start):
        residual, _, nit, _ = polish(matrix, lcp, point, min(BRIEF_SOLVES, max_iter), flag(False))
        is_warm = residual <= aim
    if not is_warm:
        nit += solve_by_multipliers(matrix, lcp, factor, point.x, max_iter - nit)
        residual = polish(matrix, lcp, point, intp(0), flag(True))[0]
    if not residual <= aim:  # C P^-1 C' is worse conditioned than M
        residual, _, solves, _ = polish(matrix, lcp, point, min(BRIEF_SOLVES, max_iter - nit), flag(False))
        nit += solves
    restore_q(given, lcp, point.w)
    return residual, nit, is_warm


class _Found(NamedTuple):
    x: Floats
    w: Floats
    residual: float


def try_small(
    program: Program, conditions: Conditions, start: Floats | None, tol: float, budget: Budget, log: Log
) -> Result | None:
    """Solve a small program, or return None. A result also shows that P is convex."""
    n, order, began = len(program.q), conditions.vectors.shape[1], solving_time()
    is_full = n <= DENSE_ORDER and conditions.matrix.indptr[n] > DENSE_SHARE * n * n
    if not ((n <= _FACTORED_ORDER or is_full) and order <= SMALL_ORDER and (max_iter := budget.allowance)):
        return None
    out, start = np.empty((2, order)), NOTHING if start is None else start
    residual, nit, is_warm = _solve_small(conditions, n, start, tol, max_iter, out)
    if not (nit or within_tolerance(residual, tol)):  # P is not definite
        return None
    keeper = Keeper(
        _Found(out[0], out[1], residual), tol, budget, log, "warm_start" if is_warm else "active_set"
    )

    def take_over() -> None:
        budget.spend(nit)
        keeper.knowledge = Knowledge.SOLVED if keeper.is_solution(keeper.best) else Knowledge.UNSOLVED

    run_stage(keeper, None, take_over, seconds=solving_time() - began)
    return report(keeper, out[1], "") if keeper.solved else None


def solve_by_route(
    program: Program, conditions: Conditions, start: Floats | None, tol: float, budget: Budget, log: Log
) -> Result:
    """Solve the conditions as an LCP. Any solution will do, since multipliers need not be sparse."""
    problem = as_problem(conditions, len(program.q), tol)
    settings = Settings.of("auto", 0.0, tol, verbose=log.is_verbose)._replace(goal=Knowledge.SOLVED)
    return solve_problem(problem, None if start is None else problem.clip(start), settings, budget, log)


def solve_checked(
    program: Program, tol: float, budget: Budget, start: Floats | None = None
) -> tuple[Result, Conditions]:
    """Solve a program that is known to be well formed and convex."""
    arguments = program, conditions_of(program)[0], start, tol, budget, Log(budget, False)
    return try_small(*arguments) or solve_by_route(*arguments), arguments[1]
