"""Solutions with fewer loaded contacts, which exist where W is singular.

At fixed velocities a sliding contact's impulse lies on a ray, and a sticking one's anywhere in its cone.
The search chooses among these rays and the edges of pyramids inside those cones.
"""

from typing import Any

import numpy as np
import scipy.sparse as sp

from .._compile import Floats, Indices
from .._core.box import ORTHANT
from .._core.budget import Budget
from .._sparsify.feasible_set import FeasibleSet, polyhedron, unit_rows

_PYRAMID_EDGES = 8  # One of them lies along the friction that the contact has.
_AT_REST = 1e3  # A contact sticks if its speed is below this many times tol |q|.


def _rays(x: Floats, w: Floats, mu: Floats, rest: float) -> tuple[Any, Indices, Floats]:
    """A column with a normal entry of 1 for each ray, the contact that it belongs to, and its amount in x."""
    count, dimension = x.shape
    speeds, friction = np.hypot.reduce(np.abs(w[:, 1:]), axis=1), x[:, 1:]
    is_closed = (x[:, 0] > 0) | (w[:, 0] <= rest)
    sliding, sticking = (np.flatnonzero(is_closed & is_so) for is_so in (speeds > rest, speeds <= rest))
    edges = _PYRAMID_EDGES if dimension == 3 else 2
    first = np.arctan2(friction[sticking, 1] if dimension == 3 else 0.0, friction[sticking, 0])
    angles = (first[:, None] + 2 * np.pi * np.arange(edges) / edges).ravel()
    owners = np.r_[sliding, np.repeat(sticking, edges)]
    headings = np.r_[
        -w[sliding, 1:] / speeds[sliding, None], np.c_[np.cos(angles), np.sin(angles)][:, : dimension - 1]
    ]
    values = np.c_[np.ones(len(owners)), mu[owners, None] * headings]
    rows = dimension * owners[:, None] + np.arange(dimension)
    starts = dimension * np.arange(len(owners) + 1)
    rays = sp.csc_array((values.ravel(), rows.ravel(), starts), (count * dimension, len(owners)))
    # A sticking contact's impulse is made of the edge along its friction and the opposite one.
    normal, amounts = x[sticking, 0], np.zeros((len(sticking), edges))
    along = np.hypot.reduce(np.abs(friction[sticking]), axis=1) / np.where(mu > 0, mu, np.inf)[sticking]
    amounts[:, edges // 2] = np.maximum(normal - along, 0) / 2
    amounts[:, 0] = normal - amounts[:, edges // 2]
    return rays, owners, np.r_[x[sliding, 0], amounts.ravel()]


def same_velocities(
    W: Any, q: Floats, mu: Floats, x: Floats, tol: float, budget: Budget
) -> tuple[FeasibleSet, Any, Floats]:
    """Describe the amounts of the rays that give the same velocities as x.

    Also return the rays, and the amounts that make up x. W is a CSR array.
    """
    shape = len(mu), -1
    rays, owners, amounts = _rays(
        x.reshape(shape), (W @ x + q).reshape(shape), mu, _AT_REST * tol * np.hypot.reduce(q)
    )
    return polyhedron(amounts, ORTHANT, unit_rows(W)[0] @ rays, None, budget, owners), rays, amounts
