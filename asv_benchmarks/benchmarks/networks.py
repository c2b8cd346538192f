"""Markets, traffic and stacked bodies: problems whose solutions are not planted, and mostly not unique."""

from typing import Any

import numpy as np
import scipy.sparse as sp


def _grid_incidence(side: int) -> Any:
    """A column for each street of a square grid: first those that run east, then those that run north."""
    step, same = sp.eye_array(side - 1, side, k=1) - sp.eye_array(side - 1, side), sp.eye_array(side)
    return sp.csr_array(sp.vstack([sp.kron(step, same), sp.kron(same, step)]).T)


def market(side: int, asymmetry: float = 0.0, seed: int = 0) -> tuple[Any, np.ndarray]:
    """Shipments and prices of two goods on a grid of towns. Each price acts on the demand for the other."""
    rng, streets, towns = np.random.default_rng(seed), _grid_incidence(side), side**2
    arrivals = sp.block_diag([sp.hstack([streets, -streets])] * 2)
    slopes = sp.kron([[1, asymmetry - 0.3], [-asymmetry - 0.3, 1]], sp.diags_array(rng.uniform(1, 3, towns)))
    M = sp.block_array([[None, -arrivals.T], [arrivals, slopes]], format="csr")
    return M, np.r_[rng.uniform(0.5, 2, arrivals.shape[1]), -rng.uniform(10, 90, 2 * towns)]


def traffic(side: int, trips: int, seed: int = 0) -> tuple[Any, np.ndarray]:
    """Wardrop's conditions: the flows on up to 12 routes for each trip, and then the time of each trip.

    Trips lead north-east. A street is also slowed a little by the traffic on the next one.
    """
    rng, count = np.random.default_rng(seed), 2 * side * (side - 1)
    routes = set()
    for trip in range(trips):
        start, moves = (
            rng.integers(side // 3, size=2),
            np.repeat([0, 1], rng.integers(3, 2 * side // 3 + 1, 2)),
        )
        for north in (rng.permutation(moves) for _ in range(12)):
            x, y = start[:, None] + [np.cumsum(1 - north) - (1 - north), np.cumsum(north) - north]
            routes.add((trip, *np.where(north, count // 2 + x * (side - 1) + y, x * side + y)))
    uses, serves = np.zeros((count, len(routes))), np.zeros((trips, len(routes)))
    for number, (trip, *streets) in enumerate(sorted(routes)):
        uses[streets, number] = serves[trip, number] = 1
    delays = np.diag(rng.uniform(0.02, 0.04, count)) + 0.005 * np.eye(count, k=1)
    M = np.block([[uses.T @ delays @ uses, -serves.T], [serves, np.zeros((trips, trips))]])
    return sp.csr_array(M), np.r_[rng.uniform(1, 1.3, count) @ uses, -rng.uniform(5, 20, trips)]


def transport(towns: int, seed: int = 0) -> dict[str, Any]:
    """The arguments of `solve_qp` for the cheapest plan between depots and shops, with three tariffs."""
    rng, ones, unit = np.random.default_rng(seed), np.ones((1, towns)), sp.eye_array(towns)
    stocks = rng.integers(2, 12, towns)
    orders = 1 + rng.multinomial(stocks.sum() - towns, rng.dirichlet(np.full(towns, 3.0)))
    A = sp.vstack([sp.kron(unit, ones), sp.kron(ones, unit)], format="csr")
    return {"P": None, "q": 1.0 + rng.integers(3, size=towns**2), "A": A, "b": np.r_[stocks, orders], "lb": 0}


def tower(boxes: int, seed: int = 0) -> tuple[Any, np.ndarray]:
    """The forces at the four lower corners of each box of a stack at rest, without friction."""
    offsets = np.random.default_rng(seed).uniform(-0.04, 0.04, (boxes, 1, 2))
    corners = np.broadcast_to([[0.5, 0.5], [-0.5, 0.5], [-0.5, -0.5], [0.5, -0.5]], (boxes, 4, 2))
    own, below = (sp.block_diag(list(np.insert(arms, 0, 1, 2))) for arms in (corners, corners + offsets))
    J = sp.csr_array(own - below @ sp.eye_array(3 * boxes, k=-3))
    return sp.csr_array(J @ sp.diags_array(np.tile([1.0, 6, 6], boxes)) @ J.T), J @ np.tile(
        [-0.1, 0, 0], boxes
    )
