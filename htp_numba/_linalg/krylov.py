"""Linear equations from products alone, in O(n) memory."""

from collections.abc import Callable

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg, gmres

from .._compile import Floats, Indices
from .._core.scaling import Scaling
from .._matrix.base import Matrix

_GMRES_RESTART = 30


def block_operator(
    matrix: Matrix, scaling: Scaling, rows: Indices, columns: Indices, before_product: Callable[[], object]
) -> LinearOperator:
    """The scaled M[rows, columns], by products with all of M."""
    weights, units = scaling.rows[rows], scaling.units[columns]

    def spread(values: Floats, places: Indices) -> Floats:
        before_product()
        whole = np.zeros(matrix.n)
        whole[places] = values
        return whole

    return LinearOperator(
        (len(rows), len(columns)),
        matvec=lambda x: weights * matrix.dot(spread(units * x, columns))[rows],
        rmatvec=lambda y: units * matrix.dot(spread(weights * y, rows), transposed=True)[columns],
        dtype=float,
    )


def solve_by_products(
    product: Callable[[Floats], Floats], b: Floats, is_symmetric: bool, accuracy: float, max_products: int
) -> Floats:
    """Lower the residual by the factor `accuracy`, or as far as it gets.

    A symmetric matrix must be semidefinite.
    """
    operator, size = LinearOperator((len(b), len(b)), product, dtype=float), np.abs(b).max() or 1.0
    if is_symmetric:
        return size * cg(operator, b / size, rtol=accuracy, maxiter=max_products)[0]
    restarts = 1 + max_products // _GMRES_RESTART
    return size * gmres(operator, b / size, rtol=accuracy, restart=_GMRES_RESTART, maxiter=restarts)[0]
