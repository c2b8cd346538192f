"""Slow, plain references that share no code with the package."""

import itertools

import numpy as np
import scipy.sparse as sp
from scipy.optimize import linprog


def is_solution(M, q, x):
    if x.shape != q.shape or not np.isfinite(x).all() or (x < 0).any():
        return False
    w = M @ x + q
    allowed = 2e-9 * np.abs(q).max() + 1e-13 * (abs(M) @ x)
    return bool((w >= -allowed).all() and (w <= allowed)[x > 0].all())


def is_certificate(M, q, y):
    return bool(y.min() >= 0 and q @ y < 0 and (M.T @ y <= 1e-12 * (abs(M).T @ y)).all())


def has_independent_support(M, x):
    columns = sp.csc_array(M)[:, np.flatnonzero(x)].toarray()
    return np.linalg.matrix_rank(columns / np.linalg.norm(columns, axis=0)) == columns.shape[1]


def fewest_nonzeros(M, q):
    """For a small integer problem, by trying every support. None if it has no solution."""
    if (q >= 0).all():
        return 0
    for size in range(1, len(q) + 1):
        for support in map(list, itertools.combinations(range(len(q)), size)):
            block = M[np.ix_(support, support)]
            x = np.linalg.lstsq(block, -q[support], rcond=1e-10)[0]
            if np.abs(block @ x + q[support]).max() > 1e-8:
                continue
            if x.min() > -1e-10 and (M[:, support] @ x + q).min() > -1e-9:
                return size
            singular = abs(np.linalg.det(block)) < 0.5
            if singular and linprog(np.zeros(size), -M[:, support], q, block, -q[support]).success:
                return size
    return None


def is_feasible(M, q):
    return linprog(np.zeros(len(q)), -M, q).success


def printed_threshold(t, lam):
    """Lemma 3.1 of the paper, with its trigonometric formula."""
    out, above = np.zeros_like(t), t > 54 ** (1 / 3) / 4 * lam ** (2 / 3)
    phi = np.arccos(lam / 8 * (t[above] / 3) ** -1.5)
    out[above] = 2 / 3 * t[above] * (1 + np.cos(2 * np.pi / 3 - 2 / 3 * phi))
    return out


def paper_iterates(M, q, lam0=10, lam_min=1e-5, beta=1, gamma=0.99, tau=1 / 7, period=5, max_backtracks=5):
    """Yield x, z, lambda and the step of each iteration, without end."""
    x, z, lam = np.zeros(len(q)), np.ones(len(q)), lam0
    for k in itertools.count(1):
        if k % period == 0:
            lam = max(lam_min, tau * lam)
        new_x = printed_threshold(z, lam)
        w = M @ new_x + q
        inertia = np.sum((new_x - x) ** 2) + np.sum((x - z) ** 2)
        for m in range(max_backtracks + 1):
            step = beta * gamma**m
            new_z = np.maximum(new_x - step * w, 0)
            if np.sum((new_x - new_z) ** 2) + step * inertia < np.sum((new_x - z) ** 2) and new_z.any():
                break
        x, z = new_x, new_z
        yield x, z, lam, step
