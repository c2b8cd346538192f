"""How lambda, the step and the momentum change from one iteration to the next."""

import math
from typing import NamedTuple

from .._compile import Code, Floats, helper, intp
from . import sweeps
from .sweeps import total


class StepRule(Code):
    """How the step and the momentum are chosen."""

    BACKTRACKING = 0  # The step comes from the paper's search (4.1).
    ACCELERATED = 1  # The step is safeguarded, and the momentum restarts when it points uphill.
    HEAVY_BALL = 2  # Both are fixed, which carries x through shallow local minima.
    REFLECTED = 3  # A safeguarded forward-reflected step converges for any monotone M.


class LoopEnd(Code):
    """Why the loop returned."""

    PAUSED = 0  # It has done the work that it was given.
    STOPPED = 1  # The gap |x - z| is small.
    DIVERGED = 2


_NEGLIGIBLE_LAM = 1e-14  # A smaller lambda is set to zero, which skips the threshold.
_ROUNDING_GAP = 1e-15  # A gap below this share of |x| is rounding.
_ROUNDING_CHANGE = 1e-26  # A squared change of w this far below |x|^2 says nothing about M.
_REFLECTED_LIMIT = 0.48  # A forward-reflected step times the stiffness must stay below 1/2.
_REFLECTED_STEP = 0.45  # That product is set to this when it passes its limit.
_ACCELERATED_LIMIT = 1.2  # With momentum, the step times the stiffness must stay below 4/3.
_MAX_SKEW = 8.0  # A skew part of M may shorten an accelerated step by at most this factor.
_MOMENTUM_DELAY = 3.0  # The momentum after k iterations is Nesterov's k / (k + 3).


class Schedule(NamedTuple):
    rule: StepRule
    lam_min: float
    tau: float  # multiplies lambda ...
    period: int  # ... after this many iterations
    penalised: int  # the leading variables that are thresholded
    gamma: float
    max_backtracks: int
    momentum: float
    eps: float
    relative_eps: float


class Progress(NamedTuple):
    """Where a run stands, so that it can go on after a pause."""

    reason: LoopEnd
    iteration: int
    lam: float
    step: float
    step_taken: float  # after backtracking
    age: float  # iterations since the momentum was restarted
    gap: float  # |x - z|^2
    cost: float


@helper
def continuation(rule: StepRule, tau: float, penalised: int, momentum: float) -> Schedule:
    """A schedule that lets lambda fall to zero and stops at rounding level."""
    return Schedule(intp(rule), 0.0, tau, intp(1), penalised, 1.0, intp(0), momentum, 0.0, _ROUNDING_GAP)


@helper
def starting(lam: float, step: float, gap: float) -> Progress:
    return Progress(intp(LoopEnd.PAUSED), intp(0), lam, step, step, 0.0, gap, 0.0)


@helper
def lowered(schedule: Schedule, lam: float) -> float:
    lam *= schedule.tau
    at_end = lam < schedule.lam_min or (schedule.lam_min == 0.0 and lam < _NEGLIGIBLE_LAM)
    return schedule.lam_min if at_end else lam


@helper
def adapt(schedule: Schedule, sums: Floats, step: float, age: float) -> tuple[float, float, float, float]:
    """The step, the age, the momentum on x and the lookahead on w, from how M acted on the latest move."""
    if schedule.rule == StepRule.BACKTRACKING or schedule.rule == StepRule.HEAVY_BALL:
        return step, age, schedule.momentum, schedule.momentum
    changed, curvature = total(sums, intp(sweeps.CHANGED)), total(sums, intp(sweeps.CURVATURE))
    stiffness = 0.0
    if changed > _ROUNDING_CHANGE * total(sums, intp(sweeps.NORM)):
        stiffness = math.sqrt(changed / total(sums, intp(sweeps.MOVED)))
    if schedule.rule == StepRule.REFLECTED:
        return _REFLECTED_STEP / stiffness if step * stiffness > _REFLECTED_LIMIT else step, age, 0.0, 1.0
    # Both estimates are at most |M| if M is symmetric semidefinite. The second grows with a skew part.
    stiffness = changed / curvature if _MAX_SKEW * stiffness * curvature > changed else _MAX_SKEW * stiffness
    age = 0.0 if total(sums, intp(sweeps.SLOPE)) > 0.0 else age + 1.0
    momentum = schedule.momentum * age / (age + _MOMENTUM_DELAY)
    return 1.0 / stiffness if step * stiffness > _ACCELERATED_LIMIT else step, age, momentum, momentum
