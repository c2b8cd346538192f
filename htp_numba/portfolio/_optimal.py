"""The optimal weights of a market, and whether they are verified. A ValueError says why there are none."""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from scipy.optimize import brentq

from .._compile import Floats
from ._market import Market
from ._program import Extreme, extreme_return, long_only_tangent, program_of

_ROUNDING = 1e-14  # A difference below this share of a mean is rounding.
_AVERAGING = 1e-12  # The mean of a long history of one rate may be off by this share.
_ON_TARGET = 1e-9  # A target is met within this share of the range of the means, or of a variance.
# The appetite is the weight of return against variance, and a smaller one is lost in rounding.
_LEAST_APPETITE = 1e-10
_MOST_APPETITE = 1e30  # A larger appetite shows that there is no maximum.
_APPETITE_STEP = 8.0  # The search for a bracket changes the appetite by this factor.
_MOST_LEVERAGE = 1e5  # Larger weights drown the slope of the Sharpe ratio in rounding.
# All mixes with cash at the risk-free rate are tangent; this factor picks the one with least cash.
_PAST_CASH = 1 + 1e-10


def excess_of(market: Market, rate: float) -> Floats:
    return np.where(np.abs(market.mean - rate) > _AVERAGING * abs(rate), market.mean - rate, 0.0)


def sharpe_ratio(market: Market, weights: Floats, excess: Floats) -> float:
    variance, gain = market.variance(weights), float(excess @ weights)
    return gain / math.sqrt(variance) if variance else math.copysign(math.inf, gain)


def tangent(market: Market, rate: float) -> tuple[Floats, bool]:
    excess = excess_of(market, rate)
    highest = extreme_return(market._replace(mean=excess), 1).value
    if not highest > 0:
        holder = "asset's mean" if market.is_long_only else "portfolio's mean within the bounds"
        raise ValueError(f"no {holder} is above risk_free = {rate:g}; the highest is {highest + rate:g}")
    reward, unit = excess / np.abs(excess).max(), market.unit
    if market.is_long_only:
        return long_only_tangent(market, excess / excess.max())
    riskless = _best_riskless(market, reward)
    if riskless is not None and reward @ riskless[0] > _ON_TARGET * np.abs(riskless[0]).sum():
        return riskless
    # The ratio peaks where the appetite for return equals variance over excess return.
    found = _along_frontier(
        market,
        reward,
        lambda appetite, x: (
            appetite * (reward @ x - _ROUNDING * np.abs(x).sum()) - _PAST_CASH * market.variance(x) / unit
        ),
        _MOST_LEVERAGE,
    )
    if found is None:
        raise ValueError(
            "the Sharpe ratio has no maximum: it keeps rising as the short positions grow. "
            "Give a finite lower"
        )
    return found


def most_earning(market: Market, volatility: float) -> tuple[Floats, bool]:
    top, allowed = extreme_return(market, 1), volatility * abs(volatility)
    riskiest = at_extreme(market, top) if math.isfinite(top.value) else None
    most = math.inf if riskiest is None else market.variance(riskiest[0])
    if riskiest is not None and most <= allowed:
        return riskiest
    least = market.variance(least_risky(market)[0])
    if allowed < least * (1 - _ON_TARGET):
        raise ValueError(
            f"volatility {volatility:.10g} is unreachable; the efficient portfolios span "
            f"[{least**0.5:.10g}, {most**0.5:.10g}]"
        )
    reward = spread(market.mean)
    found = _best_riskless(market, reward) if allowed == 0 else None
    found = found or _along_frontier(market, reward, lambda _, x: market.variance(x) - allowed, math.inf)
    if found is None:
        raise ValueError(
            "the return has no maximum: short positions allow a gain without risk. Give a finite lower"
        )
    on_target = market.variance(found[0]) <= allowed * (1 + _ON_TARGET) + _ROUNDING * market.unit
    return found[0], found[1] and on_target


