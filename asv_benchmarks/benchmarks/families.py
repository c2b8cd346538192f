"""The benchmarks' problems, each returned as M and q. Changing one makes its recorded history useless."""

from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from scipy.signal import lfilter
from scipy.sparse.linalg import LinearOperator

from htp_numba import problems

Lcp: TypeAlias = tuple[Any, np.ndarray]


def z_matrix(n: int) -> Lcp:
    return problems.z_matrix(n)[:2]


def psd(n: int, share: float = 0.01) -> Lcp:
    return problems.psd(n, nonzeros=max(1, round(share * n)))[:2]


def semidefinite(n: int) -> Lcp:
    return problems.semidefinite(n)[:2]


def nonnegative(n: int) -> Lcp:
    return problems.nonnegative(n)[:2]


def low_rank(n: int) -> Lcp:
    return problems.psd(n, rank=20, nonzeros=100, factored=True)[:2]


def coherent(n: int) -> Lcp:
    """A Gram matrix of positive vectors, so with one dominant eigenvalue; 1% of q is negative."""
    rng = np.random.default_rng(0)
    vectors = rng.uniform(size=(n // 4, n))
    return vectors.T @ vectors, rng.uniform(size=n) * np.where(np.arange(n) % 100, 1, -1)


def measurements(n: int, rank: int, nonzeros: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """A Gaussian A and a sparse x >= 0. LCP(-A'A x, A'A) is solved by every y >= 0 with A y = A x."""
    rng = np.random.default_rng(seed)
    A, x = rng.normal(scale=rank**-0.5, size=(rank, n)), np.zeros(n)
    x[:nonzeros] = 0.1 + np.abs(rng.normal(size=nonzeros))
    return A, rng.permutation(x)


def noisy_measurements(n: int, rank: int, nonzeros: int, level: float, seed: int) -> tuple[Any, ...]:
    """A, b and the length of b's error, which is `level` times that of the exact b."""
    A, x = measurements(n, rank, nonzeros, seed)
    error, noise = np.random.default_rng([seed, 1]).normal(size=rank), level * np.linalg.norm(A @ x)
    return A, A @ x + noise * error / np.linalg.norm(error), noise


def many_solutions(n: int) -> Lcp:
    """Rank n / 4; the sparsest solution has n / 10 nonzeros."""
    A, x = measurements(n, n // 4, n // 10, seed=0)
    return A.T @ A, -A.T @ (A @ x)


def linear_program(n: int) -> Lcp:
    """Optimality conditions of a covering problem: M is skew, with a zero diagonal."""
    rng, rows = np.random.default_rng(0), n // 3
    M = np.zeros((n, n))
    M[:rows, rows:] = rng.uniform(size=(rows, n - rows))
    return M - M.T, rng.uniform(1, 2, n) * np.where(np.arange(n) < rows, -1, 1)


def game(n: int) -> Lcp:
    """A zero-sum game of two players with n / 2 strategies each."""
    half = n // 2
    M = np.zeros((n, n))
    M[:half, half:] = np.random.default_rng(0).uniform(1, 2, (half, n - half))
    M[half:, :half] = 3 - M[:half, half:].T
    return M, np.full(n, -1.0)


def scattered(n: int) -> Lcp:
    """CSR with 11 entries a row, nonsymmetric and diagonally dominant; 1% of x is nonzero."""
    rng = np.random.default_rng(0)
    columns, values = rng.integers(n, size=(n, 11), dtype=np.int32), rng.normal(size=(n, 11))
    columns[:, 0], values[:, 0] = np.arange(n), 1.1 * np.abs(values[:, 1:]).sum(axis=1)
    M = sp.csr_array((values.ravel(), columns.ravel(), np.arange(0, 11 * n + 1, 11, dtype=np.int32)), (n, n))
    M.sum_duplicates()
    x = np.abs(rng.normal(size=n)) * (np.arange(n) % 100 == 0)
    product = M @ x
    return M, (x == 0) * np.abs(product) - product


def obstacle(n: int) -> Lcp:
    """The height of a membrane above three by two bumps, on a square grid of n points."""
    side = round(n**0.5)
    second_difference = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(side, side))
    M = sp.kronsum(second_difference, second_difference, format="csr")
    angle = np.pi * np.arange(1, side + 1) / (side + 1)
    return M, M @ (np.outer(np.sin(2 * angle), np.sin(3 * angle)).ravel() - 0.3)


def option(n: int) -> Lcp:
    """One implicit time step for an American put: tridiagonal, nonsymmetric and stiff."""
    price = np.arange(1.0, n + 1)
    down, up = 4.5e-4 * price**2, 4.5e-4 * price**2 + 5e-4 * price
    M = sp.diags_array([-down[1:], 1.0005 + down + up, -up[:-1]], offsets=[-1, 0, 1], format="csr")
    payoff = (n - 3 * price).clip(0) / n
    return M, M @ payoff - payoff


def contact(n: int) -> Lcp:
    """n frictionless contacts among n / 6 point masses, which span four decades. M is singular."""
    rng, bodies = np.random.default_rng(0), n // 6
    first = rng.integers(bodies, size=n)
    second = (first + rng.integers(1, bodies, size=n)) % bodies
    identity = sp.eye_array(bodies, format="csr")
    J = sp.hstack(
        [sp.diags_array(axis) @ (identity[first] - identity[second]) for axis in rng.normal(size=(3, n))]
    )
    M = J @ sp.diags_array(np.tile(10 ** rng.uniform(-2, 2, bodies), 3)) @ J.T
    return sp.csr_array(M), J @ rng.normal(size=3 * bodies) + rng.uniform(-1, 1, n).clip(0)


def friction(n: int, seed: int = 0) -> Lcp:
    """n / 4 planar contacts along a chain of bodies, in Stewart and Trinkle's form. M is not monotone."""
    rng, contacts = np.random.default_rng(seed), n // 4
    bodies, each = 2 * contacts // 3 + 2, np.eye(contacts)
    first = np.arange(contacts) * (bodies - 2) // contacts
    touch = np.eye(bodies)[first] - np.eye(bodies)[first + 1 + np.arange(contacts) % 2]
    angles = rng.uniform(0, np.pi, (contacts, 1))
    normal = np.hstack([np.cos(angles) * touch, np.sin(angles) * touch])
    tangent = np.hstack([-np.sin(angles) * touch, np.cos(angles) * touch])
    J, cone = np.vstack([normal, tangent, -tangent]), np.hstack([0 * each, each, each])
    M = np.block([[J @ J.T, cone.T], [np.hstack([0.3 * each, -each, -each]), 0 * each]])
    return M, np.r_[J @ rng.normal(size=2 * bodies), np.zeros(contacts)]


def dictionary(name: str) -> tuple[Any, np.ndarray]:
    """A and a sparse x, from a name such as "gaussian-1000-5000-420": kind, rows, columns and nonzeros."""
    kind, rows, columns, nonzeros = (word if word.isalpha() else int(word) for word in name.split("-"))
    A, x = measurements(columns, rows, nonzeros, seed=0)
    if kind == "blur":  # neighbouring columns are nearly parallel
        A = np.exp(-0.5 * ((np.linspace(0, columns, rows)[:, None] - np.arange(columns)) / 6) ** 2)
    if kind == "fading":  # M has a condition number of 1e6 on its range
        A *= np.logspace(0, -3, rows)[:, None]
    if kind == "pools":  # each sample goes into 8 pools
        A = sp.csc_array(1.0 * (np.partition(A, 8, axis=0)[8] > A))
    return A, x


def torsion(n: int) -> tuple[Any, ...]:
    """M, q, lower and upper for a twisted elastic-plastic bar, on a square grid of n points."""
    side = round(n**0.5)
    edge = np.minimum(np.arange(1, side + 1), np.arange(side, 0, -1)) / (side + 1)
    distance = np.minimum.outer(edge, edge).ravel()
    return obstacle(n)[0] * (side + 1) ** 2, np.full(side**2, -8.0), -distance, distance


def control(n: int) -> tuple[Any, ...]:
    """M, q, lower and upper for steering a mass with bounded force over n / 5 steps: a QP with equalities."""
    steps = n // 5
    now, before = sp.eye_array(steps), sp.eye_array(steps, k=-1)
    A = sp.block_array([[now - before, -0.1 * now, None], [None, now - before, -0.1 * now]])
    P = sp.diags_array(np.repeat([1.0, 0.0, 0.01], steps))
    limits = np.repeat([np.inf, 1.5, 1.0, np.inf, np.inf], steps)
    q = np.r_[-3 * np.sign(np.sin(np.arange(steps) / 20)), np.zeros(4 * steps)]
    return sp.block_array([[P, -A.T], [A, None]], format="csr"), q, -limits, limits


def denoising(n: int) -> tuple[Any, ...]:
    """The dual of total variation denoising, for a signal of noisy steps."""
    rng = np.random.default_rng(0)
    signal = np.cumsum(rng.normal(size=n + 1) * (rng.uniform(size=n + 1) < 0.002)) + rng.normal(0, 0.3, n + 1)
    differences = sp.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(n, n + 1), format="csr")
    return differences @ differences.T, -(differences @ signal), -4.0, 4.0


def tall_fit(n: int) -> Lcp:
    """Nonnegative least squares with twice as many equations as unknowns, of which half are positive."""
    rng = np.random.default_rng(0)
    A = rng.uniform(size=(2 * n, n))
    return A.T @ A, -(A @ rng.normal(size=n).clip(0) + rng.normal(size=2 * n)) @ A


def debts(n: int) -> tuple[Any, ...]:
    """Clearing payments (Eisenberg and Noe, 2001), where a tenth of each debt is owed outside the network."""
    rng = np.random.default_rng(0)
    owed = sp.random_array((n, n), density=8 / n, rng=rng, format="csr")
    totals = owed.sum(axis=1) / 0.9 + 1e-3
    return sp.csr_array(sp.eye_array(n) - owed.T / totals), -rng.exponential(size=n), 0.0, totals


def spheres(n: int) -> tuple[Any, ...]:
    """W, q and mu for about n contacts in a pushed wall of spheres, with rough contact normals."""
    rng, side = np.random.default_rng(0), round((n / 2) ** 0.5)
    index = np.arange(side * side).reshape(side, side)
    first, second = (
        np.r_[index.ravel(), index[:, 1:].ravel()],
        np.r_[index.ravel() - side, index[:, :-1].ravel()],
    )
    axes = np.where((np.arange(len(first)) < side * side)[:, None, None], np.eye(3), np.eye(3)[[1, 0, 2]])
    frames = np.linalg.svd(axes + 0.1 * rng.normal(size=axes.shape))
    frames, places = frames[0] @ frames[2], np.arange(len(first) + 1)
    arms, shape = np.cross(frames[:, :1], frames), (3 * len(first), 6 * side * side)
    below = np.concatenate([frames, arms], 2) * (second >= 0)[:, None, None]  # the lowest row is on the floor
    H = sp.bsr_array((np.concatenate([frames, -arms], 2), first, places), shape)
    H = sp.csr_array(H - sp.bsr_array((below, second.clip(0), places), shape))
    return (
        H @ H.T,
        H @ (0.3 * rng.normal(size=shape[1]) - (np.arange(shape[1]) % 6 == 0)),
        np.full(len(first), 0.4),
    )


def convolution(n: int) -> Lcp:
    """Contact with a wavy elastic surface: M is an operator, applied by FFT."""
    spectrum = 1 / (np.arange(n // 2 + 1) + n / 256)
    height = np.fft.irfft(np.fft.rfft(np.random.default_rng(0).normal(size=n)) * spectrum**1.5, n)
    M = LinearOperator((n, n), lambda x: np.fft.irfft(np.fft.rfft(x) * spectrum, n), dtype=float)
    return M, np.quantile(height, 0.7) - height


def batch(k: int, n: int = 30) -> Lcp:
    """A stack of k positive definite matrices, and k vectors q."""
    rng = np.random.default_rng(0)
    factors = rng.normal(size=(k, n, n))
    return factors @ factors.transpose(0, 2, 1) / n + 0.1 * np.eye(n), rng.normal(size=(k, n))


def by_name(name: str) -> Lcp:
    """For example "psd-1000", or "psd-1000-20%" for a support of that share."""
    family, order, *shares = name.split("-")
    return globals()[family](int(order), *(float(share.rstrip("%")) / 100 for share in shares))


def not_monotone(n: int, nonzeros: int, tight: float, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """A Gaussian M and a planted x. Outside its support, w is zero in the share `tight` of the rows."""
    rng = np.random.default_rng(seed)
    M, x = rng.standard_normal((n, n)), np.zeros(n)
    x[rng.permutation(n)[:nonzeros]] = 0.1 + np.abs(rng.standard_normal(nonzeros))
    w = np.abs(rng.standard_normal(n)) * np.linalg.norm(x) * (rng.random(n) >= tight) * (x == 0)
    return M, w - M @ x


def unstructured(n: int, seed: int, upper: float = np.inf) -> tuple[Any, ...]:
    """M, q, lower and upper. M and q are Gaussian, and every other M has nonnegative entries."""
    rng = np.random.default_rng([n, seed])
    M = rng.standard_normal((n, n))
    return np.abs(M) ** 3 if seed % 2 else M, rng.standard_normal(n), 0.0, upper


def correlated_regression(
    m: int, n: int, nonzeros: int, seed: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A, b and the planted support. Neighbouring columns have a correlation of 0.7, and the noise is 8 dB."""
    rng = np.random.default_rng(seed)
    A = lfilter([np.sqrt(0.51)], [1, -0.7], rng.standard_normal((m, n)))
    support = np.linspace(0, n - 1, nonzeros).astype(int)
    clean = A[:, support].sum(axis=1)
    return A, clean + 0.4 * clean.std() * rng.standard_normal(m), support
