"""Sparse factorisations by SuperLU, in an order whose cost is known beforehand."""

import math
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from .._compile import Floats
from .._core.budget import Budget, OutOfTime
from .._core.memory import TooLarge, require_memory
from .._core.structure import symmetrising_signs
from .._matrix.base import Matrix
from .._matrix.csr import from_scipy
from .minimum_degree import Ordering, fill_reducing_order
from .plan import MAX_FACTORING_NS, Plan, Solver, damping

_MAX_FACTOR_ENTRIES = 1e8
_MAX_SUPERLU_ENTRIES = 3e7  # SuperLU's 32-bit workspace sizes overflow not far above this.
_BYTES_PER_ENTRY = 48.0  # of L, with U and the workspace
_FACTORING_BASE_NS = 3e5
_FACTORING_NS_PER_ROW = 800.0
_FACTORING_NS_PER_ENTRY = 60.0  # of L
_NS_PER_MULTIPLY_ADD = 0.45
ORDERING_NS_PER_ENTRY = 1000.0  # of M
_ORDERING_OVERRUN_FACTOR = 3.0  # An ordering is mostly quicker than its estimate.
_SUPERNODAL_HEIGHT = 500  # With more multiply-adds for an entry of L, SuperLU's BLAS repays twice the work.
# An order that allows row exchanges fills more, and gets this share of the largest cost.
_PIVOTING_SHARE = 0.25
_THRESHOLD = 0.1  # With row exchanges, SuperLU keeps a diagonal pivot down to this share of the largest.
_UNPIVOTED_SHIFT = 1e-7  # Without exchanges, zeros of the diagonal get this shift.
# SuperLU can crash on an exactly singular matrix, which an uneven shift of this size rules out.
_JITTER = 4e-15
_FULL_SHARE = 0.1  # With more nonzeros, ordering alone takes longer than a dense factorisation.


def plan_sparse(matrix: Matrix, budget: Budget, max_cost: float) -> Plan:
    if matrix.entries > _MAX_SUPERLU_ENTRIES:
        raise TooLarge(f"a sparse factorisation cannot take {matrix.entries} entries")
    budget.check_time()
    is_plain = matrix.has_positive_diagonal or matrix.once(symmetrising_signs) is not None
    return _LuPlan(matrix, budget, max_cost, exchanges_rows=not is_plain)


def is_nearly_full(matrix: Matrix) -> bool:
    return matrix.entries > _FULL_SHARE * matrix.n**2


def suits_ldu(matrix: Matrix, budget: Budget) -> bool:
    """Whether `ldu` is affordable in the `diagonal_order`, and SuperLU would be no faster."""
    if matrix.entries > _MAX_SUPERLU_ENTRIES:
        return False
    ordering = diagonal_order(matrix, budget)
    is_thin = ordering.work <= _SUPERNODAL_HEIGHT * ordering.entries
    return is_thin and sparse_cost(ordering) <= MAX_FACTORING_NS


def sparse_cost(ordering: Ordering) -> float:
    rows = len(ordering.order)
    return (
        _FACTORING_BASE_NS
        + _FACTORING_NS_PER_ROW * rows
        + _FACTORING_NS_PER_ENTRY * ordering.entries
        + _NS_PER_MULTIPLY_ADD * ordering.work
    )


def _ordering(matrix: Matrix, budget: Budget, max_cost: float) -> Ordering:
    """Order the matrix, unless that would cost more than is given, or than the time left can pay for."""
    purpose, least = f"ordering a matrix of order {matrix.n}", ORDERING_NS_PER_ENTRY * matrix.entries
    if not budget.can_pay(least):
        raise OutOfTime(f"{purpose} needs about {least * 1e-9:.2g} s")
    if least <= _ORDERING_OVERRUN_FACTOR * max_cost:
        ordering = fill_reducing_order(
            matrix.storage, _MAX_FACTOR_ENTRIES, min(max(least, max_cost), budget.affordable_cost)
        )
        if not math.isnan(ordering.work):
            return ordering
    if budget.affordable_cost < max_cost:
        raise OutOfTime(f"{purpose} needs more time")
    raise TooLarge(f"{purpose} would cost too much")


