"""Branch and bound for a sparser solution, on small problems and on small pieces of large ones."""

from typing import NamedTuple

import numpy as np

from ..._compile import Indices, flag, helper, intp, link
from ..._core.attempt import Attempt, search_allowance
from ..._core.box import ORTHANT, is_orthant
from ..._core.budget import SLICE_COST, Work
from ..._core.knowledge import Knowledge, Stop, joint_stop
from ..._core.lcp import Lcp, Point, copy_point, count_nonzeros, new_point, scatter
from ..._core.origin import start_at_origin
from ..._matrix.dense import DenseMatrix
from ..._matrix.primitives import Storage
from ..._methods.enumeration.bounded import search_supports
from ..._methods.enumeration.branching import MAX_ORDER, Goal, Reach, SearchEnd, branch_and_bound
from ..._methods.finish import FULL_SOLVES, polish
from ..._methods.parts import Parts, extract, is_at_rest, members_of, parts_of
from ..._methods.support_system import offer_moved
from .uniqueness import Curvature, classify, curvature

NODE_LIMIT = "branch and bound did not finish"
TINY_ORDER = 24  # Up to this order, a search over all supports usually ends.
_TINY_SUPPORT_SIZE = 6  # It also usually ends with no more nonzeros to beat.
_NEGATIVE_DIAGONAL_IDLE_NODES = 20_000  # Such an M often has several isolated solutions.
_TINY_IDLE_NODES = 5000  # for a search that usually ends
_IDLE_NODES = 300  # without a gain, in any other search
# A search nearby may take as many nominal nanoseconds as the search in Python takes to begin.
_FREE_COST = 2e6
_TABLE_NS_PER_ENTRY_AND_PIVOT = 0.5
_TIES_PER_NONZERO = 2  # With more ties for each nonzero, HTP is the better search.
_LARGEST_TABLE = 3e7  # HTP is also the better search if the table would take more nominal nanoseconds.
MAX_SEARCH_NS = 4e8  # A search cannot pause for Ctrl-C.
_PART_BASE_NS = 3e3

_MAX_PIECE_ROWS = 128  # for a piece's variables, and the limits on w that they reach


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
        polish(matrix, lcp, trial, FULL_SOLVES, flag(False))[0] <= lcp.tol
        and count_nonzeros(trial.x) < goal.record
    ):
        return False, min(ending, SearchEnd.UNVERIFIED), spent
    copy_point(trial, point)
    return True, ending if count_nonzeros(trial.x) <= record else min(ending, SearchEnd.UNVERIFIED), spent


@helper
def _nodes_without_gain(n: int, nonzeros: int, effort: float) -> int:
    return intp(
        effort * (_TINY_IDLE_NODES if n <= TINY_ORDER or nonzeros <= _TINY_SUPPORT_SIZE else _IDLE_NODES)
    )


class PartEnd(NamedTuple):
    knowledge: Knowledge
    stop: Stop
    nodes: int
    cost: float
    is_from_elsewhere: bool  # the solution is far from the one before


@link
def search_nearby(
    matrix: Storage, lcp: Lcp, point: Point, knowledge: Knowledge, effort: float, max_nodes: int
) -> PartEnd:
    """Search the solutions that share the point's tight rows."""
    n, (knowledge, nonzeros, ties) = len(lcp.q), classify(lcp, point, knowledge)
    table = _TABLE_NS_PER_ENTRY_AND_PIVOT * n * nonzeros * (nonzeros + ties)
    is_narrow = n <= MAX_ORDER or (ties <= _TIES_PER_NONZERO * nonzeros and table < _LARGEST_TABLE)
    if knowledge >= Knowledge.ISOLATED or not (is_narrow and is_orthant(lcp.box)):
        return PartEnd(knowledge, Stop.OPEN, intp(0), 0.0, flag(False))
    goal = Goal(nonzeros, _nodes_without_gain(n, nonzeros, effort), Reach.NEARBY)
    limit = Work(max_nodes, MAX_SEARCH_NS if n <= MAX_ORDER else effort * (_FREE_COST + table))
    is_sparser, ending, spent = _improve(matrix, lcp, point, goal, limit)
    knowledge, stop = classify(lcp, point, Knowledge.REGULAR)[0] if is_sparser else knowledge, Stop.OPEN
    if ending == SearchEnd.UNVERIFIED and knowledge >= Knowledge.INDEPENDENT:
        stop = Stop.NODE_LIMIT  # any other search would end on the same point
    elif ending == SearchEnd.DOUBTFUL:
        stop = Stop.SETTLED
    elif ending == SearchEnd.COMPLETE:
        knowledge = max(knowledge, Knowledge.ISOLATED)
    return PartEnd(knowledge, stop, spent.iterations, spent.cost, flag(False))


