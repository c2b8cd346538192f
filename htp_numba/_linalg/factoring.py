"""Which factorisation suits a matrix."""

import numpy as np
from scipy.linalg import lapack

from .._compile import Floats
from .._core.budget import Budget, OutOfTime
from .._core.memory import TooLarge, require_memory
from .._core.structure import low_rank_cost
from .._matrix.base import Matrix
from .dense import DensePlan, dense_cost
from .plan import MAX_FACTORING_NS, Plan, Solver
from .sparse import ORDERING_NS_PER_ENTRY, diagonal_order, is_nearly_full, plan_sparse, sparse_cost

_WRITTEN_OUT_ORDER = 3000  # A factored matrix of higher order is never written out.
_TINY_ORDER = 200  # Up to this order, a dense factorisation is over before a sparse one is planned.
_WOODBURY_ORDER = 500  # Woodbury's formula is the less stable, so it is used only from this order on.
_WOODBURY_ORDER_PER_RANK = 4


def plan_factoring(matrix: Matrix, budget: Budget, max_cost: float = np.inf) -> Plan:
    """Choose the cheapest plan. Raise TooLarge if there is none, or planning would exceed `max_cost`."""
    n, factors = matrix.n, matrix.factors
    plan: Plan
    if factors is not None and n > min(
        _WRITTEN_OUT_ORDER, _WOODBURY_ORDER + _WOODBURY_ORDER_PER_RANK * factors[0].shape[1]
    ):
        plan = _WoodburyPlan(*factors)
    elif (
        matrix.sparse is not None
        and n > _TINY_ORDER
        and ORDERING_NS_PER_ENTRY * matrix.entries < dense_cost(n) / 2
    ):
        plan = plan_sparse(matrix, budget, max_cost)
        if dense_cost(n) < min(plan.cost, MAX_FACTORING_NS):  # the factors would be nearly full
            plan = DensePlan(matrix)
    else:
        plan = DensePlan(matrix)
    if plan.cost > MAX_FACTORING_NS:
        raise TooLarge(f"factoring a matrix of order {n} would take too long")
    return plan


def has_full_factors(matrix: Matrix, budget: Budget) -> bool:
    """Whether a sparse factorisation would gain nothing, however M is stored."""
    if matrix.sparse is None or is_nearly_full(matrix):
        return True
    try:
        return dense_cost(matrix.n) < min(sparse_cost(diagonal_order(matrix, budget)), MAX_FACTORING_NS)
    except (OutOfTime, TooLarge):
        return False


def require_room_for_copies(matrix: Matrix, order: int) -> None:
    """Raise TooLarge if a block of this order cannot be copied and factored."""
    if matrix.sparse is None and matrix.factors is None:
        require_memory(2 * 8.0 * order**2, f"a dense factorisation of order {order}")  # and the block
        if dense_cost(order) > MAX_FACTORING_NS:
            raise TooLarge(f"factoring a matrix of order {order} would take too long")


class _WoodburyPlan(Plan):
    regularisation = 1e-9

    def __init__(self, left: Floats, right: Floats, diagonal: Floats) -> None:
        self._left, self._right, self._diagonal, rank = left, right, diagonal, left.shape[1]
        self.cost = dense_cost(rank) + low_rank_cost(*left.shape)

    def factor(self, shift: Floats, budget: Budget) -> Solver | None:
        budget.require_time(self.cost, f"a factorisation of rank {self._left.shape[1]}")
        diagonal, left, right = self._diagonal + shift, self._left, self._right
        zeros = np.flatnonzero(diagonal == 0)
        if len(zeros) > left.shape[1]:  # the factors cannot make up for them all
            return None
        # The multipliers of equations have such zeros. Each becomes 1, and a further factor takes that back.
        if len(zeros):
            columns = np.zeros((len(diagonal), len(zeros)))
            columns[zeros, np.arange(len(zeros))] = diagonal[zeros] = 1.0
            left, right = np.c_[left, -columns], np.c_[right, columns]
        if right.shape[1] == 0:
            return lambda b: b / diagonal
        left = left / diagonal[:, None]
        lu, pivots, zero_pivot = lapack.dgetrf(np.eye(left.shape[1]) + right.T @ left)
        if zero_pivot:
            return None
        return lambda b: b / diagonal - left @ lapack.dgetrs(lu, pivots, (b / diagonal) @ right)[0]
