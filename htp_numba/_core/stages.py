"""The one runner of stages. It alone announces, times and records them, and catches limits and refusals."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from .._compile import solving_time
from .._result import Stage, Status
from .attempt import Attempt
from .budget import OutOfBudget, OutOfTime
from .keeper import Keeper, Refusal
from .memory import TooLarge

T = TypeVar("T")
_REFUSALS = TooLarge, OutOfTime, MemoryError


class Row(NamedTuple):
    """One stage in a table of stages."""

    name: str  # in `result.stages`
    run: Callable[[Attempt], None]  # offers its points to the attempt
    credit: str | None  # `result.method` if it finds the answer; None keeps the last finder
    applies: Callable[[Attempt], bool] = lambda _: True
    repeats: bool = False  # on a solution that has become sparser; otherwise a method runs once in a call


def run_rows(attempt: Attempt, rows: Iterable[Row], is_done: Callable[[Attempt], bool]) -> None:
    """Run the rows that apply, in their order, until the attempt is done."""
    if is_done(attempt):
        return
    for row in rows:
        left = attempt.tried.get(row.run)
        if left is not None and not (row.repeats and attempt.record < left):
            continue
        attempt.budget.check_time()  # a condition may take a pass over M
        if row.applies(attempt):
            run_stage(attempt, row.name, partial(row.run, attempt), row.credit)
            attempt.tried[row.run] = attempt.record
            if is_done(attempt):
                return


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


def _outcome(keeper: Keeper[Any], to_beat: int | None) -> str:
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
