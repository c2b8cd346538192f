"""From the end of an attempt to its `Result`."""

from typing import Any

from .._core.attempt import SEARCHED, SPARSEST, Attempt
from .._methods.enumeration import MAX_ORDER
from .._result import MESSAGES, Result, Status

_SOLVED, _VERIFIED = Status.SOLVED, MESSAGES[Status.SOLVED]
_CUT_SHORT = f"{_VERIFIED} The search for a sparser solution was cut short"
_SKIPPED = f"{_VERIFIED} The search for a sparser solution was skipped, as sparsify is False."
_MAX_REASONS = 3


def report(attempt: Attempt, limit: Status | None, stages: list[tuple[Any, ...]]) -> Result:
    problem, best = attempt.problem, attempt.best
    if not problem.is_solved_by(best):
        status, message = _failure(attempt, limit)
    elif attempt.knowledge == SPARSEST:
        status, message = _SOLVED, _VERIFIED
    else:
        status, message = _SOLVED, _with_caveat(attempt, limit)
    result = object.__new__(Result)  # in half the time of the constructor, which the smallest calls feel
    result.x, result.w, result.residual = best.x, problem.true_w(best), best.residual
    result.status, result.message, result.method = status, message, attempt.finder
    result.nit, result._stages = attempt.budget.nit, stages
    result.certificate = None if status is _SOLVED else attempt.certificate
    return result


def success_message(knowledge: int, effort: float) -> str:
    """For a solution that the chain has finished with."""
    if knowledge == SPARSEST:
        return _VERIFIED
    return _CUT_SHORT + ": branch and bound reached its limit." if effort else _SKIPPED


def cut_short_by(limit: Status) -> str:
    return f"{_CUT_SHORT} by {limit}."


def _with_caveat(attempt: Attempt, limit: Status | None) -> str:
    if limit:
        return cut_short_by(limit)
    if attempt.shortcomings:
        return f"{_CUT_SHORT}: {'; '.join(attempt.shortcomings[:_MAX_REASONS])}."
    was_enumerable = attempt.enumerated and attempt.problem.n <= MAX_ORDER and not attempt.problem.has_bounds
    if not attempt.effort or attempt.knowledge == SEARCHED or was_enumerable:
        return success_message(attempt.knowledge, attempt.effort)
    return _VERIFIED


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
