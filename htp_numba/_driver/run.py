"""The loop that runs the route. It alone announces, times, records and catches refusals."""

import itertools
from collections.abc import Callable
from functools import partial

import numpy as np

from .._compile import Floats
from .._core.attempt import INDEPENDENT, SOLVED, UNSOLVED, Attempt, Refusal
from .._core.budget import Budget, OutOfBudget, OutOfTime
from .._core.memory import TooLarge
from .._core.problem import Problem
from .._core.trace import Log
from .._methods.enumeration.branching import MAX_ORDER
from .._result import Result, Stage
from .chain import FINDERS
from .conditions import factoring_is_cheap, is_sparse_program
from .first_step import Chained, try_chain
from .intake import NOTHING
from .report import report
from .route import finding_rows, sparsifying_rows
from .settings import Settings


def run_route(
    problem: Problem,
    start: Floats | None,
    settings: Settings,
    budget: Budget,
    chained: Chained | None = None,
    log: Log | None = None,
) -> Result:
    """Solve a checked problem. A small one starts with the chain, unless it has been `chained` already.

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
    attempt, matrix = Attempt(problem, budget, start, settings.method, settings.effort), problem.matrix
    if chained is None and _starts_with_chain(attempt, settings):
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
            for row in itertools.chain(finding_rows(attempt), sparsifying_rows(attempt, settings.goal)):
                attempt.running = row.credit or attempt.finder
                run_stage(row.name, partial(row.run, attempt), attempt, log)
    except OutOfBudget as stop:
        if attempt.best is Attempt.best:  # the limit came before the first point
            attempt.offer(problem.origin if start is None else problem.measure(start))
        return report(attempt, stop.status, log.stages)
    return report(attempt, None, log.stages)


def _starts_with_chain(attempt: Attempt, settings: Settings) -> bool:
    if not attempt.problem.is_small or settings.method != "auto":
        return attempt.problem.is_small and settings.method == "htp"
    return not (factoring_is_cheap(attempt) or is_sparse_program(attempt))


def run_stage(name: str, run: Callable[[], object], attempt: Attempt, log: Log) -> None:
    to_beat, refused = attempt.best.nonzeros if attempt.solved else 0, None

    def standing() -> tuple[float, int, str]:
        found = "solved" if attempt.solved else "infeasible" if attempt.certificate_is_firm else "unsolved"
        gained = "sparser" if attempt.best.nonzeros < to_beat else "no sparser"
        return attempt.best.residual, attempt.best.nonzeros, refused or (gained if to_beat else found)

    with log.stage(name, standing):
        try:
            run()
        except (TooLarge, OutOfTime, MemoryError) as refusal:
            reason = f"{name} ran out of memory" if isinstance(refusal, MemoryError) else str(refusal)
            attempt.refusals += (Refusal(name, reason, isinstance(refusal, OutOfTime)),)
            refused = "time_limit" if isinstance(refusal, OutOfTime) else "too_large"
            if to_beat:
                attempt.fall_short(reason)
