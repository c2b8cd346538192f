"""One solve from its start to its end: the compiled first step, the route's tables, and the report."""

import numpy as np

from .._arrays import require_finite
from .._compile import Floats
from .._core.attempt import NO_POINT, Attempt
from .._core.box import checked_box
from .._core.budget import Budget
from .._core.knowledge import Knowledge
from .._core.problem import Problem
from .._core.stages import run_call
from .._core.trace import Log
from .._matrix.base import Matrix
from .._methods.enumeration.branching import MAX_ORDER
from .._result import Result, Stage, Status
from .chain import FINDERS
from .first_step import Chained, take_first_step
from .intake import NOTHING
from .report import VERIFIED, report_attempt
from .route import Route, require_suitable
from .settings import Settings


def solve_lcp(
    matrix: Matrix,
    vectors: tuple[Floats, ...],
    settings: Settings,
    budget: Budget,
    log: Log | None = None,
    drops_far_bounds: bool = True,
) -> Result:
    """Solve the problem of `vectors`, which are q, lower, upper and a start that may be empty.

    They have the right lengths and are only read. Bounds that may stand for infinity are left out at first.
    """
    first = take_first_step(matrix, vectors, settings, budget.allowance, drops_far_bounds)
    if isinstance(first, Result):
        return first if log is None else _added_to(log, first, budget)
    problem, start = checked_problem(matrix, vectors, settings)
    near = problem.without_far_bounds() if drops_far_bounds else None
    log = log or Log(budget, False)
    result = _run_route(
        Attempt(near or problem, budget, start, settings.method, settings.effort, log), first, settings.goal
    )
    if near is None or (result.success and np.array_equal(problem.clip(result.x), result.x)):
        return result
    last = solve_lcp(matrix, vectors, settings, budget, log, drops_far_bounds=False)
    if not last.success and (earlier := problem.measure(problem.clip(result.x))).residual <= last.residual:
        last.x, last.w, last.residual, last.method = (
            earlier.x,
            problem.true_w(earlier),
            earlier.residual,
            result.method,
        )
        if problem.is_solved_by(earlier):
            last.status, last.message, last.certificate = Status.SOLVED, VERIFIED, None
    return last


def solve_problem(
    problem: Problem, start: Floats | None, settings: Settings, budget: Budget, log: Log | None = None
) -> Result:
    """Solve a problem that the package has made, as one part of a call."""
    vectors = problem.given_q, *problem.lcp.box, NOTHING if start is None else start
    return solve_lcp(problem.matrix, vectors, settings, budget, log or Log(budget, False))


def checked_problem(
    matrix: Matrix, vectors: tuple[Floats, ...], settings: Settings
) -> tuple[Problem, Floats | None]:
    """Return the problem and its start, or raise an error that names the fault in their values."""
    q, lower, upper, start = vectors
    if not matrix.is_scanned:
        matrix.scan(settings.check_finite, "M")
    problem = Problem(matrix, q.copy(), checked_box(lower, upper), settings.tol)
    if settings.check_finite and not problem.has_finite_q:
        require_finite(q, "q")
    if len(start):
        require_finite(start, "x0")
    require_suitable(problem, settings.method)
    return problem, problem.clip(start) if len(start) else None


def _added_to(log: Log, result: Result, budget: Budget) -> Result:
    """Count and record the one stage of a compiled step among those of the whole call."""
    budget.spend(result.nit)
    log.add(result.stages[0])
    result.nit, result._stages = budget.nit, log.stages
    return result


def _run_route(attempt: Attempt, chained: Chained | None, goal: Knowledge) -> Result:
    unbeaten = None if chained is None else _take_over(attempt, chained)

    def run_tables() -> None:
        route = Route(attempt)
        route.find_solution()
        route.sparsify(goal, unbeaten)

    run_call(attempt, run_tables)
    if attempt.best is NO_POINT:  # the limit came before the first point
        problem, start = attempt.problem, attempt.start
        attempt.offer(problem.origin if start is None else problem.measure(start))
    return report_attempt(attempt)


def _take_over(attempt: Attempt, chained: Chained) -> int | None:
    """Go on from the chain's point. Return its nonzeros if branch and bound has failed to beat them."""
    (x, end, seconds), problem = chained, attempt.problem
    attempt.running = FINDERS[end.finder]
    attempt.offer(best := problem.measure(x), max(end.knowledge, Knowledge.SOLVED))
    attempt.budget.spend(end.nit)
    outcome = "solved" if attempt.solved else "unsolved"
    attempt.log.add(Stage("chain", end.nit, seconds, best.residual, best.nonzeros, outcome))
    has_branched = (
        end.knowledge >= Knowledge.INDEPENDENT and problem.n <= MAX_ORDER and attempt.method == "auto"
    )
    return best.nonzeros if has_branched else None
