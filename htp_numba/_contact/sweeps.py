"""Gauss-Seidel sweeps over the contacts (Jourdan, Alart and Jean, 1998)."""

from .._compile import Floats, intp, kernel
from .blocks import Contacts, velocity
from .law import onto_disc

_STEPS_PER_CONTACT = 2  # They cost little beside finding its velocity.


@kernel
def sweep(contacts: Contacts, r: Floats) -> None:
    starts, blocks, mu = contacts.starts, contacts.blocks, contacts.mu
    for c in range(len(r)):
        (u0, u1, u2), r0, r1, r2, p = velocity(contacts, r, intp(c)), r[c, 0], r[c, 1], r[c, 2], starts[c]
        if not (r0 > 0.0 or u0 < 0.0 or r1 != 0.0 or r2 != 0.0):  # it is open, and stays so
            continue
        for _ in range(_STEPS_PER_CONTACT):
            d0 = max(-u0, -r0)
            r0, u0, u1 = r0 + d0, u0 + blocks[p, 0, 0] * d0, u1 + blocks[p, 1, 0] * d0
            u2 = u2 + blocks[p, 2, 0] * d0
            t1, t2 = onto_disc(r1 - u1, r2 - u2, mu[c] * r0)
            d1, d2, r1, r2 = t1 - r1, t2 - r2, t1, t2
            u0 += blocks[p, 0, 1] * d1 + blocks[p, 0, 2] * d2
            u1 += blocks[p, 1, 1] * d1 + blocks[p, 1, 2] * d2
            u2 += blocks[p, 2, 1] * d1 + blocks[p, 2, 2] * d2
        r[c, 0], r[c, 1], r[c, 2] = r0, r1, r2


@kernel
def extrapolate(before: Floats, direction: Floats, previous: float, r: Floats) -> float:
    """Add to a sweep's change a share of the earlier ones, as conjugate gradients do.

    Return the squared length of the change. If it has grown, the direction starts afresh.
    """
    size = 0.0
    for c in range(len(r)):
        for a in range(3):
            size += (r[c, a] - before[c, a]) ** 2
    share = size / previous if size < previous else 0.0
    for c in range(len(r)):
        for a in range(3):
            direction[c, a] = share * direction[c, a] + (r[c, a] - before[c, a])
            r[c, a] = before[c, a] = before[c, a] + direction[c, a]
    return size
