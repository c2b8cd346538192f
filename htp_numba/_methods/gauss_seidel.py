"""Projected Gauss-Seidel sweeps, for a sparse M whose diagonal amply outweighs the rest (Cryer, 1971).

Each sweep then lowers the error by at least that margin, whatever the bounds and the units of q are.
"""

import numpy as np

from .._compile import Floats, Indices, kernel
from .._core.attempt import Attempt
from .._core.box import bounds, project
from .._core.knowledge import Knowledge
from .._core.lcp import EXACT, UNDERFLOW, Lcp
from .._core.structure import structure_of
from .._matrix.base import Matrix
from .._matrix.csr import Csr

AMPLE_MARGIN = 0.05  # With a smaller margin, the sweeps cost more than a factorisation or multigrid.
_MAX_FULL_SWEEPS = 700  # They give 16 digits at that margin.
_MAX_INNER_SWEEPS = 8  # after each, over the variables between their bounds
_SETTLED = 0.25 * EXACT  # x has settled once no move changes its row by more than this share of the scale.


def has_ample_margin(matrix: Matrix) -> bool:
    return matrix.once(structure_of).margin >= AMPLE_MARGIN


@kernel
def _sweep(matrix: Csr, lcp: Lcp, x: Floats, members: Indices) -> bool:
    """Update each of these variables in turn, and say whether x has settled."""
    (data, indices, indptr), (q, box, diagonal, _, _), moves = matrix, lcp, 0
    for i in members:
        w, scale = q[i], abs(q[i])
        for p in range(np.uint64(indptr[i]), np.uint64(indptr[i + 1])):
            term = data[p] * x[indices[p]]
            w, scale = w + term, scale + abs(term)
        (lower, upper), value = bounds(box, i), x[i] - w / diagonal[i]
        value = project(value if abs(value) > UNDERFLOW else 0.0, lower, upper)
        x[i], moves = value, moves + (abs(value - x[i]) * diagonal[i] > _SETTLED * scale)
    return moves == 0


def run_gauss_seidel(attempt: Attempt) -> None:
    problem, budget, everything = attempt.problem, attempt.budget, np.arange(attempt.problem.n)
    x = problem.clip(np.zeros(problem.n) if attempt.start is None else attempt.start)

    def settles(members: Indices) -> bool:
        budget.check()
        budget.spend(1)
        return _sweep(problem.matrix.storage, problem.lcp, x, members)

    try:
        for number in range(_MAX_FULL_SWEEPS):
            if settles(everything[::-1].copy() if number % 2 else everything):
                break
            between = np.flatnonzero((problem.lower < x) & (x < problem.upper))
            for _ in range(min(number, _MAX_INNER_SWEEPS)):
                if settles(between):
                    break
    finally:  # also when a limit strikes, so that the work is not lost
        attempt.offer(attempt.snapped(x), Knowledge.SPARSEST)
