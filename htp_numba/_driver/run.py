"""The loop that runs the route. It alone announces, times, records and catches refusals."""

from collections.abc import Iterator
from time import perf_counter
from typing import NamedTuple

import numpy as np

from .._compile import Floats, compile_clock, record
from .._core.attempt import INDEPENDENT, SEARCHED, Attempt, Refusal
from .._core.budget import Budget, OutOfBudget, OutOfTime
from .._core.memory import TooLarge
from .._core.problem import Candidate, Problem
from .._core.residual import Point, within_tolerance
from .._core.trace import TABLE_HEADER, show, table_row
from .._result import Result, Stage
from .._sparsify.uniqueness import classify
from .chain import FINDERS, run_chain
from .report import SUCCESS_MESSAGES, report, settled
from .route import FINDING, SPARSIFYING, Row
from .steps import CHAIN_COVERS, link_cost


class Settings(NamedTuple):
    """The options that the driver reads, with what follows from them."""

    method: str
    effort: float  # multiplies the work of the search for a sparser solution; 0 turns it off
    verbose: bool
    goal: int  # the knowledge at which the route ends
    covers: int  # that the chain gives Lemke's method; -1 if there is no chain

    @classmethod
    def of(cls, method: str, effort: float, verbose: bool = False) -> "Settings":
        covers = {"auto": CHAIN_COVERS, "htp": 0}.get(method, -1)
        return cls(method, effort, verbose, SEARCHED if effort else INDEPENDENT, covers)


def run_route(problem: Problem, start: Floats | None, settings: Settings, budget: Budget) -> Result:
    """A small problem starts with the chain.

    If that settles it, no `Attempt` is needed, which halves the call.
    """
    method, effort, verbose, goal, covers = settings
    if covers < 0 or not problem.is_small:
        return _run_rows(Attempt(problem, start, method, effort, budget), settings, [])
    began, matrix = perf_counter() - compile_clock.seconds, problem.matrix
    x, w, scale = (
        np.empty(matrix.n) if start is None else start.copy(),
        np.empty(matrix.n),
        np.empty(matrix.n),
    )
    request = (
        start is not None,
        problem.suits_htp,
        covers,
        effort,
        budget.first_allowance,
        link_cost(matrix.entries),
    )
    knowledge, finder, residual, nit = run_chain(
        matrix.storage, problem.lcp, record(Point, (x, w, scale)), request
    )
    seconds = perf_counter() - compile_clock.seconds - began
    if knowledge >= goal and within_tolerance(residual, problem.lcp.tol) and not verbose:
        w = w if problem.relief is None else w - problem.relief
        stage = "chain", nit, seconds, residual, None, "solved"
        return settled(x, w, SUCCESS_MESSAGES[effort > 0][knowledge], FINDERS[finder], stage)

    attempt = Attempt(problem, start, method, effort, budget)
    attempt.best, attempt.knowledge, attempt.finder = (
        Candidate(x, w, scale, residual),
        knowledge,
        FINDERS[finder],
    )
    attempt.enumerated = attempt.solved and covers > 0
    budget.spend(nit)
    outcome = "solved" if attempt.solved else "unsolved"
    return _run_rows(
        attempt, settings, [Stage("chain", nit, seconds, residual, attempt.best.nonzeros, outcome)]
    )


def _run_rows(attempt: Attempt, settings: Settings, stages: list[Stage]) -> Result:
    limit = None
    for line in [TABLE_HEADER, *map(table_row, stages)] if settings.verbose else []:
        show(line, attempt.budget.bar)
    try:
        with np.errstate(all="ignore"):  # hopeless iterates overflow, and verification rejects them
            for row in _due_rows(attempt, settings.goal):
                _run(row, attempt, stages, settings.verbose)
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


def _run(row: Row, attempt: Attempt, stages: list[Stage], verbose: bool) -> None:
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
        if outcome is None and not to_beat:
            outcome = "solved" if attempt.knowledge else "infeasible" if attempt.decided else "unsolved"
        outcome = outcome or ("sparser" if best.nonzeros < to_beat else "no sparser")
        stages.append(Stage(row.name, budget.nit - nit, seconds, best.residual, best.nonzeros, outcome))
        if verbose:
            show(table_row(stages[-1]), budget.bar)
