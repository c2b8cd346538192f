"""The best portfolio that can be found with a limit on the number of assets.

The search of `solve_least_squares` chooses the assets. It knows only bounds and the sum of 1, so with a
target or further limits its choice is one start among several, and exchanges follow, judged by exact optima.
"""

from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lapack

from .._compile import Floats, Indices
from .._core.box import Box, admissible_size
from .._least_squares.call import solve_least_squares
from .._low_rank import LowRank
from ._feasible_assets import feasible_assets, none_found
from ._market import Market
from ._program import program_of, require_investable

_PENALTY = 30.0  # An equation has this weight in the least-squares problem, beside variances of about 1.
_ACTIVE = 1e-9  # A limit is active within this share of its terms.
_ENTERING_ASSETS_PER_ROUND = 12
_LEAVING_ASSETS_PER_ROUND = 8  # the smallest holdings
_MAX_ROUNDS = 30
_GAIN = 1e-10  # A gain below this share of the score is rounding.


class Goal(NamedTuple):
    optimum: Callable[[Market], tuple[Floats, bool]]
    score: Callable[[Floats], float]  # of the whole market's weights; lower is better
    reward: Floats | None = None  # if the goal is the highest ratio of this to the deviation
    target: float | None = None  # the return that the weights must earn


class _Held(NamedTuple):
    score: float
    weights: Floats


