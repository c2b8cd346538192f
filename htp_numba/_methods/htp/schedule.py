"""How lambda, the step and the momentum change from one iteration to the next."""

import math
from typing import NamedTuple

from ..._compile import Floats, helper, intp
from . import sweeps
from .sweeps import total

# Step rules.
BACKTRACKING = 0  # the paper's search (4.1)
ACCELERATED = 1  # safeguarded step; momentum with restarts
HEAVY_BALL = 2  # fixed step and momentum, which carries x through shallow local minima
REFLECTED = 3  # safeguarded forward-reflected step, which converges for any monotone M

# Why the loop returned.
PAUSED, STOPPED, DIVERGED = range(3)

_NEGLIGIBLE_LAM = 1e-14
_ROUNDING_GAP = 1e-15  # of |x|
_ROUNDING_CHANGE = 1e-26  # a squared change of w this far below |x|^2 says nothing about M
# Step times stiffness. Forward-reflected steps need less than 1/2, and momentum less than 4/3.
_REFLECTED_LIMIT, _REFLECTED_STEP, _ACCELERATED_LIMIT = 0.48, 0.45, 1.2
_MAX_SKEW = 8.0  # the most by which a skew part of M may shorten an accelerated step
_MOMENTUM_DELAY = 3.0  # Nesterov's k / (k + 3)


class Schedule(NamedTuple):
    rule: int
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

    reason: int
    iteration: int
    lam: float
    step: float
    step_taken: float  # after backtracking
    age: float  # iterations since the momentum was restarted
    gap: float  # |x - z|^2
    cost: float


@helper
def continuation(rule: int, tau: float, penalised: int, momentum: float) -> Schedule:
    """A schedule that lets lambda fall to zero and stops at rounding level."""
    return Schedule(rule, 0.0, tau, intp(1), penalised, 1.0, intp(0), momentum, 0.0, _ROUNDING_GAP)


@helper
def starting(lam: float, step: float, gap: float) -> Progress:
    return Progress(intp(PAUSED), intp(0), lam, step, step, 0.0, gap, 0.0)


@helper
def lowered(schedule: Schedule, lam: float) -> float:
    lam *= schedule.tau
    at_end = lam < schedule.lam_min or (schedule.lam_min == 0.0 and lam < _NEGLIGIBLE_LAM)
    return schedule.lam_min if at_end else lam


@helper
def adapt(schedule: Schedule, sums: Floats, step: float, age: float) -> tuple[float, float, float, float]:
    """The step, the age, the momentum on x and the lookahead on w, from how M acted on the latest move."""
    if schedule.rule == BACKTRACKING or schedule.rule == HEAVY_BALL:
        return step, age, schedule.momentum, schedule.momentum
    changed, curvature = total(sums, intp(sweeps.CHANGED)), total(sums, intp(sweeps.CURVATURE))
    stiffness = 0.0
    if changed > _ROUNDING_CHANGE * total(sums, intp(sweeps.NORM)):
        stiffness = math.sqrt(changed / total(sums, intp(sweeps.MOVED)))
    if schedule.rule == REFLECTED:
        return _REFLECTED_STEP / stiffness if step * stiffness > _REFLECTED_LIMIT else step, age, 0.0, 1.0
    # Both estimates are at most |M| if M is symmetric semidefinite. The second grows with a skew part.
    stiffness = changed / curvature if _MAX_SKEW * stiffness * curvature > changed else _MAX_SKEW * stiffness
    age = 0.0 if total(sums, intp(sweeps.SLOPE)) > 0.0 else age + 1.0
    momentum = schedule.momentum * age / (age + _MOMENTUM_DELAY)
    return 1.0 / stiffness if step * stiffness > _ACCELERATED_LIMIT else step, age, momentum, momentum
