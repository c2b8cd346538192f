"""The one runner of stages. It alone announces, times and records them, and catches limits and refusals."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from .._compile import solving_time
from .._result import Stage, Status
from .budget import OutOfBudget, OutOfTime
from .keeper import Keeper, Refusal
from .memory import TooLarge
from .task import Task, Turn

T = TypeVar("T")
_REFUSALS = TooLarge, OutOfTime, MemoryError


class Row(NamedTuple):
    """One stage in a table of stages. A method runs once in a call, unless a field says otherwise."""

    name: str  # in `result.stages`; empty if the method records stages of its own
    run: Callable[[Any], object]  # gets the task, and offers points to its keeper
    credit: str | None = None  # `result.method` if it finds the answer; None keeps the last finder
    applies: Callable[[Any], bool] = lambda _: True
    repeats: bool = False  # once the solution has become sparser
    grows_with_effort: bool = False  # so that it runs again in a thorough search
    is_chained: bool = False  # The compiled first step does its work.
    needs_plain_counts: bool = False  # so that it is skipped if nonzeros have costs


def run_rows(task: Task, rows: Iterable[Row], is_done: Callable[[Any], bool] = lambda _: False) -> None:
    """Run the rows that apply, in their order, until the task is done."""
    if is_done(task):
        return
    for row in rows:
        if not _is_due(task, row):
            continue
        task.keeper.budget.check_time()  # a condition may take a pass over M
        if row.applies(task):
            if row.name and task.shows_stages:
                run_stage(task.keeper, row.name, partial(row.run, task), row.credit)
            else:
                row.run(task)
            task.turns[row.run] = Turn(task.record, task.effort)
            if is_done(task):
                return


def _is_due(task: Task, row: Row) -> bool:
    if row.needs_plain_counts and task.keeper.costs is not None:
        return False
    if (last := task.turns.get(row.run) or (task.chained if row.is_chained else None)) is None:
        return True
    return (row.repeats and task.record < last.record) or (
        row.grows_with_effort and task.effort > last.effort
    )


def run_call(keeper: Keeper[Any], run_stages: Callable[[], T]) -> T | None:
    """Run the stages of one call, and return what they return. If a limit strikes, the keeper notes it."""
    try:
        with np.errstate(all="ignore"):  # diverging iterates overflow, and verification rejects them
            return run_stages()
    except OutOfBudget as stop:
        keeper.limit = stop.status
    except _REFUSALS as error:
        _note_refusal(keeper, keeper.running, error)
    return None


def run_stage(
    keeper: Keeper[Any],
    name: str | None,
    work: Callable[[], T],
    credit: str | None = None,
    seconds: float = 0.0,
) -> T | Refusal:
    """Return what `work` returns, or its refusal, after which cheaper stages may still run.

    `credit` becomes `result.method` if the stage finds the answer; None keeps the last finder. A stage
    without a name is recorded under the method that was running at its end. `seconds` have been spent on
    the stage before this call.
    """
    budget, to_beat, outcome = keeper.budget, keeper.size(keeper.best) if keeper.solved else None, None
    keeper.running, nit, began = credit or keeper.finder, budget.nit, solving_time() - seconds
    if budget.bar is not None:
        budget.bar.set_description_str(name or keeper.running)
    try:
        return work()
    except OutOfBudget as stop:
        outcome = stop.status.value
        raise
    except _REFUSALS as error:
        refusal = _note_refusal(keeper, name or keeper.running, error)
        outcome = refusal.status.value
        return refusal
    finally:
        seconds, best = solving_time() - began, keeper.best
        standing = keeper.residual(best), keeper.nonzeros, outcome or _outcome(keeper, to_beat)
        keeper.log.add(Stage(name or keeper.running, budget.nit - nit, seconds, *standing))


def _outcome(keeper: Keeper[Any], to_beat: float | None) -> str:
    if to_beat is not None:
        return "sparser" if keeper.size(keeper.best) < to_beat else "no sparser"
    return "solved" if keeper.solved else "infeasible" if keeper.is_infeasible else "unsolved"


def _note_refusal(keeper: Keeper[Any], name: str, error: Exception) -> Refusal:
    reason = f"{name} ran out of memory" if isinstance(error, MemoryError) else str(error)
    refusal = Refusal(name, reason, Status.TIME_LIMIT if isinstance(error, OutOfTime) else Status.TOO_LARGE)
    keeper.refusals += (refusal,)
    if keeper.solved:
        keeper.fall_short(reason)
    return refusal
