"""Sparse factorisations: our own where M is symmetric up to the signs of rows, and else SuperLU's."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from .._compile import Floats
from .._core.budget import Budget
from .._core.memory import TooLarge, require_memory
from .._core.structure import symmetrising_signs
from .._matrix.base import Matrix
from . import ldu
from .ordering import Ordering, fill_reducing_order, order_for_pivoting
from .plan import MAX_FACTORING_COST, Plan, Solver, damping

_MAX_FILL = 1.5e8  # entries of L
_MAX_SUPERLU_ENTRIES = 3e7  # its 32-bit workspace sizes overflow not far above
_BYTES_PER_ENTRY = 48.0  # of L, with U and the workspace
# Nominal nanoseconds: for a call, a row, an entry of L, and a multiply-add.
_CALL_COST, _ROW_COST, _ENTRY_COST, _WORK_COST = 3e5, 800.0, 60.0, 0.45
ORDERING_COST = 1000.0  # for an entry of M
_SUPERNODAL_HEIGHT = 500  # multiply-adds for an entry of L, beyond which SuperLU's BLAS repays twice the work
_PIVOTING_SHARE = 0.25  # of the largest cost: the order that allows row exchanges fills more
# SuperLU keeps a diagonal pivot down to this share of the largest: with a positive diagonal, and without.
_LAX_THRESHOLD, _STRICT_THRESHOLD = 0.01, 0.1
_LAX_ORDER = 3000  # beyond it, even rare exchanges could fill more than was planned
_UNPIVOTED_SHIFT = 1e-7  # for LU without exchanges, on zeros of the diagonal
# LDL's extra shift: its range, its step, and the backward errors at which it rises and falls.
_LEAST_EXTRA, _MOST_EXTRA, _SHIFT_STEP = 1e-11, 2e-8, 10.0
_USABLE_ERROR, _SMALL_ERROR = 1e-5, 1e-8
_JITTER = 4e-15  # SuperLU can crash on an exactly singular matrix. An uneven shift of this size rules it out.


def plan_sparse(matrix: Matrix, budget: Budget) -> Plan:
    if matrix.entries > _MAX_SUPERLU_ENTRIES:
        raise TooLarge(f"a sparse factorisation cannot take {matrix.entries} entries")
    budget.require_time(ORDERING_COST * matrix.entries, f"ordering a matrix of order {matrix.n}")
    signs = matrix.once(symmetrising_signs)
    if signs is None:
        return _LuPlan(matrix)
    ordering = matrix.once(_diagonal_order)
    is_heavy = ordering.work > _SUPERNODAL_HEIGHT * ordering.entries
    return _LuPlan(matrix, ordering) if is_heavy else _LdlPlan(matrix, signs, ordering)


def plan_without_pivoting(matrix: Matrix, budget: Budget) -> tuple[Ordering, float] | None:
    """The order and the cost of `ldu`, or None if that is too large or SuperLU would be faster."""
    if matrix.entries > _MAX_SUPERLU_ENTRIES:
        return None
    budget.require_time(ORDERING_COST * matrix.entries, "ordering the matrix")
    ordering = matrix.once(_diagonal_order)
    is_light = (
        ordering.work <= _SUPERNODAL_HEIGHT * ordering.entries and _cost(ordering) <= MAX_FACTORING_COST
    )
    return (ordering, _cost(ordering) - _CALL_COST) if is_light else None


def _cost(ordering: Ordering) -> float:
    rows = len(ordering.order)
    return _CALL_COST + _ROW_COST * rows + _ENTRY_COST * ordering.entries + _WORK_COST * ordering.work


def _diagonal_order(matrix: Matrix) -> Ordering:
    ordering = fill_reducing_order(matrix.storage, _MAX_FILL)
    if _cost(ordering) <= MAX_FACTORING_COST:
        require_memory(_BYTES_PER_ENTRY * ordering.entries, f"a sparse factorisation of order {matrix.n}")
    return ordering


class _LdlPlan(Plan):
    """A monotone M with a positive shift becomes quasi-definite, so one order serves without pivoting.

    How small a shift is safe depends on that order. So each factorisation is tested, and the plan adds
    what more it needs, which the caller's refinement takes out again. If that is much, LU takes over.
    """

    regularisation = 1e-14

    def __init__(self, matrix: Matrix, signs: Floats, ordering: Ordering) -> None:
        self.cost, self.needs_regularisation = _cost(ordering), not (matrix.diagonal > 0).all()
        self._matrix, self._signs, self._order, self._extra = matrix, signs, ordering.order, 0.0
        self._probe = np.random.default_rng(0).standard_normal(matrix.n)
        self._successor: Plan | None = None

    @cached_property
    def _factors(self) -> ldu.Factors:
        return ldu.analyse(
            self._matrix.scaled(self._signs, np.ones(self._matrix.n)).storage, self._order, True
        )

    def factor(self, shift: Floats, budget: Budget) -> Solver | None:
        while self._successor is None:
            budget.require_time(self.cost, f"a sparse factorisation of order {len(shift)}")
            error = self._factor(shift + self._extra)
            if error < _USABLE_ERROR:
                self._extra /= _SHIFT_STEP if error < _SMALL_ERROR else 1.0
                return self._solve
            self._extra = max(_LEAST_EXTRA, _SHIFT_STEP * self._extra)
            if self._extra > _MOST_EXTRA:
                self._successor = self.with_pivoting()
                if self._successor.cost > MAX_FACTORING_COST:
                    raise TooLarge(f"factoring a matrix of order {len(shift)} accurately would take too long")
        return self._successor.factor(np.maximum(shift, self._successor.regularisation * (shift > 0)), budget)

    def with_pivoting(self) -> Plan:
        return self._successor or _LuPlan(self._matrix)

    def _solve(self, b: Floats) -> Floats:
        return ldu.solved(self._factors, self._signs * b)

    def _factor(self, shift: Floats) -> float:
        """Return the backward error of a solve."""
        ldu.factor(self._factors, self._signs * shift)
        scales = damping(shift)
        x = scales * self._probe
        miss = x - self._solve(self._matrix.dot(x) + shift * x)
        return float(np.abs(scales * (self._matrix.dot(miss) + shift * miss)).max())


class _LuPlan(Plan):
    def __init__(self, matrix: Matrix, diagonal_order: Ordering | None = None) -> None:
        # Row exchanges are more stable and fill more. A positive diagonal rarely needs them.
        positive = bool((matrix.diagonal > 0).all())
        ordering = None if positive or diagonal_order else order_for_pivoting(matrix.pattern(), _MAX_FILL)
        self._threshold = _LAX_THRESHOLD if positive and matrix.n <= _LAX_ORDER else 0.0
        if ordering is not None and _cost(ordering) <= _PIVOTING_SHARE * MAX_FACTORING_COST:
            require_memory(_BYTES_PER_ENTRY * ordering.entries, f"a sparse factorisation of order {matrix.n}")
            self._threshold = _STRICT_THRESHOLD
        else:
            ordering = diagonal_order or _diagonal_order(matrix)
            if not positive:
                self.regularisation, self.needs_regularisation = _UNPIVOTED_SHIFT, True
        self._order, self.cost = ordering.order, _cost(ordering)
        self.for_values_of(matrix)

    def for_values_of(self, matrix: Matrix) -> Plan:
        self._array = sp.csc_array(matrix.sparse[self._order][:, self._order])
        return self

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
