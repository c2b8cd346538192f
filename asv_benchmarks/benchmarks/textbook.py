"""Obstacles, options and networks, beside the short methods that are written for them. Lower is better."""

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.linalg import spsolve

from htp_numba import Solver

from . import families
from .measuring import ratio, sized, solved, with_unit


def _solve_free(M, free, b):
    if not sp.issparse(M):
        return scipy.linalg.solve(M[np.ix_(free, free)], b[free], assume_a="pos")
    if M.nnz > 3 * len(b):
        return spsolve(M[free][:, free].tocsc(), b[free], "MMD_AT_PLUS_A")
    is_inner = free[1:] & free[:-1]
    bands = np.r_[0, M.diagonal(1) * is_inner], M.diagonal(), np.r_[M.diagonal(-1) * is_inner, 0]
    return scipy.linalg.solve_banded((1, 1), bands, b * free)[free]


def _policy_iteration(M, q, lower, upper, x):
    before = None
    for _ in q:
        target = x - (M @ x + q) / M.diagonal()
        sides = np.sign(target - np.clip(target, lower, upper))
        if np.array_equal(sides, before):
            break
        x, before = np.clip(target, lower, upper) * (sides != 0), sides
        x[sides == 0] = _solve_free(M, sides == 0, -(M @ x + q))
    return x


def _jacobi(M, q, lower, upper, x):
    diagonal, change = M.diagonal(), np.inf
    while change > 1e-9 * np.abs(q).max():
        x, before = np.clip(x - (M @ x + q) / diagonal, lower, upper), x
        change = np.abs(diagonal * (x - before)).max()
    return x


class Classics:
    """Against policy iteration, or for the debts against Jacobi's iteration."""

    param_names = ("problem",)
    params = (
        sized(("obstacle-10000", "denoising-200000", "tall_fit-3000", "debts-100000"), ("debts-2000",)),
    )

    @with_unit("ratio")
    def track_over_special_method(self, name: str) -> float:
        M, q, *box = families.by_name(name)
        (lower, upper), special = box or (0, np.inf), _jacobi if "debts" in name else _policy_iteration
        return ratio(
            lambda: solved(M, q, lower=lower, upper=upper), lambda: special(M, q, lower, upper, 0 * q)
        )


class Grids:
    param_names = ("n",)
    params = (sized((62_500, 250_000, 1_000_000), (2500,)),)

    @with_unit("products")
    def track_products(self, n: int) -> float:
        M, q = families.obstacle(n)
        return ratio(lambda: solved(M, q), lambda: M @ q)


class Puts:
    """A hundred time steps of an American put, against policy iteration from the step before."""

    param_names = ("n", "call")
    params = sized((200, 1000, 5000), (200,)), ("solve", "Solver")

    @with_unit("ratio")
    def track_over_policy_iteration(self, n: int, call: str) -> float:
        M, q = families.option(n)

        def march(step):
            x = np.zeros(n)
            for _ in range(100):
                x = step(q - x, x)

        def ours():
            solver = Solver(M) if call == "Solver" else None
            march(lambda q, x: (solver.solve(q) if solver else solved(M, q, x0=x)).x)

        return ratio(ours, lambda: march(lambda q, x: _policy_iteration(M, q, 0, np.inf, x)))
