"""Solve the LCP of one working set: bursts of HTP, each followed by the exact finish."""

import math

import numpy as np

from ..._compile import helper, intp, usable_threads
from ..._core.attempt import REGULAR, SOLVED, UNSOLVED
from ..._core.budget import Work
from ..._core.lcp import NOISE, Lcp, Point
from ..._core.scaling import Scaling
from ..._linalg.lu import elimination_cost
from ..._matrix.primitives import Storage, is_dominant, product_cost
from ..finish import FULLY, finish
from .loop import ROUNDING_LEVEL, htp_loop, new_iterates, read_iterate
from .schedule import ACCELERATED, DIVERGED, STOPPED, Progress, continuation, starting
from .threshold import lam_for_cutoff

MAX_SUPPORT = 1024  # whose elimination takes about as long as Ctrl-C may have to wait
_BURSTS = 8  # each is twice as long as the one before
_MAX_SETBACKS = 3
_SHORTEST_BURST, _LONGEST_FIRST_BURST, _BURST_INCREMENT = 6, 300.0, 8
_BURST_SHARE = 0.3  # of the cost of a finish
_SWEEPS_COST = 5.0  # nominal nanoseconds for a row of an iteration, apart from the product
_LOG_LAM_FALL, _FALLING_ITERATIONS = math.log(1e5), 20  # within the first burst, or this many iterations
# A finish is costly beyond this many nanoseconds plus so many times the iterations so far.
_CHEAP_FINISH, _FINISH_RATIO = 1e5, 4.0


@helper
def solve_block(
    block: Storage, lcp: Lcp, scaling: Scaling, point: Point, cutoff: float, limit: Work
) -> tuple[int, int, float]:
    """Improve `point.x`, thresholding at `cutoff` at first. Return what is known, iterations and cost."""
    m = len(lcp.q)
    iterates = new_iterates(block, lcp.q, lcp.box, scaling, point.x)
    affordable = _BURST_SHARE * elimination_cost(m) / (product_cost(block, m) + _SWEEPS_COST * m)
    burst = _SHORTEST_BURST + intp(min(affordable, _LONGEST_FIRST_BURST))
    tau = math.exp(-_LOG_LAM_FALL / min(burst, _FALLING_ITERATIONS))
    schedule = continuation(intp(ACCELERATED), tau, m, 1.0)
    progress = starting(lam_for_cutoff(cutoff), 1.0, 0.0)
    knowledge, finishing, best_gap, setbacks = UNSOLVED, 0.0, np.inf, 0
    for _ in range(_BURSTS):
        left = Work(min(burst, limit.iterations - progress.iteration), limit.cost - progress.cost - finishing)
        if left.iterations <= 0 or left.cost <= 0.0 or setbacks == _MAX_SETBACKS:
            break
        progress = Progress(*htp_loop(block, iterates, schedule, progress, left, usable_threads()))
        if progress.reason == DIVERGED:
            break
        clear_of_noise = read_iterate(iterates.vectors, lcp.box, point.x, NOISE)
        count = read_iterate(iterates.vectors, lcp.box, point.x, ROUNDING_LEVEL)
        costly = elimination_cost(count) > _CHEAP_FINISH + _FINISH_RATIO * progress.cost
        if progress.reason == STOPPED and (costly or count > MAX_SUPPORT):
            # The iteration has itself solved the equations on the support, to rounding.
            regular = clear_of_noise == count and is_dominant(block, lcp.row_sizes, point.x)
            knowledge = REGULAR if regular else SOLVED
            break
        if count <= MAX_SUPPORT and not (costly and affordable > _LONGEST_FIRST_BURST):
            solves = intp(min(float(FULLY), 1.0 + left.cost / (1.0 + elimination_cost(count))))
            residual, is_regular, _, cost = finish(block, lcp, scaling, point, None, solves)
            finishing += cost
            if residual <= lcp.tol:
                knowledge = REGULAR if is_regular else SOLVED
                break
        if progress.reason == STOPPED:
            break
        best_gap, setbacks = min(best_gap, progress.gap), setbacks + (progress.gap >= best_gap)
        burst = 2 * burst + _BURST_INCREMENT
    return knowledge, progress.iteration, progress.cost + finishing
