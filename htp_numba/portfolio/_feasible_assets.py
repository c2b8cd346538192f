"""Some assets that can meet all limits, or the proof that no set of this size can, by an integer program."""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp
from scipy.optimize import Bounds, LinearConstraint

from .._compile import Indices
from .._linalg.highs import is_infeasible, solve_integer_program
from ._market import Market

# No weight is taken to be larger. Beside a far larger cap, a flag that HiGHS takes for 0 would let it pass.
_LEVERAGE = 1e3
_HIGHS_LIMITS = {"node_limit": 10_000, "time_limit": 20.0}


def none_found(count: int) -> str:
    return f"no portfolio was found that meets max_holdings = {count} and the other limits"


def feasible_assets(market: Market, count: int, target: float | None) -> Iterator[Indices]:
    """Yield a set of assets if one is found. Raise a ValueError if there is none.

    The variables are the weights, the sizes of the trades, and a flag for each asset that is held.
    """
    n, limits, unit = market.n, market.limits, sp.eye_array(market.n)
    G, h, _, current, turnover = limits or (np.zeros((0, n)), np.zeros(0), None, np.zeros(n), np.inf)
    lower, upper = np.maximum(market.lower, current - turnover), np.minimum(market.upper, current + turnover)
    if np.isfinite(lower).all():
        upper = np.minimum(upper, 1 - lower.sum() + lower)
    is_complete = np.abs([lower, upper]).max() <= _LEVERAGE
    lower, upper = np.clip(-_LEVERAGE, lower, upper), np.clip(_LEVERAGE, lower, upper)
    turnover = min(turnover, np.abs([lower - current, upper - current]).sum())

    def rows(weights: object, trades: object, flags: object, least: object, most: object) -> LinearConstraint:
        given = [block if block is None else sp.csr_array(block) for block in (weights, trades, flags)]
        empty = sp.csr_array(next(block.shape for block in given if block is not None))
        return LinearConstraint(
            sp.hstack([empty if block is None else block for block in given]), least, most
        )

    ones, size = np.ones((1, n)), np.abs(market.mean).max() or 1.0
    scales = np.where(G.any(axis=1), np.abs(G).max(axis=1), 1.0)
    constraints = [
        rows(ones, None, None, 1, 1),
        rows(G / scales[:, None], None, None, -np.inf, h / scales),
        rows(unit, -unit, None, -np.inf, current),
        rows(unit, unit, None, current, np.inf),
        rows(None, ones, None, 0, turnover),
        rows(unit, None, -sp.diags_array(upper), -np.inf, 0),
        rows(unit, None, -sp.diags_array(lower), 0, np.inf),
        rows(None, None, ones, 0, count),
    ]
    if target is not None:
        constraints.append(rows(market.mean[None] / size, None, None, target / size, target / size))
    bounds = Bounds(np.r_[lower, np.zeros(2 * n)], np.r_[upper, np.full(n, np.inf), np.ones(n)])
    integrality = np.arange(3 * n) >= 2 * n
    found = solve_integer_program(
        np.zeros(3 * n),
        constraints=constraints,
        integrality=integrality,
        bounds=bounds,
        options=dict(_HIGHS_LIMITS),
    )
    if is_infeasible(found) and is_complete:
        raise ValueError(f"{none_found(count)}; a complete search shows that they conflict")
    if found.x is not None:
        yield np.flatnonzero(found.x[2 * n :].round())
