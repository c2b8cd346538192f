"""Seeded problems of each kind that `solve` claims to handle. Each function returns M and q."""

import numpy as np
import scipy.sparse as sp


def planted(M, nonzeros, rng):
    """Also the solution, in which every other row has slack."""
    n = M.shape[0]
    x = np.zeros(n)
    x[rng.permutation(n)[:nonzeros]] = rng.uniform(0.2, 2, nonzeros)
    return M, (x == 0) * rng.uniform(0.1, 1, n) - M @ x, x


def definite(n, seed=0, nonzeros=None):
    rng = np.random.default_rng(seed)
    Z = rng.normal(size=(n, n))
    return planted(Z @ Z.T / n + 0.1 * np.eye(n), nonzeros or max(1, n // 8), rng)


def dominant(n, seed=0):
    rng = np.random.default_rng(seed)
    A = sp.random_array((n, n), density=6 / n, rng=rng, data_sampler=rng.standard_normal)
    return planted(sp.csr_array(A + sp.diags_array(0.1 + 1.2 * abs(A).sum(axis=1) * 2)), n // 20, rng)


def many_solutions(n, rank, nonzeros, seed=0):
    """A x = b with fewer equations than unknowns; also the sparsest solution."""
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(rank, n))
    M, _, x = planted(A.T @ A, nonzeros, rng)
    return M, -M @ x, x


def one_large_eigenvalue(n, seed=0):
    rng = np.random.default_rng(seed)
    Z = rng.uniform(size=(n, n // 3))
    return Z @ Z.T, rng.uniform(-0.1, 1, n)


def mostly_skew(n, seed=0):
    rng = np.random.default_rng(seed)
    S = rng.normal(size=(n, n))
    return planted(S - S.T + 0.01 * np.eye(n), n // 5, rng)[:2]


def quadratic_program(m, n, seed=0, curved_share=0.3):
    """Banded and degenerate, with each equality as two inequalities, so that there is no interior."""
    rng = np.random.default_rng(seed)
    rows = np.repeat(np.arange(m), 4)
    columns = (rows * n // m + rng.integers(20, size=4 * m)) % n
    A = sp.csr_array((rng.normal(size=4 * m) * 10 ** rng.uniform(-1, 1, 4 * m), (rows, columns)), (m, n))
    G = sp.vstack([A, -A[: m // 2]])
    P = sp.diags_array(rng.uniform(size=n) * (rng.uniform(size=n) < curved_share))
    M = sp.block_array([[P, -G.T], [G, None]], format="csr")
    x = rng.uniform(size=M.shape[0]) * (rng.uniform(size=M.shape[0]) < 0.4)
    w = (x == 0) * rng.uniform(size=len(x)) * (rng.uniform(size=len(x)) < 0.7)
    w[n : n + m // 2] = w[n + m :] = 0
    return M, w - M @ x


def membrane(side, wind=0.0):
    """An obstacle problem on a square grid, nonsymmetric if there is wind."""
    line = sp.diags_array([-1 - wind, 2.0, -1 + wind], offsets=[-1, 0, 1], shape=(side, side))
    M = sp.csr_array(sp.kronsum(line, line))
    wave = np.cos(np.linspace(-5, 5, side))
    return M, M @ (np.outer(wave, wave).ravel() - 0.2)


def option(n):
    """An implicit time step for an American put."""
    grid = np.arange(1.0, n + 1)
    spread, carry = 4e-4 * grid**2, 3e-4 * grid
    M = sp.diags_array([-spread[1:], 1.001 + 2 * spread + carry, -(spread + carry)[:-1]], offsets=[-1, 0, 1])
    payoff = np.maximum(0.4 - grid / n, 0)
    return M.tocsr(), M @ payoff - payoff


def redundant_contacts(n, seed=0):
    rng = np.random.default_rng(seed)
    J = sp.random_array((n, n // 2), density=10 / n, rng=rng, data_sampler=rng.standard_normal)
    M = J @ sp.diags_array(10 ** rng.uniform(-1.5, 1.5, n // 2)) @ J.T
    return M.tocsr(), J @ rng.normal(size=n // 2) + rng.uniform(size=n) / 2


def game(m, n, seed=0):
    A, B = np.random.default_rng(seed).uniform(1, 2, (2, m, n))
    return np.block([[np.zeros((m, m)), A], [(3 - A + 0.3 * B).T, np.zeros((n, n))]]), -np.ones(m + n)


def copositive(n, seed=0):
    rng = np.random.default_rng(seed)
    return rng.uniform(0.01, 1, (n, n)) ** 3, rng.normal(size=n)


def infeasible(n, seed=0):
    """Semidefinite, with a positive null vector along which q is negative."""
    rng = np.random.default_rng(seed)
    y = rng.uniform(1, 2, n)
    y /= np.linalg.norm(y)
    Z = (np.eye(n) - np.outer(y, y)) @ rng.normal(size=(n, n))
    return Z @ Z.T, Z @ rng.normal(size=n) - y


def small_integer(seed):
    """Ties, zero rows, singular and indefinite matrices; half are given a solution."""
    rng = np.random.default_rng(seed)
    n = rng.integers(1, 7)
    A = rng.integers(-2, 3, (n, n)).astype(float)
    thin = A[:, : (n + 1) // 2]
    shapes = A, A * (rng.random((n, n)) < 0.4), thin @ thin.T, A - A.T, abs(A), thin @ np.sign(thin[::-1].T)
    M, x = shapes[seed % 6], rng.integers(0, 3, n)
    return M, (x == 0) * rng.integers(0, 2, n) - M @ x if rng.random() < 0.5 else rng.integers(-2, 3, n) * 1.0


def random_box(n, rng):
    """Every kind of bound: none, one, two, equal ones, and ones that exclude zero."""
    kinds = [(0, np.inf), (-np.inf, np.inf), (-np.inf, 0), (-1, 2), (0, 1), (1, 1), (1, np.inf), (-3, -1)]
    return np.array(kinds)[rng.integers(len(kinds), size=n)].T


def boxed(M, seed=0):
    """M, q, lower and upper with a planted solution, which is returned last."""
    rng, n = np.random.default_rng(seed), M.shape[0]
    lower, upper = random_box(n, rng)
    x = np.clip(2 * rng.normal(size=n), lower, upper)
    return M, rng.uniform(0.1, 1, n) * (1.0 * (x == lower) - (x == upper)) - M @ x, lower, upper, x


def equality_program(m, n, seed=0):
    """A sparse QP with repeated equations and a box, as M, q, lower and upper."""
    rng = np.random.default_rng(seed)
    rows = np.repeat(np.arange(m), 3)
    A = sp.csr_array(
        (rng.normal(size=3 * m), (rows, (rows * n // m + rng.integers(9, size=3 * m)) % n)), (m, n)
    )
    A = sp.vstack([A, A[: m // 10]])
    M = sp.block_array(
        [[sp.diags_array(rng.uniform(size=n) * (np.arange(n) % 2)), -A.T], [A, None]], format="csr"
    )
    free = np.full(A.shape[0], np.inf)
    return (
        M,
        np.r_[rng.normal(size=n), -A @ rng.uniform(-1, 2, n)],
        np.r_[-np.ones(n), -free],
        np.r_[np.full(n, 2), free],
    )


def friction(contacts, seed=0):
    """Planar contacts in Stewart and Trinkle's form: normal impulses, friction both ways, sliding speeds."""
    rng = np.random.default_rng(seed)
    N, T = (
        sp.random_array((contacts, 2 * contacts), density=min(1, 2 / contacts), rng=rng).toarray()
        for _ in "nt"
    )
    N[:, ::2] += np.eye(contacts)
    T[:, 1::2] += np.eye(contacts)
    J, each = np.vstack([N, T, -T]), np.eye(contacts)
    cone = np.hstack([0 * each, each, each])
    M = np.block([[J @ J.T, cone.T], [np.hstack([0.4 * each, -each, -each]), 0 * each]])
    return M, np.r_[J @ rng.normal(-0.3, 1, 2 * contacts), np.zeros(contacts)]


def blurred_spikes(width, seed=0):
    """A with nearly parallel columns, and a sparse x."""
    rng, t = np.random.default_rng(seed), np.arange(240)
    x = np.zeros(240)
    x[rng.permutation(240)[:5]] = rng.uniform(0.2, 2, 5)
    return np.exp(-0.5 * ((t[::3, None] - t) / width) ** 2), x


def in_other_units(M, q, decades, seed=0):
    """Also the variables' units, by which a solution is multiplied to give the original one."""
    rows, units = 10 ** np.random.default_rng(seed).uniform(-decades, decades, (2, len(q)))
    return sp.diags_array(rows) @ M @ sp.diags_array(units), rows * q, units


def indefinite(n, nonzeros, seed=0, tight=0.3):
    """A Gaussian M, with w = 0 in this share of the rows outside the planted support."""
    rng = np.random.default_rng(seed)
    M, x = rng.normal(size=(n, n)), np.zeros(n)
    x[rng.permutation(n)[:nonzeros]] = rng.uniform(0.3, 2, nonzeros)
    w = rng.uniform(0, 2 * np.sqrt(nonzeros), n) * (rng.random(n) > tight) * (x == 0)
    return M, w - M @ x, x


def rectifiers(width, depth, seed=0, lateral=0.0):
    """A deep network of rectifiers in a random order. `lateral` couples the units within each layer."""
    rng, n = np.random.default_rng(seed), width * depth
    weights = sp.block_diag(rng.normal(size=(depth, width, width)) * np.sqrt(2 / width))
    within = sp.block_diag(rng.normal(size=(depth, width, width)) * lateral / np.sqrt(width))
    M = sp.csr_array(sp.eye_array(n) + within + sp.eye_array(n, k=-width) @ weights)
    order = rng.permutation(n)
    return M[order][:, order], rng.normal(size=n)
