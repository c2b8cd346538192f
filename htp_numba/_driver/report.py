"""From the end of an attempt to its `Result`."""

from typing import Any

from .._compile import Flags, Floats, kernel, largest_magnitude
from .._core.attempt import INHERITED, SEARCHED, SPARSEST, Attempt
from .._result import MESSAGES, Result, Stage, Status

_SOLVED, _VERIFIED = Status.SOLVED, MESSAGES[Status.SOLVED]
_CUT_SHORT = " The search for a sparser solution was cut short"
NODE_LIMIT = "branch and bound reached its limit"
_SKIPPED = " The search for a sparser solution was skipped, as sparsify is False."
_INHERITED = " The search for a sparser solution was skipped, as x is no denser than x0."
_MAX_REASONS = 3
NOISE_HINT = " Most of its nonzeros are tiny beside the rest. If q is noisy or rounded, pass `noise`."
_NOISY_COUNT = 16  # nonzeros, below which their sizes say nothing
_TINY = 0.02  # of the largest entry

# For a solution that the chain has finished with: without and with a search, by what is known about it.
_CAVEATS = [_SKIPPED] * SPARSEST + [""], [f"{_CUT_SHORT}: {NODE_LIMIT}."] * INHERITED + [_INHERITED, ""]
SUCCESS_MESSAGES = [[_VERIFIED + caveat for caveat in caveats] for caveats in _CAVEATS]


@kernel
def looks_noisy(x: Floats) -> bool:
    """Whether most nonzeros are far below the largest, yet of similar size, unlike those of a decaying x."""
    level, total, tiny, similar = _TINY * largest_magnitude(x), 0, 0, 0
    for i in range(len(x)):
        total, tiny = total + (x[i] != 0.0), tiny + (0.0 < abs(x[i]) < level)
    if total < _NOISY_COUNT or 2 * tiny < total:
        return False
    mean = 0.0
    for i in range(len(x)):
        mean += abs(x[i]) / tiny if abs(x[i]) < level else 0.0
    for i in range(len(x)):
        similar += _TINY * mean < abs(x[i]) < level
    return 4 * similar > 3 * tiny


@kernel
def mark_noisy_rows(x: Floats, marks: Flags) -> None:
    for k in range(len(x)):
        marks[k] = marks[k] and x.shape[1] >= _NOISY_COUNT and looks_noisy(x[k])


def _hint(x: Floats) -> str:
    return NOISE_HINT if len(x) >= _NOISY_COUNT and looks_noisy(x) else ""


def settled(x: Floats, w: Floats, message: str, method: str, stage: tuple[Any, ...]) -> Result:
    """The result for a point that compiled code has verified. This takes half the time of the constructor."""
    result = object.__new__(Result)
    result.x, result.w, result.status, result.message = x, w, _SOLVED, message + _hint(x)
    result.nit, result.residual, result.method, result.certificate = stage[1], stage[3], method, None
    result._stages = (stage,)
    return result


def report(attempt: Attempt, limit: Status | None, stages: list[Stage], claim: str | None = None) -> Result:
    """`limit` is the one that ended the call, if any. `claim` replaces the usual words for a solution."""
    problem, best = attempt.problem, attempt.best
    if solved := problem.is_solved_by(best):
        hint = _hint(best.x) if problem.suits_htp and claim is None else ""
        status, message = _SOLVED, (claim or _VERIFIED) + _caveat(attempt, limit) + hint
    else:
        status, message = _failure(attempt, limit)
    result = Result(
        x=best.x,
        w=problem.true_w(best),
        status=status,
        message=message,
        nit=attempt.budget.nit,
        residual=best.residual,
        method=attempt.finder,
        certificate=None if solved else attempt.certificate,
    )
    result._stages = stages
    return result


def cut_short_by(limit: Status) -> str:
    return f"{_CUT_SHORT} by {limit}."


def _caveat(attempt: Attempt, limit: Status | None) -> str:
    if attempt.knowledge == SPARSEST:
        return ""
    if limit:
        return cut_short_by(limit)
    if attempt.shortcomings:
        return f"{_CUT_SHORT}: {'; '.join(attempt.shortcomings[:_MAX_REASONS])}."
    is_final = not attempt.effort or attempt.knowledge >= SEARCHED
    return _CAVEATS[attempt.effort > 0][attempt.knowledge] if is_final else ""


def _failure(attempt: Attempt, limit: Status | None) -> tuple[Status, str]:
    if attempt.certificate is not None:
        status = Status.INFEASIBLE
    elif limit is not None:
        status = limit
    elif attempt.searched_completely:
        status = Status.NO_SOLUTION
    elif attempt.refusals:
        is_for_time = any(refusal.is_for_time for refusal in attempt.refusals)
        status = Status.TIME_LIMIT if is_for_time else Status.TOO_LARGE
        reasons = dict.fromkeys(refusal.reason for refusal in attempt.refusals)
        return status, f"{MESSAGES[status]} Declined: {'; '.join(reasons)}."
    else:
        hint = "" if attempt.method == "auto" else ' With method="auto" other methods take over.'
        return Status.STALLED, MESSAGES[Status.STALLED] + hint
    return status, MESSAGES[status]
