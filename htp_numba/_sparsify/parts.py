"""Branch and bound on a small independent part of a large problem, with x >= 0."""

import numpy as np

from .._compile import Indices
from .._core.attempt import INDEPENDENT, SOLVED, Attempt
from .._core.box import ORTHANT
from .._core.budget import SLICE_COST, Work
from .._core.lcp import Lcp, Point
from .._matrix.dense import DenseMatrix
from .._methods.enumeration.branching import NEARBY, Goal, branch_and_bound
from .refit import offer_moved
from .small import FEW_NODES, TINY_ORDER

_MOST_ROWS = 128  # that a part's columns may reach
_NODE_COST = 2e3  # nominal nanoseconds


def search_part(attempt: Attempt, members: Indices) -> tuple[bool, float]:
    """Among the solutions that differ only on these tight variables. Say if that is settled, and the cost."""
    problem, (x, w, _, _) = attempt.problem, attempt.best
    if problem.has_bounds or len(members) > TINY_ORDER:
        return False, 0.0
    others = np.setdiff1d(problem.matrix.rows_touched_by(members), members, assume_unique=True)
    slopes = problem.matrix.block(others, members)
    is_reached = slopes.any(axis=1)
    rows, k = np.append(members, others[is_reached]), len(members)
    if len(rows) > _MOST_ROWS:
        return False, 0.0
    # The other rows only have to stay feasible, so their variables get zero columns.
    block = np.zeros((len(rows), len(rows)))
    block[:k, :k], block[k:, :k] = problem.matrix.block(members, members), slopes[is_reached]
    matrix, part = DenseMatrix(block), np.append(x[members], np.zeros(len(rows) - k))
    slacks = np.append(np.zeros(k), np.maximum(w[rows[k:]], 0.0))
    lcp = Lcp(slacks - block @ part, ORTHANT, matrix.row_sizes, problem.tol)
    point, nonzeros = Point(part, slacks, np.zeros(len(rows))), int(np.count_nonzero(part))
    goal = Goal(nonzeros, int(attempt.effort * FEW_NODES), NEARBY)
    limit = Work(attempt.budget.next_slice().iterations, SLICE_COST)
    record, complete, nodes = branch_and_bound(matrix.storage, lcp, point, len(rows), goal, limit)
    attempt.budget.spend(nodes)
    if record == nonzeros:
        return complete, _NODE_COST * nodes
    x = x.copy()
    x[members] = part[:k]
    is_independent = attempt.knowledge >= INDEPENDENT and len(rows) == k
    is_taken = offer_moved(attempt, x, INDEPENDENT if is_independent else SOLVED)
    return complete and is_taken, _NODE_COST * nodes
