"""Branch and bound for a sparser solution, on small problems and on small pieces of large ones."""

from typing import NamedTuple

import numpy as np

from ..._compile import Flags, Indices, flag, helper, intp, link
from ..._core.attempt import Attempt, search_allowance
from ..._core.box import ORTHANT, is_orthant
from ..._core.budget import SLICE_COST, Work
from ..._core.knowledge import Knowledge
from ..._core.lcp import Lcp, Point, copy_point, count_nonzeros, new_point, scatter
from ..._core.origin import start_at_origin
from ..._matrix.dense import DenseMatrix
from ..._matrix.primitives import Storage
from ..._methods.enumeration.bounded import search_supports
from ..._methods.enumeration.branching import MAX_ORDER, Goal, Reach, SearchEnd, branch_and_bound
from ..._methods.finish import FULLY, polish
from ..._methods.parts import Parts, extract, is_at_rest, members_of, parts_of
from ..._methods.support_system import offer_moved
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
LONGEST_SEARCH = 4e8  # A search cannot pause, so it ends after so many nominal nanoseconds.
_PART_COST = 3e3  # A part takes at least so many.

# A piece's table may have so many rows, for its variables and the limits on w that they reach.
_MOST_ROWS = 128


@link
def _improve(
    matrix: Storage, lcp: Lcp, point: Point, goal: Goal, limit: Work
) -> tuple[bool, SearchEnd, Work]:
    """Replace a solution by a sparser one that verifies.

    Return whether it was replaced, how the search ended, and the work done.
    """
    trial = new_point(len(lcp.q))
    copy_point(point, trial)
    record, ending, nodes, cost = search_supports(matrix, lcp, trial, goal, limit)
    spent = Work(nodes, cost)
    if record == goal.record:
        return False, ending, spent
    if not (
        polish(matrix, lcp, trial, FULLY, flag(False))[0] <= lcp.tol and count_nonzeros(trial.x) < goal.record
    ):
        return False, min(ending, SearchEnd.UNVERIFIED), spent
    copy_point(trial, point)
    return True, ending if count_nonzeros(trial.x) <= record else min(ending, SearchEnd.UNVERIFIED), spent


@helper
def _nodes_without_gain(n: int, nonzeros: int, effort: float) -> int:
    return intp(effort * (_MANY_NODES if n <= TINY_ORDER or nonzeros <= _TINY_SUPPORT else FEW_NODES))


@link
def search_nearby(
    matrix: Storage, lcp: Lcp, point: Point, knowledge: Knowledge, effort: float, max_nodes: int
) -> tuple[Knowledge, Work]:
    """Search the solutions that share the point's tight rows. Return what is known then, and the work."""
    n, (knowledge, nonzeros, ties) = len(lcp.q), classify(lcp, point, knowledge)
    table = _TABLE_COST * n * nonzeros * (nonzeros + ties)
    is_narrow = n <= MAX_ORDER or (ties <= _TIES_PER_NONZERO * nonzeros and table < _LARGEST_TABLE)
    if knowledge >= Knowledge.ISOLATED or not (is_narrow and is_orthant(lcp.box)):
        return knowledge, Work(intp(0), 0.0)
    goal = Goal(nonzeros, _nodes_without_gain(n, nonzeros, effort), Reach.NEARBY)
    limit = Work(max_nodes, LONGEST_SEARCH if n <= MAX_ORDER else effort * (_FREE_COST + table))
    is_sparser, ending, spent = _improve(matrix, lcp, point, goal, limit)
    knowledge = classify(lcp, point, Knowledge.REGULAR)[0] if is_sparser else knowledge
    if ending == SearchEnd.UNVERIFIED and Knowledge.INDEPENDENT <= knowledge < Knowledge.SEARCHED:
        return Knowledge.SEARCHED, spent  # any other search would end on the same point
    if ending == SearchEnd.DOUBTFUL:
        return max(knowledge, Knowledge.SETTLED), spent
    return max(knowledge, Knowledge.ISOLATED) if ending == SearchEnd.COMPLETE else knowledge, spent


@helper
def _search_everywhere(
    matrix: Storage, lcp: Lcp, point: Point, knowledge: Knowledge, effort: float, max_nodes: int
) -> tuple[Knowledge, Work, bool]:
    """Search nearby, and then everywhere unless that settles it. Also say if the second search has gained."""
    n, origin = len(lcp.q), new_point(len(lcp.q))
    if start_at_origin(matrix, lcp, origin) <= lcp.tol:
        copy_point(origin, point)
        return Knowledge.SPARSEST, Work(intp(0), 0.0), False
    knowledge, first = search_nearby(matrix, lcp, point, knowledge, effort, max_nodes)
    shape = curvature(matrix, lcp) if knowledge < Knowledge.SPARSEST else Curvature.MONOTONE
    if shape == Curvature.MONOTONE and (knowledge >= Knowledge.ISOLATED or is_orthant(lcp.box)):
        return Knowledge.SPARSEST if knowledge == Knowledge.ISOLATED else knowledge, first, False
    nonzeros = count_nonzeros(point.x)
    allowed = (
        intp(effort * _MOST_NODES)
        if shape == Curvature.NEGATIVE_DIAGONAL and is_orthant(lcp.box)
        else _nodes_without_gain(n, nonzeros, effort)
    )
    limit = Work(max_nodes - first.iterations, LONGEST_SEARCH - first.cost)
    goal = Goal(nonzeros, allowed, Reach.EVERYWHERE)
    is_sparser, ending, second = _improve(matrix, lcp, point, goal, limit)
    spent = Work(first.iterations + second.iterations, first.cost + second.cost)
    knowledge = classify(lcp, point, Knowledge.REGULAR)[0] if is_sparser else knowledge
    if ending == SearchEnd.COMPLETE and knowledge >= Knowledge.INDEPENDENT:
        return Knowledge.SPARSEST, spent, is_sparser
    is_done_nearby = Knowledge.ISOLATED <= knowledge < Knowledge.SPARSEST
    return Knowledge.SEARCHED if is_done_nearby else knowledge, spent, is_sparser


