"""Null vectors of a large block of nearly full rank, by inverse iteration."""

from typing import NamedTuple

import numpy as np

from .._compile import Floats
from .._core.budget import Budget
from .._core.memory import TooLarge, require_memory
from .._matrix.base import Matrix
from .plan import Plan
from .row_space import RANK_TOLERANCE, Rows, affordable_rank, orthonormal

_SHIFT = 1e-9  # Each step shrinks what is not null by this shift over its singular value.
_INVERSE_ITERATIONS = 4  # enough to leave only the null vectors
_FIRST_BATCH_VECTORS = 8
_GROWTH = 4  # Each batch multiplies the number of vectors by this.
_SURVIVED = 1e-3  # A direction that was null keeps a length of about 1, and the others fall below this.
_MAX_BATCH_NS = 1e10
_SOLVES_PER_FACTORING = 30  # at equal cost
_SVD_NS_PER_FLOP = 0.5  # measured on tall blocks


class NullVectors(NamedTuple):
    vectors: Floats  # orthonormal rows v with block v = 0 and columns v = 0
    is_all: bool
    better_rank: int = 0  # If not 0, a basis of the rows up to this rank costs less than the other vectors.


def null_vectors(block: Matrix, plan: Plan, columns: Rows, budget: Budget, may_give_way: bool) -> NullVectors:
    k, vector_cost = block.n, _INVERSE_ITERATIONS * plan.cost / _SOLVES_PER_FACTORING
    solve = plan.factor(np.full(k, max(_SHIFT, plan.regularisation)), budget)
    if solve is None:
        raise TooLarge(f"a singular block of order {k} could not be factored")
    rng, found, width = np.random.default_rng(0), np.empty((0, k)), _FIRST_BATCH_VECTORS
    while True:
        probes = rng.standard_normal((width, k))
        for probe in probes:
            budget.check_time()
            for _ in range(_INVERSE_ITERATIONS):
                probe -= solve(block.dot(probe))
        nullity = np.square(probes).sum() / width  # the trace of the projection (Hutchinson, 1989)
        rank = affordable_rank(k, min(nullity * vector_cost, _MAX_BATCH_NS))
        if may_give_way and width < nullity and k - nullity < rank:
            return NullVectors(found[:0], False, rank)
        probes -= (probes @ found.T) @ found
        fresh = orthonormal(orthonormal(probes, _SURVIVED), _SURVIVED)
        found, is_all = np.vstack([found, fresh]), len(fresh) < width
        width = _GROWTH * len(found) - len(found)
        cost = width * (vector_cost + _SVD_NS_PER_FLOP * k * width)
        if is_all or cost > _MAX_BATCH_NS:
            break
        require_memory(32.0 * k * (len(found) + width), f"{width} null vectors of length {k}")
    if not len(found):
        return NullVectors(found, is_all)
    # Other rows of M may still tell some of them from zero.
    lengths = np.linalg.norm(
        columns.dot(rng.standard_normal((k, _FIRST_BATCH_VECTORS))), axis=1, keepdims=True
    )
    images = columns.dot(found.T) / np.where(lengths > 0, lengths, 1.0)
    budget.require_time(_SVD_NS_PER_FLOP * images.size * len(found), f"sorting {len(found)} null vectors")
    _, values, directions = np.linalg.svd(np.linalg.qr(images, mode="r"))
    return NullVectors(directions[values <= RANK_TOLERANCE] @ found, is_all)
