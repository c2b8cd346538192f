"""Matrices with which every problem has exactly one solution, so that no search can gain."""

import numpy as np

from ..._compile import helper
from ..._core.connections import has_no_cycle
from ..._core.lcp import Lcp
from ..._core.structure import is_dominant
from ..._matrix.base import Matrix
from ..._matrix.primitives import Storage
from ..._methods.parts import is_triangular

_SAFE_SHIFT = 1e-6  # With a smaller share of M's diagonal in d, other points may pass for solutions.


def has_one_solution(matrix: Matrix) -> bool:
    """Whether M is seen to be a P-matrix: by dominance, as a triangle, or as diag(d) + U U' with d > 0."""
    if matrix.factors is not None:
        return matrix.once(_has_definite_factors)
    return is_dominant(matrix) or matrix.once(is_triangular)


def _has_definite_factors(matrix: Matrix) -> bool:
    assert matrix.factors is not None
    left, right, shift = matrix.factors
    return bool((shift > _SAFE_SHIFT * matrix.diagonal).all()) and np.array_equal(left, right)


@helper
def is_triangle(matrix: Storage, lcp: Lcp) -> bool:
    """Do `is_triangular` in compiled code."""
    for size in lcp.row_sizes:
        if not size > 0.0:
            return False
    return has_no_cycle(matrix, len(lcp.q))