@helper
def _search_everywhere(
    matrix: Storage, lcp: Lcp, point: Point, knowledge: Knowledge, effort: float, max_nodes: int
) -> PartEnd:
    """Search nearby, and then everywhere unless that settles it."""
    n, origin = len(lcp.q), new_point(len(lcp.q))
    if start_at_origin(matrix, lcp, origin) <= lcp.tol:
        copy_point(origin, point)
        return PartEnd(Knowledge.SPARSEST, Stop.SETTLED, intp(0), 0.0, flag(False))
    knowledge, stop, nodes, cost, _ = nearby = search_nearby(matrix, lcp, point, knowledge, effort, max_nodes)
    shape = curvature(matrix, lcp) if knowledge < Knowledge.SPARSEST else Curvature.MONOTONE
    if shape == Curvature.MONOTONE and knowledge >= Knowledge.ISOLATED:  # the solutions form one convex set
        return PartEnd(Knowledge.SPARSEST, Stop.SETTLED, nodes, cost, flag(False))
    if shape == Curvature.MONOTONE and is_orthant(lcp.box):
        return nearby
    nonzeros = count_nonzeros(point.x)
    allowed = (
        intp(effort * _NEGATIVE_DIAGONAL_IDLE_NODES)
        if shape == Curvature.NEGATIVE_DIAGONAL and is_orthant(lcp.box)
        else _nodes_without_gain(n, nonzeros, effort)
    )
    goal, limit = Goal(nonzeros, allowed, Reach.EVERYWHERE), Work(max_nodes - nodes, MAX_SEARCH_NS - cost)
    is_sparser, ending, spent = _improve(matrix, lcp, point, goal, limit)
    if is_sparser:
        knowledge, stop = classify(lcp, point, Knowledge.REGULAR)[0], Stop.OPEN
    if knowledge == Knowledge.SPARSEST or (
        ending == SearchEnd.COMPLETE and knowledge >= Knowledge.INDEPENDENT
    ):
        knowledge, stop = Knowledge.SPARSEST, Stop.SETTLED
    elif knowledge == Knowledge.ISOLATED or stop != Stop.OPEN:  # no search nearby can do better
        stop = Stop.NODE_LIMIT
    return PartEnd(knowledge, stop, nodes + spent.iterations, cost + spent.cost, is_sparser)


@link
def _search_part(
    matrix: Storage,
    lcp: Lcp,
    point: Point,
    members: Indices,
    knowledge: Knowledge,
    effort: float,
    max_nodes: int,
) -> PartEnd:
    """Run `_search_everywhere` on a copy of one part."""
    block, part, own = extract(matrix, lcp, point, members)
    end = _search_everywhere(block, part, own, knowledge, effort, max_nodes)
    scatter(own.x, members, point.x)
    return end


