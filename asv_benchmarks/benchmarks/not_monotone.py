"""Sparse solutions where M is not monotone, and the smallest equilibria of games."""

import numpy as np
from scipy.optimize import linprog

from htp_numba import solve
from htp_numba.games import nash_equilibrium

from . import families
from .measuring import ratio, sized, with_unit

_SEEDS = range(sized(10, 1))


class PlantedSolutions:
    """A name gives the order, the planted nonzeros, and the percentage of the other rows that are tight."""

    param_names = ("problem",)
    params = (sized(("100-4-0", "400-10-20", "400-40-20"), ("100-4-50",)),)

    def setup(self, name: str) -> None:
        n, self.planted, percent = map(int, name.split("-"))
        self.problems = [families.not_monotone(n, self.planted, percent / 100, seed) for seed in _SEEDS]

    @with_unit("share")
    def track_missed(self, _: str) -> float:
        results = (solve(M, q, time_limit=1) for M, q in self.problems)
        return float(
            np.mean([not result.success or len(result.support) > self.planted for result in results])
        )

    @with_unit("ratio")
    def track_over_linear_program(self, _: str) -> float:
        M, q = self.problems[0]
        return ratio(lambda: solve(M, q, time_limit=1), lambda: linprog(np.ones(len(q)), A_ub=-M, b_ub=q))


class RandomGames:
    param_names = ("strategies",)
    params = (sized((30, 300), (10,)),)

    @with_unit("strategies")
    def track_mean_support(self, n: int) -> float:
        games = (np.random.default_rng(seed).standard_normal((2, n, n)) for seed in _SEEDS)
        found = [nash_equilibrium(A, B - 0.2 * A) for A, B in games]
        return float(np.mean([np.count_nonzero(np.r_[each.row, each.column]) for each in found]))