def frontier(market: Market, targets: Floats) -> tuple[Floats, bool]:
    """Find the least risky weights for each target, as the rows of an array."""
    low, high = extreme_return(market, -1), extreme_return(market, 1)
    rounding = _ROUNDING * np.abs(market.mean).max()
    if len(beyond := targets[(targets < low.value - rounding) | (targets > high.value + rounding)]):
        raise ValueError(
            f"returns has the unreachable target {beyond[0]:.10g}; the reachable ones span "
            f"[{low.value:.10g}, {high.value:.10g}]"
        )

    program = program_of(market, spread(market.mean))
    weights, success = np.zeros((len(targets), market.n)), True
    for i in np.argsort(targets):
        if low.value + rounding < targets[i] < high.value - rounding:
            weights[i], verified = earning(program, market, targets[i])
        else:
            weights[i], verified = at_extreme(market, low if targets[i] <= low.value + rounding else high)
        success &= verified
    return weights, success and bool(is_on_target(market, weights @ market.mean, targets).all())


def is_on_target(market: Market, earned: Floats, targets: Floats) -> Any:
    allowed = _ON_TARGET * (np.ptp(market.mean) or 1.0) + 2 * _ROUNDING * np.abs(market.mean).max()
    return np.abs(earned - targets) <= allowed


def spread(mean: Floats) -> Floats:
    """The means on a scale from 0 to 1."""
    return (mean - mean.min()) / (np.ptp(mean) or 1.0)


def least_risky(market: Market) -> tuple[Floats, bool]:
    return long_only_tangent(market, np.ones(market.n)) if market.is_long_only else program_of(market).solve()


def at_extreme(market: Market, extreme: Extreme) -> tuple[Floats, bool]:
    if market.limits is not None:
        return earning(program_of(market, spread(market.mean)), market, extreme.value)
    return program_of(market._replace(lower=extreme.lower, upper=extreme.upper)).solve()


def earning(program: Any, market: Market, target: float) -> tuple[Floats, bool]:
    return program.solve(0.0, (target - market.mean.min()) / (np.ptp(market.mean) or 1.0))


def _best_riskless(market: Market, reward: Floats) -> tuple[Floats, bool] | None:
    """Where the frontier starts, if that has no risk.

    It is the least risky portfolio at the bounds of an efficient one that is close enough to it.
    """
    appetite, program = 1.0, program_of(market)
    if market.variance(program.solve()[0]) > 0:
        return None
    while appetite > _LEAST_APPETITE:
        weights, is_efficient = program.solve(appetite * reward)
        if program.is_unbounded:
            return None
        is_held = (weights == market.lower) | (weights == market.upper)
        lower, upper = (np.where(is_held, weights, bound) for bound in (market.lower, market.upper))
        weights, is_least = program_of(market._replace(lower=lower, upper=upper)).solve()
        if market.variance(weights) == 0:
            return weights, is_efficient and is_least
        appetite /= _APPETITE_STEP
    return None


class _Unbounded(Exception):
    pass


def _along_frontier(
    market: Market, reward: Floats, surplus: Callable[[float, Floats], float], leverage: float
) -> tuple[Floats, bool] | None:
    """The efficient portfolio at which `surplus` turns positive as the weight of `reward` grows, or None."""
    program = program_of(market)

    @cache  # a second solve may round differently, and the bracket must keep its signs
    def at(appetite: float) -> float:
        weights, _ = program.solve(appetite * reward)
        if program.is_unbounded or appetite > _MOST_APPETITE or np.abs(weights).max() > leverage:
            raise _Unbounded
        return surplus(appetite, weights)

    try:
        low = high = 1.0
        while at(high) <= 0:
            low, high = high, high * _APPETITE_STEP
        while low == high or (low < 1 and at(low) > 0):
            if low < _LEAST_APPETITE:
                return program.solve(low * reward)
            low, high = low / _APPETITE_STEP, low
        return program.solve(brentq(at, low, high, xtol=_ROUNDING * low, disp=False) * reward)
    except _Unbounded:
        return None
