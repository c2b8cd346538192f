"""Fully invested mean-variance portfolios. docs/applications.md shows how each becomes an LCP.

Labelled arguments are aligned by their labels, and the weights keep them.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._api import options
from .._arrays import finite_array
from .._compile import Floats
from ._holdings import Goal, Holdings
from ._limited import LimitedProgram
from ._market import Market, as_market
from ._optimal import excess_of, frontier, is_on_target, least_risky, most_earning, sharpe_ratio, tangent
from ._program import require_investable

__all__ = ["Frontier", "Portfolio", "efficient_frontier", "max_return", "max_sharpe", "min_variance"]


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
        Whether the conditions of optimality were verified; with `max_holdings`, among the assets held.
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


def min_variance(
    cov: Any,
    *,
    lower: ArrayLike = 0,
    upper: ArrayLike = math.inf,
    G: ArrayLike | None = None,
    h: ArrayLike | None = None,
    current: ArrayLike | None = None,
    max_turnover: float | None = None,
    max_holdings: int | None = None,
) -> Portfolio:
    """The portfolio of least variance.

    Parameters
    ----------
    cov : (n, n) array_like or LowRank
        The covariance of returns. It may be singular, or slightly indefinite, which is repaired
        with a warning.
    lower, upper : float or (n,) array_like
        Bounds on each weight. A negative `lower` allows short positions.
    G, h : (rows, n) and (rows,) array_like, optional
        Limits G w <= h, such as caps on sectors. A labelled G is aligned by its columns.
    current, max_turnover : (n,) array_like and float, optional
        A limit on sum |w - current|. An asset that is not traded keeps its weight exactly.
    max_holdings : int, optional
        The most assets that may be held. The choice among them is a heuristic.

    Examples
    --------
    >>> from htp_numba.portfolio import min_variance
    >>> min_variance([[1, 0, 1], [0, 3, 1], [1, 1, 9]]).weights.round(6)
    array([0.75, 0.25, 0.  ])
    """
    market = _investable(cov, None, lower, upper, G, h, current, max_turnover)
    weights, success = _best(market, max_holdings)(_safest(market))
    return Portfolio(weights=market.labelled(weights), variance=market.variance(weights), success=success)


def max_sharpe(
    mean: ArrayLike,
    cov: Any,
    risk_free: float = 0,
    *,
    lower: ArrayLike = 0,
    upper: ArrayLike = math.inf,
    G: ArrayLike | None = None,
    h: ArrayLike | None = None,
    current: ArrayLike | None = None,
    max_turnover: float | None = None,
    max_holdings: int | None = None,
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
    lower, upper, G, h, current, max_turnover, max_holdings
        As for `min_variance`.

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
    market = _investable(cov, mean, lower, upper, G, h, current, max_turnover)
    rate = _number(risk_free, "risk_free")
    excess = excess_of(market, rate)
    goal = Goal(partial(tangent, rate=rate), lambda weights: -sharpe_ratio(market, weights, excess), excess)
    return _described(market, *_best(market, max_holdings)(goal), excess)


def max_return(
    mean: ArrayLike,
    cov: Any,
    volatility: float,
    *,
    lower: ArrayLike = 0,
    upper: ArrayLike = math.inf,
    G: ArrayLike | None = None,
    h: ArrayLike | None = None,
    current: ArrayLike | None = None,
    max_turnover: float | None = None,
    max_holdings: int | None = None,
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
    lower, upper, G, h, current, max_turnover, max_holdings
        As for `min_variance`.

    Examples
    --------
    >>> from htp_numba.portfolio import max_return
    >>> max_return([0.1, 0.2], [[1, 0], [0, 4]], 1.25**0.5).weights.round(6)
    array([0.5, 0.5])
    """
    market = _investable(cov, mean, lower, upper, G, h, current, max_turnover)
    optimum = partial(most_earning, volatility=_number(volatility, "volatility"))
    best = _best(market, max_holdings)
    found = best(
        Goal(optimum, lambda weights: -float(market.mean @ weights)), lambda: best(_safest(market))[0]
    )
    return _described(market, *found, market.mean)


def efficient_frontier(
    mean: ArrayLike,
    cov: Any,
    returns: ArrayLike,
    *,
    lower: ArrayLike = 0,
    upper: ArrayLike = math.inf,
    G: ArrayLike | None = None,
    h: ArrayLike | None = None,
    current: ArrayLike | None = None,
    max_turnover: float | None = None,
    max_holdings: int | None = None,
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
    lower, upper, G, h, current, max_turnover, max_holdings
        As for `min_variance`.

    Examples
    --------
    >>> from htp_numba.portfolio import efficient_frontier
    >>> efficient_frontier([0.1, 0.2], [[1, 0], [0, 4]], [0.1, 0.15, 0.2]).variances.round(6)
    array([1.  , 1.25, 4.  ])
    """
    market = _investable(cov, mean, lower, upper, G, h, current, max_turnover)
    targets, best = np.array(finite_array(returns, "returns"), ndmin=1), _best(market, max_holdings)
    if targets.ndim != 1:
        raise ValueError(f"returns must be a vector, but has shape {targets.shape}")
    weights, success = frontier(market, targets)
    for i in np.flatnonzero(np.count_nonzero(weights, axis=1) > (max_holdings or market.n)):
        weights[i], is_verified = best(
            Goal(partial(_at_return, targets[i : i + 1]), market.variance, target=targets[i])
        )
        success &= is_verified
    earned = weights @ market.mean
    on_target = is_on_target(market, earned, targets)
    return Frontier(
        weights=market.labelled(weights, np.where(on_target, targets, earned)),
        returns=earned,
        variances=np.array([market.variance(row) for row in weights]),
        success=bool(success and on_target.all()),
    )


def _investable(*arguments: Any) -> Market:
    require_investable(market := as_market(*arguments))
    if market.limits is not None:
        LimitedProgram(market, has_risk=False).require_feasible()
    return market


def _best(market: Market, max_holdings: int | None) -> Callable[..., tuple[Floats, bool]]:
    if max_holdings is None:
        return lambda goal, _=None: goal.optimum(market)
    return Holdings(market, options.count(max_holdings, "max_holdings", 1)).best


def _safest(market: Market) -> Goal:
    return Goal(least_risky, market.variance, np.ones(market.n))


def _at_return(target: Floats, market: Market) -> tuple[Floats, bool]:
    weights, success = frontier(market, target)
    return weights[0], success


def _number(value: Any, name: str) -> float:
    array = finite_array(value, name)
    if array.ndim:
        raise ValueError(f"{name} must be one number, but has shape {array.shape}")
    return float(array)


def _described(market: Market, weights: Floats, success: bool, excess: Floats) -> Portfolio:
    return Portfolio(
        weights=market.labelled(weights),
        variance=market.variance(weights),
        expected_return=float(market.mean @ weights),
        sharpe_ratio=sharpe_ratio(market, weights, excess),
        success=success,
    )
