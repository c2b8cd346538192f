"""The best portfolio that can be found with a limit on the number of assets.

The search of `solve_least_squares` proposes assets, and so does dropping the smallest weights.
Exchanges of one asset for another follow. Each set of assets is judged by its exact optimum.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lapack

from .._compile import Floats, Indices
from .._core.box import Box, admissible_size
from .._least_squares.call import solve_least_squares
from .._low_rank import LowRank
from .._sparsify.fitting.rectangular import DENSE_ENTRIES
from ._market import Market
from ._program import program_of, require_investable

_PENALTY = 30.0  # The equations have this weight in the least-squares problem, beside variances of about 1.
_ACTIVE = 1e-9  # A limit is active within this share of its terms.
_ENTERING = 12  # A round of exchanges tries so many assets that are not held.
_LEAVING = 8  # It tries each in the place of so many of the smallest holdings.
_ROUNDS = 30  # There are at most so many rounds.
_GAIN = 1e-10  # A gain below this share of the score is rounding.


class Goal(NamedTuple):
    optimum: Callable[[Market], tuple[Floats, bool]]
    score: Callable[[Floats], float]  # of the whole market's weights; lower is better
    reward: Floats | None = None  # if the goal is the highest ratio of this to the deviation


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
        self._root: Any = None

    def best(self, goal: Goal, spare: Callable[[], Floats] | None = None) -> tuple[Floats, bool]:
        """Choose the assets, and return their optimal weights and whether those are verified.

        `spare` gives other weights to start from, if no others meet the limits.
        """
        weights, success = goal.optimum(self._market)
        if np.count_nonzero(weights) <= self._count:
            return weights, success
        self._goal, self._tried = goal, dict[bytes, _Held | None]()
        starts = [held for held in (self._on(self._proposed(weights)), self._pruned(weights)) if held]
        if not starts and spare is not None:
            assets, self._goal, self._tried = np.flatnonzero(spare()), goal, {}
            starts = [held for held in [self._on(assets)] if held]
        if not starts:
            raise ValueError(
                f"no portfolio was found that meets max_holdings = {self._count} and the other limits"
            )
        return min(map(self._exchanged, starts), key=lambda held: held.score).weights, True

    def _on(self, assets: Indices) -> _Held | None:
        """The verified optimum among these assets, if there is one."""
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
        """The assets that may be dropped, smallest first."""
        held = np.setdiff1d(np.flatnonzero(weights), self._forced)
        return held[np.argsort(np.abs(weights[held]), kind="stable")]

    def _pruned(self, weights: Floats) -> _Held | None:
        held = None
        while (surplus := np.count_nonzero(weights) - self._count) > 0:
            order = self._by_size(weights)
            choices = [
                order[1 + surplus // 4 :],
                *(np.delete(order, k) for k in range(min(len(order), 4 * _LEAVING))),
            ]
            if not (held := next(filter(None, map(self._on, choices)), None)):
                return None
            weights = held.weights
        return held

    def _equations(self, weights: Floats) -> Floats:
        """The rows that hold these weights where they are: their sum, their return, and the active limits."""
        market, rows = self._market, [np.ones(self._market.n)]
        rows += [(market.mean - market.mean.mean()) / np.ptp(market.mean)] if np.ptp(market.mean) else []
        if market.limits is not None:
            G, h = market.limits[:2]
            rows += [
                row / np.abs(row).max()
                for row in G[(h - G @ weights <= _ACTIVE * np.abs(G) @ np.abs(weights)) & G.any(axis=1)]
            ]
        return np.array(rows)

    def _proposed(self, weights: Floats) -> Indices:
        """The least risk with penalties on those rows. For a long-only ratio, one row makes that exact."""
        market, reward = self._market, self._goal.reward
        self._root = _square_root(market) if self._root is None else self._root
        if reward is not None and market.is_long_only:
            rows, sides, lower, upper = reward[None] / reward.max(), np.ones(1), 0.0, np.inf
        else:
            rows = _PENALTY * self._equations(weights)
            sides, lower, upper = rows @ weights, market.lower, market.upper  # type: ignore[assignment]
        A = sp.vstack([self._root, rows]) if sp.issparse(self._root) else np.vstack([self._root, rows])
        b = np.r_[np.zeros(self._root.shape[0]), sides]
        return solve_least_squares(A, b, lower=lower, upper=upper, max_nonzeros=self._count).support

    def _exchanged(self, held: _Held) -> _Held:
        for _ in range(_ROUNDS):
            bar = held.score - _GAIN * abs(held.score)
            better = (
                found
                for found in map(self._on, self._neighbours(held.weights))
                if found and found.score < bar
            )
            if (found := next(better, None)) is None:
                break
            held = found
        return held

    def _neighbours(self, weights: Floats) -> Iterator[Indices]:
        """Those assets enter first whose slope of the variance is least explained by the equations."""
        market, order, rows = self._market, self._by_size(weights), self._equations(weights)
        slopes, held = market.cov @ weights, np.flatnonzero(weights)
        slopes = np.linalg.lstsq(rows[:, held].T, slopes[held], rcond=None)[0] @ rows - slopes
        gains = admissible_size(slopes, Box(market.lower, market.upper)) / np.sqrt(
            market.variances + _GAIN * market.unit
        )
        gains[held] = -np.inf
        if market.limits is not None:  # keeping an asset saves turnover
            gains[(weights == 0) & (market.limits.current != 0)] += np.abs(gains[np.isfinite(gains)]).max(
                initial=0
            )
        for asset in np.argsort(-gains, kind="stable")[: min(_ENTERING, np.count_nonzero(gains > -np.inf))]:
            if len(held) < self._count:
                yield np.append(order, asset)
            for k in range(min(len(order), _LEAVING)):
                yield np.append(np.delete(order, k), asset)


def _square_root(market: Market) -> Any:
    """Find an R with R'R = cov, in the market's unit of variance."""
    cov = market.unit_cov
    if isinstance(cov, LowRank) and np.array_equal(cov.U, cov.V) and cov.diag.min() >= 0:
        root = sp.vstack([sp.csr_array(cov.U.T), sp.diags_array(np.sqrt(cov.diag))], format="csr")
        return root.toarray() if market.n**2 <= DENSE_ENTRIES else root
    triangle, pivots, rank, _ = lapack.dpstrf(cov.toarray() if isinstance(cov, LowRank) else cov)
    return np.triu(triangle[:rank])[:, np.argsort(pivots)]
