"""Solvers for (M + diag(shift)) x = b, whose memory and work are known before they start."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TypeAlias

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lapack
from scipy.sparse.linalg import splu

from .._budget import TooLarge, require_memory
from .._kernels.jit import Floats
from .._matrices import FactoredMatrix, Matrix, SparseMatrix
from .ordering import Ordering, order_for_factoring, order_for_pivoting

Solver: TypeAlias = Callable[[Floats], Floats]

DENSE_ORDER = 3000  # a sparse or factored matrix of higher order is never written out
MAX_COST = 2e10  # nominal nanoseconds for one factorisation
_CHOLESKY_ORDER = 500  # from here on, halving the work repays the test of symmetry
_MAX_FILL = 1.5e8
_MAX_SUPERLU_ENTRIES = 3e7  # its 32-bit workspace sizes overflow not far above
_SPARSE_COST = 0.45  # per multiply-add


class Plan(ABC):
    """A way to factor one matrix, of `cost` nominal nanoseconds."""

    cost: float
    # The smallest shift, beside entries of size 1, that makes a singular monotone matrix safe to factor.
    regularisation = 1e-11

    @abstractmethod
    def factor(self, shift: Floats) -> Solver | None:
        """None if a pivot is exactly zero."""


def plan_factoring(matrix: Matrix) -> Plan:
    """The cheapest plan; raises TooLarge if there is none."""
    n = matrix.n
    plan: Plan
    if isinstance(matrix, FactoredMatrix) and n > min(DENSE_ORDER, 500 + 4 * matrix.left.shape[1]):
        plan = _Woodbury(matrix)
    elif isinstance(matrix, SparseMatrix) and n > 200 and (n > DENSE_ORDER or matrix.entries < 0.1 * n * n):
        plan = _Sparse(matrix)
        if n <= DENSE_ORDER and (dense_cost(n) < plan.cost or plan.regularisation > Plan.regularisation):
            plan = _Dense(matrix)
    else:
        plan = _Dense(matrix)
    if plan.cost > MAX_COST:
        raise TooLarge(f"factoring a matrix of order {n} would take too long")
    return plan


def dense_cost(n: int) -> float:
    return 3e4 + n * n * (6.0 + 0.012 * n)


def require_room_for_copies(matrix: Matrix, order: int) -> None:
    """Before a block is copied in order to be factored."""
    if not isinstance(matrix, SparseMatrix | FactoredMatrix):
        require_memory(16.0 * order**2, f"a dense factorisation of order {order}")
        if dense_cost(order) > MAX_COST:
            raise TooLarge(f"factoring a matrix of order {order} would take too long")


def _damping(shift: Floats) -> Floats:
    """Scales that keep a row with a huge shift from serving as another column's pivot, and swamping it."""
    return 1 / np.sqrt(1 + shift)


class _Dense(Plan):
    def __init__(self, matrix: Matrix) -> None:
        self._matrix, self.cost = matrix, dense_cost(matrix.n)
        self._may_be_definite = matrix.n > _CHOLESKY_ORDER and matrix.is_symmetric

    def factor(self, shift: Floats) -> Solver | None:
        damping = _damping(shift)
        if self._may_be_definite:
            array, _ = self._column_major(shift, damping)
            triangle, failed = lapack.dpotrf(array, lower=True, clean=False, overwrite_a=True)
            if not failed:
                return lambda b: damping * lapack.dpotrs(triangle, damping * b, lower=True)[0]
            self._may_be_definite = False
        array, transposed = self._column_major(shift, damping)
        lu, pivots, zero_pivot = lapack.dgetrf(array, overwrite_a=True)
        if zero_pivot:
            return None
        return lambda b: damping * lapack.dgetrs(lu, pivots, damping * b, trans=int(transposed))[0]

    def _column_major(self, shift: Floats, damping: Floats) -> tuple[Floats, bool]:
        """A shifted copy that LAPACK can overwrite, and whether it is transposed."""
        array = self._matrix.toarray()
        if shift.any():
            array[np.diag_indices_from(array)] += shift
            array *= damping[:, None]
            array *= damping
        return (array.T, True) if array.flags.c_contiguous else (array, False)


def _sparse_cost(ordering: Ordering) -> float:
    return 3e5 + 800.0 * len(ordering.order) + 60.0 * ordering.entries + _SPARSE_COST * ordering.work


