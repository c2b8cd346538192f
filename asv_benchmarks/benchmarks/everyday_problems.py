"""Well-known problems from many fields. Each takes about its order n, and returns M, q, lower and upper."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.spatial.distance import cdist

from htp_numba import LowRank

Boxed = tuple[Any, np.ndarray, Any, Any]
_SEED = 8000


def _differences(n: int, order: int) -> sp.csr_array:
    weights = np.diff(np.eye(order + 1), order, axis=0)[0]
    return sp.diags_array(weights, offsets=range(order + 1), shape=(n, n + order), format="csr")


def _plane(n: int) -> tuple[sp.csr_array, np.ndarray, np.ndarray]:
    """The Laplacian on the unit square, and the two coordinates of its points."""
    line = _differences(side := round(n**0.5), 1) * (side + 1)
    s, t = np.meshgrid(*[np.linspace(0, 1, side + 2)[1:-1]] * 2)
    return sp.csr_array(sp.kronsum(line @ line.T, line @ line.T)), s.ravel(), t.ravel()


def _labelled_points(n: int, features: int) -> tuple[np.ndarray, np.ndarray]:
    rng = np.random.default_rng(_SEED)
    points = rng.standard_normal((n, features))
    return points, np.sign(points[:, 0] + 0.5 * points[:, 1] ** 2 - 0.5 + 0.3 * rng.standard_normal(n))


def _random_links(n: int) -> sp.csr_array:
    """A Markov chain in which each state has four successors."""
    successors = np.random.default_rng(_SEED).integers(n, size=4 * n)
    return sp.csr_array((np.full(4 * n, 0.25), (np.repeat(np.arange(n), 4), successors)), (n, n))


def kernel_svm(n: int) -> Boxed:
    points, labels = _labelled_points(n, 5)
    return (
        np.outer(labels, labels) * (1 + np.exp(-cdist(points, points, "sqeuclidean") / 5)),
        -np.ones(n),
        0,
        10,
    )


def linear_svm(n: int) -> Boxed:
    points, labels = _labelled_points(n, 30)
    return LowRank(labels[:, None] * np.c_[points, np.ones(n)]), -np.ones(n), 0, 1


def torsion(n: int) -> Boxed:
    """An elastic-plastic bar."""
    M, s, t = _plane(n)
    distance = np.min([s, t, 1 - s, 1 - t], axis=0)
    return M, np.full(len(s), -5.0), -distance, distance


def journal_bearing(n: int) -> Boxed:
    """The pressure in a film of oil, which cannot be negative."""
    line, unit = _differences(side := round(n**0.5), 1), sp.eye_array(side)
    film = (1 + 0.8 * np.cos(angles := np.linspace(0, 2 * np.pi, side + 1))) ** 3
    M = sp.kron(line @ sp.diags_array(film) @ line.T, unit) + sp.kron(sp.diags_array(film[1:]), line @ line.T)
    return sp.csr_array(M), -np.repeat(np.sin(angles[1:]), side), 0, np.inf


def plate(n: int) -> Boxed:
    """A plate pressed onto a bump. M is the square of the Laplacian."""
    M, s, t = _plane(n)
    return sp.csr_array(M @ M), np.full(len(s), 100.0), 0.1 - (s - 0.5) ** 2 - (t - 0.5) ** 2, np.inf


def hertz_contact(n: int) -> Boxed:
    """A rough sphere on an elastic half-space, by boundary elements."""
    points = np.column_stack(_plane(n)[1:]) - 0.5
    gaps = np.square(points).sum(axis=1) + 0.002 * np.random.default_rng(_SEED).standard_normal(len(points))
    return 1 / np.maximum(cdist(points, points), 0.28 / n**0.5), gaps - 0.15, 0, np.inf


def _shape_constrained(n: int, order: int) -> Boxed:
    D, t = _differences(n, order), np.linspace(0, 1, n + order)
    return (
        sp.csr_array(D @ D.T),
        D @ (t**2 + 0.1 * np.random.default_rng(_SEED).standard_normal(len(t))),
        0,
        np.inf,
    )


def isotonic_regression(n: int) -> Boxed:
    return _shape_constrained(n, 1)


def convex_regression(n: int) -> Boxed:
    return _shape_constrained(n, 2)


def trend_filtering(n: int) -> Boxed:
    return *_shape_constrained(n, 2)[:2], -20, 20


def deconvolution(n: int) -> Boxed:
    rng, offsets = np.random.default_rng(_SEED), np.arange(-10, 11)
    A = sp.diags_array(np.exp(-(offsets**2) / 10), offsets=offsets, shape=(n, n), format="csr")
    return (
        sp.csr_array(A @ A),
        -A @ (A @ (1.0 * (rng.random(n) < 0.08)) + 1e-3 * rng.standard_normal(n)),
        0,
        np.inf,
    )


def leontief(n: int) -> Boxed:
    """The least production that meets a demand, given stocks."""
    rng = np.random.default_rng(_SEED)
    inputs = rng.random((n, n)) ** 8
    return np.eye(n) - 0.95 * inputs / inputs.sum(axis=0), rng.normal(-0.1, 1, n), 0, np.inf


def queueing_network(n: int) -> Boxed:
    """Harrison and Reiman's reflection of the net inflows."""
    return (
        sp.csr_array(sp.eye_array(n) - 0.99 * _random_links(n).T),
        np.random.default_rng(1).normal(0.1, 1, n),
        0,
        np.inf,
    )