@link
def _search_part(
    matrix: Storage,
    lcp: Lcp,
    point: Point,
    members: Indices,
    knowledge: Knowledge,
    effort: float,
    max_nodes: int,
) -> tuple[Knowledge, Work, bool]:
    """Run `_search_everywhere` on a copy of one part."""
    block, part, own = extract(matrix, lcp, point, members)
    outcome = _search_everywhere(block, part, own, knowledge, effort, max_nodes)
    scatter(own.x, members, point.x)
    return outcome


class PartsEnd(NamedTuple):
    knowledge: Knowledge  # about all parts from the first on
    of_searched: Knowledge  # about those that the limit has not left out
    done: int  # the parts before this one have had their turn
    nodes: int
    cost: float
    is_cut_short: bool  # for a part that has had its turn
    is_from_elsewhere: bool  # the solution of some part is far from the one before


@link
def search_small_parts(
    matrix: Storage,
    lcp: Lcp,
    point: Point,
    parts: Parts,
    first: int,
    knowledge: Knowledge,
    effort: float,
    limit: Work,
) -> PartsEnd:
    """Search the independent parts of up to MAX_ORDER variables, from the `first` on, within the limit.

    x changes, and must be measured again.
    """
    least, nit, cost, is_cut_short, is_from_elsewhere = Knowledge.SPARSEST, 0, 0.0, False, False
    done, least_searched = first, Knowledge.SPARSEST
    for k in range(first, len(parts.ends)):
        members, done = members_of(parts, k), k + 1 if cost < limit.cost else done
        is_unique = len(members) == 1 and lcp.row_sizes[members[0]] > 0.0
        if is_unique or is_at_rest(lcp, point, members):
            continue
        if len(members) > MAX_ORDER:
            known = Knowledge.SETTLED if knowledge == Knowledge.ISOLATED else knowledge
            least, least_searched = min(least, known), min(least_searched, known)
            continue
        known = Knowledge.SEARCHED if knowledge == Knowledge.ISOLATED else knowledge
        if cost < limit.cost:
            known, spent, has_jumped = _search_part(
                matrix, lcp, point, members, knowledge, effort, limit.iterations - nit
            )
            nit, cost = nit + spent.iterations, cost + _PART_COST + spent.cost
            is_from_elsewhere |= has_jumped
            least_searched, is_cut_short = (
                min(least_searched, known),
                is_cut_short or known < Knowledge.SETTLED,
            )
        least = min(least, known)
    return PartsEnd(least, least_searched, done, nit, cost, is_cut_short, is_from_elsewhere)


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
    record, ending, nodes, cost = branch_and_bound(matrix.storage, lcp, point, int(order), goal, limit)
    complete = ending >= SearchEnd.DOUBTFUL
    attempt.budget.spend(nodes)
    if record == nonzeros:
        return complete, cost
    x = x.copy()
    x[members] = part[:k]
    is_independent = (
        attempt.knowledge >= Knowledge.INDEPENDENT and problem.suits_htp and problem.matrix.is_symmetric
    )
    is_taken = offer_moved(attempt, x, Knowledge.INDEPENDENT if is_independent else Knowledge.SOLVED)
    return complete and is_taken, cost


def search_parts(attempt: Attempt) -> None:
    """Look for a sparser solution of each small independent part, in slices of work."""
    problem, point, parts, known = (
        attempt.problem,
        attempt.best.copied_point(),
        parts_of(attempt),
        attempt.knowledge,
    )
    done, of_searched, is_cut_short = 0, Knowledge.SPARSEST, False
    allowance = search_allowance(problem.matrix, attempt.effort)
    while done < len(parts.ends) and allowance > 0:
        limit = attempt.budget.next_slice()
        end = search_small_parts(
            problem.matrix.storage, problem.lcp, point, parts, done, known, attempt.effort, limit
        )
        attempt.budget.spend(end.nodes)
        allowance -= end.cost
        knowledge, of_searched, done = (
            min(of_searched, end.knowledge),
            min(of_searched, end.of_searched),
            end.done,
        )
        if np.count_nonzero(point.x) < attempt.record:
            attempt.offer(problem.measure(point.x), knowledge)
        else:
            attempt.knowledge = knowledge
        is_cut_short |= end.is_cut_short
    if is_cut_short or done < len(parts.ends):
        attempt.fall_short(NODE_LIMIT)
