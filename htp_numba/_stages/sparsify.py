"""From a verified solution to a sparser one. Every step is kept only if it verifies too."""

import numpy as np

from .._kernels.jit import Floats, Indices
from .._kernels.small_finish import NOISE
from .._kernels.uniqueness import TINY_ORDER
from . import enumeration
from .attempt import Attempt
from .continuation import search_face
from .face import Face
from .finish import without_noise
from .groups import loose_groups, tight_indices
from .reduction import reduced
from .scaling import Scaling, unit_diagonal

# Nominal nanoseconds for all groups together.
_REDUCTION_COST = 5e9
_SEARCH_COST = 1.5e9


def run_sparsify(attempt: Attempt) -> None:
    """Reduce the support, then search further if the caller wants that."""
    problem = attempt.serial_problem
    matrix = problem.matrix
    scaling = unit_diagonal(matrix, problem.q) if (matrix.diagonal > 0).all() else attempt.scaling
    _drop_noise(attempt, scaling)
    first = attempt.best
    support, tight = np.flatnonzero(first.x), tight_indices(problem, first)
    unique_nearby = attempt.independent and len(tight) == len(support)
    if not attempt.independent:
        _reduce(attempt, scaling, support)
    if not attempt.sparsify or _nonzeros(attempt) == 1:
        return
    if not unique_nearby:
        _search(attempt, scaling, tight)
    degenerate = len(tight) > _nonzeros(attempt)
    if attempt.method == "auto" and matrix.n <= enumeration.MAX_ORDER and _nonzeros(attempt) > 1:
        tiny = matrix.n <= TINY_ORDER
        if (tiny and degenerate) or not _is_monotone(attempt):
            enumeration.run_enumeration(attempt, sparsest=True, max_nodes=5000 if tiny else 300)


def _nonzeros(attempt: Attempt) -> int:
    return int(np.count_nonzero(attempt.best.x))


def _offer(attempt: Attempt, x: Floats, independent: bool = False) -> bool:
    if np.count_nonzero(x) >= _nonzeros(attempt):
        return False
    return attempt.offer(attempt.serial_problem.measure(x), attempt.found[1], independent)


def _drop_noise(attempt: Attempt, scaling: Scaling) -> None:
    for level in NOISE, 1e-13, 1e-15, 1e-17:
        if _offer(attempt, without_noise(attempt.best.x, scaling.units, level), attempt.independent):
            return


def _reduce(attempt: Attempt, scaling: Scaling, support: Indices) -> None:
    problem, budget, cost = attempt.serial_problem, attempt.budget, 0.0
    for group in loose_groups(problem.matrix, scaling, attempt.best, support, packed=True):
        face = Face(problem, attempt.best, group, budget)
        _offer(attempt, face.embedded(face.polished(reduced(face, face.x, budget))))
        cost += _overhead(attempt, face)
        if cost > _REDUCTION_COST:
            return


def _search(attempt: Attempt, scaling: Scaling, tight: Indices) -> None:
    problem, budget, cost = attempt.serial_problem, attempt.budget, 0.0
    for group in loose_groups(problem.matrix, scaling, attempt.best, tight, packed=False):
        if np.count_nonzero(attempt.best.x[group]) < 2:
            continue
        face = Face(problem, attempt.best, group, budget)
        cost += _overhead(attempt, face)
        for point, run_cost in search_face(face, budget, _SEARCH_COST - cost):
            cost += run_cost
            if point is not None and np.count_nonzero(point) < np.count_nonzero(face.x):
                point = face.polished(reduced(face, point, budget))
                if _offer(attempt, face.embedded(point)):
                    face.x = point
        if cost > _SEARCH_COST:
            return


def _overhead(attempt: Attempt, face: Face) -> float:
    return 4e6 + 20.0 * attempt.problem.matrix.n + 0.2 * len(face.x) ** 3


def _is_monotone(attempt: Attempt) -> bool:
    """In the caller's units or in balanced ones; either makes the solutions one convex set."""
    matrix = attempt.problem.matrix
    for scaling in unit_diagonal(matrix, attempt.problem.q), attempt.scaling:
        M = matrix.scaled(*scaling).toarray()
        if np.linalg.eigvalsh(M + M.T)[0] >= -1e-10 * np.abs(M).max():
            return True
    return False