class _Sparse(Plan):
    def __init__(self, matrix: SparseMatrix) -> None:
        n = matrix.n
        if matrix.entries > _MAX_SUPERLU_ENTRIES:
            raise TooLarge(f"a sparse factorisation cannot take {matrix.entries} entries")
        # Row exchanges are more stable and fill more. A positive diagonal rarely needs them.
        positive = bool((matrix.diagonal > 0).all())
        ordering = None if positive else order_for_pivoting(matrix.magnitudes, _MAX_FILL)
        self._threshold = 0.01 if positive and n <= DENSE_ORDER else 0.0
        if ordering is not None and _sparse_cost(ordering) <= MAX_COST / 4:
            self._threshold = 0.1
        else:
            ordering = order_for_factoring(matrix.magnitudes, _MAX_FILL, MAX_COST / _SPARSE_COST)
            self.regularisation = Plan.regularisation if positive else 1e-7
        self._order, self.cost = ordering.order, _sparse_cost(ordering)
        if self.cost <= MAX_COST:
            require_memory(48.0 * ordering.entries, f"a sparse factorisation of order {n}")
        self._array = sp.csc_array(matrix.array[self._order][:, self._order])

    def factor(self, shift: Floats) -> Solver | None:
        order = self._order
        if not self._threshold and not (self._array.diagonal() + shift[order]).all():
            return None
        # SuperLU can crash on an exactly singular matrix. An uneven shift at rounding level rules that out.
        jitter = 4e-15 * np.random.default_rng(0).uniform(1, 2, len(order))
        shifted = sp.csc_array(self._array + sp.diags_array(shift[order] + jitter))
        damping = _damping(shift[order])
        shifted.data *= damping[shifted.indices] * np.repeat(damping, np.diff(shifted.indptr))
        try:
            factors = splu(
                shifted,
                permc_spec="NATURAL",
                diag_pivot_thresh=self._threshold,
                panel_size=4,
                relax=1,
                options={"SymmetricMode": True},
            )
        except RuntimeError:  # exactly singular
            return None

        def solve(b: Floats) -> Floats:
            x = np.empty_like(b)
            x[order] = damping * factors.solve(damping * b[order])
            return x

        return solve


class _Woodbury(Plan):
    regularisation = 1e-9

    def __init__(self, matrix: FactoredMatrix) -> None:
        self._matrix, rank = matrix, matrix.left.shape[1]
        self.cost = dense_cost(rank) + matrix.n * rank * (5.0 + 0.05 * rank)

    def factor(self, shift: Floats) -> Solver | None:
        matrix = self._matrix
        diagonal = matrix.shift + shift
        if not diagonal.all():
            return None
        if matrix.left.shape[1] == 0:
            return lambda b: b / diagonal
        left = matrix.left / diagonal[:, None]
        lu, pivots, zero_pivot = lapack.dgetrf(np.eye(left.shape[1]) + matrix.right.T @ left)
        if zero_pivot:
            return None
        return lambda b: b / diagonal - left @ lapack.dgetrs(lu, pivots, (b / diagonal) @ matrix.right)[0]


def factor_if_regular(matrix: Matrix, plan: Plan) -> Solver | None:
    """A solver for a well-scaled matrix, unless it is singular to working precision."""
    solve = plan.factor(np.zeros(matrix.n))
    if solve is None:
        return None
    probe = np.random.default_rng(0).standard_normal(matrix.n)
    error = np.abs(solve(matrix.dot(probe)) - probe).max()
    return solve if error < 1e-5 else None


def refine(matrix: Matrix, shift: Floats | float, solve: Solver, b: Floats, x: Floats, steps: int) -> Floats:
    """Improve x towards (M + diag(shift)) x = b, with a solver for a nearby matrix, while that helps."""
    residual = b - matrix.dot(x) - shift * x
    size = np.abs(residual).max()
    for step in range(steps):
        trial = x + solve(residual)
        residual = b - matrix.dot(trial) - shift * trial
        previous, size = size, np.abs(residual).max()
        if not np.isfinite(size) or (step > 0 and size > 4 * previous):
            break
        x = trial
        if step > 0 and not 1e-15 * np.abs(x).max() < size < 0.7 * previous:
            break
    return x