def _ordering_that_fits(matrix: Matrix, budget: Budget, max_cost: float) -> Ordering:
    ordering = _ordering(matrix, budget, max_cost)
    if sparse_cost(ordering) <= MAX_FACTORING_NS:
        require_memory(_BYTES_PER_ENTRY * ordering.entries, f"a sparse factorisation of order {matrix.n}")
    return ordering


def diagonal_order(matrix: Matrix, budget: Budget, max_cost: float = np.inf) -> Ordering:
    """Find an order for diagonal pivots. It is kept with the matrix once it has been finished."""
    return matrix.once(_ordering_that_fits, budget, max_cost)


def _order_for_exchanges(matrix: Matrix, budget: Budget, max_cost: float) -> Ordering | None:
    """Order M'M, whose fill bounds that of any row exchanges (George and Ng, 1985).

    Return None if the factors would be too costly.
    """
    pattern = sp.csr_array(matrix.pattern() + sp.eye_array(matrix.n))
    if np.square(np.diff(pattern.indptr), dtype=float).sum() > _MAX_SUPERLU_ENTRIES:
        return None
    pattern.data[:] = 1.0
    try:
        ordering = _ordering(from_scipy(sp.csr_array(pattern.T @ pattern)), budget, max_cost)
    except (OutOfTime, TooLarge):
        return None
    if sparse_cost(ordering) > _PIVOTING_SHARE * MAX_FACTORING_NS:
        return None
    require_memory(_BYTES_PER_ENTRY * ordering.entries, f"a sparse factorisation of order {matrix.n}")
    return ordering


class _LuPlan(Plan):
    """Row exchanges are more stable and fill more. A positive diagonal rarely needs them.

    Nor does a monotone M that is symmetric up to signs, which a small shift makes quasi-definite.
    """

    def __init__(self, matrix: Matrix, budget: Budget, max_cost: float, *, exchanges_rows: bool) -> None:
        is_positive = matrix.has_positive_diagonal
        ordering = (
            _order_for_exchanges(matrix, budget, max_cost) if exchanges_rows and not is_positive else None
        )
        self._threshold, self._is_final = _THRESHOLD if ordering else 0.0, exchanges_rows or is_positive
        if not (ordering or is_positive):
            self.regularisation, self.needs_regularisation = _UNPIVOTED_SHIFT, True
        ordering = ordering or diagonal_order(matrix, budget, max_cost)
        self._limits = budget, max_cost
        self._matrix, self._order, self.cost = matrix, ordering.order, sparse_cost(ordering)

    @cached_property
    def _array(self) -> sp.csc_array:
        """M in the order of elimination. It waits, as a plan that is too costly has no valid order."""
        return sp.csc_array(self._matrix.sparse[self._order][:, self._order])

    def with_pivoting(self) -> Plan:
        return self if self._is_final else _LuPlan(self._matrix, *self._limits, exchanges_rows=True)

    def factor(self, shift: Floats, budget: Budget) -> Solver | None:
        order = self._order
        budget.require_time(self.cost, f"a sparse factorisation of order {len(order)}")
        jitter = _JITTER * np.random.default_rng(0).uniform(1, 2, len(order))
        shifted = sp.csc_array(self._array + sp.diags_array(shift[order] + jitter))
        scales = damping(shift[order])
        shifted.data *= scales[shifted.indices] * np.repeat(scales, np.diff(shifted.indptr))
        try:
            # Narrow panels and no relaxed supernodes keep the fill to what was counted.
            options = {"panel_size": 4, "relax": 1, "options": {"SymmetricMode": True}}
            factors = splu(shifted, permc_spec="NATURAL", diag_pivot_thresh=self._threshold, **options)
        except RuntimeError:  # exactly singular
            return None

        def solve(b: Floats) -> Floats:
            x = np.empty_like(b)
            x[order] = scales * factors.solve(scales * b[order])
            return x

        return solve
