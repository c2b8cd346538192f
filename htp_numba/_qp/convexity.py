"""Whether P is positive semidefinite."""

import contextlib
from typing import Any

import numpy as np
from scipy.linalg import lapack
from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, eigsh

from .._compile import Flags, Floats
from .._core.budget import Budget, OutOfTime
from .._linalg import ldu
from .._linalg.dense import dense_cost
from .._linalg.sparse import diagonal_order, sparse_cost, suits_ldu
from .._matrix.csr import SparseMatrix, csr_storage, from_scipy
from .assembly import Block

ROUNDING = 1e-10  # The rounding of float64 may take this share from the diagonal.
FEW_DIGITS = 1e-4  # Data with few digits may lack this share of it.
_ZERO_DIAGONAL = 1e-200  # This pivot makes any other entry of its row fail.
_DENSE_ORDER = 10_000  # A sparse P of higher order is not written out.
_MAX_LANCZOS_RESTARTS = 100


def is_convex(P: Block, allowance: float, budget: Budget, members: Flags | None = None) -> bool:
    """Whether P, or its block on `members`, is definite once its diagonal has grown by this share."""
    n, held = P.rows, 0.0 if members is None else np.where(members, 0.0, np.inf)
    if len(P.indptr):
        matrix = SparseMatrix(csr_storage(P.data[: P.indptr[-1]], P.indices[: P.indptr[-1]], P.indptr))
        if suits_ldu(matrix, budget):
            _require_time(budget, sparse_cost(ordering := diagonal_order(matrix, budget)))
            factors = ldu.analyse(matrix.storage, ordering.order, True)
            diagonal = np.empty(n)
            diagonal[factors.order] = factors.diagonal
            return bool(ldu.factor(factors, allowance * np.abs(diagonal) + _ZERO_DIAGONAL + held) > 0)
        if n > _DENSE_ORDER:
            return _least_eigenvalue(matrix.sparse, members, budget) > -allowance
    _require_time(budget, dense_cost(n) / 2)
    array = P.to_scipy().toarray() if len(P.indptr) else P.data.reshape(n, n).copy()
    array = array if members is None else array[np.ix_(members, members)]
    array.flat[:: len(array) + 1] += allowance * np.abs(array.diagonal()) + _ZERO_DIAGONAL
    return not len(array) or lapack.dpotrf(array.T, clean=False, overwrite_a=True)[1] == 0


def _require_time(budget: Budget, cost: float) -> None:
    """A brief test is made even if time is up, so that a P that is not convex is still an error."""
    if not budget.can_pay(cost):
        raise OutOfTime(f"the test of convexity needs about {cost * 1e-9:.2g} s")


def _least_eigenvalue(array: Any, members: Flags | None, budget: Budget) -> float:
    """Estimate it for a P with a unit diagonal that is too large to factor.

    Only a clearly negative one is found.
    """
    diagonal = np.abs(array.diagonal())
    scales = (1.0 if members is None else members) / np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
    scaled = from_scipy(array).scaled(scales, scales).sparse
    first = np.random.default_rng(0).normal(size=len(scales))

    def product(x: Floats) -> Floats:
        budget.check_time()
        return scaled @ x

    operator = LinearOperator(scaled.shape, product, dtype=float)
    with contextlib.suppress(ArpackNoConvergence):
        return float(eigsh(operator, 1, which="SA", v0=first, tol=1e-2, maxiter=_MAX_LANCZOS_RESTARTS)[0][0])
    return 0.0
