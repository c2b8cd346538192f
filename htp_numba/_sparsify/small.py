"""Branch and bound for a sparser solution, on small problems and on small pieces of large ones."""

import numpy as np

from .._compile import Flags, Indices, flag, helper, intp, link
from .._core.attempt import Attempt
from .._core.box import ORTHANT, is_orthant
from .._core.budget import SLICE_COST, Work
from .._core.knowledge import Knowledge
from .._core.lcp import Lcp, Point, copy_point, count_nonzeros, new_point, scatter
from .._core.origin import start_at_origin
from .._matrix.dense import DenseMatrix
from .._matrix.primitives import Storage
from .._methods.enumeration.bounded import search_supports
from .._methods.enumeration.branching import MAX_ORDER, Goal, Reach, SearchEnd, branch_and_bound
from .._methods.finish import FULLY, polish
from .._methods.parts import Parts, extract, is_at_rest, members_of, parts_of
from .._methods.support_system import offer_moved
from .uniqueness import Curvature, classify, curvature

NODE_LIMIT = "branch and bound did not finish"
TINY_ORDER = 24  # Up to this order, a search over all supports usually ends.
_TINY_SUPPORT = 6  # It also usually ends if there are at most so many nonzeros to beat.
_MOST_NODES = 20_000  # With a negative diagonal entry, so many nodes may pass without a gain.
_MANY_NODES = 5000  # So many may pass in a search that usually ends.
FEW_NODES = 300  # So many may pass in any other search.
# A search nearby may take as many nominal nanoseconds as the search in Python takes to begin.
_FREE_COST = 2e6
_TABLE_COST = 0.5  # Setting its table up takes so many for an entry and a pivot.
_TIES_PER_NONZERO = 2  # With more ties for each nonzero, HTP is the better search.
_LARGEST_TABLE = 3e7  # HTP is also the better search if the table would take more nominal nanoseconds.
_LONGEST_SEARCH = 4e8  # A search cannot pause, so it ends after so many nominal nanoseconds.
_PART_COST = 3e3  # A part takes at least so many.
_NODE_COST = 1e3  # A node takes so many.

# A piece's table may have so many rows, for its variables and the limits on w that they reach.
_MOST_ROWS = 128
_PIECE_NODE_COST = 2e3  # A node of such a table takes so many nominal nanoseconds.


@link
def _improve(matrix: Storage, lcp: Lcp, point: Point, goal: Goal, limit: Work) -> tuple[bool, SearchEnd, int]:
    """Replace a solution by a sparser one that verifies.

    Return whether it was replaced, how the search ended, and the nodes.
    """
    trial = new_point(len(lcp.q))
    copy_point(point, trial)
    record, ending, nodes = search_supports(matrix, lcp, trial, goal, limit)
    if record == goal.record:
        return False, ending, nodes
    if not (
        polish(matrix, lcp, trial, FULLY, flag(False))[0] <= lcp.tol and count_nonzeros(trial.x) < goal.record
    ):
        return False, min(ending, SearchEnd.UNVERIFIED), nodes
    copy_point(trial, point)
    return True, ending if count_nonzeros(trial.x) <= record else min(ending, SearchEnd.UNVERIFIED), nodes


@helper
def _nodes_without_gain(n: int, nonzeros: int, effort: float) -> int:
    return intp(effort * (_MANY_NODES if n <= TINY_ORDER or nonzeros <= _TINY_SUPPORT else FEW_NODES))


@link
def search_nearby(
    matrix: Storage, lcp: Lcp, point: Point, knowledge: Knowledge, effort: float, max_nodes: int
) -> tuple[Knowledge, int]:
    """Search the solutions that share the point's tight rows. Return what is known then, and the nodes."""
    n, (knowledge, nonzeros, ties) = len(lcp.q), classify(lcp, point, knowledge)
    table = _TABLE_COST * n * nonzeros * (nonzeros + ties)
    is_narrow = n <= MAX_ORDER or (ties <= _TIES_PER_NONZERO * nonzeros and table < _LARGEST_TABLE)
    if knowledge >= Knowledge.ISOLATED or not (is_narrow and is_orthant(lcp.box)):
        return knowledge, 0
    goal = Goal(nonzeros, _nodes_without_gain(n, nonzeros, effort), Reach.NEARBY)
    limit = Work(max_nodes, _LONGEST_SEARCH if n <= MAX_ORDER else effort * (_FREE_COST + table))
    is_sparser, ending, nodes = _improve(matrix, lcp, point, goal, limit)
    knowledge = classify(lcp, point, Knowledge.REGULAR)[0] if is_sparser else knowledge
    if ending == SearchEnd.UNVERIFIED and Knowledge.INDEPENDENT <= knowledge < Knowledge.SEARCHED:
        return Knowledge.SEARCHED, nodes  # any other search would end on the same point
    if ending == SearchEnd.DOUBTFUL:
        return max(knowledge, Knowledge.SETTLED), nodes
    return max(knowledge, Knowledge.ISOLATED) if ending == SearchEnd.COMPLETE else knowledge, nodes


