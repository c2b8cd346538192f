"""The triangle R of a QR factorisation of some columns of A, scaled to length 1 and followed by b.

This folder solves even triangular equations with NumPy. SciPy has its own BLAS, and taking turns between the
two sets of threads made small fits five times slower.
"""

import numpy as np
import scipy.linalg

from ..._compile import Floats, Indices
from ..._core.budget import Budget
from .rectangular import Rectangular

_QR_NS_PER_FLOP = 0.06  # The flops are the rows times the square of the columns.
_PANEL_ROWS = 1024  # A panel of a tall matrix stays in cache.
_LEAST_PANEL_ROWS_PER_COLUMN = 4


def qr_cost(rows: int, columns: int) -> float:
    return _QR_NS_PER_FLOP * rows * columns * min(rows, columns)


class Triangles:
    """Keeps the last triangle that was made from A, since it serves every subset of its columns.

    Once the work on a tall A would have paid for the triangle of all columns, that one is made.
    """

    def __init__(self, A: Rectangular, b: Floats, budget: Budget) -> None:
        self._A, self._b, self._budget, self.cost = A, b, budget, 0.0
        self._members: Indices = np.empty(0, np.intp)
        self._triangle: Floats = np.full((1, 1), scipy.linalg.norm(b))

    def cost_of(self, members: Indices) -> float:
        rows = self._triangle if self._covers(members) else self._b[self._A.rows_of(members)]
        return qr_cost(len(rows), len(members))

    def of(self, members: Indices) -> Floats:
        """`members` are in rising order."""
        m, n = self._A.shape
        if not self._covers(members):
            is_due = m > 2 * n and self.cost > qr_cost(m, n) and self._A.can_copy(n)
            kept = np.arange(n) if is_due and self._budget.can_pay(qr_cost(m, n)) else members
            self._members, self._triangle = kept, self._from_columns(kept)
        if len(members) == len(self._members):
            return self._triangle
        return self._reduced(self._triangle[:, np.append(np.searchsorted(self._members, members), -1)])

    def _covers(self, members: Indices) -> bool:
        return len(members) <= len(self._members) and bool(np.isin(members, self._members).all())

    def _from_columns(self, members: Indices) -> Floats:
        A, rows, others = self._A, self._A.rows_of(members), self._b.copy()
        others[rows] = 0.0
        triangle = np.append(np.zeros(len(members)), scipy.linalg.norm(others, check_finite=False))[None]
        height = max(_PANEL_ROWS, _LEAST_PANEL_ROWS_PER_COLUMN * len(members))
        for first in range(0, len(self._b[rows]), height):
            panel = slice(first, first + height) if isinstance(rows, slice) else rows[first : first + height]
            block = np.column_stack([A.columns(members, panel) / A.lengths[members], self._b[panel]])
            triangle = self._reduced(np.vstack([block, triangle]))
        return triangle

    def _reduced(self, block: Floats) -> Floats:
        self.cost += qr_cost(*block.shape)
        return np.asarray(np.linalg.qr(block, mode="r"))
