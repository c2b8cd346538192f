"""The fused HTP loop, shared by `htp`, `solve` and the search for sparser solutions.

Shang, Zhang, Peng and Zhou, "A half thresholding projection algorithm for sparse solutions
of LCPs", Optimization Letters 9(6), 2015. docs/algorithm.md lists the departures from it.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import prange

from .._compile import CHUNK, PARALLEL_COST, Floats, helper, intp, kernel, parallel_kernel, share
from .._core.box import Box, bounds, is_orthant
from .._core.budget import Work
from .._core.scaling import Scaling
from .._core.snapping import snapped
from .._matrix.base import Operand
from .._matrix.primitives import Storage, new_operand, prepare, product_cost, product_rows, transposed
from . import sweeps
from .schedule import LoopEnd, Progress, Schedule, adapt, lowered
from .sweeps import projection_sweep, response_sweep, threshold_sweep, total
from .threshold import cutoff
from .violation import (
    DIRECTION,
    LONGEST_STEP,
    PULL,
    STEP_GROWTH,
    Descent,
    direction_sweep,
    is_too_long,
    take_back,
    violation_sweep,
)

_SWEEP_NS_PER_ROW = 0.6
_DESCENT_NS_PER_ROW = 8.0
_ITERATION_BASE_NS = 100.0
_SWEEPS_PER_LAUNCH = 6.0  # Rows also stay in their own core's cache, so splitting them pays this much sooner.
ROUNDING_LEVEL = 1e-15  # Snapping at this level puts an unscaled entry back on its bound.
_LEAST_STEP = 1e-300  # The line search ends at this step, before it underflows.
_OVERFLOWING_GAP = 1e280  # A larger squared gap means that the iterates have diverged.


class Iterates(NamedTuple):
    """The arrays of one run; `sweeps` names their rows."""

    q: Floats
    vectors: Floats
    sums: Floats
    operand: Operand
    roots: Floats  # empty, or the cube root of each variable's factor on lambda


@parallel_kernel
def htp_loop(
    matrix: Storage,
    iterates: Iterates,
    descent: Descent | None,
    schedule: Schedule,
    progress: Progress,
    limit: Work,
    threads: int,
) -> tuple[LoopEnd, int, float, float, float, float, float, float]:
    """Iterate until the gap |x - z| is small, or `limit` more work is done. Return the fields of `Progress`.

    Without a `descent`, the blocks that name it are not compiled, and what remains is the paper's iteration.
    """
    q, vectors, sums, (support, packed), roots = iterates
    operand = Operand(support, packed)  # a `prange` can only share a record whose making it sees
    _, iteration, lam, step, trial, age, gap, cost = progress
    n, start, penalised = len(q), intp(0), schedule.penalised
    x, product, direction = vectors[sweeps.UNSCALED], vectors[sweeps.SCRATCH], vectors[sweeps.W]
    if descent is not None:
        direction = descent.vectors[DIRECTION]
    split = threads > 1 and _SWEEPS_PER_LAUNCH * _SWEEP_NS_PER_ROW * n > PARALLEL_COST
    reason, last_iteration, last_cost = LoopEnd.PAUSED, iteration + limit.iterations, cost + limit.cost
    while reason == LoopEnd.PAUSED and iteration < last_iteration and cost <= last_cost:
        iteration += 1
        if lam > 0.0 and iteration % schedule.period == 0:
            lam = lowered(schedule, lam)

        # 1. x is the half threshold of z.
        penalty = lam if descent is None else lam * step
        level = cutoff(penalty)
        if split:
            for part in prange(threads):
                lo, hi = share(n, intp(part), threads)
                threshold_sweep(vectors, sums, penalty, level, penalised, roots, lo, hi)
        else:
            threshold_sweep(vectors, sums, penalty, level, penalised, roots, start, n)

        # 2. w = M x + q.
        count = prepare(matrix, x, operand)
        multiplying = product_cost(matrix, count)
        cost += multiplying + 2.0 * _SWEEP_NS_PER_ROW * n + _ITERATION_BASE_NS
        if split or (threads > 1 and multiplying > PARALLEL_COST):
            for part in prange(threads):
                lo, hi = share(n, intp(part), threads)
                product_rows(matrix, x, operand, count, lo, product[lo:hi], None)
                response_sweep(vectors, sums, q, lo, hi)
        else:
            product_rows(matrix, x, operand, count, start, product, None)
            response_sweep(vectors, sums, q, start, n)

        # 3. The step and the momentum follow from how M has acted on the last move.
        momentum = lookahead = 0.0
        if iteration > 1:
            step, age, momentum, lookahead = adapt(schedule, sums, step, age)

        # If M is not monotone, the gradient of the violation takes the place of w. Its line search can judge
        # a step only now that w is known, and repeats a step that was too long from the point before.
        if descent is not None:
            lookahead, pull = 0.0, descent.vectors[PULL]
            cost += _DESCENT_NS_PER_ROW * n
            if iteration > 1 and is_too_long(vectors, descent, step):
                take_back(vectors, descent, momentum)
                step *= schedule.gamma
            else:
                step = min(STEP_GROWTH * step, LONGEST_STEP)
                violation_sweep(vectors, descent, momentum)
                count = prepare(transposed(matrix), pull, operand)
                multiplying = product_cost(transposed(matrix), count)
                cost += multiplying
                if threads > 1 and multiplying > PARALLEL_COST:
                    for part in prange(threads):
                        lo, hi = share(n, intp(part), threads)
                        product_rows(transposed(matrix), pull, operand, count, lo, direction[lo:hi], None)
                else:
                    product_rows(transposed(matrix), pull, operand, count, start, direction, None)
                direction_sweep(vectors, descent)

        # 4. z is the projection of x - step w. The paper's search (4.1) shortens the step.
        inertia, shrinkage = total(sums, intp(sweeps.MOVED)) + gap, total(sums, intp(sweeps.SHRINKAGE))
        trial, backtracks = step, 0
        while True:
            if split:
                for part in prange(threads):
                    lo, hi = share(n, intp(part), threads)
                    projection_sweep(vectors, sums, direction, trial, momentum, lookahead, lo, hi)
            else:
                projection_sweep(vectors, sums, direction, trial, momentum, lookahead, start, n)
            cost += _SWEEP_NS_PER_ROW * n
            gap = total(sums, intp(sweeps.GAP))
            if backtracks == schedule.max_backtracks or trial < _LEAST_STEP:
                break
            if gap + trial * inertia < shrinkage and total(sums, intp(sweeps.Z_NORM)) > 0.0:
                break
            trial *= schedule.gamma
            backtracks += 1

        # 5. Stop if x and z agree.
        size = math.sqrt(total(sums, intp(sweeps.NORM)))
        if not gap < _OVERFLOWING_GAP:
            reason = LoopEnd.DIVERGED
        elif math.sqrt(gap) <= schedule.eps + schedule.relative_eps * size:
            reason = LoopEnd.STOPPED
    return reason, iteration, lam, step, trial, age, gap, cost


@helper
def new_iterates(matrix: Storage, q: Floats, box: Box, scaling: Scaling, x: Floats) -> Iterates:
    """Start with x = z at the given point, which is in the caller's units."""
    n = len(q)
    vectors = np.empty((sweeps.LOWER if is_orthant(box) else sweeps.UPPER + 1, n))
    _fill(vectors, box, scaling, x)
    return Iterates(
        q, vectors, np.empty((sweeps.SUMS, n // CHUNK + (n % CHUNK > 0))), new_operand(matrix, n), np.empty(0)
    )


@kernel
def _fill(vectors: Floats, box: Box, scaling: Scaling, x: Floats) -> None:
    for i in range(len(x)):
        unit = scaling.units[i]
        vectors[sweeps.ROW, i], vectors[sweeps.UNIT, i] = scaling.rows[i], unit
        vectors[sweeps.X, i] = vectors[sweeps.Z, i] = x[i] / unit
        vectors[sweeps.W, i] = vectors[sweeps.MOVE, i] = 0.0
        if len(vectors) > sweeps.LOWER:
            lower, upper = bounds(box, i)
            vectors[sweeps.LOWER, i], vectors[sweeps.UPPER, i] = lower / unit, upper / unit


@kernel
def read_iterate(vectors: Floats, box: Box, x: Floats, level: float) -> int:
    """Write the iterate to x in the caller's units, snapped at `level`. Count its inner nonzeros."""
    largest, count = 0.0, 0
    for i in range(len(x)):
        largest = abs(vectors[sweeps.X, i]) if abs(vectors[sweeps.X, i]) > largest else largest
    for i in range(len(x)):
        (lower, upper), unit = bounds(box, i), vectors[sweeps.UNIT, i]
        x[i] = snapped(vectors[sweeps.X, i] * unit, lower, upper, level * largest * unit)
        count += x[i] != 0.0 and lower < x[i] < upper
    return count
