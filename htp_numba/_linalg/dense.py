"""Dense factorisations, by LAPACK."""

import numpy as np
from scipy.linalg import blas, lapack

from .._compile import Floats, Indices
from .._core.budget import Budget
from .._core.memory import require_memory
from .._matrix.base import Matrix
from .plan import Plan, Solver, damping

_CHOLESKY_ORDER = 500  # From this order on, halving the work repays the test of symmetry.
_PANEL_COLUMNS = 512  # enough for BLAS to run at full speed
_TIME_SAFETY_FACTOR = 4.0  # for one call that cannot be interrupted


def dense_cost(n: int) -> float:
    return 3e4 + n * n * (6.0 + 0.012 * n)


class DensePlan(Plan):
    def __init__(self, matrix: Matrix) -> None:
        self._matrix, self.cost = matrix, dense_cost(matrix.n)
        self._may_be_definite = matrix.n > _CHOLESKY_ORDER and matrix.is_symmetric

    def factor(self, shift: Floats, budget: Budget) -> Solver | None:
        budget.check_time()
        require_memory(8.0 * len(shift) ** 2, f"a dense factorisation of order {len(shift)}")
        scales = damping(shift)
        at_once = _TIME_SAFETY_FACTOR * self.cost * 1e-9 < budget.seconds_left
        if self._may_be_definite and at_once:
            array, _ = self._column_major(shift, scales)
            triangle, failed = lapack.dpotrf(array, lower=True, clean=False, overwrite_a=True)
            if not failed:
                return lambda b: scales * lapack.dpotrs(triangle, scales * b, lower=True)[0]
            self._may_be_definite = False
        array, transposed = self._column_major(shift, scales)
        lu, pivots = lapack.dgetrf(array, overwrite_a=True)[:2] if at_once else lu_in_panels(array, budget)
        if not lu.diagonal().all():
            return None
        return lambda b: scales * lapack.dgetrs(lu, pivots, scales * b, trans=int(transposed))[0]

    def _column_major(self, shift: Floats, scales: Floats) -> tuple[Floats, bool]:
        """A shifted copy that LAPACK can overwrite, and whether it is transposed."""
        array = self._matrix.toarray()
        if shift.any():
            array[np.diag_indices_from(array)] += shift
            array *= scales[:, None]
            array *= scales
        return (array.T, True) if array.flags.c_contiguous else (array, False)


def lu_in_panels(array: Floats, budget: Budget) -> tuple[Floats, Indices]:
    """What `dgetrf` gives for a column-major array, with a look at the clock after each panel."""
    n = len(array)
    pivots = np.empty(n, np.int32)
    for lo in range(0, n, _PANEL_COLUMNS):
        hi = min(lo + _PANEL_COLUMNS, n)
        panel, exchanges, _ = lapack.dgetrf(array[lo:, lo:hi])
        pivots[lo:hi] = lo + exchanges
        lapack.dlaswp(array, pivots, k1=lo, k2=hi - 1, overwrite_a=True)
        array[lo:, lo:hi] = panel
        triangle, below = np.asfortranarray(panel[: hi - lo]), np.asfortranarray(panel[hi - lo :])
        for first in range(hi, n, _PANEL_COLUMNS):
            budget.check_time()
            part = array[lo:, first : first + _PANEL_COLUMNS]
            part[: hi - lo] = top = blas.dtrsm(1.0, triangle, part[: hi - lo], lower=True, diag=True)
            part[hi - lo :] -= blas.dgemm(1.0, below, top)
    return array, pivots
