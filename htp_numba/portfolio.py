"""Long-only, fully invested portfolios. docs/applications.md shows how each becomes an LCP.

`cov` is a symmetric positive semidefinite array or DataFrame, which may be singular, or a
`LowRank`. Labelled arguments are aligned by their labels, and the weights keep them.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._arrays import finite_array
from ._kernels.jit import Floats
from ._low_rank import LowRank
from ._market import Market, as_market
from ._solve import solve

__all__ = ["Frontier", "Portfolio", "efficient_frontier", "max_sharpe", "min_variance"]

_RETURN_TOLERANCE = 1e-13  # of the range of the means


@dataclass(eq=False, kw_only=True)
class Portfolio:
    """One portfolio.

    Attributes
    ----------
    weights : (n,) ndarray or Series
        Non-negative, with sum 1 and exact zeros.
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
    success : bool
        Whether every portfolio is verified and meets its target.
    """

    weights: Any
    returns: Floats
    variances: Floats
    success: bool


def min_variance(cov: Any) -> Portfolio:
    """The portfolio of least variance.

    >>> from htp_numba.portfolio import min_variance
    >>> min_variance([[1, 0, 1], [0, 3, 1], [1, 1, 9]]).weights.round(6)
    array([0.75, 0.25, 0.  ])
    """
    market = as_market(cov)
    weights, success = _tangent(market, np.ones(market.n))
    return Portfolio(weights=market.labelled(weights), variance=market.variance(weights), success=success)


def max_sharpe(mean: ArrayLike, cov: Any, risk_free: float = 0) -> Portfolio:
    """The portfolio with the highest ratio of return above `risk_free` to standard deviation.

    >>> from htp_numba.portfolio import max_sharpe
    >>> max_sharpe([0.1, 0.2, -0.1], [[1, 0, 0], [0, 2, 0], [0, 0, 1]]).weights.round(6)
    array([0.5, 0.5, 0. ])
    """
    market, rate = as_market(cov, mean), finite_array(risk_free, "risk_free")
    if rate.ndim:
        raise ValueError(f"risk_free must be one number, but has shape {rate.shape}")
    excess = market.mean - rate
    if not excess.max() > 0:
        raise ValueError(
            f"no asset's mean is above risk_free = {rate:g}; the highest is {market.mean.max():g}"
        )
    weights, success = _tangent(market, excess / excess.max())
    variance = market.variance(weights)
    return Portfolio(
        weights=market.labelled(weights),
        variance=variance,
        expected_return=float(market.mean @ weights),
        sharpe_ratio=float(excess @ weights / np.sqrt(variance)) if variance else np.inf,
        success=success,
    )


def efficient_frontier(mean: ArrayLike, cov: Any, returns: ArrayLike) -> Frontier:
    """For each target in `returns`, the portfolio of least variance with exactly that expected return.

    Targets below the return of `min_variance` trace the frontier's inefficient branch.

    >>> from htp_numba.portfolio import efficient_frontier
    >>> efficient_frontier([0.1, 0.2], [[1, 0], [0, 4]], [0.1, 0.15, 0.2]).variances.round(6)
    array([1.  , 1.25, 4.  ])
    """
    market, targets = as_market(cov, mean), np.array(finite_array(returns, "returns"), ndmin=1)
    if targets.ndim != 1:
        raise ValueError(f"returns must be a vector, but has shape {targets.shape}")
    low, high = market.mean.min(), market.mean.max()
    rounding = 1e-14 * max(abs(low), abs(high))
    for target in targets[(targets < low - rounding) | (targets > high + rounding)]:
        raise ValueError(
            f"returns has the unreachable target {target:.10g}; the means span [{low:.10g}, {high:.10g}]"
        )

    span = (high - low) or 1.0
    path = _FrontierPath(market, (market.mean - low) / span)
    weights, success = np.zeros((len(targets), market.n)), True
    for i in np.argsort(targets):
        weights[i], verified = path.at((np.clip(targets[i], low, high) - low) / span)
        success &= verified
    return Frontier(
        weights=market.labelled(weights, targets),
        returns=targets,
        variances=np.array([market.variance(row) for row in weights]),
        success=success,
    )


def _stiffened(market: Market, *directions: Floats) -> Floats | LowRank:
    """cov / c + the sum of d d'. Where each d'x is fixed this adds a constant, and it keeps x bounded."""
    cov, extra = market.cov, np.column_stack(directions)
    variances = market.variances[market.variances > 0]
    unit = float(np.quantile(variances, 0.1, method="lower")) if len(variances) else 1.0
    if isinstance(cov, LowRank):
        return LowRank(np.hstack([cov.U / unit, extra]), np.hstack([cov.V, extra]), diag=cov.diag / unit)
    return cov / unit + extra @ extra.T


def _tangent(market: Market, reward: Floats) -> tuple[Floats, bool]:
    """The weights that maximise reward'x over x's standard deviation."""
    result = solve(_stiffened(market, reward), -reward)
    return _normalised(result.x), result.success


def _normalised(x: Floats) -> Floats:
    return x / x.sum() if x.any() else np.full(len(x), 1 / len(x))


class _FrontierPath:
    """Follows the frontier from target to target, in units where the means span [0, 1].

    The solution for q = -(1 + tilt (mean - target)) is a multiple of a frontier portfolio. Its
    surplus (mean - target)'x is piecewise linear and rises with the tilt, so the secant method
    finds the tilt that meets the target in a few warm-started solves.
    """

    def __init__(self, market: Market, mean: Floats) -> None:
        self._market, self._mean = market, mean
        self._M = _stiffened(market, np.ones(market.n), mean - 0.5)
        self._x, self._tilt, self._slope = np.zeros(market.n), 0.0, 1.0

    def at(self, target: float) -> tuple[Floats, bool]:
        excess = self._mean - target
        if excess.max() <= 0 or excess.min() >= 0:  # only the assets with that very mean will do
            weights, assets = np.zeros(len(excess)), np.flatnonzero(excess == 0)
            weights[assets], success = _tangent(self._market.among(assets), np.ones(len(assets)))
            return weights, success
        below, above, tilt, previous = -np.inf, np.inf, self._tilt, None
        for step in range(200):
            result = solve(self._M, -1 - tilt * excess, x0=self._x, check_finite=False)
            self._x, surplus = result.x, float(excess @ result.x)
            if not result.success or abs(surplus) <= _RETURN_TOLERANCE * result.x.sum():
                break
            below, above = (tilt, above) if surplus < 0 else (below, tilt)
            if previous is not None and (surplus - previous[1]) * (tilt - previous[0]) > 0:
                self._slope = (surplus - previous[1]) / (tilt - previous[0])
            previous, tilt = (tilt, surplus), tilt - surplus / self._slope
            if np.isfinite(above - below) and (not below < tilt < above or step % 5 == 4):
                tilt = (below + above) / 2
            if tilt == previous[0]:
                break
        self._tilt, weights = tilt, _normalised(self._x)
        return weights, result.success and bool(abs(excess @ weights) <= 1e-9)
