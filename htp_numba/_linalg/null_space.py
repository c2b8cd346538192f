"""Null vectors of a large block of nearly full rank, by inverse iteration."""

import numpy as np

from .._compile import Floats
from .._core.budget import Budget
from .._core.memory import TooLarge, require_memory
from .._matrix.base import Matrix
from .plan import Plan
from .row_space import RANK_TOLERANCE, Submatrix, orthonormal

_SHIFT = 1e-9  # Each step shrinks what is not null by this shift over its singular value.
_STEPS = 4  # So many steps leave only the null vectors.
_FIRST_WIDTH = 8  # The first batch has so many vectors.
_GROWTH = 4  # Each batch multiplies the number of vectors by this.
_SURVIVED = 1e-3  # A direction that was null keeps a length of about 1, and the others fall below this.
_SOLVES_COST = 1e10  # One batch may take so many nominal nanoseconds.
_SOLVES_PER_FACTORING = 30  # So many solves cost as much as a factorisation.
_SVD_COST = 0.5  # An SVD takes so many nominal nanoseconds for a row, times the width squared.


def null_vectors(block: Matrix, plan: Plan, columns: Submatrix, budget: Budget) -> tuple[Floats, bool]:
    """Orthonormal rows v with block v = 0 and columns v = 0, and whether they are all that there are."""
    k = block.n
    solve = plan.factor(np.full(k, max(_SHIFT, plan.regularisation)), budget)
    if solve is None:
        raise TooLarge(f"a singular block of order {k} could not be factored")
    rng, found, width = np.random.default_rng(0), np.empty((0, k)), _FIRST_WIDTH
    while True:
        probes = rng.standard_normal((width, k))
        for probe in probes:
            budget.check_time()
            for _ in range(_STEPS):
                probe -= solve(block.dot(probe))
        probes -= (probes @ found.T) @ found
        fresh = orthonormal(orthonormal(probes, _SURVIVED), _SURVIVED)
        found, is_all = np.vstack([found, fresh]), len(fresh) < width
        width = _GROWTH * len(found) - len(found)
        cost = width * (_STEPS * plan.cost / _SOLVES_PER_FACTORING + _SVD_COST * k * width)
        if is_all or cost > _SOLVES_COST:
            break
        require_memory(32.0 * k * (len(found) + width), f"{width} null vectors of length {k}")
    if not len(found):
        return found, is_all
    # Other rows of M may still tell some of them from zero.
    lengths = np.linalg.norm(columns.dot(rng.standard_normal((k, _FIRST_WIDTH))), axis=1, keepdims=True)
    images = columns.dot(found.T) / np.where(lengths > 0, lengths, 1.0)
    budget.require_time(_SVD_COST * images.size * len(found), f"sorting {len(found)} null vectors")
    _, values, directions = np.linalg.svd(np.linalg.qr(images, mode="r"))
    return directions[values <= RANK_TOLERANCE] @ found, is_all
