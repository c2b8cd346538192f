"""Fully invested mean-variance portfolios. docs/applications.md shows how each becomes an LCP.

Labelled arguments are aligned by their labels, and the weights keep them.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from .._arrays import finite_array
from .._compile import Floats
from ._market import Market, as_market
from ._program import Extreme, Program, extreme_return, long_only_tangent, require_investable

__all__ = ["Frontier", "Portfolio", "efficient_frontier", "max_return", "max_sharpe", "min_variance"]

_ROUNDING = 1e-14  # of a mean
_AVERAGING = 1e-12  # of a rate: how far the mean of a long history of it may be off
_ON_TARGET = 1e-9  # of the range of the means, or of a variance
# The weight of return against variance, in units where both are about 1: its range, and the steps that
# bracket it.
_LEAST_APPETITE, _MOST_APPETITE, _APPETITE_STEP = 1e-10, 1e30, 8.0
_MOST_LEVERAGE = 1e5  # larger weights drown the slope of the Sharpe ratio in rounding
_PAST_CASH = (
    1 + 1e-10
)  # all mixes with cash at the risk-free rate are tangent; this picks the one with least cash


@dataclass(eq=False, kw_only=True)
class Portfolio:
    """One portfolio.

    Attributes
    ----------
    weights : (n,) ndarray or Series
        With sum 1. Those at zero or at a bound are exactly so.
    variance : float
    expected_return, sharpe_ratio : float or None
        None from `min_variance`, which is given no means.
    success : bool
        Whether `solve` verified the conditions of optimality.
    """

    weights: Any
    variance: float
    expected_return: float | None = None
    sharpe_ratio: float | None = None
    success: bool


@dataclass(eq=False, kw_only=True)
class Frontier:
    """The least risky portfolio for each of k target returns, in the order given.

    Attributes
    ----------
    weights : (k, n) ndarray, or DataFrame indexed by return
    returns, variances : (k,) ndarray
        What the weights earn and risk.
    success : bool
        Whether every portfolio is verified and meets its target.
    """

    weights: Any
    returns: Floats
    variances: Floats
    success: bool


def min_variance(cov: Any, *, lower: ArrayLike = 0, upper: ArrayLike = math.inf) -> Portfolio:
    """The portfolio of least variance.

    Parameters
    ----------
    cov : (n, n) array_like or LowRank
        The covariance of returns. It may be singular, or slightly indefinite, which is repaired
        with a warning.
    lower, upper : float or (n,) array_like
        Bounds on each weight. A negative `lower` allows short positions.

    Examples
    --------
    >>> from htp_numba.portfolio import min_variance
    >>> min_variance([[1, 0, 1], [0, 3, 1], [1, 1, 9]]).weights.round(6)
    array([0.75, 0.25, 0.  ])
    """
    market = _investable(cov, None, lower, upper)
    weights, success = _least_risky(market)
    return Portfolio(weights=market.labelled(weights), variance=market.variance(weights), success=success)


def max_sharpe(
    mean: ArrayLike, cov: Any, risk_free: float = 0, *, lower: ArrayLike = 0, upper: ArrayLike = math.inf
) -> Portfolio:
    """The portfolio with the highest ratio of return above `risk_free` to standard deviation.

    Parameters
    ----------
    mean : (n,) array_like
        Expected returns.
    cov : (n, n) array_like or LowRank
        Their covariance. It may be singular, or slightly indefinite, which is repaired with a warning.
    risk_free : float
        The return that counts as none.
    lower, upper : float or (n,) array_like
        Bounds on each weight. A negative `lower` allows short positions.

    Raises
    ------
    ValueError
        If no portfolio earns more than `risk_free`, or if short positions let the ratio rise for ever.

    Examples
    --------
    >>> from htp_numba.portfolio import max_sharpe
    >>> max_sharpe([0.1, 0.2, -0.1], [[1, 0, 0], [0, 2, 0], [0, 0, 1]]).weights.round(6)
    array([0.5, 0.5, 0. ])
    """
    market, rate = _investable(cov, mean, lower, upper), _number(risk_free, "risk_free")
    excess = np.where(np.abs(market.mean - rate) > _AVERAGING * abs(rate), market.mean - rate, 0.0)
    highest = extreme_return(market._replace(mean=excess), 1).value
    if not highest > 0:
        holder = "asset's mean" if market.is_long_only else "portfolio's mean within the bounds"
        raise ValueError(f"no {holder} is above risk_free = {rate:g}; the highest is {highest + rate:g}")
    reward, unit = excess / np.abs(excess).max(), market.unit
    if market.is_long_only:
        return _described(market, *long_only_tangent(market, excess / excess.max()), excess)
    riskless = _best_riskless(market, reward)
    if riskless is not None and reward @ riskless[0] > _ON_TARGET * np.abs(riskless[0]).sum():
        return _described(market, *riskless, excess)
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
    return _described(market, *found, excess)


def max_return(
    mean: ArrayLike, cov: Any, volatility: float, *, lower: ArrayLike = 0, upper: ArrayLike = math.inf
) -> Portfolio:
    """The portfolio with the highest expected return whose standard deviation is at most `volatility`.

    Parameters
    ----------
    mean : (n,) array_like
        Expected returns.
    cov : (n, n) array_like or LowRank
        Their covariance. It may be singular, or slightly indefinite, which is repaired with a warning.
    volatility : float
        The largest standard deviation allowed. It is met exactly, unless more risk would earn no more.
    lower, upper : float or (n,) array_like
        Bounds on each weight. A negative `lower` allows short positions.

    Examples
    --------
    >>> from htp_numba.portfolio import max_return
    >>> max_return([0.1, 0.2], [[1, 0], [0, 4]], 1.25**0.5).weights.round(6)
    array([0.5, 0.5])
    """
    market, volatility = _investable(cov, mean, lower, upper), _number(volatility, "volatility")
    top, allowed = extreme_return(market, 1), volatility * abs(volatility)
    riskiest = _at_extreme(market, top) if math.isfinite(top.value) else None
    most = math.inf if riskiest is None else market.variance(riskiest[0])
    if riskiest is not None and most <= allowed:
        return _described(market, *riskiest, market.mean)
    least = market.variance(_least_risky(market)[0])
    if allowed < least * (1 - _ON_TARGET):
        raise ValueError(
            f"volatility {volatility:.10g} is unreachable; the efficient portfolios span "
            f"[{least**0.5:.10g}, {most**0.5:.10g}]"
        )
    reward = _spread(market.mean)
    found = _best_riskless(market, reward) if allowed == 0 else None
    found = found or _along_frontier(market, reward, lambda _, x: market.variance(x) - allowed, math.inf)
    if found is None:
        raise ValueError(
            "the return has no maximum: short positions allow a gain without risk. Give a finite lower"
        )
    on_target = market.variance(found[0]) <= allowed * (1 + _ON_TARGET) + _ROUNDING * market.unit
    return _described(market, found[0], found[1] and on_target, market.mean)


def efficient_frontier(
    mean: ArrayLike, cov: Any, returns: ArrayLike, *, lower: ArrayLike = 0, upper: ArrayLike = math.inf
) -> Frontier:
    """For each target in `returns`, the portfolio of least variance with exactly that expected return.

    Parameters
    ----------
    mean : (n,) array_like
        Expected returns.
    cov : (n, n) array_like or LowRank
        Their covariance. It may be singular, or slightly indefinite, which is repaired with a warning.
    returns : float or (k,) array_like
        Targets. Those below the return of `min_variance` trace the frontier's inefficient branch.
    lower, upper : float or (n,) array_like
        Bounds on each weight. A negative `lower` allows short positions.

    Examples
    --------
    >>> from htp_numba.portfolio import efficient_frontier
    >>> efficient_frontier([0.1, 0.2], [[1, 0], [0, 4]], [0.1, 0.15, 0.2]).variances.round(6)
    array([1.  , 1.25, 4.  ])
    """
    market, targets = (
        _investable(cov, mean, lower, upper),
        np.array(finite_array(returns, "returns"), ndmin=1),
    )
    if targets.ndim != 1:
        raise ValueError(f"returns must be a vector, but has shape {targets.shape}")
    low, high = extreme_return(market, -1), extreme_return(market, 1)
    rounding, span = _ROUNDING * np.abs(market.mean).max(), np.ptp(market.mean) or 1.0
    for target in targets[(targets < low.value - rounding) | (targets > high.value + rounding)]:
        raise ValueError(
            f"returns has the unreachable target {target:.10g}; the reachable ones span "
            f"[{low.value:.10g}, {high.value:.10g}]"
        )

    program = Program(market, _spread(market.mean))
    weights, success = np.zeros((len(targets), market.n)), True
    for i in np.argsort(targets):
        if low.value + rounding < targets[i] < high.value - rounding:
            weights[i], verified = program.solve(0.0, (targets[i] - market.mean.min()) / span)
        else:
            weights[i], verified = _at_extreme(market, low if targets[i] <= low.value + rounding else high)
        success &= verified
    earned = weights @ market.mean
    on_target = np.abs(earned - targets) <= _ON_TARGET * span + 2 * rounding
    return Frontier(
        weights=market.labelled(weights, np.where(on_target, targets, earned)),
        returns=earned,
        variances=np.array([market.variance(row) for row in weights]),
        success=bool(success and on_target.all()),
    )


def _investable(cov: Any, mean: Any, lower: ArrayLike, upper: ArrayLike) -> Market:
    market = as_market(cov, mean, lower, upper)
    require_investable(market)
    return market


def _number(value: Any, name: str) -> float:
    array = finite_array(value, name)
    if array.ndim:
        raise ValueError(f"{name} must be one number, but has shape {array.shape}")
    return float(array)


def _spread(mean: Floats) -> Floats:
    """The means on a scale from 0 to 1."""
    return (mean - mean.min()) / (np.ptp(mean) or 1.0)


def _least_risky(market: Market) -> tuple[Floats, bool]:
    return long_only_tangent(market, np.ones(market.n)) if market.is_long_only else Program(market).solve()


def _at_extreme(market: Market, extreme: Extreme) -> tuple[Floats, bool]:
    return Program(market._replace(lower=extreme.lower, upper=extreme.upper)).solve()


def _best_riskless(market: Market, reward: Floats) -> tuple[Floats, bool] | None:
    """Where the frontier starts, if that has no risk.

    It is the least risky portfolio at the bounds of an efficient one that is close enough to it.
    """
    appetite, program = 1.0, Program(market)
    if market.variance(program.solve()[0]) > 0:
        return None
    while appetite > _LEAST_APPETITE:
        weights, is_efficient = program.solve(appetite * reward)
        if program.is_unbounded:
            return None
        is_held = (weights == market.lower) | (weights == market.upper)
        lower, upper = (np.where(is_held, weights, bound) for bound in (market.lower, market.upper))
        weights, is_least = Program(market._replace(lower=lower, upper=upper)).solve()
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
    program = Program(market)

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


def _described(market: Market, weights: Floats, success: bool, excess: Floats) -> Portfolio:
    variance, gain = market.variance(weights), float(excess @ weights)
    return Portfolio(
        weights=market.labelled(weights),
        variance=variance,
        expected_return=float(market.mean @ weights),
        sharpe_ratio=gain / math.sqrt(variance) if variance else math.copysign(math.inf, gain),
        success=success,
    )
