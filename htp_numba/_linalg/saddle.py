"""Equations with a sparse monotone M, all in compiled code.

A positive shift makes M + M' definite, so one order serves without pivoting (Golub and Van Loan, 1979).
If M is symmetric up to the signs of its rows, half of the factors suffice (Vanderbei, 1995).
"""

import math
from typing import NamedTuple

import numpy as np

from .._compile import Floats, helper, largest_magnitude, link, read_only
from .._core.budget import Budget
from .._core.structure import may_be_monotone, symmetrising_signs
from .._matrix.base import Matrix
from .._matrix.csr import Csr, extent, row_product
from . import ldu
from .sparse import diagonal_order, is_nearly_full, sparse_cost, suits_ldu

_SCALING_SWEEPS = 6
REGULARISATION = 1e-9  # With a smaller shift beside entries of 1, too many digits are lost without pivoting.
_SLOW = 0.5  # A step of refinement that lowers the residual by less is the last.


class Saddle(NamedTuple):
    """`matrix` is diag(signs units) M diag(units), which the signs make symmetric if any can."""

    matrix: Csr
    signs: Floats
    units: Floats
    factors: ldu.Factors
    cost: float  # of a factorisation

    @property
    def kind(self) -> str:
        return self.matrix.kind


def has_saddle_shape(matrix: Matrix) -> bool:
    """Whether a sparse M passes for monotone, without a factorisation."""
    if matrix.once(symmetrising_signs) is not None:
        return True
    return not is_nearly_full(matrix) and matrix.once(may_be_monotone)


def saddle_of(matrix: Matrix, budget: Budget) -> Saddle | None:
    """Analyse M for this solver. Return None if it has not the shape, or its factors are too full."""
    is_fit = has_saddle_shape(matrix) and suits_ldu(matrix, budget)
    return matrix.once(_analysed) if is_fit else None


def _analysed(matrix: Matrix) -> Saddle:
    signs, ordering = matrix.once(symmetrising_signs), diagonal_order(matrix, Budget())
    is_symmetric, signs = signs is not None, np.ones(matrix.n) if signs is None else signs
    units, values = np.ones(matrix.n), np.empty(matrix.entries)
    _equilibrate(matrix.storage, signs, units, values)
    scaled = Csr(read_only(values), *matrix.storage[1:])
    return Saddle(
        scaled, signs, units, ldu.analyse(scaled, ordering.order, is_symmetric), sparse_cost(ordering)
    )


@link
def _equilibrate(matrix: Csr, signs: Floats, units: Floats, values: Floats) -> None:
    """Bring the largest magnitude of each row and column near to 1 (Ruiz, 2001)."""
    n, (data, indices, indptr) = len(units), matrix
    largest = np.empty(n)
    for _ in range(_SCALING_SWEEPS):
        for i in range(n):
            size = 0.0
            for p in range(np.uint64(indptr[i]), np.uint64(indptr[i + 1])):
                size = max(size, abs(data[p]) * units[indices[p]])
            largest[i] = size * units[i]
        for i in range(n):
            units[i] /= math.sqrt(largest[i]) if largest[i] > 0.0 else 1.0
    for i in range(n):
        for p in range(*extent(matrix, i)):
            values[p] = signs[i] * units[i] * data[p] * units[indices[p]]


@link
def multiply(saddle: Saddle, x: Floats, out: Floats) -> None:
    """Write the scaled M times x to `out`."""
    for i in range(len(x)):
        out[i] = saddle.signs[i] * row_product(saddle.matrix, *extent(saddle.matrix, i), x)


@helper
def factor(saddle: Saddle, shift: Floats) -> bool:
    signed = np.empty(len(shift))
    for i in range(len(shift)):
        signed[i] = saddle.signs[i] * (shift[i] + REGULARISATION)
    ldu.factor(saddle.factors, signed)
    return True


@link
def solve(saddle: Saddle, shift: Floats, b: Floats, x: Floats, accuracy: float, refinements: int) -> int:
    """Refine towards the equations with this shift, until their residual is `accuracy` times b."""
    n, signs = len(b), saddle.signs
    residual, step = np.empty(n), np.empty(n)
    for i in range(n):
        residual[i] = signs[i] * b[i]
    ldu.substitute(saddle.factors, residual, x)
    aim, previous = accuracy * largest_magnitude(b) if refinements else 0.0, np.inf
    for done in range(refinements):
        multiply(saddle, x, step)
        for i in range(n):
            residual[i] = signs[i] * (b[i] - step[i] - shift[i] * x[i]) if shift[i] < np.inf else 0.0
        size = largest_magnitude(residual)
        if not aim < size < _SLOW * previous:
            return done
        previous = size
        ldu.substitute(saddle.factors, residual, step)
        for i in range(n):
            x[i] += step[i]
    return refinements
