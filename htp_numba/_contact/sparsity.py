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
from .._sparsify.feasible_set import EXACT_RADIUS, FeasibleSet, unit_rows
from .._sparsify.fitting.fitter import Fitter
from .._sparsify.fitting.rectangular import rectangular

_PYRAMID_EDGES = 8  # One of them lies along the friction that the contact has.
_AT_REST = 1e3  # A contact sticks if its speed is below this many times tol |q|.


def _rays(x: Floats, w: Floats, mu: Floats, rest: float) -> tuple[Any, Indices]:
    """A column with a normal entry of 1 for each ray, and the contact that it belongs to."""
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
    return sp.csc_array((values.ravel(), rows.ravel(), starts), (count * dimension, len(owners))), owners


def same_velocities(
    W: Any, q: Floats, mu: Floats, x: Floats, tol: float, budget: Budget
) -> tuple[FeasibleSet, Any]:
    """Describe the amounts of the rays that give the same velocities as x. Also return the rays.

    W is a CSR array.
    """
    shape = len(mu), -1
    rays, owners = _rays(
        x.reshape(shape), (W @ x + q).reshape(shape), mu, _AT_REST * tol * np.hypot.reduce(q)
    )
    rows = unit_rows(W)[0]
    fitter = Fitter(rectangular(rows @ rays), rows @ x, ORTHANT, budget)
    return FeasibleSet(fitter, EXACT_RADIUS * fitter.size, owners=owners), rays
