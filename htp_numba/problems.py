"""The two test families of Shang et al. (2015), with their known solutions.

>>> from htp_numba import problems, solve
>>> M, q, x = problems.psd(500, seed=1)
>>> bool(abs(solve(M, q).x - x).max() < 1e-12)
True
"""

from typing import Any, NamedTuple

import numpy as np

from ._api import options
from ._compile import Floats
from ._low_rank import LowRank

__all__ = ["Problem", "psd", "z_matrix"]


class Problem(NamedTuple):
    """LCP(q, M) and its known solution x."""

    M: Any
    q: Floats
    x: Floats


def z_matrix(n: int, *, factored: bool = False) -> Problem:
    """Section 5.1: M = I - ee'/n. Every e1 + a e with a >= 0 is a solution, and x = e1 is the sparsest.

    With `factored`, M is a `LowRank`.
    """
    n = options.count(n, "n", 2)
    M = LowRank(np.ones(n), np.full(n, -1 / n), diag=1)
    x = np.zeros(n)
    x[0] = 1
    return Problem(M if factored else M.toarray(), -(M @ x), x)


def psd(
    n: int, seed: int = 0, *, rank: int | None = None, nonzeros: int | None = None, factored: bool = False
) -> Problem:
    """Section 5.2: M = Z Z' / rank for a standard normal Z, with a planted solution.

    `rank` defaults to n / 2 and `nonzeros` to n / 100. The nonzeros of x are absolute values of
    standard normals. Dividing by the rank keeps |M| near 6, which `htp` needs and `solve` does
    not. With `factored`, M is a `LowRank`.
    """
    n = options.count(n, "n", 1)
    rank = max(1, n // 2) if rank is None else options.count(rank, "rank", 1)
    nonzeros = max(1, round(n / 100)) if nonzeros is None else options.count(nonzeros, "nonzeros")
    if nonzeros > n:
        raise ValueError(f"nonzeros must not exceed n, but {nonzeros} > {n}")
    rng = np.random.default_rng(options.count(seed, "seed"))
    M = LowRank(rng.standard_normal((n, rank)) / np.sqrt(rank))
    x = np.zeros(n)
    x[rng.choice(n, nonzeros, replace=False)] = np.abs(rng.standard_normal(nonzeros))
    product = M @ x
    return Problem(M if factored else M.toarray(), np.where(x > 0, 0, np.abs(product)) - product, x)
