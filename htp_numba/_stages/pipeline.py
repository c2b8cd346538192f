"""What `solve` does when the working-set stage leaves a question open."""

from functools import partial

import numpy as np

from .._budget import Budget, OutOfBudget
from .._kernels.jit import Floats
from .._result import MESSAGES, Result, Status
from .._verify import Candidate, Problem
from .attempt import Attempt
from .fallbacks import run_fallbacks
from .sparsify import run_sparsify
from .working_set import can_start, run_working_sets


def run_remaining_stages(
    problem: Problem, first: Candidate, start: Floats | None, method: str, sparsify: bool, budget: Budget
) -> Result:
    attempt = Attempt(problem, budget, first, start, method, sparsify)
    limit = None
    with np.errstate(all="ignore"):  # hopeless iterates overflow, and verification rejects them
        try:
            if not attempt.solved:
                attempt.offer(problem.measure(np.zeros(len(first.x))), attempt.found[1])
                if _has_non_finite(problem):
                    return _report(attempt, Status.NON_FINITE)
                _find_solution(attempt)
            if attempt.solved and attempt.best.x.any():
                _find_sparser(attempt)
        except OutOfBudget as stop:
            limit = stop.status
    return _report(attempt, limit)


def _has_non_finite(problem: Problem) -> bool:
    """Whether the input holds NaN or inf, which the caller may have chosen not to scan for."""
    return not np.isfinite(problem.matrix.dot(np.full(len(problem.q), 1e-300)) + 0 * problem.q).all()


def _find_solution(attempt: Attempt) -> None:
    if attempt.start is not None and not _beats_zero(attempt.problem, attempt.start):
        attempt.start = None
        if attempt.method in ("auto", "htp") and can_start(attempt.problem):
            _start_cold(attempt)
    if not attempt.solved:
        run_fallbacks(attempt)


def _beats_zero(problem: Problem, start: Floats) -> bool:
    w = problem.measure(start).w
    return bool(np.abs(w[(start > 0) | (w < 0)]).sum() < -problem.q[problem.q < 0].sum())


def _start_cold(attempt: Attempt) -> None:
    candidate, settled = run_working_sets(attempt.problem, np.zeros(len(attempt.best.x)), attempt.budget)
    attempt.offer(candidate, "htp", settled)


def _find_sparser(attempt: Attempt) -> None:
    attempt.budget.announce("sparsify")
    x = attempt.best.x
    warm = attempt.start is not None and attempt.method in ("auto", "htp")
    if attempt.sparsify and warm and (x > 0).mean() > 0.9:
        _start_cold(attempt)  # a dense x0 can sit in a solution that is too large to reduce
    attempt.budget.supervise(partial(run_sparsify, attempt), len(x))


def _report(attempt: Attempt, limit: Status | None) -> Result:
    (best, method), certificate = attempt.found, attempt.certificate
    solved = attempt.problem.is_solved_by(best)
    if solved:
        status = Status.SOLVED
    elif certificate is not None:
        status = Status.INFEASIBLE
    elif limit is not None:
        status = limit
    elif attempt.searched_completely:
        status = Status.NO_SOLUTION
    else:
        status = Status.TOO_LARGE if attempt.refusals else Status.STALLED
    message = MESSAGES[status]
    if status is Status.TOO_LARGE:
        message += f" {'; '.join(attempt.refusals)}."
    elif solved and limit is not None:
        message += f" The search for a sparser solution was cut short by {limit}."
    elif status is Status.STALLED and attempt.method != "auto":
        message += ' With method="auto" other methods take over.'
    return Result(
        x=best.x,
        w=best.w,
        status=status,
        message=message,
        nit=attempt.budget.nit,
        residual=best.residual,
        method=method,
        certificate=None if solved else certificate,
    )
