"""The problem as the methods hold it: in blocks of 3 by 3, scaled to a diagonal of about 1.

A contact in the plane gets a third entry, which stays zero.
"""

import math
from typing import NamedTuple

import numpy as np

from .._compile import Floats, Indices, helper, intp, kernel
from .._core.connections import term_scratch
from .._matrix.primitives import Storage, row_terms


class Contacts(NamedTuple):
    """Contact c has the blocks starts[c]:starts[c + 1], with the diagonal one first. x is units * r."""

    starts: Indices
    columns: Indices
    blocks: Floats
    q: Floats  # like r, u and `units`, with a row for each contact
    mu: Floats
    units: Floats

    @property
    def kind(self) -> str:
        return "contacts"


@helper
def contacts_of(matrix: Storage, q: Floats, mu: Floats) -> Contacts:
    count, dimension, ones = len(mu), len(q) // len(mu), np.empty(len(q))
    for i in range(len(q)):
        ones[i] = 1.0
    (_, support, operand, terms), places = term_scratch(matrix, ones), np.zeros(count, np.intp)
    starts, columns = np.zeros(count + 1, np.int32), np.empty(0, np.int32)
    blocks, filled = np.empty((0, 3, 3)), 0
    for is_counted in (False, True):
        if is_counted:
            columns, blocks, filled = np.empty(filled, np.int32), np.zeros((filled, 3, 3)), 0
        for c in range(count):
            places[c] = -1
        for c in range(count):
            first, places[c], filled = filled, filled, filled + 1
            for a in range(dimension):
                for k in range(row_terms(matrix, ones, support, operand, dimension * c + a, terms)):
                    other = terms.columns[k] // 3 if dimension == 3 else terms.columns[k] // 2
                    if places[other] < first:
                        places[other], filled = filled, filled + 1
                    if is_counted:
                        columns[places[other]] = other
                        blocks[places[other], a, terms.columns[k] - dimension * other] += terms.values[k]
            if is_counted:
                columns[first], starts[c + 1] = c, filled
    contacts = Contacts(starts, columns, blocks, np.zeros((count, 3)), np.empty(count), np.empty((count, 3)))
    _scale(contacts, q, mu)
    return contacts


@kernel
def _scale(contacts: Contacts, given_q: Floats, given_mu: Floats) -> None:
    (starts, columns, blocks, q, mu, units), largest = contacts, 0.0
    dimension = len(given_q) // len(mu)
    for c in range(len(mu)):
        largest = max(largest, blocks[starts[c], 0, 0])
    for c in range(len(mu)):
        own = blocks[starts[c]]
        normal = own[0, 0] if own[0, 0] > 0.0 else largest if largest > 0.0 else 1.0
        # The larger eigenvalue of the tangential block, so that a projected step of length 1 is safe.
        tangent = (own[1, 1] + own[2, 2]) / 2 + math.hypot(
            (own[1, 1] - own[2, 2]) / 2, (own[1, 2] + own[2, 1]) / 2
        )
        units[c, 0] = 1 / math.sqrt(normal)
        units[c, 1] = units[c, 2] = 1 / math.sqrt(tangent if tangent > 0.0 else normal)
        mu[c] = given_mu[c] * units[c, 0] / units[c, 1]
        for a in range(dimension):
            q[c, a] = units[c, a] * given_q[dimension * c + a]
    for c in range(len(mu)):
        for p in range(starts[c], starts[c + 1]):
            for a in range(3):
                for b in range(3):
                    blocks[p, a, b] *= units[c, a] * units[columns[p], b]
        if dimension == 2:
            blocks[starts[c], 2, 2] = 1.0


@helper
def velocity(contacts: Contacts, r: Floats, c: int) -> tuple[float, float, float]:
    starts, columns, blocks, q, _, _ = contacts
    u0, u1, u2 = q[c, 0], q[c, 1], q[c, 2]
    for p in range(np.uint64(starts[c]), np.uint64(starts[c + 1])):
        j = np.uint32(columns[p])
        r0, r1, r2 = r[j, 0], r[j, 1], r[j, 2]
        u0 += blocks[p, 0, 0] * r0 + blocks[p, 0, 1] * r1 + blocks[p, 0, 2] * r2
        u1 += blocks[p, 1, 0] * r0 + blocks[p, 1, 1] * r1 + blocks[p, 1, 2] * r2
        u2 += blocks[p, 2, 0] * r0 + blocks[p, 2, 1] * r1 + blocks[p, 2, 2] * r2
    return u0, u1, u2


@kernel
def fill_velocities(contacts: Contacts, r: Floats, u: Floats) -> None:
    for c in range(len(r)):
        u[c, 0], u[c, 1], u[c, 2] = velocity(contacts, r, intp(c))


@kernel
def combine(a: Floats, factor: float, b: Floats, out: Floats) -> None:
    """Write a + factor * b to `out`."""
    for c in range(len(a)):
        for k in range(3):
            out[c, k] = a[c, k] + factor * b[c, k]
