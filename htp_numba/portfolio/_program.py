"""Fully invested portfolios within bounds, as quadratic programs for `solve`."""

from typing import NamedTuple

import numpy as np

from .._api.solve import solve
from .._compile import Floats
from .._low_rank import LowRank
from ._limited import LimitedProgram
from ._market import Market

_ROUNDING = 1e-12  # of the sum of the weights


class Extreme(NamedTuple):
    """The highest or lowest expected return, and the bounds narrowed to the portfolios that have it."""

    value: float
    lower: Floats
    upper: Floats


def require_investable(market: Market) -> None:
    least, most = market.lower.sum(), market.upper.sum()
    if not least - _ROUNDING <= 1 <= most + _ROUNDING:
        raise ValueError(
            f"the weights cannot sum to 1: within lower and upper their sum spans [{least:.10g}, {most:.10g}]"
        )


def extreme_return(market: Market, sign: float) -> Extreme:
    """With only bounds, the best assets are filled to their caps and the worst left at their floors."""
    gains, lower, upper = sign * market.mean, market.lower, market.upper
    if market.limits is not None:
        program = LimitedProgram(market, has_risk=False)
        weights, _ = program.solve(gains / (np.abs(gains).max() or 1.0))
        return Extreme(sign * np.inf if program.is_unbounded else float(market.mean @ weights), lower, upper)
    if gains[upper == np.inf].max(initial=-np.inf) > gains[lower == -np.inf].min(initial=np.inf):
        return Extreme(sign * np.inf, lower, upper)
    order = np.argsort(-gains, kind="stable")
    with np.errstate(invalid="ignore"):  # inf - inf, among assets of one mean
        totals = np.cumsum(upper[order]) + np.append(np.cumsum(lower[order][:0:-1])[::-1], 0)
    marginal = gains[order[min(int(np.count_nonzero(totals < 1)), market.n - 1)]]
    lower, upper = np.where(gains > marginal, upper, lower), np.where(gains < marginal, lower, upper)
    others = gains != marginal
    return Extreme(sign * float(marginal + (gains - marginal)[others] @ lower[others]), lower, upper)


def program_of(market: Market, earnings: Floats | None = None) -> "Program | LimitedProgram":
    return Program(market, earnings) if market.limits is None else LimitedProgram(market, earnings)


class Program:
    """Minimise x'cov x / 2 - reward'x where the weights sum to 1, and optionally earn a target.

    Each solve starts from the one before.
    """

    def __init__(self, market: Market, earnings: Floats | None = None) -> None:
        self._market, n = market, market.n
        rows = np.ones((n, 1)) if earnings is None else np.column_stack([np.ones(n), earnings])
        self._M, free = _bordered(market.unit_cov, rows), np.full(rows.shape[1], np.inf)
        self._lower, self._upper = np.append(market.lower, -free), np.append(market.upper, free)
        self._start: Floats | None = None
        self.is_unbounded = False  # at the last solve

    def solve(self, reward: Floats | float = 0.0, *targets: float) -> tuple[Floats, bool]:
        """The weights, and whether they are verified. `reward` is in the units of `Market.unit_cov`."""
        n = self._market.n
        q = -np.concatenate([np.broadcast_to(reward, n), [1.0, *targets]])
        result = solve(self._M, q, lower=self._lower, upper=self._upper, x0=self._start, check_finite=False)
        self._start, self.is_unbounded = result.x if result.success else None, result.status == "infeasible"
        return result.x[:n], result.success


def _bordered(cov: Floats | LowRank, rows: Floats) -> Floats | LowRank:
    """[[cov, -rows], [rows', 0]]"""
    zeros, identity = np.zeros((rows.shape[1],) * 2), np.eye(rows.shape[1])
    if not isinstance(cov, LowRank):
        return np.block([[cov, -rows], [rows.T, zeros]])
    below = np.zeros((rows.shape[1], cov.U.shape[1]))
    left = np.block([[cov.U, -rows, 0 * rows], [below, zeros, identity]])
    right = np.block([[cov.V, 0 * rows, rows], [below, identity, zeros]])
    return LowRank(left, right, diag=np.append(cov.diag, zeros[0]))


def long_only_tangent(market: Market, reward: Floats) -> tuple[Floats, bool]:
    """The weights that maximise reward'x over x's deviation.

    With x >= 0 alone, scaling x replaces the budget.
    Adding reward reward' to cov changes no weights, and keeps x bounded.
    """
    cov = market.unit_cov
    if isinstance(cov, LowRank):
        result = solve(
            LowRank(np.column_stack([cov.U, reward]), np.column_stack([cov.V, reward]), diag=cov.diag),
            -reward,
        )
    else:
        result = solve(cov + np.outer(reward, reward), -reward)
    return result.x / result.x.sum() if result.x.any() else np.full(market.n, 1 / market.n), result.success
