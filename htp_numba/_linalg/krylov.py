"""Linear equations from products alone, in O(n) memory."""

from collections.abc import Callable

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg, gmres

from .._compile import Floats

_RESTART = 30  # vectors that GMRES keeps


def solve_by_products(
    product: Callable[[Floats], Floats], b: Floats, is_symmetric: bool, accuracy: float, max_products: int
) -> Floats:
    """Lower the residual by the factor `accuracy`, or as far as it gets.

    A symmetric matrix must be semidefinite.
    """
    operator, size = LinearOperator((len(b), len(b)), product, dtype=float), np.abs(b).max() or 1.0
    if is_symmetric:
        return size * cg(operator, b / size, rtol=accuracy, maxiter=max_products)[0]
    return (
        size
        * gmres(operator, b / size, rtol=accuracy, restart=_RESTART, maxiter=1 + max_products // _RESTART)[0]
    )