def optimal_stopping(n: int) -> Boxed:
    M = sp.csr_array(sp.eye_array(n) - 0.999 * _random_links(n))
    return M, np.zeros(n), np.random.default_rng(1).lognormal(size=n), np.inf


def local_pagerank(n: int) -> Boxed:
    links = _random_links(n) + _random_links(n).T
    roots = np.sqrt(links.sum(axis=1))
    M = sp.eye_array(n) - 0.95 * sp.diags_array(1 / roots) @ links @ sp.diags_array(1 / roots)
    return sp.csr_array(M), 5 / n * roots - (np.arange(n) == 0), 0, np.inf


def spatial_prices(n: int) -> Boxed:
    """Shipments between markets with linear supply and demand (Takayama and Judge)."""
    rng, unit, ones = np.random.default_rng(_SEED), np.eye(side := round(n**0.5)), np.ones(side)
    totals = np.vstack([np.kron(unit, ones), np.kron(ones, unit)]).T * rng.uniform(0.5, 1.5, 2 * side)
    return (
        LowRank(totals),
        10 * cdist(*rng.random((2, side, 2))).ravel() - np.tile(rng.uniform(5, 15, side), side),
        0,
        np.inf,
    )


def drift_to_the_middle(n: int) -> Boxed:
    drift = np.linspace(0.2, -0.2, side := round(n**0.5))
    line = sp.diags_array(
        [-1 - drift[:-1].clip(0), 2 + np.abs(drift), drift[1:].clip(max=0) - 1], offsets=[-1, 0, 1]
    )
    return (
        sp.csr_array(sp.kronsum(line, line) + 1e-4 * sp.eye_array(side**2)),
        np.cos(np.linspace(0, 6, side**2)) - 0.4,
        0,
        np.inf,
    )


SIZES = {
    kernel_svm: (500, 3000),
    linear_svm: (2000, 20_000),
    torsion: (10_000, 100_000),
    journal_bearing: (10_000, 100_000),
    plate: (1600, 10_000),
    hertz_contact: (900, 4000),
    isotonic_regression: (20_000, 200_000),
    convex_regression: (500, 5000),
    leontief: (500, 3000),
    queueing_network: (10_000, 100_000),
    optimal_stopping: (10_000, 100_000),
    spatial_prices: (900, 10_000),
    trend_filtering: (5000, 50_000),
    deconvolution: (2000, 20_000),
    local_pagerank: (20_000, 200_000),
    drift_to_the_middle: (10_000, 40_000),
}
