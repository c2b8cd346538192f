"""The fused HTP loop, shared by `htp`, `solve` and the search for sparser solutions.

Shang, Zhang, Peng and Zhou, "A half thresholding projection algorithm for sparse solutions
of LCPs", Optimization Letters 9(6), 2015. docs/algorithm.md lists the departures from it.
"""

import math
from typing import NamedTuple

from numba import prange

from . import sweeps
from .jit import PARALLEL_COST, Floats, Indices, entry, intp, leaf, share
from .residual import measure
from .storage import Storage, prepare, product_cost
from .sweeps import product_sweep, projection_sweep, threshold_sweep, total
from .threshold import cutoff

# Step rules.
BACKTRACKING = 0  # the paper's search (4.1)
ACCELERATED = 1  # safeguarded step; momentum with restarts
COASTING = 2  # fixed step and momentum, which carries x through shallow local minima
REFLECTED = 3  # safeguarded forward-reflected step, which converges for any monotone M

# Entries of `state`, which lets a paused run go on. AGE counts iterations since a restart.
ITERATION, LAM, STEP, AGE, GAP, COST = range(6)
STATES = 6

# Why the loop returned.
PAUSED, STOPPED, DIVERGED = range(3)

# Columns of a history table.
HISTORY = ("objective", "lam", "step", "gap", "residual", "support_size")

_NEGLIGIBLE_LAM = 1e-14
_ROUNDING = 1e-26  # a squared change of w this far below |x|^2 says nothing about M
_SWEEP_COST = 0.6  # nominal nanoseconds per row and sweep


class Schedule(NamedTuple):
    rule: int
    lam_min: float
    tau: float
    period: int
    penalised: int
    gamma: float
    max_backtracks: int
    momentum: float
    eps: float
    relative_eps: float


class Recorder(NamedTuple):
    """The history table of one call, and the arrays that the residual needs."""

    table: Floats
    row_sizes: Floats
    scale: Floats


@leaf
def continuation(rule: int, tau: float, period: int, penalised: int, momentum: float) -> Schedule:
    """A schedule that lets lambda fall to zero and stops at rounding level."""
    return Schedule(rule, 0.0, tau, period, penalised, 1.0, intp(0), momentum, 0.0, 1e-15)


@leaf
def _choose_step(schedule: Schedule, state: Floats, sums: Floats) -> tuple[float, float, float]:
    """The step, the momentum on x and the lookahead on w."""
    step = state[STEP]
    if schedule.rule == BACKTRACKING or state[ITERATION] == 1:
        return step, 0.0, 0.0
    if schedule.rule == COASTING:
        return step, schedule.momentum, schedule.momentum
    changed, curvature = total(sums, intp(sweeps.CHANGED)), total(sums, intp(sweeps.CURVATURE))
    stiffness = 0.0
    if changed > _ROUNDING * total(sums, intp(sweeps.NORM)):
        stiffness = math.sqrt(changed / total(sums, intp(sweeps.MOVED)))
    if schedule.rule == REFLECTED:
        if step * stiffness > 0.48:
            state[STEP] = 0.45 / stiffness
        return state[STEP], 0.0, 1.0
    # Both estimates are at most |M| if M is symmetric semidefinite. The second grows with a skew part.
    stiffness = changed / curvature if 8.0 * stiffness * curvature > changed else 8.0 * stiffness
    state[AGE] += 1.0
    if total(sums, intp(sweeps.SLOPE)) > 0.0:
        state[AGE] = 0.0
    if step * stiffness > 1.2:
        state[STEP] = 1.0 / stiffness
    momentum = schedule.momentum * state[AGE] / (state[AGE] + 3.0)
    return state[STEP], momentum, momentum


@leaf
def _record(row: Floats, x: Floats, lam: float, step: float, gap: float, residual: float) -> None:
    penalty = nonzeros = 0.0
    for i in range(len(x)):
        penalty += math.sqrt(x[i])
        nonzeros += x[i] != 0.0
    row[0], row[1], row[2] = gap + lam * penalty, lam, step
    row[3], row[4], row[5] = math.sqrt(gap), residual, nonzeros


@entry(parallel=True)
def htp_loop(
    matrix: Storage,
    q: Floats,
    vectors: Floats,
    sums: Floats,
    support: Indices,
    packed: Floats,
    state: Floats,
    schedule: Schedule,
    iterations: int,
    cost_limit: float,
    threads: int,
    recorder: Recorder | None,
) -> int:
    """Run up to `iterations` more iterations, pausing once state[COST] passes `cost_limit`.

    With threads == 1 no parallel region is entered, which is safe in any thread or forked child.
    """
    n, start, penalised = len(q), intp(0), schedule.penalised
    sweep_cost = _SWEEP_COST * n
    split_sweeps = threads > 1 and 6.0 * sweep_cost > PARALLEL_COST
    level = cutoff(state[LAM])
    for done in range(iterations):
        state[ITERATION] += 1.0
        lam = state[LAM]
        if lam > 0.0 and intp(state[ITERATION]) % schedule.period == 0:
            lam *= schedule.tau
            if lam < schedule.lam_min or (schedule.lam_min == 0.0 and lam < _NEGLIGIBLE_LAM):
                lam = schedule.lam_min
            state[LAM], level = lam, cutoff(lam)

        if split_sweeps:
            for part in prange(threads):
                lo, hi = share(n, intp(part), threads)
                threshold_sweep(vectors, sums, lam, level, penalised, lo, hi)
        else:
            threshold_sweep(vectors, sums, lam, level, penalised, start, n)

        count = prepare(matrix, vectors[sweeps.OPERAND], support, packed)
        cost = product_cost(matrix, count)
        state[COST] += cost + 2.0 * sweep_cost + 100.0
        if split_sweeps or (threads > 1 and cost > PARALLEL_COST):
            for part in prange(threads):
                lo, hi = share(n, intp(part), threads)
                product_sweep(matrix, q, vectors, sums, support, packed, count, lo, hi)
        else:
            product_sweep(matrix, q, vectors, sums, support, packed, count, start, n)

        step, momentum, lookahead = _choose_step(schedule, state, sums)
        inertia = total(sums, intp(sweeps.MOVED)) + state[GAP]
        shrinkage = total(sums, intp(sweeps.SHRINKAGE))
        backtracks = 0
        while True:
            if split_sweeps:
                for part in prange(threads):
                    lo, hi = share(n, intp(part), threads)
                    projection_sweep(vectors, sums, step, momentum, lookahead, lo, hi)
            else:
                projection_sweep(vectors, sums, step, momentum, lookahead, start, n)
            state[COST] += sweep_cost
            gap = total(sums, intp(sweeps.GAP))
            if backtracks == schedule.max_backtracks or step < 1e-300:
                break
            if gap + step * inertia < shrinkage and total(sums, intp(sweeps.Z_NORM)) > 0.0:  # (4.1)
                break
            step *= schedule.gamma
            backtracks += 1
        state[GAP] = gap

        if recorder is not None:
            x, w = vectors[sweeps.OPERAND], vectors[sweeps.SCRATCH]
            residual = measure(matrix, q, recorder.row_sizes, x, w, recorder.scale, support, packed, threads)
            _record(recorder.table[done], x, lam, step, gap, residual)
        if not gap < 1e280:
            return DIVERGED
        norm = math.sqrt(total(sums, intp(sweeps.NORM)))
        if math.sqrt(gap) <= schedule.eps + schedule.relative_eps * norm:
            return STOPPED
        if state[COST] > cost_limit:
            break
    return PAUSED
