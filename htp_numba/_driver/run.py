"""One solve from its start to its end: the compiled first step, the route's tables, and the report."""

from contextlib import suppress
from functools import partial

import numpy as np

from .._arrays import require_finite
from .._compile import Floats
from .._core.attempt import NO_POINT, Attempt
from .._core.box import checked_box
from .._core.budget import Budget, OutOfBudget
from .._core.knowledge import Knowledge, Stop
from .._core.problem import Problem
from .._core.residual import within_tolerance
from .._core.stages import run_call, run_rows, run_stage
from .._core.task import Turn
from .._core.trace import Log
from .._matrix.base import Matrix
from .._methods.enumeration.branching import MAX_ORDER
from .._result import Result
from .._sparsify.lcp.error_bounds import must_check_rounding
from .._sparsify.lcp.exact import prove_sparsest
from .._sparsify.lcp.route import CLOSING, sparsify
from .._sparsify.proofs.small_parts import NODE_LIMIT
from .chain import FINDERS
from .first_step import FirstStep, take_first_step
from .intake import NOTHING
from .report import report_attempt, report_chain
from .route import find_solution, require_suitable
from .settings import Settings

THOROUGH_SHARE = 0.25  # of the time for a proof; a sparser x shortens it, but gives no bound


def solve_lcp(
    matrix: Matrix, vectors: tuple[Floats, ...], settings: Settings, budget: Budget, log: Log | None = None
) -> Result:
    """Solve the problem of `vectors`, which are q, lower, upper and a start that may be empty.

    They have the right lengths and are only read. Bounds that may stand for infinity are left out at first.
    """
    first = take_first_step(matrix, vectors, settings, budget.allowance, True)
    if first is not None and log is None and settings.costs is None:
        knowledge, _, residual, _, stop, _, _, has_suspects = first.end
        has_ended = knowledge >= settings.goal or stop in settings.final_stops
        is_in_doubt = has_suspects and must_check_rounding(settings.effort, knowledge)
        if has_ended and not is_in_doubt and within_tolerance(residual, settings.tol):
            return report_chain(*first, settings.effort)
    problem, start = checked_problem(matrix, vectors, settings)
    log, near = log or Log(budget, False), problem.without_far_bounds()
    attempt = _run_stages(near or problem, start, first, settings, budget, log)
    if near is not None and not (
        attempt.solved and np.array_equal(problem.clip(attempt.best.x), attempt.best.x)
    ):
        without_bounds, first = attempt, take_first_step(matrix, vectors, settings, budget.allowance, False)
        attempt = _run_stages(problem, start, first, settings, budget, log)
        if not attempt.solved:
            attempt.running = without_bounds.finder
            attempt.offer(problem.measure(problem.clip(without_bounds.best.x)))
    return report_attempt(attempt)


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


def _run_stages(
    problem: Problem,
    start: Floats | None,
    first: FirstStep | None,
    settings: Settings,
    budget: Budget,
    log: Log,
) -> Attempt:
    attempt = Attempt(problem, budget, start, settings.method, settings.first_effort, log)

    def run() -> None:
        if first is not None:
            run_stage(
                attempt, first.stage, partial(_take_over, attempt, first, settings), seconds=first.seconds
            )
        _find_and_sparsify(attempt, settings)
        if settings.is_exact:
            with suppress(OutOfBudget), budget.share(THOROUGH_SHARE):
                _search_again(attempt, settings)
            _count_as_asked(attempt, settings)
            attempt.stop, attempt.shortcomings = Stop.OPEN, ()
            prove_sparsest(attempt)
        elif settings.effort > attempt.effort:
            _search_again(attempt, settings)
        is_final = attempt.solved and settings.goal > Knowledge.SOLVED
        if is_final and must_check_rounding(settings.effort, attempt.knowledge):
            run_rows(attempt, CLOSING)

    run_call(attempt, run)
    if attempt.best is NO_POINT:  # the limit came before the first point
        attempt.offer(problem.origin if start is None else problem.measure(start))
    _count_as_asked(attempt, settings)
    return attempt


def _search_again(attempt: Attempt, settings: Settings) -> None:
    """Go on with the full effort where the default search has been cut short."""
    is_cut_short = attempt.shortcomings or attempt.stop != Stop.OPEN or not attempt.solved
    attempt.effort = settings.effort
    if not is_cut_short or attempt.stop in settings.final_stops or attempt.knowledge == Knowledge.SPARSEST:
        return
    attempt.stop, attempt.shortcomings = Stop.OPEN, ()
    attempt.start = None if settings.is_exact and attempt.solved else attempt.start
    _find_and_sparsify(attempt, settings)


def _find_and_sparsify(attempt: Attempt, settings: Settings) -> None:
    find_solution(attempt)
    if attempt.solved:
        _count_as_asked(attempt, settings)
        sparsify(attempt, settings.goal)


def _count_as_asked(attempt: Attempt, settings: Settings) -> None:
    """The methods that find a first solution count plainly, so costs apply only once they have ended."""
    if settings.costs is not None and attempt.costs is None:
        attempt.count_by(settings.costs)


def _take_over(attempt: Attempt, first: FirstStep, settings: Settings) -> None:
    """Go on from the chain's point."""
    end, problem = first.end, attempt.problem
    attempt.running = FINDERS[end.finder]
    attempt.offer(problem.measure(first.x), max(end.knowledge, Knowledge.SOLVED))
    attempt.budget.spend(end.nit)
    has_searched = attempt.solved and attempt.method == "auto" and settings.costs is None
    has_branched = has_searched and end.knowledge >= Knowledge.INDEPENDENT and problem.n <= MAX_ORDER
    attempt.chained = Turn(attempt.record, attempt.effort if has_branched else 0.0)
    if attempt.solved:
        attempt.stop = end.stop
    if has_branched and attempt.effort:
        attempt.fall_short(NODE_LIMIT)
