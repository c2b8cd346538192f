"""Solve the LCP of one working set: bursts of HTP, each followed by the exact finish."""

import math

import numpy as np

from ..._compile import intp, link, threaded, usable_threads
from ..._core.budget import Work
from ..._core.knowledge import Knowledge
from ..._core.lcp import NEGLIGIBLE, Lcp, Point
from ..._core.scaling import Scaling
from ..._htp.loop import ROUNDING_LEVEL, htp_loop, new_iterates, read_iterate
from ..._htp.schedule import LoopEnd, Progress, StepRule, continuation, starting
from ..._htp.threshold import lam_for_cutoff
from ..._linalg.lu import elimination_cost
from ..._matrix.primitives import Storage, is_dominant, product_cost
from ..finish import FULL_SOLVES, finish_by_elimination

MAX_SUPPORT = 1024  # Eliminating a support of this size takes about as long as Ctrl-C may have to wait.
_MAX_BURSTS = 8  # Each is twice as long as the one before.
_MAX_SETBACKS = 3  # bursts that do not lower the gap
_LEAST_BURST_ITERATIONS = 6
_MAX_FIRST_BURST_EXTRA_ITERATIONS = 300.0
_BURST_INCREMENT_ITERATIONS = 8  # Doubling alone would leave short bursts short.
_BURST_SHARE = 0.3  # The first burst may cost this share of a finish.
_ITERATION_NS_PER_ROW = 5.0  # apart from the product
_LOG_LAM_FALL = math.log(1e5)  # The logarithm of lambda falls by this much within the first burst.
_MAX_FALLING_ITERATIONS = 20  # of lambda, however long the burst is
_FREE_FINISH_NS = 1e5
_FINISH_COST_FACTOR = 4.0  # times the cost of the iterations so far


@link
def _solve_block(
    block: Storage, lcp: Lcp, scaling: Scaling, point: Point, cutoff: float, limit: Work
) -> tuple[Knowledge, int, float]:
    """Improve `point.x`, thresholding at `cutoff` at first. Return what is known, iterations and cost."""
    m = len(lcp.q)
    iterates = new_iterates(block, lcp.q, lcp.box, scaling, point.x)
    affordable = _BURST_SHARE * elimination_cost(m) / (product_cost(block, m) + _ITERATION_NS_PER_ROW * m)
    burst = _LEAST_BURST_ITERATIONS + intp(min(affordable, _MAX_FIRST_BURST_EXTRA_ITERATIONS))
    tau = math.exp(-_LOG_LAM_FALL / min(burst, _MAX_FALLING_ITERATIONS))
    schedule = continuation(StepRule.ACCELERATED, tau, m, 1.0)
    progress = starting(lam_for_cutoff(cutoff), 1.0, 0.0)
    knowledge, finishing, best_gap, setbacks = Knowledge.UNSOLVED, 0.0, np.inf, 0
    for _ in range(_MAX_BURSTS):
        left = Work(min(burst, limit.iterations - progress.iteration), limit.cost - progress.cost - finishing)
        if left.iterations <= 0 or left.cost <= 0.0 or setbacks == _MAX_SETBACKS:
            break
        progress = Progress(*htp_loop(block, iterates, None, schedule, progress, left, usable_threads()))
        if progress.reason == LoopEnd.DIVERGED:
            break
        clear_of_rounding = read_iterate(iterates.vectors, lcp.box, point.x, NEGLIGIBLE)
        count = read_iterate(iterates.vectors, lcp.box, point.x, ROUNDING_LEVEL)
        costly = elimination_cost(count) > _FREE_FINISH_NS + _FINISH_COST_FACTOR * progress.cost
        if progress.reason == LoopEnd.STOPPED and (costly or count > MAX_SUPPORT):
            # The iteration has itself solved the equations on the support, to rounding.
            regular = clear_of_rounding == count and is_dominant(block, lcp.row_sizes, point.x)
            knowledge = Knowledge.REGULAR if regular else Knowledge.SOLVED
            break
        if count <= MAX_SUPPORT and not (costly and affordable > _MAX_FIRST_BURST_EXTRA_ITERATIONS):
            solves = intp(min(float(FULL_SOLVES), 1.0 + left.cost / (1.0 + elimination_cost(count))))
            residual, is_regular, _, cost = finish_by_elimination(block, lcp, scaling, point, solves)
            finishing += cost
            if residual <= lcp.tol:
                knowledge = Knowledge.REGULAR if is_regular else Knowledge.SOLVED
                break
        if progress.reason == LoopEnd.STOPPED:
            break
        best_gap, setbacks = min(best_gap, progress.gap), setbacks + (progress.gap >= best_gap)
        burst = 2 * burst + _BURST_INCREMENT_ITERATIONS
    return knowledge, progress.iteration, progress.cost + finishing


solve_block = threaded(_solve_block)
