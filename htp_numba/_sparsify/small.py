"""The compiled search for a sparser solution of a small problem, by branch and bound."""

import numpy as np

from .._compile import flag, intp, link
from .._core.attempt import INDEPENDENT, ISOLATED, SEARCHED, SPARSEST
from .._core.box import is_orthant
from .._core.budget import Work
from .._core.residual import Lcp, Point, copy_point, new_point
from .._matrix.primitives import Storage
from .._methods.enumeration import MAX_ORDER, Goal, branch_and_bound
from .._methods.finish import FULLY, polish
from .uniqueness import MONOTONE, NEGATIVE_DIAGONAL, classify, curvature

TINY_ORDER = 24  # up to here, a search over all supports usually ends
_TINY_SUPPORT = 6  # and so it does if there are at most so many nonzeros to beat
_MOST_NODES, _MANY_NODES, FEW_NODES = 20_000, 5000, 300  # that may pass without a gain
# Nominal nanoseconds for a search nearby: fixed, and for an entry of an elimination.
_FREE_COST, _TABLE_COST = 2e5, 0.5
_TIES_PER_NONZERO, _LARGEST_TABLE = 2, 3e7
_LONGEST_SEARCH = 4e8  # it cannot pause
# _MISLED: it ended on a point that lacks an entry which is tiny but needed.
_CUT_SHORT, _MISLED, _COMPLETE = range(3)


@link
def _improve(matrix: Storage, lcp: Lcp, point: Point, goal: Goal, limit: Work) -> tuple[float, int, int]:
    """Replace a solution by a sparser one that verifies.

    Return its residual (else NaN), how the search ended, and the nodes.
    """
    n = len(lcp.q)
    trial = new_point(n)
    copy_point(point, trial)
    record, complete, nodes = branch_and_bound(matrix, lcp, trial, goal, limit)
    ending = _COMPLETE if complete else _CUT_SHORT
    if record == goal.record:
        return np.nan, ending, nodes
    residual, nonzeros = polish(matrix, lcp, trial, FULLY, flag(False))[0], 0
    for i in range(n):
        nonzeros += trial.x[i] != 0.0
    if not (residual <= lcp.tol and nonzeros < goal.record):
        return np.nan, min(ending, _MISLED), nodes
    copy_point(trial, point)
    return residual, ending, nodes


@link
def search_small(
    matrix: Storage, lcp: Lcp, point: Point, knowledge: int, effort: float, max_nodes: int, is_hard: bool
) -> tuple[int, float, int, bool]:
    """Search next to a solution, and everywhere if M is tiny and not monotone.

    A problem that `is_hard` has made its call slow already, and gets more nodes.
    Return what is known then, the residual of a sparser point (else NaN), the nodes, and whether
    that point was found elsewhere.
    """
    n, residual, nit, is_afar = len(lcp.q), np.nan, intp(0), flag(False)
    knowledge, nonzeros, ties = classify(lcp, point, knowledge)
    is_open, nearby = is_orthant(lcp.box), _CUT_SHORT
    patience = intp(
        effort * (_MANY_NODES if n <= TINY_ORDER or is_hard or nonzeros <= _TINY_SUPPORT else FEW_NODES)
    )
    table = _TABLE_COST * n * nonzeros * (nonzeros + ties)
    is_narrow = ties <= _TIES_PER_NONZERO * nonzeros and table < _LARGEST_TABLE  # or HTP is the better search
    if is_open and knowledge < ISOLATED and (n <= MAX_ORDER or is_narrow):
        limit = Work(max_nodes, _LONGEST_SEARCH if n <= MAX_ORDER else effort * (_FREE_COST + table))
        residual, nearby, nit = _improve(matrix, lcp, point, Goal(nonzeros, patience, flag(True)), limit)
        if residual == residual:
            knowledge, nonzeros, ties = classify(lcp, point, intp(INDEPENDENT))
        knowledge = max(knowledge, ISOLATED) if nearby == _COMPLETE else knowledge
    looks_afar = is_open and knowledge < SPARSEST and n <= MAX_ORDER
    shape = curvature(matrix, lcp) if looks_afar else MONOTONE
    if shape != MONOTONE:
        patience = intp(effort * _MOST_NODES) if shape == NEGATIVE_DIAGONAL else patience
        goal, limit = Goal(nonzeros, patience, flag(False)), Work(max_nodes - nit, _LONGEST_SEARCH)
        afar, ending, nodes = _improve(matrix, lcp, point, goal, limit)
        nit, is_afar = nit + nodes, afar == afar
        if is_afar:
            knowledge, residual = classify(lcp, point, intp(INDEPENDENT))[0], afar
        knowledge = SPARSEST if ending == _COMPLETE else SEARCHED if knowledge == ISOLATED else knowledge
    elif is_open and knowledge == ISOLATED:
        knowledge = SPARSEST
    if nearby == _MISLED and knowledge == INDEPENDENT:
        knowledge = SEARCHED  # any other search would be misled as well
    return knowledge, residual, nit, is_afar
