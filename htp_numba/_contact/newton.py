"""One proximal step: the problem with W + weight * I around a centre, by semismooth Newton steps.

They are taken on the function of Alart and Curnier (1991), which is zero exactly where both laws hold.
"""

import math

import numpy as np

from .._compile import Floats, helper, kernel, link
from .blocks import Contacts, combine, fill_velocities
from .elimination import Elimination, factor, substitute

_MAX_NEWTON_STEPS = 8  # in one proximal step
_MAX_HALVINGS = 8
_GAIN = 0.1  # A proximal step must lower its function by this factor.
_SUFFICIENT = 1e-4  # A step must achieve this share of the expected decrease (Armijo).


@kernel
def _function(mu: Floats, r: Floats, u: Floats, rho: float, out: Floats) -> float:
    """Write Alart and Curnier's function to `out`, and return its length."""
    total = 0.0
    for c in range(len(r)):
        normal, t1, t2 = max(r[c, 0] - rho * u[c, 0], 0.0), r[c, 1] - rho * u[c, 1], r[c, 2] - rho * u[c, 2]
        length, radius = math.sqrt(t1 * t1 + t2 * t2), mu[c] * normal
        kept = radius / length if length > radius else 1.0
        out[c, 0], out[c, 1], out[c, 2] = r[c, 0] - normal, r[c, 1] - kept * t1, r[c, 2] - kept * t2
        total += out[c, 0] ** 2 + out[c, 1] ** 2 + out[c, 2] ** 2
    return math.sqrt(total)


@kernel
def _slopes(mu: Floats, r: Floats, u: Floats, rho: float, weight: float, A: Floats, B: Floats) -> None:
    """Write B = rho D and A = I - D + weight B, where D is the projection's slope. B is zero on entry."""
    for c in range(len(r)):
        normal, t1, t2 = r[c, 0] - rho * u[c, 0], r[c, 1] - rho * u[c, 1], r[c, 2] - rho * u[c, 2]
        length, radius = math.sqrt(t1 * t1 + t2 * t2), mu[c] * normal
        if normal > 0.0 and length < radius:
            B[c, 0, 0] = B[c, 1, 1] = B[c, 2, 2] = rho
        elif normal > 0.0:
            e1, e2, kept = (
                (t1 / length, t2 / length, rho * radius / length) if length > 0.0 else (0.0, 0.0, 0.0)
            )
            B[c, 0, 0], B[c, 1, 0], B[c, 2, 0] = rho, rho * mu[c] * e1, rho * mu[c] * e2
            B[c, 1, 1], B[c, 2, 2] = kept * e2 * e2, kept * e1 * e1
            B[c, 1, 2] = B[c, 2, 1] = -kept * e1 * e2
        for a in range(3):
            for b in range(3):
                A[c, a, b] = (a == b) + (weight - 1 / rho) * B[c, a, b]


@kernel
def _keep_open(B: Floats, values: Floats, known: Floats) -> None:
    """The step of an open contact needs no equations: it is minus its value of the function."""
    for c in range(len(B)):
        for a in range(3):
            known[c, a] = 0.0 if B[c, 0, 0] != 0.0 else values[c, a]


@kernel
def _subtract_known(B: Floats, effect: Floats, q: Floats, values: Floats) -> None:
    for c in range(len(B)):
        for a in range(3):
            for b in range(3):
                values[c, a] -= B[c, a, b] * (effect[c, b] - q[c, b])


@helper
def _newton_step(
    contacts: Contacts, system: Elimination, r: Floats, u: Floats, rho: float, weight: float, values: Floats
) -> int:
    """Overwrite the function's values with minus the step. Return the products of blocks."""
    count = len(r)
    A, B, known = np.empty((count, 3, 3)), np.zeros((count, 3, 3)), np.empty((count, 3))
    effect = np.empty((count, 3))
    _slopes(contacts.mu, r, u, rho, weight, A, B)
    _keep_open(B, values, known)
    fill_velocities(contacts, known, effect)
    _subtract_known(B, effect, contacts.q, values)
    products = factor(contacts, system, A, B)
    substitute(system, values)
    return products


@link
def proximal_step(contacts: Contacts, system: Elimination, r: Floats, weight: float) -> tuple[bool, int, int]:
    """Move r, the centre, if the step succeeds. Return that, the Newton steps and the products."""
    vectors, rho, products = np.empty((7, len(r), 3)), 1 / math.sqrt(weight), 0
    point, u, step = vectors[0], vectors[1], vectors[2]
    change, trial, trial_u = vectors[3], vectors[4], vectors[5]
    values = vectors[6]
    combine(r, 0.0, r, point)
    fill_velocities(contacts, point, u)
    first = size = _function(contacts.mu, point, u, rho, step)
    for done in range(1, _MAX_NEWTON_STEPS + 1):
        products += _newton_step(contacts, system, point, u, rho, weight, step)
        fill_velocities(contacts, step, change)
        combine(change, -1.0, contacts.q, change)
        combine(change, weight, step, change)
        length, found = 2.0, np.inf
        for _ in range(_MAX_HALVINGS):
            length /= 2
            combine(point, -length, step, trial)
            combine(u, -length, change, trial_u)
            found = _function(contacts.mu, trial, trial_u, rho, values)
            if found <= (1 - _SUFFICIENT * length) * size:
                break
        if not found < np.inf:
            return False, done, products
        point, trial, u, trial_u, step, values, size = trial, point, trial_u, u, values, step, found
        if size <= _GAIN * first:
            combine(point, 0.0, point, r)
            return True, done, products
    return False, _MAX_NEWTON_STEPS, products
