"""Fully invested portfolios within bounds, as quadratic programs."""

from typing import NamedTuple

import numpy as np

from .._api.solve import solve
from .._compile import Floats
from .._low_rank import LowRank
from .._qp.repeated import RepeatedProgram
from ._limited import LimitedProgram, budget_rows
from ._market import SUM_ROUNDING, Market


class Extreme(NamedTuple):
    """The highest or lowest expected return, and the bounds narrowed to the portfolios that have it."""

    value: float
    lower: Floats
    upper: Floats


def require_investable(market: Market) -> None:
    least, most = market.lower.sum(), market.upper.sum()
    if not least - SUM_ROUNDING <= 1 <= most + SUM_ROUNDING:
        raise ValueError(
            f"the weights cannot sum to 1: within lower and upper their sum spans [{least:.10g}, {most:.10g}]"
        )


def extreme_return(market: Market, sign: float) -> Extreme:
    """Find the highest return if `sign` is 1, or the lowest if it is -1.

    With only bounds, the best assets are filled to their caps and the worst are left at their floors.
    """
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
        self._n = market.n
        self._program = RepeatedProgram(
            market.unit_cov, budget_rows(market, earnings), market.lower, market.upper
        )

    @property
    def is_unbounded(self) -> bool:
        """Whether the last solve has found no minimum."""
        return self._program.is_unsolvable

    def solve(self, reward: Floats | float = 0.0, *targets: float) -> tuple[Floats, bool]:
        """Find the weights, and say whether they are verified. `reward` is in units of `Market.unit`."""
        return self._program.solve(np.zeros(self._n) - reward, np.array([1.0, *targets]))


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
