"""The alternating direction method of multipliers, with the sliding speeds of the step before (de Saxce).

It is slow, but does not stall where Newton's method does.
"""

import math

import numpy as np

from .._compile import Floats, kernel, link
from .blocks import Contacts, fill_velocities
from .elimination import Elimination, factor, substitute
from .law import onto_cone


@kernel
def _fill_right_side(contacts: Contacts, r: Floats, u: Floats, penalty: float, b: Floats) -> None:
    """u stands for the velocity with its sliding term, which only the normal entry has."""
    for c in range(len(r)):
        for a in range(3):
            b[c, a] = penalty * r[c, a] + u[c, a] - contacts.q[c, a]
        b[c, 0] -= contacts.mu[c] * math.sqrt(u[c, 1] ** 2 + u[c, 2] ** 2)


@kernel
def _project(mu: Floats, free: Floats, penalty: float, r: Floats, u: Floats) -> None:
    for c in range(len(r)):
        z0, z1 = free[c, 0] - u[c, 0] / penalty, free[c, 1] - u[c, 1] / penalty
        z2 = free[c, 2] - u[c, 2] / penalty
        r[c, 0], r[c, 1], r[c, 2] = onto_cone(z0, z1, z2, mu[c])
        u[c, 0], u[c, 1] = penalty * (r[c, 0] - z0), penalty * (r[c, 1] - z1)
        u[c, 2] = penalty * (r[c, 2] - z2)


@link
def run_admm(contacts: Contacts, system: Elimination, r: Floats, penalty: float, steps: int) -> int:
    """Move r by `steps` steps of the method. Return the number of products of blocks."""
    count = len(r)
    A, B, u = np.zeros((count, 3, 3)), np.zeros((count, 3, 3)), np.empty((count, 3))
    free = np.empty((count, 3))
    fill_velocities(contacts, r, u)
    for c in range(count):
        u[c, 0] += contacts.mu[c] * math.sqrt(u[c, 1] ** 2 + u[c, 2] ** 2)
        for a in range(3):
            A[c, a, a], B[c, a, a] = penalty, 1.0
    products = factor(contacts, system, A, B)
    for _ in range(steps):
        _fill_right_side(contacts, r, u, penalty, free)
        substitute(system, free)
        _project(contacts.mu, free, penalty, r, u)
    return products + steps * (count + len(system.lower))
