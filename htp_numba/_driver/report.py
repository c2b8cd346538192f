"""From the end of an attempt to its `Result`."""

from typing import Any

from .._core.attempt import SPARSEST, Attempt
from .._result import MESSAGES, Result, Status

_SOLVED, _VERIFIED = Status.SOLVED, MESSAGES[Status.SOLVED]
_MAX_REASONS = 3


def report(attempt: Attempt, limit: Status | None, stages: list[tuple[Any, ...]]) -> Result:
    problem, best = attempt.problem, attempt.best
    if not problem.is_solved_by(best):
        status, message = _failure(attempt, limit)
    elif attempt.knowledge == SPARSEST or not (limit or attempt.shortcomings):
        status, message = _SOLVED, _VERIFIED
    else:
        reason = f" by {limit}" if limit else f": {'; '.join(attempt.shortcomings[:_MAX_REASONS])}"
        status, message = _SOLVED, f"{_VERIFIED} The search for a sparser solution was cut short{reason}."
    result = object.__new__(Result)  # in half the time of the constructor, which the smallest calls feel
    result.x, result.w, result.residual = best.x, problem.true_w(best), best.residual
    result.status, result.message, result.method = status, message, attempt.finder
    result.nit, result._stages = attempt.budget.nit, stages
    result.certificate = None if status is _SOLVED else attempt.certificate
    return result


def _failure(attempt: Attempt, limit: Status | None) -> tuple[Status, str]:
    if attempt.certificate is not None:
        status = Status.INFEASIBLE
    elif limit is not None:
        status = limit
    elif attempt.searched_completely:
        status = Status.NO_SOLUTION
    elif attempt.refusals:
        status = (
            Status.TIME_LIMIT
            if any(refusal.is_for_time for refusal in attempt.refusals)
            else Status.TOO_LARGE
        )
        reasons = dict.fromkeys(refusal.reason for refusal in attempt.refusals)
        return status, f"{MESSAGES[status]} Declined: {'; '.join(reasons)}."
    else:
        hint = "" if attempt.method == "auto" else ' With method="auto" other methods take over.'
        return Status.STALLED, MESSAGES[Status.STALLED] + hint
    return status, MESSAGES[status]
