"""Problems with very many solutions. Each takes its order and a seed, and returns M, q and caps on x.

A sparsest solution is within the caps, or for `inequalities` is assumed to be. Only the peer is told them.
"""

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.spatial.distance import cdist

from htp_numba import problems

Capped = tuple[Any, np.ndarray, np.ndarray]


def inequalities(n: int, seed: int) -> Capped:
    m = 2 * n // 5
    M, q, _ = problems.inequalities(m, n - m, seed, nonzeros=4 + n // 60)
    return M, q, 10.0 * (np.arange(n) < n - m)


def covering(n: int, seed: int) -> Capped:
    m = 2 * n // 5
    return *problems.covering(m, n - m, seed)[:2], 1.0 * (np.arange(n) < n - m)


def public_good(n: int, seed: int) -> Capped:
    return *problems.public_good(n, seed)[:2], np.ones(n)


def subset_sum(n: int, seed: int) -> Capped:
    return *problems.subset_sum(n - 2, seed)[:2], 1.0 * (np.arange(n) < n - 2)


def competition(n: int, seed: int) -> Capped:
    """Lotka-Volterra equilibria of species on a square, which compete more strongly the nearer they are."""
    rng = np.random.default_rng(seed)
    distances = cdist(*[rng.random((n, 2)) * np.sqrt(n)] * 2)
    M = np.where(distances < 1.8, rng.uniform(0.4, 1.6, (n, n)), 0.0)
    np.fill_diagonal(M, 1.0)
    growth = rng.uniform(0.7, 1.3, n)
    return M, -growth, growth


def transport(n: int, seed: int) -> Capped:
    """The fewest shipments that meet whole-number supplies and demands, as A'A x = A'b."""
    rng, sources = np.random.default_rng(seed), int(np.sqrt(n / 2))
    sinks = -(-n // sources)
    A = np.vstack([np.kron(np.eye(sources), np.ones(sinks)), np.kron(np.ones(sources), np.eye(sinks))])
    demands = 1.0 + rng.integers(30, size=sinks)
    supplies = np.bincount(rng.permutation(sinks) % sources, demands)
    return A.T @ A, -A.T @ np.r_[supplies, demands], np.minimum.outer(supplies, demands).ravel()


def two_constraint_knapsack(n: int, seed: int) -> Capped:
    """The fewest items, each taken whole or not at all, that reach a value within a weight."""
    values, weights = np.random.default_rng(seed).uniform(1, 10, (2, n - 2))
    M = -np.eye(n)
    M[-2:, :-2] = values, -weights
    return M, np.r_[np.ones(n - 2), -0.3 * values.sum(), 0.2 * weights.sum()], 1.0 * (np.arange(n) < n - 2)


def multiple_cover(n: int, seed: int) -> Capped:
    """Cover each item twice with sets that may be used once. The limits x <= 1 are rows of the program."""
    rng, sets = np.random.default_rng(seed), 2 * n // 5
    items = n - 2 * sets
    A = rng.random((items, sets)) < 0.15
    A[np.arange(items)[:, None], rng.random((items, sets)).argsort(axis=1)[:, :2]] = True
    G = sp.vstack([sp.csr_array(1.0 * A), -sp.eye_array(sets)])
    q = np.r_[np.zeros(sets), np.full(items, -2.0), np.ones(sets)]
    return sp.block_array([[None, -G.T], [G, None]], format="csr"), q, 1.0 * (np.arange(n) < sets)


KINDS = {
    make.__name__: make
    for make in (
        inequalities,
        covering,
        public_good,
        subset_sum,
        competition,
        transport,
        two_constraint_knapsack,
        multiple_cover,
    )
}
