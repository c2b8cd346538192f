"""Solutions with fewer loaded contacts, which exist where W is singular.

At fixed velocities a sliding contact's impulse lies on a ray, and a sticking one's anywhere in its cone.
Reweighted linear programs choose among these rays and the edges of pyramids inside those cones.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._compile import Floats, Indices
from .._core.budget import Budget
from .._sparsify.steps.reweighting import reweighted_points

_EDGES = 8  # A pyramid has so many edges, one of which lies along the friction that the contact has.
_AT_REST = 1e3  # A contact sticks if its speed is below this many times tol |q|.


def _rays(x: Floats, w: Floats, mu: Floats, rest: float) -> tuple[Any, Indices]:
    """A column with a normal entry of 1 for each ray, and the contact that it belongs to."""
    count, dimension = x.shape
    speeds, friction = np.hypot.reduce(np.abs(w[:, 1:]), axis=1), x[:, 1:]
    is_closed = (x[:, 0] > 0) | (w[:, 0] <= rest)
    sliding, sticking = (np.flatnonzero(is_closed & is_so) for is_so in (speeds > rest, speeds <= rest))
    edges = _EDGES if dimension == 3 else 2
    first = np.arctan2(friction[sticking, 1] if dimension == 3 else 0.0, friction[sticking, 0])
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
    shape, size = (len(mu), -1), np.abs(x).max()
    rays, owners = _rays(
        x.reshape(shape), (W @ x + q).reshape(shape), mu, _AT_REST * tol * np.hypot.reduce(q)
    )
    lengths = abs(W).sum(axis=1)
    rows = sp.diags_array(1 / np.where(lengths > 0, lengths, 1.0)) @ W
    equations, loads = {"A_eq": rows @ rays, "b_eq": rows @ x / size}, x[:: len(x) // len(mu)] / size
    for amounts in reweighted_points(equations, owners, loads, effort, budget):
        yield size * (rays @ amounts)
