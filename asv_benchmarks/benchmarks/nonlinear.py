"""Nonlinear models: the calls of F, and the time."""

import numpy as np
import scipy.sparse as sp

from htp_numba import solve_nonlinear

from . import families
from .measuring import sized, with_unit


def bratu(n):
    """Bratu's equation under a ceiling, with differences from the pattern."""
    M = families.obstacle(n)[0]
    return lambda u: M @ u - 10 / n * np.exp(u), np.zeros(n), {"jac_sparsity": M, "upper": 1}


def shipping(n):
    """Congested shipments from markets with a fixed supply to as many with a fixed demand."""
    rng, k = np.random.default_rng(0), round(n**0.5)
    A = sp.vstack([-sp.kron(sp.eye(k), np.ones((1, k))), sp.kron(np.ones((1, k)), sp.eye(k))], format="csr")
    cost, amounts = rng.uniform(1, 9, k * k), np.r_[np.full(k, 1.5), -rng.uniform(0.5, 1.5, k)]

    def F(z):
        return np.r_[cost + z[: k * k] ** 3 - A.T @ z[k * k :], A @ z[: k * k] + amounts]

    def jac(z):
        return sp.block_array([[sp.diags_array(3 * z[: k * k] ** 2), -A.T], [A, None]])

    return F, np.zeros(k * k + 2 * k), {"jac": jac}


def exchange(n):
    """Five traders with constant elasticities, and prices without a numeraire."""
    rng = np.random.default_rng(0)
    (owned, shares), elasticity = rng.uniform(0.1, 10, (2, 5, n)), rng.uniform(0.3, 3, (5, 1))

    def F(p):
        wanted = shares * p**-elasticity
        return owned.sum(axis=0) - (owned @ p / (wanted @ p)) @ wanted

    return F, np.ones(n), {}


class Models:
    param_names = ("model",)
    params = (sized(("bratu-10000", "shipping-900", "shipping-10000", "exchange-20"), ("bratu-100",)),)

    def setup(self, name: str) -> None:
        family, order = name.split("-")
        self.F, self.x0, self.options = globals()[family](int(order))

    def time_solve(self, _: str) -> None:
        self.track_calls(_)

    @with_unit("calls")
    def track_calls(self, _: str) -> int:
        calls = []
        result = solve_nonlinear(lambda x: (calls.append(1), self.F(x))[1], self.x0, **self.options)
        if not result.success:
            raise RuntimeError(result.message)
        return len(calls)
