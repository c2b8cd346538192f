"""The one builder of results: from a keeper at the end of a call to its status and its message."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from .._compile import Floats
from .._core.attempt import Attempt
from .._core.keeper import Keeper
from .._core.knowledge import Knowledge, Stop
from .._core.residual import within_tolerance
from .._result import BatchResult, Result, Status
from .._sparsify.lcp.error_bounds import IN_DOUBT, may_have_rounding_entries
from .._sparsify.proofs.small_parts import NODE_LIMIT
from .batch import Batch
from .chain import FINDERS, ChainEnd
from .hint import NOISE_HINT, mark_noisy_rows, noise_hint
from .settings import Settings

VERIFIED = "x was verified on M and q."
_CHECK_MODEL = " Check the model."
_FAILURES = {
    Status.INFEASIBLE: "No x within the bounds gives M x + q the right signs; `certificate` is the proof.",
    Status.NO_SOLUTION: f"A complete search found no complementary x within the bounds.{_CHECK_MODEL}",
    Status.STALLED: "The solver gave up; a solution may still exist.",
    Status.MAX_ITER: "max_iter was reached first.",
    Status.TIME_LIMIT: "time_limit was reached first.",
    Status.TOO_LARGE: "The solver gave up, and the problem is too large for other methods.",
    Status.NON_FINITE: "M or q holds NaN or inf. Use check_finite=True to see where.",
}
_ADVICE_ON_X0 = {
    Status.STALLED: " Try another x0 or a larger tol.",
    Status.MAX_ITER: " Raise it, or pass this x as x0 to go on.",
    Status.TIME_LIMIT: " Raise it, or pass this x as x0 to go on.",
}
_CUT_SHORT = " The search for a sparser solution was cut short"
_SKIPPED = " The search for a sparser solution was skipped"
_STOPS = {
    Stop.OPEN: "",
    Stop.NODE_LIMIT: f"{_CUT_SHORT}: {NODE_LIMIT}.",
    Stop.STEPPED: f"{_CUT_SHORT}, as the support of x0 has led to x.",
    Stop.IN_DOUBT: f"{_CUT_SHORT}: {IN_DOUBT}.",
    Stop.INHERITED: f"{_SKIPPED}, as x is no denser than x0.",
}
_NOISE_ROUNDINGS = 30.0  # eps times the largest of q; the terms of a row are mostly some times larger than q
_MAX_REASONS = 3  # in one message
_SOLVED, _SPARSEST = (
    Status.SOLVED,
    Knowledge.SPARSEST,
)  # looking a member up would take a hundredth of the smallest call


class Disproof(NamedTuple):
    """What a call has shown about a problem that has no solution."""

    status: Status
    message: str
    certificate: Floats | None = None


def report(
    keeper: Keeper[Any],
    w: Floats,
    claim: str,
    disproof: Disproof | None = None,
    *,
    takes_x0: bool = True,
    kind: type[Result] = Result,
    **fields: Any,
) -> Any:
    """Build the result of a call from its best point, for which `w` is given.

    `claim` says what was verified if that point is a solution. `fields` are those that `kind` adds to
    `Result`.
    """
    certificate = None
    if keeper.solved:
        status, message = _SOLVED, claim + _caveat(keeper)
    elif disproof is not None:
        status, message, certificate = disproof
    else:
        status, message = _failure(keeper, takes_x0)
        message += "".join(f" {cause[0].upper()}{cause[1:]}." for cause in keeper.causes[-_MAX_REASONS:])
    result = kind(
        x=keeper.best.x,
        w=w,
        status=status,
        message=message,
        nit=keeper.budget.nit,
        residual=keeper.residual(keeper.best),
        method=keeper.finder,
        certificate=certificate,
        fewest_possible=int(keeper.lower_bound) if keeper.costs is None else float(keeper.lower_bound),
        total_cost=None if keeper.costs is None else keeper.size(keeper.best),
        **fields,
    )
    result._stages = keeper.log.stages
    return result


def _failure_message(status: Status, takes_x0: bool = True) -> str:
    return _FAILURES[status] + (_ADVICE_ON_X0.get(status, "") if takes_x0 else "")


def _failure(keeper: Keeper[Any], takes_x0: bool) -> tuple[Status, str]:
    if keeper.limit is not None:
        return keeper.limit, _failure_message(keeper.limit, takes_x0)
    if not keeper.refusals:
        return Status.STALLED, _failure_message(Status.STALLED, takes_x0)
    is_for_time = any(refusal.status is Status.TIME_LIMIT for refusal in keeper.refusals)
    status = Status.TIME_LIMIT if is_for_time else Status.TOO_LARGE
    reasons = dict.fromkeys(refusal.reason for refusal in keeper.refusals)
    return status, f"{_failure_message(status, takes_x0)} Declined: {'; '.join(reasons)}."


def _caveat(keeper: Keeper[Any]) -> str:
    if keeper.stop == Stop.SETTLED or not (keeper.limit or keeper.shortcomings):
        return ""
    if keeper.is_proved:
        return ""
    cause = f" by {keeper.limit}" if keeper.limit else ""
    reasons = f": {'; '.join(keeper.shortcomings[:_MAX_REASONS])}" if keeper.shortcomings else ""
    return f"{_CUT_SHORT}{cause}{reasons}."


def report_attempt(attempt: Attempt, claim: str | None = None) -> Result:
    """Build the result of `solve`. `claim` replaces the usual words for a solution."""
    problem, best, disproof = attempt.problem, attempt.best, None
    is_claimed = attempt.solved and attempt.lower_bound > 0 and claim is None
    if is_claimed and attempt.cleared is not best and may_have_rounding_entries(attempt):
        attempt.knowledge, attempt.stop, attempt.fewest_possible = Knowledge.SOLVED, Stop.OPEN, 0
    if attempt.certificate is not None:
        disproof = Disproof(Status.INFEASIBLE, _FAILURES[Status.INFEASIBLE], attempt.certificate)
    elif attempt.has_no_solution:
        disproof = Disproof(Status.NO_SOLUTION, _FAILURES[Status.NO_SOLUTION])
    result = report(attempt, problem.true_w(best), claim or VERIFIED, disproof)
    if result.success and not _caveat(attempt):
        result.message += _remark_on_search(attempt.knowledge, attempt.stop, attempt.effort > 0)
    if result.success and claim is None and problem.suits_htp:
        result.message += noise_hint(best.x)
    if result.status is Status.STALLED and attempt.method != "auto":
        result.message += ' With method="auto" other methods take over.'
    return result


def name_rounding(result: Result, short_types: dict[str, Any], q: Floats) -> None:
    """Replace the advice of a failure if one of the named arguments is stored in a short type."""
    short_types = {name: kind for name, kind in short_types.items() if kind is not None}
    if not short_types or result.status is Status.NON_FINITE:
        return
    kind = min(short_types.values(), key=lambda kind: kind.itemsize)
    noise = _NOISE_ROUNDINGS * float(np.finfo(kind).eps) * np.abs(q).max()
    result.message = result.message.replace(_CHECK_MODEL, "").replace(_ADVICE_ON_X0[Status.STALLED], "")
    result.message += (
        f" The rounding of {' and '.join(short_types)} to {kind.name} can leave a singular problem without a"
        f" solution. Compute the data in float64, or pass noise={noise:.0e}."
    )


@cache
def _remark_on_search(knowledge: Knowledge, stop: Stop, is_wanted: bool) -> str:
    """Say why a sparser solution may remain, where no limit and no refusal is the cause."""
    if knowledge == Knowledge.SPARSEST or stop == Stop.SETTLED:
        return ""
    return _STOPS[stop] if is_wanted else f"{_SKIPPED}, as sparsify is False."


def report_chain(x: Floats, w: Floats, end: ChainEnd, stage: str, seconds: float, effort: float) -> Result:
    """Build the result of a call that has ended in its first compiled step.

    It equals what `report_attempt` would build, but a keeper would cost more than the smallest solve.
    """
    knowledge, finder, residual, nit, stop, _, _, _ = end
    result = object.__new__(Result)
    result.x, result.w, result.status, result.nit, result.residual = x, w, _SOLVED, nit, residual
    result.message = VERIFIED + _remark_on_search(knowledge, stop, effort > 0) + noise_hint(x)
    result.method, result.certificate = FINDERS[finder], None
    result.proved_sparsest = is_proved = knowledge == _SPARSEST
    result.fewest_possible = int(np.count_nonzero(x)) if is_proved else 0
    result._stages = ((stage, nit, seconds, residual, None, "solved"),)
    return result


def report_batch(batch: Batch, settings: Settings) -> BatchResult:
    """Build the result of a batch as it stands if time runs out before any problem gets further."""
    solved = within_tolerance(batch.residuals, settings.tol)
    status, message = np.empty((2, len(solved)), object)
    status.fill(_SOLVED)
    message.fill(f"{VERIFIED}{_CUT_SHORT} by {Status.TIME_LIMIT}.")
    status[~solved], message[~solved] = (
        np.array([Status.TIME_LIMIT], object),
        _failure_message(Status.TIME_LIMIT),
    )
    is_finished, is_proved = solved & batch.is_finished(settings), batch.knowledge == _SPARSEST
    is_proved &= batch.has_suspects == 0
    for stop in set(batch.stops[is_finished].tolist()):
        remark = _remark_on_search(Knowledge.SOLVED, stop, settings.effort > 0)
        message[is_finished & (batch.stops == stop)] = VERIFIED + remark
    message[is_finished & is_proved] = VERIFIED
    looks_noisy = solved.copy()
    mark_noisy_rows(batch.x, looks_noisy)
    message[looks_noisy] += NOISE_HINT
    return BatchResult(
        x=batch.x,
        w=batch.w,
        status=status,
        message=message,
        nit=batch.nit,
        residual=batch.residuals,
        method=np.array(FINDERS, object)[batch.finders],
        certificate=np.full(len(batch.q), None, object),
        proved_sparsest=solved & is_proved,
    )
