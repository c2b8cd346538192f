"""The compiled search for a sparser solution, by branch and bound."""

from .._compile import flag, helper, intp, link
from .._core.attempt import INDEPENDENT, ISOLATED, REGULAR, SEARCHED, SPARSEST
from .._core.box import is_orthant
from .._core.budget import Work
from .._core.lcp import Lcp, Point, copy_point, count_nonzeros, new_point, scatter
from .._core.origin import start_at_origin
from .._core.parts import Parts, extract, members_of
from .._matrix.primitives import Storage
from .._methods.enumeration.bounded import search_supports
from .._methods.enumeration.branching import EVERYWHERE, MAX_ORDER, NEARBY, Goal
from .._methods.finish import FULLY, polish
from .._methods.parts import is_at_rest
from .uniqueness import MONOTONE, NEGATIVE_DIAGONAL, classify, curvature

TINY_ORDER = 24  # up to here, a search over all supports usually ends
_TINY_SUPPORT = 6  # and so it does if there are at most so many nonzeros to beat
_MOST_NODES, _MANY_NODES, FEW_NODES = 20_000, 5000, 300  # that may pass without a gain
# Nominal nanoseconds of a search nearby: as much as the search in Python takes to begin, and for an entry.
_FREE_COST, _TABLE_COST = 2e6, 0.5
_TIES_PER_NONZERO, _LARGEST_TABLE = 2, 3e7  # beyond these, HTP is the better search
_LONGEST_SEARCH, _PART_COST, _NODE_COST = 4e8, 3e3, 1e3  # nominal nanoseconds; a search cannot pause
# _UNVERIFIED: the search ended on a point that lacks an entry which is tiny but needed.
_CUT_SHORT, _UNVERIFIED, _COMPLETE = range(3)


@link
def _improve(matrix: Storage, lcp: Lcp, point: Point, goal: Goal, limit: Work) -> tuple[bool, int, int]:
    """Replace a solution by a sparser one that verifies.

    Return whether it was replaced, how the search ended, and the nodes.
    """
    trial = new_point(len(lcp.q))
    copy_point(point, trial)
    record, is_complete, nodes = search_supports(matrix, lcp, trial, goal, limit)
    ending = _COMPLETE if is_complete else _CUT_SHORT
    if record == goal.record:
        return False, ending, nodes
    if not (
        polish(matrix, lcp, trial, FULLY, flag(False))[0] <= lcp.tol and count_nonzeros(trial.x) < goal.record
    ):
        return False, min(ending, _UNVERIFIED), nodes
    copy_point(trial, point)
    return True, ending if count_nonzeros(trial.x) <= record else min(ending, _UNVERIFIED), nodes


@helper
def _nodes_without_gain(n: int, nonzeros: int, effort: float) -> int:
    return intp(effort * (_MANY_NODES if n <= TINY_ORDER or nonzeros <= _TINY_SUPPORT else FEW_NODES))


@link
def search_nearby(
    matrix: Storage, lcp: Lcp, point: Point, knowledge: int, effort: float, max_nodes: int
) -> tuple[int, int]:
    """Search the solutions that share the point's tight rows. Return what is known then, and the nodes."""
    n, (knowledge, nonzeros, ties) = len(lcp.q), classify(lcp, point, knowledge)
    table = _TABLE_COST * n * nonzeros * (nonzeros + ties)
    is_narrow = n <= MAX_ORDER or (ties <= _TIES_PER_NONZERO * nonzeros and table < _LARGEST_TABLE)
    if knowledge >= ISOLATED or not (is_narrow and is_orthant(lcp.box)):
        return knowledge, 0
    goal = Goal(nonzeros, _nodes_without_gain(n, nonzeros, effort), intp(NEARBY))
    limit = Work(max_nodes, _LONGEST_SEARCH if n <= MAX_ORDER else effort * (_FREE_COST + table))
    is_sparser, ending, nodes = _improve(matrix, lcp, point, goal, limit)
    knowledge = classify(lcp, point, REGULAR)[0] if is_sparser else knowledge
    if ending == _UNVERIFIED and INDEPENDENT <= knowledge < SEARCHED:
        return SEARCHED, nodes  # any other search would end on the same point
    return max(knowledge, ISOLATED) if ending == _COMPLETE else knowledge, nodes


@link
def _search_part(
    matrix: Storage, lcp: Lcp, point: Point, knowledge: int, effort: float, max_nodes: int
) -> tuple[int, int, bool]:
    """Search nearby, and then everywhere unless that settles it. Also say if the second search has gained."""
    n, origin = len(lcp.q), new_point(len(lcp.q))
    if start_at_origin(matrix, lcp, origin) <= lcp.tol:
        copy_point(origin, point)
        return SPARSEST, 0, False
    knowledge, nit = search_nearby(matrix, lcp, point, knowledge, effort, max_nodes)
    shape = curvature(matrix, lcp) if knowledge < SPARSEST else MONOTONE
    if shape == MONOTONE and (knowledge >= ISOLATED or is_orthant(lcp.box)):
        return SPARSEST if knowledge == ISOLATED else knowledge, nit, False
    nonzeros = count_nonzeros(point.x)
    allowed = (
        intp(effort * _MOST_NODES)
        if shape == NEGATIVE_DIAGONAL and is_orthant(lcp.box)
        else _nodes_without_gain(n, nonzeros, effort)
    )
    goal, limit = Goal(nonzeros, allowed, intp(EVERYWHERE)), Work(max_nodes - nit, _LONGEST_SEARCH)
    is_sparser, ending, nodes = _improve(matrix, lcp, point, goal, limit)
    knowledge = classify(lcp, point, REGULAR)[0] if is_sparser else knowledge
    if ending == _COMPLETE and knowledge >= INDEPENDENT:
        knowledge = SPARSEST
    return SEARCHED if knowledge == ISOLATED else knowledge, nit + nodes, is_sparser


@link
def search_small_parts(
    matrix: Storage, lcp: Lcp, point: Point, parts: Parts, knowledge: int, effort: float, max_nodes: int
) -> tuple[int, int, bool, bool]:
    """Search each independent part of up to MAX_ORDER variables. x changes, and must be measured again.

    Return what is known about the whole, the nodes, whether a search was cut short, and whether a part's
    solution came from far away.
    """
    least, nit, cost, is_cut_short, is_from_elsewhere = SPARSEST, 0, 0.0, False, False
    for k in range(len(parts.ends)):
        members = members_of(parts, k)
        is_unique = len(members) == 1 and lcp.row_sizes[members[0]] > 0.0
        if is_unique or is_at_rest(lcp, point, members):
            continue
        if len(members) > MAX_ORDER:
            least = min(least, SPARSEST if knowledge == ISOLATED else knowledge)
            continue
        known = SEARCHED if knowledge == ISOLATED else knowledge
        if cost < effort * _LONGEST_SEARCH:
            block, part, own = extract(matrix, lcp, point, members)
            known, nodes, has_jumped = _search_part(block, part, own, knowledge, effort, max_nodes - nit)
            scatter(own.x, members, point.x)
            nit, cost = nit + nodes, cost + _PART_COST + _NODE_COST * nodes
            is_from_elsewhere |= has_jumped
        least, is_cut_short = min(least, known), is_cut_short or known < SPARSEST
    return least, nit, is_cut_short, is_from_elsewhere
