"""The span of a matrix's columns, by QR factorisation with column pivoting.

NumPy and SciPy each have a pool of BLAS threads, and the two spin against each other. The search
for sparser solutions takes half the time if it leaves SciPy's asleep, so small matrices go to a kernel.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg

from .._kernels.jit import Floats, Indices
from .._kernels.orthogonal import orthogonalise

_RANK_TOLERANCE = 1e-10
_SMALL_ENTRIES = 200_000


class Span(NamedTuple):
    """columns[:, order] = basis @ triangle, where the orthonormal basis has as many columns as the rank."""

    basis: Floats
    triangle: Floats
    order: Indices


def span_of(columns: Floats) -> Span:
    if columns.size > _SMALL_ENTRIES:
        basis, triangle, order = scipy.linalg.qr(columns, mode="economic", pivoting=True, check_finite=False)
        pivots = np.abs(triangle.diagonal())
        rank = np.count_nonzero(pivots > _RANK_TOLERANCE * pivots.max())
        return Span(basis[:, :rank], triangle[:rank], order)
    lines = np.array(columns.T, order="C")
    order, weights = np.arange(len(lines)), np.zeros((min(lines.shape), len(lines)))
    rank = orthogonalise(lines, np.einsum("ij,ij->i", lines, lines), order, weights, _RANK_TOLERANCE)
    return Span(lines[order[:rank]].T, weights[:rank, order], order)
