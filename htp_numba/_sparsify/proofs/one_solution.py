"""Matrices with which every problem has exactly one solution, so that no search can gain."""

import numpy as np

from ..._core.structure import is_dominant
from ..._matrix.base import Matrix

_SAFE_SHIFT = 1e-6  # With a smaller share of M's diagonal in d, other points may pass for solutions.


def has_one_solution(matrix: Matrix) -> bool:
    """Whether M is seen to be a P-matrix: by dominance, or as diag(d) + U U' with d > 0."""
    return is_dominant(matrix) if matrix.factors is None else matrix.once(_has_definite_factors)


def _has_definite_factors(matrix: Matrix) -> bool:
    assert matrix.factors is not None
    left, right, shift = matrix.factors
    return bool((shift > _SAFE_SHIFT * matrix.diagonal).all()) and np.array_equal(left, right)
