"""The families of problems on which methods for sparse solutions are compared, each with a known solution.

`z_matrix` and `psd` are those of Shang, Zhang, Peng and Zhou (2015). `semidefinite` and `nonnegative` are
those of Zhou, Shang, Pan and Li (2021), and `exponential` is a nonlinear one. `inequalities`, `covering`,
`public_good` and `subset_sum` have very many solutions, and the known one need not be the sparsest.

>>> from htp_numba import problems, solve
>>> M, q, x = problems.psd(500, seed=1)
>>> bool(abs(solve(M, q).x - x).max() < 1e-12)
True
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ._api import options
from ._compile import Floats
from ._low_rank import LowRank

__all__ = [
    "Problem",
    "covering",
    "exponential",
    "inequalities",
    "nonnegative",
    "psd",
    "public_good",
    "semidefinite",
    "subset_sum",
    "z_matrix",
]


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
    nonzeros, rng = _nonzeros(nonzeros, n), _generator(seed)
    M = LowRank(rng.standard_normal((n, rank)) / np.sqrt(rank))
    x = np.zeros(n)
    x[rng.choice(n, nonzeros, replace=False)] = np.abs(rng.standard_normal(nonzeros))
    product = M @ x
    return Problem(M if factored else M.toarray(), np.where(x > 0, 0, np.abs(product)) - product, x)


def semidefinite(n: int, seed: int = 0, *, nonzeros: int | None = None) -> Problem:
    """M = Z Z' / n for a standard normal Z of n / 2 columns. About half of the other rows are tight.

    This is the family "sdp" of the code for Zhou, Shang, Pan and Li, "Newton hard-thresholding pursuit for
    sparse linear complementarity problem via a new merit function", SIAM J. Sci. Comput., 2021. The nonzeros
    of x are 0.1 plus absolute values of standard normals, and their number defaults to n / 100.
    """
    n, rng = options.count(n, "n", 1), _generator(seed)
    M, x = _gram(rng.standard_normal((n, -(-n // 2)))), _planted(rng, n, _nonzeros(nonzeros, n))
    return Problem(M, _half_tight(M @ x, x), x)


def nonnegative(n: int, seed: int = 0, *, nonzeros: int | None = None) -> Problem:
    """M = Z Z' / n for a uniform Z of n / 4 columns, which has one very large eigenvalue.

    This is the family "sdp-non" of the same authors, with x as in `semidefinite`.
    """
    n, rng = options.count(n, "n", 1), _generator(seed)
    M, x = _gram(rng.random((n, -(-n // 4)))), _planted(rng, n, _nonzeros(nonzeros, n))
    return Problem(M, np.where(x > 0, -(M @ x), rng.random(n) / n), x)


def exponential(n: int, seed: int = 0, *, nonzeros: int | None = None) -> Problem:
    """w = A x + a exp(-x) + q, with A and x as in `semidefinite`, and each entry of a uniform up to 1 / n.

    This is the family "NC-exp" of S. Zhou's MATLAB solver HTPCP. Its `M` is a function, as `htp` takes it.
    """
    n, rng = options.count(n, "n", 1), _generator(seed)
    A, x = _gram(rng.standard_normal((n, -(-n // 2)))), _planted(rng, n, _nonzeros(nonzeros, n))
    function = partial(_with_exponential, A, rng.random(n) / n)
    return Problem(function, _half_tight(function(x), x), x)


def inequalities(m: int, n: int, seed: int = 0, *, nonzeros: int | None = None) -> Problem:
    """A x >= b for a standard normal A of m rows, which a planted x meets with a slack of up to 0.3.

    The LCP has order n + m. It is that of a linear program without costs, so
    M is skew. `nonzeros` defaults to n / 100.
    """
    m, n, rng = options.count(m, "m", 1), options.count(n, "n", 1), _generator(seed)
    A, x = rng.standard_normal((m, n)), _planted(rng, n, _nonzeros(nonzeros, n))
    return _feasibility(A, A @ x - rng.uniform(0, 0.3, m), x)


def covering(m: int, n: int, seed: int = 0, *, density: float = 0.1) -> Problem:
    """Set cover in the form of `inequalities`: choose few of n sets that hold all m items.

    A set holds an item with the probability `density`, and each item is in at least one.
    """
    m, n, rng = options.count(m, "m", 1), options.count(n, "n", 1), _generator(seed)
    A, owners = rng.random((m, n)) < options.real(density, "density", below=1), rng.integers(n, size=m)
    A[np.arange(m), owners] = True
    return _feasibility(A.astype(float), np.ones(m), np.isin(np.arange(n), owners).astype(float))


def public_good(n: int, seed: int = 0, *, degree: float = 5) -> Problem:
    """A public good on a random network (Bramoulle and Kranton, 2007): M = I + adjacency, q = -1.

    Every maximal independent set of the graph is a solution. M is a CSR array, and is not monotone.
    """
    n, degree, rng = options.count(n, "n", 1), options.real(degree, "degree"), _generator(seed)
    ends = rng.integers(n, size=(2, round(degree * n / 2)))
    links = sp.coo_array((np.ones(ends.shape[1]), tuple(ends)), shape=(n, n))
    M, x, is_served = sp.csr_array(links + links.T + sp.eye_array(n)).sign(), np.zeros(n), np.zeros(n, bool)
    for i in range(n):
        if not is_served[i]:
            x[i], is_served[M.indices[M.indptr[i] : M.indptr[i + 1]]] = 1.0, True
    return Problem(M, -np.ones(n), x)


def subset_sum(n: int, seed: int = 0, *, largest: int = 10) -> Problem:
    """Choose few of n whole numbers up to `largest` that have a given sum.

    This is the LCP of order n + 2 by which Chung (1989) showed that the problem is NP-complete.
    """
    n, rng = options.count(n, "n", 1), _generator(seed)
    numbers, x = 1.0 + rng.integers(options.count(largest, "largest", 1), size=n), rng.integers(2, size=n)
    M = -np.eye(n + 2)
    M[n:, :n] = numbers, -numbers
    return Problem(M, np.r_[np.ones(n), -numbers @ x, numbers @ x], np.r_[x, 0.0, 0.0])


def _generator(seed: int) -> np.random.Generator:
    return np.random.default_rng(options.count(seed, "seed"))


def _nonzeros(given: int | None, n: int) -> int:
    nonzeros = max(1, round(n / 100)) if given is None else options.count(given, "nonzeros")
    if nonzeros > n:
        raise ValueError(f"nonzeros must not exceed n, but {nonzeros} > {n}")
    return nonzeros


def _planted(rng: np.random.Generator, n: int, nonzeros: int) -> Floats:
    x = np.zeros(n)
    x[rng.choice(n, nonzeros, replace=False)] = 0.1 + np.abs(rng.standard_normal(nonzeros))
    return x


def _gram(factor: Floats) -> Floats:
    return factor @ factor.T / len(factor)


def _half_tight(product: Floats, x: Floats) -> Floats:
    return np.where(x > 0, -product, np.abs(product))


def _with_exponential(A: Floats, weights: Floats, x: Floats) -> Floats:
    return A @ x + weights * np.exp(-x)


def _feasibility(A: Floats, b: Floats, x: Floats) -> Problem:
    m, n = A.shape
    M = np.zeros((n + m, n + m))
    M[n:, :n], M[:n, n:] = A, -A.T
    return Problem(M, np.r_[np.zeros(n), -b], np.r_[x, np.zeros(m)])
