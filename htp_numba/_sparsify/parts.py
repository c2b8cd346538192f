"""Branch and bound on a few variables x >= 0 of a large problem, which can move on their own."""

import numpy as np

from .._compile import Flags, Indices
from .._core.attempt import INDEPENDENT, SOLVED, Attempt
from .._core.box import ORTHANT
from .._core.budget import SLICE_COST, Work
from .._core.lcp import Lcp, Point
from .._matrix.dense import DenseMatrix
from .._methods.enumeration.branching import NEARBY, Goal, branch_and_bound
from .._methods.support_system import offer_moved
from .small import FEW_NODES, TINY_ORDER

_MOST_ROWS = 128  # of its table: the variables, and the limits on w that they reach
_NODE_COST = 2e3  # nominal nanoseconds


def search_part(attempt: Attempt, members: Indices, is_tight: Flags) -> tuple[bool, float]:
    """Search the solutions that differ only on these tight variables.

    Return whether the search was complete, and its cost.
    """
    problem, (x, w, _, _), k = attempt.problem, attempt.best, len(members)
    if k > TINY_ORDER or problem.lower[members].any() or (problem.upper[members] < np.inf).any():
        return False, 0.0
    rows = problem.matrix.rows_touched_by(members)
    slopes = problem.matrix.block(rows, members)
    is_reached, x_there = slopes.any(axis=1), x[rows]
    has_floor = is_reached & (is_tight[rows] | (x_there < problem.upper[rows]))
    has_ceiling = is_reached & (is_tight[rows] | (x_there > problem.lower[rows]))
    if (order := k + has_floor.sum() + has_ceiling.sum()) > _MOST_ROWS:
        return False, 0.0
    # Each limit on an entry of w is a row whose own variable has a zero column.
    block, w = np.zeros((order, order)), np.where(is_tight[rows], 0.0, np.abs(w[rows]))
    block[k:, :k] = np.vstack([slopes[has_floor], -slopes[has_ceiling]])
    matrix, part = DenseMatrix(block), np.append(x[members], np.zeros(order - k))
    slacks = np.concatenate([np.zeros(k), w[has_floor], w[has_ceiling]])
    lcp = Lcp(slacks - block @ part, ORTHANT, matrix.row_sizes, problem.tol)
    point, nonzeros = Point(part, slacks, np.zeros(order)), int(np.count_nonzero(part))
    goal = Goal(nonzeros, int(attempt.effort * FEW_NODES), NEARBY)
    limit = Work(attempt.budget.next_slice().iterations, SLICE_COST)
    record, complete, nodes = branch_and_bound(matrix.storage, lcp, point, int(order), goal, limit)
    attempt.budget.spend(nodes)
    if record == nonzeros:
        return complete, _NODE_COST * nodes
    x = x.copy()
    x[members] = part[:k]
    is_independent = attempt.knowledge >= INDEPENDENT and problem.suits_htp and problem.matrix.is_symmetric
    is_taken = offer_moved(attempt, x, INDEPENDENT if is_independent else SOLVED)
    return complete and is_taken, _NODE_COST * nodes
