"""Sparse solutions by the active-set method, which stops as soon as a few columns explain q."""

import numpy as np

from ..._core.attempt import Attempt
from ..._core.knowledge import Knowledge
from ..._methods.active_set import ActiveSet
from .rounding import offer_pruned

_LEAST_COST = 2e8  # A run may take so many nominal nanoseconds.
_PRODUCTS = 300  # It may take so many more for each entry of M.


def run_greedy(attempt: Attempt) -> None:
    """Choose columns by angle, and then by the caller's units as NNLS does.

    The two fail on different problems.
    """
    problem = attempt.problem
    for weights in None, np.ones(problem.n):
        method = ActiveSet(problem.matrix, problem.lcp, weights)
        method.run(attempt.budget, attempt.effort * (_LEAST_COST + _PRODUCTS * problem.matrix.entries))
        offer_pruned(attempt, problem.clip(method.x), Knowledge.REGULAR)
