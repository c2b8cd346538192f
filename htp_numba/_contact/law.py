"""Signorini's and Coulomb's laws, and the residual by which alone a contact problem counts as solved."""

import math

import numpy as np

from .._compile import Floats, helper, kernel, link
from .._core.lcp import EPS
from .._matrix.primitives import Storage, multiply, new_operand
from .blocks import Contacts


@helper
def onto_disc(a: float, b: float, radius: float) -> tuple[float, float]:
    square = a * a + b * b
    factor = radius / math.sqrt(square) if square > radius * radius else 1.0
    return factor * a, factor * b


@helper
def onto_cone(normal: float, a: float, b: float, mu: float) -> tuple[float, float, float]:
    tangent = math.sqrt(a * a + b * b)
    if tangent <= mu * normal and normal >= 0.0:
        return normal, a, b
    edge = max(normal + mu * tangent, 0.0) / (1 + mu * mu)
    factor = mu * edge / tangent if tangent > 0.0 else 0.0
    return edge, factor * a, factor * b


@helper
def _squared_miss(r0: float, r1: float, r2: float, u0: float, u1: float, u2: float, mu: float) -> float:
    """The squared error of r = P(r - u - (mu |u_T|, 0, 0)).

    A huge r could hide u in its rounding, so that counts too.
    """
    p0, p1, p2 = onto_cone(r0 - u0 - mu * math.sqrt(u1 * u1 + u2 * u2), r1 - u1, r2 - u2, mu)
    return (r0 - p0) ** 2 + (r1 - p1) ** 2 + (r2 - p2) ** 2 + (EPS * r0) ** 2


@kernel
def error_of(contacts: Contacts, r: Floats, u: Floats) -> float:
    """The field's measure (Acary, Bremond and Huber, 2018), as the larger of its values in two sets of units.

    In the caller's own units it compares impulses with velocities, and is lax where those differ in size.
    """
    (_, _, _, q, mu, units), scaled, given, scaled_q, given_q = contacts, 0.0, 0.0, 0.0, 0.0
    for c in range(len(r)):
        n, t, (r0, r1, r2) = units[c, 0], units[c, 1], (r[c, 0], r[c, 1], r[c, 2])
        (u0, u1, u2) = (u[c, 0], u[c, 1], u[c, 2])
        scaled += _squared_miss(r0, r1, r2, u0, u1, u2, mu[c])
        given += _squared_miss(n * r0, t * r1, t * r2, u0 / n, u1 / t, u2 / t, mu[c] * t / n)
        tangent = q[c, 1] ** 2 + q[c, 2] ** 2
        scaled_q = scaled_q + q[c, 0] ** 2 + tangent
        given_q = given_q + (q[c, 0] / n) ** 2 + tangent / (t * t)
    if not scaled + given < np.inf:
        return np.inf
    return 0.0 if scaled + given == 0.0 else math.sqrt(max(scaled / scaled_q, given / given_q))


@kernel
def settle(contacts: Contacts, r: Floats, u: Floats, out: Floats) -> None:
    """Put r inside its cones, with exact zeros at the contacts that open."""
    for c in range(len(r)):
        out[c, 0] = r[c, 0] if r[c, 0] > max(u[c, 0], 0.0) else 0.0
        out[c, 1], out[c, 2] = onto_disc(r[c, 1], r[c, 2], contacts.mu[c] * out[c, 0])


@link
def verify(matrix: Storage, contacts: Contacts, q: Floats, x: Floats, w: Floats) -> float:
    """Fill in w from the caller's own W and q, and return the residual."""
    count, dimension, units = len(contacts.mu), len(q) // len(contacts.mu), contacts.units
    r, u = np.zeros((count, 3)), np.zeros((count, 3))
    multiply(matrix, x, new_operand(matrix, len(x)), w, np.empty(len(x)), 1)
    for c in range(count):
        for a in range(dimension):
            w[dimension * c + a] += q[dimension * c + a]
            r[c, a], u[c, a] = x[dimension * c + a] / units[c, a], w[dimension * c + a] * units[c, a]
    return error_of(contacts, r, u)
