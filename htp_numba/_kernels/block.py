"""Solve the LCP of one working set: bursts of HTP, each followed by the exact finish."""

import math

import numpy as np

from . import loop, sweeps
from .jit import CHUNK, Floats, Indices, intp, leaf, spliced
from .small_finish import DOUBTFUL, EXACT, FAILED, INDEPENDENT, MAX_SUPPORT, NOISE, finish_block, finish_cost
from .storage import Storage, is_dominant, product_cost
from .threshold import lam_for_cutoff

FIRST_CUTOFF = 0.3  # as a share of the largest scaled violation
_BURSTS = 8
_COST_LIMIT = 4e8


@leaf
def _start(vectors: Floats, state: Floats, x: Floats, rows: Floats, units: Floats, cutoff: float) -> None:
    for i in range(len(x)):
        vectors[sweeps.ROW, i], vectors[sweeps.COLUMN, i] = rows[i], units[i]
        vectors[sweeps.X, i] = vectors[sweeps.Z, i] = x[i] / units[i]
        vectors[sweeps.W, i] = 0.0
    state[loop.ITERATION] = state[loop.AGE] = state[loop.GAP] = state[loop.COST] = 0.0
    state[loop.STEP], state[loop.LAM] = 1.0, lam_for_cutoff(cutoff)


@leaf
def _unscale(scaled: Floats, units: Floats, x: Floats) -> tuple[int, bool]:
    """Write the iterate to x. Return the size of its support, and whether all of that is clearly no noise."""
    largest, count, large = 0.0, 0, 0
    for i in range(len(x)):
        largest = scaled[i] if scaled[i] > largest else largest
    for i in range(len(x)):
        x[i] = scaled[i] * units[i] if scaled[i] > 0.01 * EXACT * largest else 0.0
        count += x[i] > 0.0
        large += scaled[i] > NOISE * largest
    return count, large == count


@spliced
def solve_block(
    block: Storage,
    lines: Floats,
    cutoff: float,
    support: Indices,
    packed: Floats,
    tol: float,
    max_iter: int,
    threads: int,
) -> tuple[int, int, float]:
    """`lines` holds q, the diagonal, the row scales, the variables' units and x, which is updated.

    Return the finish's outcome, the number of iterations and the cost.
    """
    q, diagonal, rows, units, x = lines[0], lines[1], lines[2], lines[3], lines[4]
    m = len(q)
    vectors, state = np.empty((sweeps.VECTORS, m)), np.empty(loop.STATES)
    sums = np.empty((sweeps.SUMS, (m + CHUNK - 1) // CHUNK))
    _start(vectors, state, x, rows, units, cutoff)
    # A burst costs about as much as a finish. Within the first, lambda falls by a factor of 1e5.
    affordable = 0.3 * finish_cost(m) / (product_cost(block, m) + 5.0 * m)
    burst = 6 + intp(affordable if affordable < 300.0 else 300.0)
    tau = math.exp(-11.5 / (burst if burst < 20 else 20))
    schedule = loop.continuation(intp(loop.ACCELERATED), tau, intp(1), m, 1.0)
    # A warm start's support may be right already, and one iteration leaves it as it is.
    length = burst if cutoff > 0.0 else 1
    best_gap, setbacks = np.inf, 0
    for _ in range(_BURSTS):
        left = max_iter - intp(state[loop.ITERATION])
        if left <= 0 or state[loop.COST] > _COST_LIMIT or setbacks == 3:
            break
        length = length if length < left else left
        reason = loop.htp_loop(
            block, q, vectors, sums, support, packed, state, schedule, length, _COST_LIMIT, threads, None
        )
        if reason == loop.DIVERGED:
            break
        count, clean = _unscale(vectors[sweeps.X], units, x)
        costly = count > MAX_SUPPORT or finish_cost(count) > 1e5 + 4.0 * state[loop.COST]
        if reason == loop.STOPPED and costly:
            # The iteration has itself solved the equations on the support, to rounding.
            regular = clean and is_dominant(block, diagonal, x)
            return INDEPENDENT if regular else DOUBTFUL, intp(state[loop.ITERATION]), state[loop.COST]
        if count <= MAX_SUPPORT and not (costly and affordable > 300.0):
            outcome, cost = finish_block(block, q, diagonal, rows, units, x, support, packed, tol)
            state[loop.COST] += cost
            if outcome != FAILED:
                return outcome, intp(state[loop.ITERATION]), state[loop.COST]
            _unscale(vectors[sweeps.X], units, x)
        if reason == loop.STOPPED:
            break
        if state[loop.GAP] < best_gap:
            best_gap = state[loop.GAP]
        else:
            setbacks += 1
        length = 2 * length + 8 if length > 1 else burst
    return FAILED, intp(state[loop.ITERATION]), state[loop.COST]
