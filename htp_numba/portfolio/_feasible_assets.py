"""Some assets that can meet all limits, or the proof that no set of this size can, by an integer program."""

import math
from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from .._compile import Indices, solving_time
from .._core.box import Box
from .._linalg.switched_program import SwitchedProgram
from ._market import Market

# No weight is taken to be larger. Beside a far larger cap, a flag that HiGHS takes for 0 would let it pass.
_LEVERAGE = 1e3
_MAX_NODES = 10_000  # for all runs of HiGHS together
_MAX_SECONDS = 20.0


def none_found(count: int) -> str:
    return f"no portfolio was found that meets max_holdings = {count} and the other limits"


def feasible_assets(market: Market, count: int, target: float | None) -> Iterator[Indices]:
    """Yield sets of assets until the caller can use one. Raise a ValueError if there is none.

    The variables are the weights, the sizes of the trades, and a flag for each asset that is held.
    """
    n, limits, unit = market.n, market.limits, sp.eye_array(market.n)
    G, h, _, current, turnover = limits or (np.zeros((0, n)), np.zeros(0), None, np.zeros(n), np.inf)
    lower, upper = np.maximum(market.lower, current - turnover), np.minimum(market.upper, current + turnover)
    if np.isfinite(lower).all():
        upper = np.minimum(upper, 1 - lower.sum() + lower)
    is_complete = np.abs([lower, upper]).max() <= _LEVERAGE
    lower, upper = np.clip(-_LEVERAGE, lower, upper), np.clip(_LEVERAGE, lower, upper)
    largest_trades = np.abs([lower - current, upper - current]).max(axis=0)
    ones, earnings = sp.csr_array(np.ones((1, n))), sp.csr_array(market.mean[None])
    blocks, *sides = zip(
        ([ones, None, None], [1], [1]),
        ([sp.csr_array(G), None, None], np.full(len(h), -np.inf), h),
        ([unit, -unit, None], np.full(n, -np.inf), current),
        ([unit, unit, None], current, np.full(n, np.inf)),
        ([None, ones, None], [-np.inf], [turnover]),
        ([unit, None, -sp.diags_array(upper)], np.full(n, -np.inf), np.zeros(n)),
        ([unit, None, -sp.diags_array(lower)], np.zeros(n), np.full(n, np.inf)),
        ([None, None, ones], [-np.inf], [count]),
        ([earnings, None, None], *([[-np.inf], [np.inf]] if target is None else [[target]] * 2)),
        strict=True,
    )
    rows, box = (
        sp.block_array(blocks, format="csr"),
        Box(np.r_[lower, np.zeros(n)], np.r_[upper, largest_trades]),
    )
    program = SwitchedProgram(
        rows[:, : 2 * n],
        rows[:, 2 * n :],
        Box(*map(np.concatenate, sides)),
        box,
        np.zeros(n),
        np.ones(n, bool),
    )
    deadline, nodes = solving_time() + _MAX_SECONDS, _MAX_NODES
    while nodes > 0 and (seconds := deadline - solving_time()) > 0:
        if (run := program.run(seconds, nodes)).switches is None:
            break
        yield np.flatnonzero(run.switches)
        program.point_for(run.switches, seconds)  # which may show why they do not serve
        program.exclude(run.switches)
        nodes -= run.nodes
    if program.bound == math.inf and is_complete:
        raise ValueError(f"{none_found(count)}; a complete search shows that they conflict")
