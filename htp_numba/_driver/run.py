"""The loop that runs the route. It alone announces, times, records and catches refusals."""

from collections.abc import Iterator
from time import perf_counter
from typing import Any

import numpy as np

from .._compile import compile_clock
from .._core.attempt import SEARCHED, Attempt, Refusal
from .._core.budget import OutOfBudget, OutOfTime
from .._core.memory import TooLarge
from .._core.residual import Point
from .._core.trace import TABLE_HEADER, show, table_row
from .._result import Result, Stage
from .._sparsify.uniqueness import classify
from .report import report
from .route import CHAIN, FINDING, SPARSIFYING, Row, goal


def run_route(attempt: Attempt, verbose: bool = False) -> Result:
    stages: list[tuple[Any, ...]] = []
    enough, limit = goal(attempt.effort), None
    if verbose:
        show(TABLE_HEADER, attempt.budget.bar)
    if attempt.problem.is_small and (attempt.method == "auto" or attempt.method in CHAIN.picked_by):
        _run(CHAIN, attempt, stages, verbose)
    if attempt.knowledge < enough:
        try:
            with np.errstate(all="ignore"):  # hopeless iterates overflow, and verification rejects them
                for row in _due_rows(attempt, enough):
                    _run(row, attempt, stages, verbose)
        except OutOfBudget as stop:
            limit = stop.status
    return report(attempt, limit, stages)


def _due_rows(attempt: Attempt, enough: int) -> Iterator[Row]:
    yield from (row for row in FINDING if not attempt.decided and _is_due(row, attempt))
    for row in SPARSIFYING:
        if attempt.solved and attempt.knowledge < enough:
            attempt.knowledge = classify.compiled(
                attempt.problem.lcp, Point(*attempt.best[:3]), attempt.knowledge
            )[0]
            if attempt.knowledge < enough and _is_due(row, attempt):
                yield row


def _is_due(row: Row, attempt: Attempt) -> bool:
    is_picked = row.applies is not None if attempt.method == "auto" else attempt.method in row.picked_by
    if not (is_picked and (row.needs is None or row.needs(attempt))):
        return False
    return attempt.method != "auto" or (row.applies is not None and row.applies(attempt))


def _run(row: Row, attempt: Attempt, stages: list[tuple[Any, ...]], verbose: bool) -> None:
    budget, outcome = attempt.budget, None
    to_beat = attempt.best.nonzeros if attempt.knowledge else 0
    nit, began = budget.nit, perf_counter() - compile_clock.seconds
    attempt.running = row.credit or attempt.finder
    if budget.bar is not None:
        budget.bar.set_description_str(row.name)
    try:
        row.run(attempt)
    except (TooLarge, OutOfTime, MemoryError) as refusal:
        is_late, reason = isinstance(refusal, OutOfTime), str(refusal)
        reason = f"{row.name} ran out of memory" if isinstance(refusal, MemoryError) else reason
        attempt.refusals += (Refusal(row.name, reason, is_late),)
        outcome = "time_limit" if is_late else "too_large"
        if to_beat:
            attempt.fall_short(reason)
    except OutOfBudget as stop:
        outcome = stop.status.value
        raise
    finally:
        seconds, best = perf_counter() - compile_clock.seconds - began, attempt.best
        nonzeros = best.nonzeros if verbose or to_beat or attempt.knowledge < SEARCHED else None
        if outcome is None and not to_beat:
            outcome = "solved" if attempt.knowledge else "infeasible" if attempt.decided else "unsolved"
        outcome = outcome or ("sparser" if best.nonzeros < to_beat else "no sparser")
        stages.append((row.name, budget.nit - nit, seconds, best.residual, nonzeros, outcome))
        if verbose:
            show(table_row(Stage(*stages[-1])), budget.bar)
