"""A complete search over supports, by branch and bound, for tiny problems.

A node fixes x_i = 0 for some indices and admits others to the support, with w_i = 0.
Non-negative least squares tells whether any x, w >= 0 with w = M x + q is left.
"""

import numpy as np

from .._budget import TooLarge
from .._kernels.jit import Floats, Indices
from .attempt import Attempt
from .finish import offer_finished
from .tableau import dense_scaled_problem

MAX_ORDER = 64
_OPEN, _ZERO, _ADMITTED = range(3)
_FEASIBLE = 1e-9


def run_enumeration(attempt: Attempt, sparsest: bool, max_nodes: int = 50_000) -> None:
    """Find a solution, or with `sparsest` one that beats every other, within `max_nodes` nodes."""
    if attempt.problem.matrix.n > MAX_ORDER:
        raise TooLarge(f"a complete search is limited to order {MAX_ORDER}")
    M, q = dense_scaled_problem(attempt)
    n, sound = len(q), True
    system = np.hstack([-M, np.eye(n)])
    nodes: list[tuple[Indices, Floats | None]] = [(np.full(n, _OPEN), None)]
    for _ in range(max_nodes):
        if not nodes:
            attempt.searched_completely = sound
            return
        node, point = nodes.pop()
        record = np.count_nonzero(attempt.best.x) if attempt.solved else n + 1
        admitted = np.count_nonzero(node == _ADMITTED)
        if admitted >= record:
            continue
        if admitted == record - 1:
            node = np.where(node == _OPEN, _ZERO, node)
        allowed = np.concatenate([node != _ZERO, node != _ADMITTED])
        if point is None or point[~allowed].any():
            attempt.budget.check()
            attempt.budget.spend(1)
            point, trusted = _feasible_point(system, q, allowed)
            sound &= trusted
        if point is None:
            continue
        x, overlap = point[:n], np.minimum(point[:n], point[n:])
        if not overlap.any() and np.count_nonzero(x) < record:
            sound &= offer_finished(attempt, x, "enumeration")
            if attempt.solved and not sparsest:
                return
        urgency = np.where(node == _OPEN, overlap if overlap.any() else x, 0.0)
        if urgency.any():
            i = urgency.argmax()
            for choice in (_ZERO, _ADMITTED) if x[i] > point[n + i] else (_ADMITTED, _ZERO):
                child = node.copy()
                child[i] = choice
                nodes.append((child, point))


def _feasible_point(
    system: Floats, q: Floats, allowed: np.typing.NDArray[np.bool_]
) -> tuple[Floats | None, bool]:
    """(x, w) on the allowed columns, or None; and whether that answer can be trusted."""
    from scipy.optimize import nnls

    point = np.zeros(len(allowed))
    try:
        point[allowed] = nnls(system[:, allowed], q, maxiter=50 * len(q))[0]
    except RuntimeError:
        return None, False
    miss = np.abs(system @ point - q).max()
    if miss > _FEASIBLE * (1.0 + 1e-4 * point.max()):
        return None, bool(miss > 1e3 * _FEASIBLE)
    point[point < 1e-13 * point.max()] = 0.0
    return point, True