class Holdings:
    def __init__(self, market: Market, count: int) -> None:
        self._market, self._count = market, count
        self._forced = np.flatnonzero((market.lower > 0) | (market.upper < 0))
        if len(self._forced) > count:
            raise ValueError(
                f"max_holdings is {count}, but lower and upper keep {len(self._forced)} assets from zero"
            )
        others = np.sort(np.delete(market.upper, self._forced))[::-1][: count - len(self._forced)]
        if (most := market.upper[self._forced].sum() + others.sum()) < 1 - _ACTIVE:
            raise ValueError(
                f"max_holdings and upper conflict: {count} assets can have a weight of at most {most:g}"
            )

    def best(self, goal: Goal, spare: Callable[[], Floats] | None = None) -> tuple[Floats, bool]:
        """Choose the assets, and return their optimal weights and whether those are verified.

        `spare` gives other weights to start from, if no others meet the limits.
        """
        market, (weights, success) = self._market, goal.optimum(self._market)
        if np.count_nonzero(weights) <= self._count:
            return weights, success
        self._goal, self._tried = goal, dict[bytes, _Held | None]()
        starts = self._on_each([self._proposed(weights)])
        is_least_variance = goal.reward is not None and not np.ptp(goal.reward) and market.limits is None
        if starts and (is_least_variance or (goal.reward is not None and market.is_long_only)):
            return starts[0].weights, True
        current = weights if market.limits is None else market.limits.current
        starts += self._on_each(
            self._by_size(each)[::-1][: self._count - len(self._forced)] for each in (weights, current)
        )
        if not starts and spare is not None:
            assets, self._goal, self._tried = np.flatnonzero(spare()), goal, {}
            starts = self._on_each([assets])
        proposals = filter(None, map(self._on, feasible_assets(market, self._count, goal.target)))
        if not (starts := starts or list(islice(proposals, 1))):
            raise ValueError(f"{none_found(self._count)}; one may exist")
        return min(map(self._exchanged, starts), key=lambda held: held.score).weights, True

    def _on_each(self, choices: Iterable[Indices]) -> list[_Held]:
        return [held for held in map(self._on, choices) if held]

    def _on(self, assets: Indices) -> _Held | None:
        """Find the verified optimum among these assets, if there is one."""
        assets, weights = np.union1d(assets, self._forced), np.zeros(self._market.n)
        if (key := assets.tobytes()) not in self._tried:
            try:
                require_investable(market := self._market.among(assets))
                is_feasible = market.limits is None or program_of(market).solve()[1]
                weights[assets], success = self._goal.optimum(market) if is_feasible else (0.0, False)
            except ValueError:
                success = False
            self._tried[key] = _Held(self._goal.score(weights), weights) if success else None
        return self._tried[key]

    def _by_size(self, weights: Floats) -> Indices:
        """List the assets that may be dropped, smallest first."""
        held = np.setdiff1d(np.flatnonzero(weights), self._forced)
        return held[np.argsort(np.abs(weights[held]), kind="stable")]

    def _equations(self, weights: Floats) -> Floats:
        """Stack the rows that hold these weights in place: their sum, their return, and active limits."""
        market, rows = self._market, [np.ones(self._market.n)]
        rows += [(market.mean - market.mean.mean()) / np.ptp(market.mean)] if np.ptp(market.mean) else []
        if market.limits is not None:
            G, h = market.limits[:2]
            is_active = (h - G @ weights <= _ACTIVE * np.abs(G) @ np.abs(weights)) & G.any(axis=1)
            rows += [row / np.abs(row).max() for row in G[is_active]]
        return np.array(rows)

    def _proposed(self, weights: Floats) -> Indices:
        """Choose the least risky assets, with penalties on those rows. A long-only ratio needs one row."""
        market, reward, root = self._market, self._goal.reward, self._root
        limits: dict[str, Any] = {}
        if reward is not None and market.is_long_only:
            rows, sides = reward[None] / reward.max(), np.ones(1)
        else:
            rows = _PENALTY * self._equations(weights)[1:]
            sides, limits = rows @ weights, {"lower": market.lower, "upper": market.upper, "total": 1}
        A = sp.vstack([root, rows]) if sp.issparse(root) else np.vstack([root, rows])
        b = np.r_[np.zeros(root.shape[0]), sides]
        return solve_least_squares(A, b, max_nonzeros=self._count, **limits).support

    @cached_property
    def _root(self) -> Any:
        """An R with R'R = cov, in the market's unit of variance."""
        cov = self._market.unit_cov
        if isinstance(cov, LowRank) and np.array_equal(cov.U, cov.V) and cov.diag.min() >= 0:
            return sp.vstack([sp.csr_array(cov.U.T), sp.diags_array(np.sqrt(cov.diag))], format="csr")
        triangle, pivots, rank, _ = lapack.dpstrf(cov.toarray() if isinstance(cov, LowRank) else cov)
        return np.triu(triangle[:rank])[:, np.argsort(pivots)]

    def _exchanged(self, held: _Held) -> _Held:
        for _ in range(_MAX_ROUNDS):
            bar, tried = held.score - _GAIN * abs(held.score), map(self._on, self._neighbours(held.weights))
            if (better := next((found for found in tried if found and found.score < bar), None)) is None:
                break
            held = better
        return held

    def _neighbours(self, weights: Floats) -> Iterator[Indices]:
        """Those assets enter first whose slope of the variance is least explained by the equations."""
        market, order, rows = self._market, self._by_size(weights), self._equations(weights)
        yield self._proposed(weights)
        slopes, held = market.cov @ weights, np.flatnonzero(weights)
        slopes = np.linalg.lstsq(rows[:, held].T, slopes[held], rcond=None)[0] @ rows - slopes
        deviations = np.sqrt(market.variances + _GAIN * market.unit)
        gains = admissible_size(slopes, Box(market.lower, market.upper)) / deviations
        gains[held] = -np.inf
        if market.limits is not None:  # keeping an asset saves turnover
            largest = np.abs(gains[np.isfinite(gains)]).max(initial=0)
            gains[(weights == 0) & (market.limits.current != 0)] += largest
        for asset in np.argsort(-gains, kind="stable")[
            : min(_ENTERING_ASSETS_PER_ROUND, np.count_nonzero(gains > -np.inf))
        ]:
            if len(held) < self._count:
                yield np.append(order, asset)
            for k in range(min(len(order), _LEAVING_ASSETS_PER_ROUND)):
                yield np.append(np.delete(order, k), asset)
