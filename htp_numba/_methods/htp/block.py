"""Solve the LCP of one working set: bursts of HTP, each followed by the exact finish."""

import math

import numpy as np

from ..._compile import helper, intp, usable_threads
from ..._core.budget import Work
from ..._core.knowledge import Knowledge
from ..._core.lcp import NEGLIGIBLE, Lcp, Point
from ..._core.scaling import Scaling
from ..._htp.loop import ROUNDING_LEVEL, htp_loop, new_iterates, read_iterate
from ..._htp.schedule import LoopEnd, Progress, StepRule, continuation, starting
from ..._htp.threshold import lam_for_cutoff
from ..._linalg.lu import elimination_cost
from ..._matrix.primitives import Storage, is_dominant, product_cost
from ..finish import FULLY, finish

MAX_SUPPORT = 1024  # Eliminating a support of this size takes about as long as Ctrl-C may have to wait.
_BURSTS = 8  # A block gets so many bursts, each twice as long as the one before.
_MAX_SETBACKS = 3  # It is given up after so many bursts that do not lower the gap.
_SHORTEST_BURST = 6  # A burst has at least so many iterations.
_LONGEST_FIRST_BURST = 300.0  # The first burst has at most so many more.
_BURST_INCREMENT = 8  # Each burst also grows by so many, which matters to the short ones.
_BURST_SHARE = 0.3  # The first burst may cost this share of a finish.
_SWEEPS_COST = 5.0  # Apart from the product, an iteration takes so many nominal nanoseconds for a row.
_LOG_LAM_FALL = math.log(1e5)  # The logarithm of lambda falls by this much within the first burst.
_FALLING_ITERATIONS = 20  # In a longer burst, it does so within so many iterations.
_CHEAP_FINISH = 1e5  # A finish of up to so many nominal nanoseconds is never too costly.
_FINISH_RATIO = 4.0  # Beyond that, it may cost so many times the iterations so far.


@helper
def solve_block(
    block: Storage, lcp: Lcp, scaling: Scaling, point: Point, cutoff: float, limit: Work
) -> tuple[Knowledge, int, float]:
    """Improve `point.x`, thresholding at `cutoff` at first. Return what is known, iterations and cost."""
    m = len(lcp.q)
    iterates = new_iterates(block, lcp.q, lcp.box, scaling, point.x)
    affordable = _BURST_SHARE * elimination_cost(m) / (product_cost(block, m) + _SWEEPS_COST * m)
    burst = _SHORTEST_BURST + intp(min(affordable, _LONGEST_FIRST_BURST))
    tau = math.exp(-_LOG_LAM_FALL / min(burst, _FALLING_ITERATIONS))
    schedule = continuation(StepRule.ACCELERATED, tau, m, 1.0)
    progress = starting(lam_for_cutoff(cutoff), 1.0, 0.0)
    knowledge, finishing, best_gap, setbacks = Knowledge.UNSOLVED, 0.0, np.inf, 0
    for _ in range(_BURSTS):
        left = Work(min(burst, limit.iterations - progress.iteration), limit.cost - progress.cost - finishing)
        if left.iterations <= 0 or left.cost <= 0.0 or setbacks == _MAX_SETBACKS:
            break
        progress = Progress(*htp_loop(block, iterates, None, schedule, progress, left, usable_threads()))
        if progress.reason == LoopEnd.DIVERGED:
            break
        clear_of_rounding = read_iterate(iterates.vectors, lcp.box, point.x, NEGLIGIBLE)
        count = read_iterate(iterates.vectors, lcp.box, point.x, ROUNDING_LEVEL)
        costly = elimination_cost(count) > _CHEAP_FINISH + _FINISH_RATIO * progress.cost
        if progress.reason == LoopEnd.STOPPED and (costly or count > MAX_SUPPORT):
            # The iteration has itself solved the equations on the support, to rounding.
            regular = clear_of_rounding == count and is_dominant(block, lcp.row_sizes, point.x)
            knowledge = Knowledge.REGULAR if regular else Knowledge.SOLVED
            break
        if count <= MAX_SUPPORT and not (costly and affordable > _LONGEST_FIRST_BURST):
            solves = intp(min(float(FULLY), 1.0 + left.cost / (1.0 + elimination_cost(count))))
            residual, is_regular, _, cost = finish(block, lcp, scaling, point, None, solves)
            finishing += cost
            if residual <= lcp.tol:
                knowledge = Knowledge.REGULAR if is_regular else Knowledge.SOLVED
                break
        if progress.reason == LoopEnd.STOPPED:
            break
        best_gap, setbacks = min(best_gap, progress.gap), setbacks + (progress.gap >= best_gap)
        burst = 2 * burst + _BURST_INCREMENT
    return knowledge, progress.iteration, progress.cost + finishing