class PartsEnd(NamedTuple):
    """The fields of `PartEnd` for all parts that have had their turn."""

    knowledge: Knowledge
    stop: Stop
    nodes: int
    cost: float
    is_from_elsewhere: bool
    done: int  # the first part that has not had its turn
    is_cut_short: bool  # branch and bound has given up on some part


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
    least, stop, nodes, cost, done = Knowledge.SPARSEST, Stop.SETTLED, 0, 0.0, first
    is_cut_short, is_from_elsewhere = False, False
    while done < len(parts.ends) and cost < limit.cost:
        members, done = members_of(parts, done), done + 1
        is_unique = len(members) == 1 and lcp.row_sizes[members[0]] > 0.0
        if is_unique or is_at_rest(lcp, point, members):
            continue
        if len(members) > MAX_ORDER:
            least, stop = min(least, knowledge), stop if knowledge == Knowledge.ISOLATED else Stop.OPEN
            continue
        end = _search_part(matrix, lcp, point, members, knowledge, effort, limit.iterations - nodes)
        least, stop = min(least, end.knowledge), joint_stop(stop, end.stop)
        nodes, cost = nodes + end.nodes, cost + _PART_BASE_NS + end.cost
        is_cut_short |= end.stop != Stop.SETTLED
        is_from_elsewhere |= end.is_from_elsewhere
    return PartsEnd(least, stop, nodes, cost, is_from_elsewhere, done, is_cut_short)


def branch_on_piece(attempt: Attempt, members: Indices, held_rows: Indices) -> tuple[bool, float]:
    """Search the solutions that differ only on these tight variables, and keep the w of the held rows.

    Return whether the search was complete, and its cost.
    """
    problem, (x, w, _, _), k = attempt.problem, attempt.best, len(members)
    if k > TINY_ORDER or problem.lower[members].any() or (problem.upper[members] < np.inf).any():
        return False, 0.0
    rows = problem.matrix.rows_touched_by(members)
    slopes = problem.matrix.block(rows, members)
    is_reached, x_there, is_held = slopes.any(axis=1), x[rows], np.isin(rows, held_rows)
    has_floor = is_reached & (is_held | (x_there < problem.upper[rows]))
    has_ceiling = is_reached & (is_held | (x_there > problem.lower[rows]))
    if (order := k + has_floor.sum() + has_ceiling.sum()) > _MAX_PIECE_ROWS:
        return False, 0.0
    # Each limit on an entry of w is a row whose own variable has a zero column.
    block, w = np.zeros((order, order)), np.where(is_held, 0.0, np.abs(w[rows]))
    block[k:, :k] = np.vstack([slopes[has_floor], -slopes[has_ceiling]])
    matrix, part = DenseMatrix(block), np.append(x[members], np.zeros(order - k))
    slacks = np.concatenate([np.zeros(k), w[has_floor], w[has_ceiling]])
    lcp = Lcp(slacks - block @ part, ORTHANT, matrix.row_sizes, problem.tol)
    point, nonzeros = Point(part, slacks, np.zeros(order)), int(np.count_nonzero(part))
    goal = Goal(nonzeros, int(attempt.effort * _IDLE_NODES), Reach.NEARBY)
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


def has_small_parts(attempt: Attempt) -> bool:
    """Whether some part is small enough for branch and bound, and may have a second solution."""
    problem = attempt.problem
    if not attempt.effort or attempt.method not in ("auto", "enumeration"):
        return False
    if problem.n <= MAX_ORDER:
        return True
    if not problem.matrix.is_in_memory:
        return False
    sizes = np.diff(parts_of(attempt).ends, prepend=0)
    return bool(((sizes <= MAX_ORDER) & (sizes > problem.suits_htp)).any())


def search_parts(attempt: Attempt) -> None:
    """Look for a sparser solution of each small independent part, in slices of work."""
    problem, point, parts = attempt.problem, attempt.best.copied_point(), parts_of(attempt)
    before, least, done, is_cut_short = attempt.knowledge, Knowledge.SPARSEST, 0, False
    allowance, storage = search_allowance(problem.matrix, attempt.effort), problem.matrix.storage
    while done < len(parts.ends) and allowance > 0:
        limit = attempt.budget.next_slice()
        end = search_small_parts(storage, problem.lcp, point, parts, done, before, attempt.effort, limit)
        attempt.budget.spend(end.nodes)
        allowance, least, done = allowance - end.cost, min(least, end.knowledge), end.done
        knowledge = least if done == len(parts.ends) else min(least, before)
        if np.count_nonzero(point.x) < attempt.record:
            attempt.offer(problem.measure(point.x), knowledge)
        else:
            attempt.knowledge = knowledge
        is_cut_short |= end.is_cut_short
    if is_cut_short or done < len(parts.ends):
        attempt.fall_short(NODE_LIMIT)