@link
def _search_part(
    matrix: Storage, lcp: Lcp, point: Point, knowledge: Knowledge, effort: float, max_nodes: int
) -> tuple[Knowledge, int, bool]:
    """Search nearby, and then everywhere unless that settles it. Also say if the second search has gained."""
    n, origin = len(lcp.q), new_point(len(lcp.q))
    if start_at_origin(matrix, lcp, origin) <= lcp.tol:
        copy_point(origin, point)
        return Knowledge.SPARSEST, 0, False
    knowledge, nit = search_nearby(matrix, lcp, point, knowledge, effort, max_nodes)
    shape = curvature(matrix, lcp) if knowledge < Knowledge.SPARSEST else Curvature.MONOTONE
    if shape == Curvature.MONOTONE and (knowledge >= Knowledge.ISOLATED or is_orthant(lcp.box)):
        return Knowledge.SPARSEST if knowledge == Knowledge.ISOLATED else knowledge, nit, False
    nonzeros = count_nonzeros(point.x)
    allowed = (
        intp(effort * _MOST_NODES)
        if shape == Curvature.NEGATIVE_DIAGONAL and is_orthant(lcp.box)
        else _nodes_without_gain(n, nonzeros, effort)
    )
    goal, limit = Goal(nonzeros, allowed, Reach.EVERYWHERE), Work(max_nodes - nit, _LONGEST_SEARCH)
    is_sparser, ending, nodes = _improve(matrix, lcp, point, goal, limit)
    knowledge = classify(lcp, point, Knowledge.REGULAR)[0] if is_sparser else knowledge
    if ending == SearchEnd.COMPLETE and knowledge >= Knowledge.INDEPENDENT:
        return Knowledge.SPARSEST, nit + nodes, is_sparser
    is_done_nearby = Knowledge.ISOLATED <= knowledge < Knowledge.SPARSEST
    return Knowledge.SEARCHED if is_done_nearby else knowledge, nit + nodes, is_sparser


@link
def search_small_parts(
    matrix: Storage, lcp: Lcp, point: Point, parts: Parts, knowledge: Knowledge, effort: float, max_nodes: int
) -> tuple[Knowledge, int, bool, bool]:
    """Search each independent part of up to MAX_ORDER variables. x changes, and must be measured again.

    Return what is known about the whole, the nodes, whether a search was cut short, and whether a part's
    solution came from far away.
    """
    least, nit, cost, is_cut_short, is_from_elsewhere = Knowledge.SPARSEST, 0, 0.0, False, False
    for k in range(len(parts.ends)):
        members = members_of(parts, k)
        is_unique = len(members) == 1 and lcp.row_sizes[members[0]] > 0.0
        if is_unique or is_at_rest(lcp, point, members):
            continue
        if len(members) > MAX_ORDER:
            least = min(least, Knowledge.SETTLED if knowledge == Knowledge.ISOLATED else knowledge)
            continue
        known = Knowledge.SEARCHED if knowledge == Knowledge.ISOLATED else knowledge
        if cost < effort * _LONGEST_SEARCH:
            block, part, own = extract(matrix, lcp, point, members)
            known, nodes, has_jumped = _search_part(block, part, own, knowledge, effort, max_nodes - nit)
            scatter(own.x, members, point.x)
            nit, cost = nit + nodes, cost + _PART_COST + _NODE_COST * nodes
            is_from_elsewhere |= has_jumped
        least, is_cut_short = min(least, known), is_cut_short or known < Knowledge.SETTLED
    return least, nit, is_cut_short, is_from_elsewhere


def branch_on_piece(attempt: Attempt, members: Indices, is_tight: Flags) -> tuple[bool, float]:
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
    goal = Goal(nonzeros, int(attempt.effort * FEW_NODES), Reach.NEARBY)
    limit = Work(attempt.budget.next_slice().iterations, SLICE_COST)
    record, ending, nodes = branch_and_bound(matrix.storage, lcp, point, int(order), goal, limit)
    complete = ending >= SearchEnd.DOUBTFUL
    attempt.budget.spend(nodes)
    if record == nonzeros:
        return complete, _PIECE_NODE_COST * nodes
    x = x.copy()
    x[members] = part[:k]
    is_independent = (
        attempt.knowledge >= Knowledge.INDEPENDENT and problem.suits_htp and problem.matrix.is_symmetric
    )
    is_taken = offer_moved(attempt, x, Knowledge.INDEPENDENT if is_independent else Knowledge.SOLVED)
    return complete and is_taken, _PIECE_NODE_COST * nodes


def search_parts(attempt: Attempt) -> None:
    """Look for a sparser solution of each small independent part."""
    problem, point, nodes = (
        attempt.problem,
        attempt.best.copied_point(),
        attempt.budget.next_slice().iterations,
    )
    knowledge, nodes, is_cut_short, _ = search_small_parts(
        problem.matrix.storage,
        problem.lcp,
        point,
        parts_of(attempt),
        attempt.knowledge,
        attempt.effort,
        nodes,
    )
    attempt.budget.spend(nodes)
    if np.count_nonzero(point.x) < attempt.record:
        attempt.offer(problem.measure(point.x), knowledge)
    else:
        attempt.knowledge = knowledge
    if is_cut_short:
        attempt.fall_short(NODE_LIMIT)
