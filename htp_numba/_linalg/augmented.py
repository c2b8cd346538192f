"""Sparse least squares by the augmented equations, which do not square the condition number."""

import numpy as np
import scipy.sparse as sp

from .._compile import Floats
from .._core.budget import Budget
from .._core.memory import TooLarge
from .._matrix.csr import from_scipy
from .factoring import plan_factoring
from .plan import refine


def least_squares(
    block: sp.csr_array, b: Floats, damping: float, solves: int, budget: Budget, max_cost: float
) -> Floats | None:
    """Minimise |block x - b|^2 + |damping x|^2. Each solve after the first removes more of x's damping.

    Return None if a pivot is zero. Raise TooLarge if the factorisation would exceed `max_cost`.
    """
    m, n = block.shape
    system = from_scipy(sp.block_array([[None, block], [-block.T, None]], format="csr"))
    plan = plan_factoring(system, budget, max_cost).with_pivoting()
    if plan.cost > max_cost:
        raise TooLarge(f"least squares on {n} columns would take too long")
    if (solve := plan.factor(np.full(m + n, damping), budget)) is None:
        return None
    return refine(system, np.r_[np.full(m, damping), np.zeros(n)], solve, np.r_[b, np.zeros(n)], solves)[m:]
