"""Solutions with fewer loaded contacts, which exist where W is singular.

At fixed velocities a sliding contact's impulse lies on a ray, and a sticking one's anywhere in its cone.
Reweighted linear programs choose among these rays and the edges of pyramids inside those cones.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._compile import Floats, Indices, off_the_clock
from .._core.budget import Budget

_ROUNDS, _SMALLEST_WEIGHED = 4, 0.1  # and the share of the mean load that is added to each
_EDGES = 8  # of a pyramid; one of them lies along the friction that the contact has
_AT_REST, _UNLOADED = 1e3, 1e-9  # a speed in units of tol * |q|, and a share of the largest load
_LP_SECONDS = 20.0


def _rays(x: Floats, w: Floats, mu: Floats, rest: float) -> tuple[Any, Indices]:
    """A column with a normal entry of 1 for each ray, and the contact that it belongs to."""
    count, dimension = x.shape
    speeds, friction = np.linalg.norm(w[:, 1:], axis=1), x[:, 1:]
    is_closed = (x[:, 0] > 0) | (w[:, 0] <= rest)
    sliding, sticking = (np.flatnonzero(is_closed & is_so) for is_so in (speeds > rest, speeds <= rest))
    edges = _EDGES if dimension == 3 else 2
    first = np.arctan2(friction[sticking, -1] * (dimension == 3), friction[sticking, 0])
    angles = (first[:, None] + 2 * np.pi * np.arange(edges) / edges).ravel()
    owners = np.r_[sliding, np.repeat(sticking, edges)]
    headings = np.r_[
        -w[sliding, 1:] / speeds[sliding, None], np.c_[np.cos(angles), np.sin(angles)][:, : dimension - 1]
    ]
    values = np.c_[np.ones(len(owners)), mu[owners, None] * headings]
    rows = dimension * owners[:, None] + np.arange(dimension)
    starts = dimension * np.arange(len(owners) + 1)
    return sp.csc_array((values.ravel(), rows.ravel(), starts), (count * dimension, len(owners))), owners


def sparser_impulses(
    W: Any, q: Floats, mu: Floats, x: Floats, tol: float, effort: float, budget: Budget
) -> Iterator[Floats]:
    """Yield sparser impulses that give about the same velocities as x. W is a CSR array."""
    with off_the_clock():
        from scipy.optimize import linprog

    shape, size = (len(mu), -1), np.abs(x).max()
    rays, owners = _rays(x.reshape(shape), (W @ x + q).reshape(shape), mu, _AT_REST * tol * np.linalg.norm(q))
    lengths = abs(W).sum(axis=1)
    rows = sp.diags_array(1 / np.where(lengths > 0, lengths, 1.0)) @ W
    equations, sides, loads = rows @ rays, rows @ x / size, x[:: len(x) // len(mu)] / size
    for _ in range(int(effort * _ROUNDS)):
        budget.check_time()
        weights = 1 / (loads + _SMALLEST_WEIGHED * loads[loads > 0].mean())
        options = {"time_limit": min(_LP_SECONDS, budget.seconds_left)}
        if not (found := linprog(weights[owners], A_eq=equations, b_eq=sides, options=options)).success:
            return
        amounts, before = np.where(found.x > _UNLOADED * found.x.max(), found.x, 0.0), loads
        loads = np.bincount(owners, amounts, len(mu)).astype(float)
        yield size * (rays @ amounts)
        if np.allclose(loads, before) or not loads.any():
            return
