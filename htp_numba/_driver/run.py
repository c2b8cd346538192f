"""The loop that runs the route. It alone announces, times, records and catches refusals."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._compile import Floats, solving_time
from .._core.attempt import INDEPENDENT, SEARCHED, SOLVED, SPARSEST, UNSOLVED, Attempt, Refusal
from .._core.budget import Budget, OutOfBudget, OutOfTime
from .._core.memory import TooLarge
from .._core.problem import Problem
from .._core.residual import within_tolerance
from .._core.structure import is_dominant
from .._core.trace import Log
from .._matrix.base import Matrix
from .._matrix.dense import Dense
from .._matrix.primitives import Storage
from .._methods.principal.tridiagonal import is_tridiagonal
from .._result import Result, Stage
from .._sparsify.uniqueness import classify
from .chain import CHAIN_COVERS, FINDERS, run_chain
from .intake import NOTHING
from .report import SUCCESS_MESSAGES, report, settled
from .route import FINDING, SPARSIFYING, Row, is_due, is_sparse_program, pivots_first
from .steps import link_cost
from .tridiagonal import try_substitution


class Settings(NamedTuple):
    """The options that the driver reads, with what follows from them."""

    method: str
    effort: float  # multiplies the work of the search for a sparser solution; 0 turns it off
    tol: float
    check_finite: bool
    verbose: bool
    goal: int  # the knowledge at which the route ends
    covers: int  # that the chain gives Lemke's method; -1 if there is no chain

    @classmethod
    def of(
        cls, method: str, effort: float, tol: float, check_finite: bool = False, verbose: bool = False
    ) -> "Settings":
        covers = {"auto": CHAIN_COVERS, "htp": 0}.get(method, -1)
        return cls(method, effort, tol, check_finite, verbose, SEARCHED if effort else INDEPENDENT, covers)


class Chained(NamedTuple):
    """Where the chain has left a problem that it could not settle."""

    x: Floats
    knowledge: int
    finder: int
    nit: int
    seconds: float


def try_chain(
    storage: Storage,
    given: tuple[Floats, ...],
    entries: int,
    settings: Settings,
    max_iter: int,
    drops_far_bounds: bool = True,
) -> Result | Chained:
    """Most small problems end here, before any `Problem` or `Attempt` is made for them."""
    _, effort, tol, check_finite, verbose, goal, covers = settings
    began, n = solving_time(), len(given[0])
    x, w = np.empty(n), np.empty(n)
    request = tol, check_finite, covers, effort, max_iter, link_cost(entries), drops_far_bounds
    knowledge, finder, residual, nit = run_chain(storage, given, x, w, request)
    seconds = solving_time() - began
    if knowledge >= goal and within_tolerance(residual, tol) and not verbose:
        stage = "chain", nit, seconds, residual, None, "solved"
        return settled(x, w, SUCCESS_MESSAGES[effort > 0][knowledge], FINDERS[finder], stage)
    return Chained(x, max(knowledge, UNSOLVED), finder, nit, seconds)


def try_compiled(
    matrix: Matrix, vectors: tuple[Floats, ...], settings: Settings, max_iter: int
) -> Result | Chained | None:
    """The first step of the route for a small problem, where one compiled call can make it."""
    if isinstance(matrix.storage, Dense):
        return try_chain(matrix.storage, (*vectors, matrix.row_sizes), matrix.entries, settings, max_iter)
    return try_substitution(matrix, vectors, settings.tol) if max_iter and is_tridiagonal(matrix) else None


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
        budget.spend(chained.nit)
        verdict = "solved" if attempt.solved else "unsolved"
        log.add(Stage("chain", chained.nit, chained.seconds, best.residual, best.nonzeros, verdict))
    try:
        with np.errstate(all="ignore"):  # diverging iterates overflow, and verification rejects them
            for row in _due_rows(attempt, settings.goal):
                _run(row, attempt, log)
    except OutOfBudget as stop:
        return report(attempt, stop.status, log.stages)
    return report(attempt, None, log.stages)


def _due_rows(attempt: Attempt, enough: int) -> Iterator[Row]:
    for row in FINDING:
        if attempt.decided:
            break
        if is_due(row, attempt):
            yield row
    if enough <= SOLVED:
        return
    if SOLVED <= attempt.knowledge < SPARSEST and is_dominant(attempt.problem.matrix):
        attempt.running = attempt.finder
        if attempt.knowledge < INDEPENDENT:
            attempt.offer(attempt.without_noise(attempt.best.x), SPARSEST)
        attempt.knowledge = SPARSEST
    for row in SPARSIFYING:
        if attempt.solved and attempt.knowledge < enough:
            attempt.knowledge = classify(attempt.problem.lcp, attempt.best.point, attempt.knowledge)[0]
            if attempt.knowledge < enough and is_due(row, attempt):
                yield row


def _run(row: Row, attempt: Attempt, log: Log) -> None:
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
