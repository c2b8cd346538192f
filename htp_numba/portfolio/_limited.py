"""Portfolios under G w <= h and a limit on turnover, as programs for `solve_qp`.

With a limit on turnover the variables are the amounts bought and sold, so that no trade is an exact zero.
"""

from typing import Any

import numpy as np

from .._compile import Floats, Indices
from .._low_rank import LowRank
from .._qp.call import solve_convex, solve_qp
from .._result import QpResult, Status
from ._market import Market, room

_NAMES_PER_MESSAGE = 8  # of each kind


def budget_rows(market: Market, earnings: Floats | None) -> Floats:
    """Stack the rows of the equations: the sum of the weights, and their return if there is a target."""
    return np.ones((1, market.n)) if earnings is None else np.vstack([np.ones(market.n), earnings])


class LimitedProgram:
    """A program with further limits, which has the interface of `Program`."""

    def __init__(self, market: Market, earnings: Floats | None = None, has_risk: bool = True) -> None:
        assert market.limits is not None
        (G, h, _, current, turnover), lower, upper = market.limits, market.lower, market.upper
        self._market, self._trades = market, turnover < np.inf
        self._start: QpResult | None = None
        self._current, cov = current * self._trades, market.unit_cov if has_risk else None
        self._A = budget_rows(market, earnings)
        self._P, self._pull = cov, 0.0 if cov is None else cov @ self._current
        self._inequalities, self._bounds, self.is_unbounded = (G, h), (lower, upper), False
        if self._trades:
            self._P = None if cov is None else _for_trades(cov)
            self._inequalities = (
                np.vstack([self._spread(G), np.ones(2 * market.n)]),
                np.r_[room(h, G @ current, np.abs(G) @ np.abs(current)), turnover],
            )
            to_lower, to_upper = room(lower, current), room(upper, current)
            self._bounds = np.r_[to_lower, -to_upper].clip(0), np.r_[to_upper, -to_lower].clip(0)

    def _spread(self, rows: Floats) -> Floats:
        return np.concatenate([rows, -rows], axis=-1) if self._trades else rows

    def _constraints(self, targets: tuple[float, ...]) -> tuple[Any, ...]:
        return (
            *self._inequalities,
            self._spread(self._A),
            room(np.r_[1.0, targets], self._A @ self._current),
            *self._bounds,
        )

    def solve(self, reward: Floats | float = 0.0, *targets: float) -> tuple[Floats, bool]:
        market, n = self._market, self._market.n
        q = self._spread(np.zeros(n) + self._pull - reward)
        result: QpResult = solve_convex(self._P, q, *self._constraints(targets), x0=self._start)
        self._start = result if result.success else None
        self.is_unbounded = result.status is Status.INFEASIBLE
        if not self._trades:
            return result.x, result.success
        weights = self._current + (result.x[:n] - result.x[n:])
        for exact in self._current, market.lower, market.upper:
            weights = np.where(room(weights, exact) == 0, exact, weights)
        return np.clip(weights, market.lower, market.upper), result.success

    def require_feasible(self) -> None:
        market, n, lower = self._market, self._market.n, self._bounds[0]
        assert market.limits is not None
        conflict = solve_qp(None, np.zeros(len(lower)), *self._constraints(())).conflict
        if conflict is None:
            return
        rows, assets = market.limits.row_names, list(range(n) if market.labels is None else market.labels)
        least = conflict.lb[lower[conflict.lb] > 0] if self._trades else conflict.lb
        parts = [
            _listed("rows {} of G", rows, conflict.G[len(rows) > conflict.G]),
            "max_turnover" if len(rows) in conflict.G else "",
            "the sum of 1" if len(conflict.A) else "",
            _listed("lower at {}", assets, np.r_[least[least < n], conflict.ub[conflict.ub >= n] - n]),
            _listed("upper at {}", assets, np.r_[conflict.ub[conflict.ub < n], least[least >= n] - n]),
        ]
        raise ValueError(f"no weights meet these limits together: {', '.join(filter(None, parts))}")


def _for_trades(cov: Floats | LowRank) -> Floats | LowRank:
    """No asset is both bought and sold at an optimum, so a diagonal needs no term for the two together."""
    if isinstance(cov, LowRank):
        return LowRank(np.vstack([cov.U, -cov.U]), np.vstack([cov.V, -cov.V]), diag=np.tile(cov.diag, 2))
    return np.block([[cov, -cov], [-cov, cov]])


def _listed(text: str, names: list[Any], places: Indices) -> str:
    more = f" and {len(places) - _NAMES_PER_MESSAGE} more" if len(places) > _NAMES_PER_MESSAGE else ""
    return text.format(f"{[names[k] for k in places[:_NAMES_PER_MESSAGE]]}{more}") if len(places) else ""
