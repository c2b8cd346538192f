"""The loop that runs the route. It alone announces, times, records and catches refusals."""

from collections.abc import Iterator

import numpy as np

from .._compile import Floats
from .._core.attempt import INDEPENDENT, SOLVED, SPARSEST, UNSOLVED, Attempt, Refusal
from .._core.budget import Budget, OutOfBudget, OutOfTime
from .._core.memory import TooLarge
from .._core.problem import Problem
from .._core.structure import is_dominant
from .._core.trace import Log
from .._methods.enumeration.branching import MAX_ORDER
from .._result import Result, Stage
from .._sparsify.uniqueness import classify
from .chain import FINDERS
from .first_step import Chained, try_chain
from .intake import NOTHING
from .report import report
from .route import FINDING, SPARSIFYING, Row, is_due, is_sparse_program, pivots_first
from .settings import Settings


def run_route(
    problem: Problem,
    start: Floats | None,
    settings: Settings,
    budget: Budget,
    chained: Chained | None = None,
    log: Log | None = None,
) -> Result:
    """A small problem starts with the chain, unless it has been `chained` already.

    Bounds that may stand for infinity are left out at first.
    """
    log = log or Log(budget, settings.verbose)
    if (near := problem.without_far_bounds()) is not None:
        result = _solve(near, start, settings, budget, chained, log)
        if result.success and np.array_equal(problem.clip(result.x), result.x):
            return result
        start, chained = problem.clip(result.x) if not budget.allowance else start, None
    return _solve(problem, start, settings, budget, chained, log)


def _solve(
    problem: Problem,
    start: Floats | None,
    settings: Settings,
    budget: Budget,
    chained: Chained | None,
    log: Log,
) -> Result:
    attempt, matrix = Attempt(problem, start, settings.method, settings.effort, budget), problem.matrix
    attempt.goal = settings.goal
    if (
        chained is None
        and settings.covers >= 0
        and problem.is_small
        and not (settings.covers and (pivots_first(attempt) or is_sparse_program(attempt)))
    ):
        given = problem.given_q, *problem.lcp.box, NOTHING if start is None else start, matrix.row_sizes
        outcome = try_chain(matrix.storage, given, matrix.entries, settings, budget.allowance, False)
        if isinstance(outcome, Result):
            budget.spend(outcome.nit)
            outcome.nit, outcome._stages = budget.nit, (*log.stages, *outcome._stages)
            return outcome
        chained = outcome
    if chained is not None:
        best = attempt.best = problem.measure(chained.x)
        attempt.knowledge = max(chained.knowledge, SOLVED) if problem.is_solved_by(best) else UNSOLVED
        attempt.finder = FINDERS[chained.finder]
        if chained.knowledge >= INDEPENDENT and problem.n <= MAX_ORDER and settings.covers:
            attempt.unbeaten_record = best.nonzeros
        budget.spend(chained.nit)
        verdict = "solved" if attempt.solved else "unsolved"
        log.add(Stage("chain", chained.nit, chained.seconds, best.residual, best.nonzeros, verdict))
    try:
        with np.errstate(all="ignore"):  # diverging iterates overflow, and verification rejects them
            for row in _due_rows(attempt):
                run_row(row, attempt, log)
    except OutOfBudget as stop:
        if attempt.best is Attempt.best:  # the limit came before the first point
            attempt.offer(problem.origin if start is None else problem.measure(start))
        return report(attempt, stop.status, log.stages)
    return report(attempt, None, log.stages)


def _due_rows(attempt: Attempt) -> Iterator[Row]:
    for row in FINDING:
        if attempt.decided:
            break
        if is_due(row, attempt):
            yield row
    if attempt.goal <= SOLVED:
        return
    if SOLVED <= attempt.knowledge < SPARSEST and is_dominant(attempt.problem.matrix):
        attempt.running = attempt.finder
        if attempt.knowledge < INDEPENDENT:
            attempt.offer(attempt.without_noise(attempt.best.x), SPARSEST)
        attempt.knowledge = SPARSEST
    has_changed = True
    for row in SPARSIFYING:
        if has_changed and SOLVED <= attempt.knowledge < attempt.goal:
            attempt.knowledge = classify(attempt.problem.lcp, attempt.best.point, attempt.knowledge)[0]
        if has_changed := SOLVED <= attempt.knowledge < attempt.goal and is_due(row, attempt):
            yield row


def run_row(row: Row, attempt: Attempt, log: Log) -> None:
    to_beat, refused = attempt.best.nonzeros if attempt.solved else 0, None

    def standing() -> tuple[float, int, str]:
        found = "solved" if attempt.solved else "infeasible" if attempt.certificate_is_firm else "unsolved"
        gained = "sparser" if attempt.best.nonzeros < to_beat else "no sparser"
        return attempt.best.residual, attempt.best.nonzeros, refused or (gained if to_beat else found)

    attempt.running = row.credit or attempt.finder
    with log.stage(row.name, standing):
        try:
            row.run(attempt)
        except (TooLarge, OutOfTime, MemoryError) as refusal:
            reason = f"{row.name} ran out of memory" if isinstance(refusal, MemoryError) else str(refusal)
            attempt.refusals += (Refusal(row.name, reason, isinstance(refusal, OutOfTime)),)
            refused = "time_limit" if isinstance(refusal, OutOfTime) else "too_large"
            if to_beat:
                attempt.fall_short(reason)
