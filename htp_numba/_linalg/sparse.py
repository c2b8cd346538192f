"""Sparse factorisations: by QDLDL where M is symmetric up to the signs of rows, and else by SuperLU."""

from typing import Any

import numpy as np
import qdldl
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from .._compile import Floats
from .._core.budget import Budget
from .._core.memory import TooLarge, require_memory
from .._matrix.base import Matrix
from .ordering import Ordering, order_for_factoring, order_for_pivoting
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
_QUASI_DEFINITE_SHIFT = 1e-9  # about the least for which refinement converges without pivoting
_JITTER = 4e-15  # SuperLU can crash on an exactly singular matrix. An uneven shift of this size rules it out.
_ASYMMETRY = 1e-12  # of an entry; scaling rounds mirrored entries differently


def plan_sparse(matrix: Matrix, budget: Budget) -> Plan:
    if matrix.entries > _MAX_SUPERLU_ENTRIES:
        raise TooLarge(f"a sparse factorisation cannot take {matrix.entries} entries")
    budget.require_time(ORDERING_COST * matrix.entries, f"ordering a matrix of order {matrix.n}")
    signs = symmetrising_signs(matrix.sparse)
    if signs is None:
        return _LuPlan(matrix)
    ordering = _diagonal_order(matrix)
    is_heavy = ordering.work > _SUPERNODAL_HEIGHT * ordering.entries
    return _LuPlan(matrix, ordering) if is_heavy else _LdlPlan(matrix, signs, ordering)


def symmetrising_signs(array: Any) -> Floats | None:
    """Signs s that make diag(s) M symmetric, as for the optimality conditions of a QP. None if there are none."""
    n, rows = array.shape[0], array.tocsc().tocsr()  # sorted
    mirror = rows.T.tocsr()
    if not (np.array_equal(rows.indptr, mirror.indptr) and np.array_equal(rows.indices, mirror.indices)):
        return None
    if not (np.abs(np.abs(rows.data) - np.abs(mirror.data)) <= _ASYMMETRY * np.abs(rows.data)).all():
        return None
    opposed = np.signbit(rows.data) != np.signbit(mirror.data)
    if not opposed.any():
        return np.ones(n)
    # Node i stands for s_i = 1 and node n + i for s_i = -1. No part of the graph may hold both.
    neighbours = np.concatenate([rows.indices + n * opposed, rows.indices + n * ~opposed])
    offsets = np.concatenate([rows.indptr, rows.indptr[1:] + rows.nnz])
    graph = sp.csr_array((np.ones(len(neighbours)), neighbours, offsets), shape=(2 * n, 2 * n))
    parts = connected_components(graph, directed=False)[1]
    return None if (parts[:n] == parts[n:]).any() else np.where(parts[:n] < parts[n:], 1.0, -1.0)


def _cost(ordering: Ordering) -> float:
    rows = len(ordering.order)
    return _CALL_COST + _ROW_COST * rows + _ENTRY_COST * ordering.entries + _WORK_COST * ordering.work


def _diagonal_order(matrix: Matrix) -> Ordering:
    ordering = order_for_factoring(matrix.pattern(), _MAX_FILL, MAX_FACTORING_COST / _WORK_COST)
    if _cost(ordering) <= MAX_FACTORING_COST:
        require_memory(_BYTES_PER_ENTRY * ordering.entries, f"a sparse factorisation of order {matrix.n}")
    return ordering


class _LdlPlan(Plan):
    """A monotone M with a positive shift becomes quasi-definite, so one order serves without pivoting."""

    def __init__(self, matrix: Matrix, signs: Floats, ordering: Ordering) -> None:
        self.cost = _cost(ordering)  # QDLDL's own order is as good, but cannot be had first
        self.needs_regularisation = not (matrix.diagonal > 0).all()
        if self.needs_regularisation or (signs != signs[0]).any():
            self.regularisation = _QUASI_DEFINITE_SHIFT
        self._signs, self._diagonal = signs, matrix.diagonal
        self._upper = sp.csc_array(sp.triu(matrix.sparse, 1) + sp.eye_array(matrix.n))
        self._upper.sort_indices()
        self._upper.data *= signs[self._upper.indices]
        self._factors: Any = None

    def factor(self, shift: Floats, budget: Budget) -> Solver | None:
        budget.require_time(self.cost, f"a sparse factorisation of order {len(shift)}")
        self._upper.data[self._upper.indptr[1:] - 1] = self._signs * (self._diagonal + shift)
        try:
            if self._factors is None:
                self._factors = qdldl.Solver(self._upper, upper=True)
            else:
                self._factors.update(self._upper, upper=True)
        except (RuntimeError, ValueError):  # a zero pivot
            return None
        return lambda b: self._factors.solve(self._signs * b)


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
        self._array = sp.csc_array(matrix.sparse[self._order][:, self._order])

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
