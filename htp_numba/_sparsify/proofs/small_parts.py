"""Branch and bound for a sparser solution, on small problems and on small independent parts."""

from typing import NamedTuple

import numpy as np

from ..._compile import Indices, flag, helper, intp, link
from ..._core.attempt import Attempt, search_allowance
from ..._core.box import is_orthant
from ..._core.budget import Work
from ..._core.knowledge import Knowledge, Stop, joint_stop
from ..._core.lcp import (
    ACCURATE,
    SAME_COST,
    Lcp,
    Point,
    copy_point,
    count_nonzeros,
    new_point,
    scatter,
    total_cost,
)
from ..._core.origin import start_at_origin
from ..._matrix.primitives import Storage
from ..._methods.enumeration.bounded import search_supports
from ..._methods.enumeration.branching import MAX_ORDER, Goal, Reach, SearchEnd
from ..._methods.finish import FULL_SOLVES, polish
from ..._methods.parts import Parts, extract, is_at_rest, members_of, parts_of
from .uniqueness import Curvature, classify, curvature

NODE_LIMIT = "branch and bound did not finish"
TINY_ORDER = 24  # Up to this order, a search over all supports usually ends.
_TINY_SUPPORT_SIZE = 6  # It also usually ends with no more nonzeros to beat.
_NEGATIVE_DIAGONAL_IDLE_NODES = 20_000  # Such an M often has several isolated solutions.
_TINY_IDLE_NODES = 5000  # for a search that usually ends
_IDLE_NODES = 300  # without a gain, in any other search
MAX_SEARCH_NS = 4e8  # A search cannot pause for Ctrl-C.
_PART_BASE_NS = 3e3


@link
def _improve(
    matrix: Storage, lcp: Lcp, point: Point, goal: Goal, limit: Work
) -> tuple[bool, SearchEnd, Work]:
    """Replace a solution by a sparser one that verifies.

    Return whether it was replaced, how the search ended, and the work done.
    """
    found, trial = new_point(len(lcp.q)), new_point(len(lcp.q))
    copy_point(point, found)
    record, ending, nodes, cost = search_supports(matrix, lcp, found, goal, limit)
    spent, doubted = Work(nodes, cost), min(ending, SearchEnd.UNVERIFIED)
    if record == goal.record:
        return False, ending, spent
    # The finish may bring back an entry that the point does not need in order to verify.
    for solves, aim in ((intp(FULL_SOLVES), lcp.tol), (intp(0), min(lcp.tol, ACCURATE))):
        copy_point(found, trial)
        if (
            polish(matrix, lcp, trial, solves, flag(False))[0] <= aim
            and total_cost(lcp, trial.x) < goal.record
        ):
            copy_point(trial, point)
            return True, ending if total_cost(lcp, point.x) <= (1.0 + SAME_COST) * record else doubted, spent
    return False, doubted, spent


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
def _search_nearby(
    matrix: Storage, lcp: Lcp, point: Point, knowledge: Knowledge, effort: float, max_nodes: int
) -> PartEnd:
    """Search the solutions that share the point's tight rows."""
    n, (knowledge, nonzeros, _) = len(lcp.q), classify(lcp, point, knowledge)
    if knowledge >= Knowledge.ISOLATED or not is_orthant(lcp.box):
        return PartEnd(knowledge, Stop.OPEN, intp(0), 0.0, flag(False))
    goal = Goal(total_cost(lcp, point.x), _nodes_without_gain(n, nonzeros, effort), Reach.NEARBY)
    limit = Work(max_nodes, MAX_SEARCH_NS)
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
    """If M is monotone, the solutions form one convex set, so a search nearby is enough."""
    n, origin, stop = len(lcp.q), new_point(len(lcp.q)), intp(Stop.OPEN)
    if start_at_origin(matrix, lcp, origin) <= lcp.tol:
        copy_point(origin, point)
        return PartEnd(Knowledge.SPARSEST, Stop.SETTLED, intp(0), 0.0, flag(False))
    knowledge = classify(lcp, point, knowledge)[0]
    shape = curvature(matrix, lcp) if knowledge < Knowledge.SPARSEST else Curvature.MONOTONE
    if shape == Curvature.MONOTONE:
        nearby = _search_nearby(matrix, lcp, point, knowledge, effort, max_nodes)
        if nearby.knowledge >= Knowledge.ISOLATED:
            return PartEnd(Knowledge.SPARSEST, Stop.SETTLED, nearby.nodes, nearby.cost, flag(False))
        if is_orthant(lcp.box):
            return nearby
    nonzeros = count_nonzeros(point.x)
    allowed = (
        intp(effort * _NEGATIVE_DIAGONAL_IDLE_NODES)
        if shape == Curvature.NEGATIVE_DIAGONAL and is_orthant(lcp.box)
        else _nodes_without_gain(n, nonzeros, effort)
    )
    goal, limit = (
        Goal(total_cost(lcp, point.x), allowed, Reach.EVERYWHERE),
        Work(max_nodes, MAX_SEARCH_NS),
    )
    is_sparser, ending, spent = _improve(matrix, lcp, point, goal, limit)
    if is_sparser:
        knowledge = classify(lcp, point, Knowledge.REGULAR)[0]
    if knowledge == Knowledge.SPARSEST or (
        ending == SearchEnd.COMPLETE and knowledge >= Knowledge.INDEPENDENT
    ):
        knowledge, stop = Knowledge.SPARSEST, Stop.SETTLED
    elif knowledge == Knowledge.ISOLATED or (
        ending > SearchEnd.CUT_SHORT and knowledge >= Knowledge.INDEPENDENT
    ):  # no search nearby can do better
        stop = Stop.NODE_LIMIT
    return PartEnd(knowledge, stop, spent.iterations, spent.cost, is_sparser)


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
        if attempt.cost_of(point.x) < attempt.record:
            attempt.offer(problem.measure(point.x), knowledge)
        else:
            attempt.knowledge = knowledge
        is_cut_short |= end.is_cut_short
    if is_cut_short or done < len(parts.ends):
        attempt.fall_short(NODE_LIMIT)
