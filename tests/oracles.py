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


def is_boxed_solution(M, q, lower, upper, x):
    if x.shape != q.shape or not (np.isfinite(x) & (lower <= x) & (x <= upper)).all():
        return False
    w, start = M @ x + q, M @ np.clip(0 * q, lower, upper) + q
    allowed = 2e-9 * max(np.abs(q).max(), np.abs(start).max()) + 1e-13 * (abs(M) @ np.abs(x))
    return bool(((w <= allowed) | (x == lower)).all() and ((w >= -allowed) | (x == upper)).all())


def is_boxed_certificate(M, q, lower, upper, y):
    lower, upper = np.broadcast_to(lower, len(q)), np.broadcast_to(upper, len(q))
    slopes = M.T @ y
    slopes[np.abs(slopes) <= 1e-12 * (abs(M).T @ np.abs(y))] = 0
    highest = q @ y + slopes[slopes > 0] @ upper[slopes > 0] + slopes[slopes < 0] @ lower[slopes < 0]
    return bool(highest < 0 and (y[np.isfinite(lower)] >= 0).all() and (y[np.isfinite(upper)] <= 0).all())


def has_boxed_solution(M, q, lower, upper):
    """For a tiny problem: a linear program for each way to put variables at lower, at upper or between."""
    for places in map(np.array, itertools.product((-1, 0, 1), repeat=len(q))):
        low, high = np.where(places == 1, upper, lower), np.where(places == -1, lower, upper)
        if (low < np.inf).all() and (high > -np.inf).all():
            at, signs = places != 0, places[places != 0]
            rows = {"A_ub": signs[:, None] * M[at], "b_ub": -signs * q[at], "A_eq": M[~at], "b_eq": -q[~at]}
            if linprog(0 * q, bounds=np.c_[low, high], **rows).success:
                return True
    return False


def quadratic_minimum(P, c, A, b, lower, upper, G=None, h=None):
    """The x that minimises x'P x / 2 + c'x with A x = b, G x <= h and the bounds, by PIQP."""
    import piqp

    solver = piqp.DenseSolver()
    solver.settings.eps_abs = solver.settings.eps_duality_gap_abs = 1e-11
    solver.settings.eps_rel = solver.settings.eps_duality_gap_rel = 0
    P, A, G = (None if array is None else np.asfortranarray(array, float) for array in (P, A, G))
    solver.setup(P, c, A, np.array(b, float), G, None, h, lower + 0 * c, upper + 0 * c)
    assert solver.solve() == piqp.PIQP_SOLVED
    return solver.result.x.copy()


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
