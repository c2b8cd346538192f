"""The search for a sparser point among the solutions that share the tight rows of the one in hand."""

from collections.abc import Iterator

import numpy as np

from .._compile import Flags, Indices
from .._core.attempt import INDEPENDENT, SEARCHED, Attempt
from .._core.memory import TooLarge
from .._methods.enumeration.branching import MAX_ORDER
from .._methods.support_system import make_exact
from .equations import LEAST_COST, Equations
from .face import WIDE, Face, is_isolated
from .groups import singular_groups
from .parts import search_part
from .pattern import movable_pieces
from .pruning import offer_pruned
from .runs import SMALL_FACE, Runs, is_wide
from .small import TINY_ORDER
from .uniqueness import tight_variables

_PRODUCTS = 100  # nominal nanoseconds for each stored entry of M, beyond LEAST_COST
_GROUP_COST = 2e6  # of Python's overhead
_LEAST_RUNS, _MOST_RUNS = 4, 56  # a face gets the most if it is WIDE; the thinner, the easier it is
_IDLE_COST = 5e7  # that may pass without a gain, on a face that gains in small steps
_RANK_MARGIN = 8  # rows beyond twice the support, which show whether it is isolated


def run_search(attempt: Attempt) -> None:
    problem, is_tight, before, cost = attempt.problem, tight_variables(attempt), attempt.record, 0.0
    allowance = attempt.effort * (LEAST_COST + problem.matrix.entries * _PRODUCTS)
    for rows, members in _pieces(attempt, is_tight):
        if cost >= allowance:
            attempt.fall_short("its allowance of work ran out before every independent part had its turn")
            break
        cost += _search_piece(attempt, rows, members, is_tight, allowance - cost)
    if attempt.record < before:
        make_exact(attempt)
    if cost > 0 and problem.suits_htp:  # an ill-conditioned support amplifies rounding into small entries
        offer_pruned(attempt, attempt.best.x, attempt.knowledge)


def _pieces(attempt: Attempt, is_tight: Flags) -> Iterator[tuple[Indices, Indices]]:
    """The variables of each piece that has nonzeros to spare, after the rows that must stay tight."""
    matrix = attempt.problem.matrix
    for group in singular_groups(attempt, is_tight, packed=False):
        for members in movable_pieces(matrix, group, group) if len(group) > TINY_ORDER else [group]:
            if np.count_nonzero(attempt.best.x[members]) > 1:
                yield group, members


def _search_piece(
    attempt: Attempt, rows: Indices, members: Indices, is_tight: Flags, allowance: float
) -> float:
    """Return the cost."""
    is_settled, cost = search_part(attempt, members, is_tight)
    if is_settled:
        return _GROUP_COST + cost
    try:
        equations = Equations(attempt, rows, members, allowance)
        face = _face(attempt, members, equations)
        cost += equations.space.cost
        del equations  # the face has its own copy
        cost += _search(attempt, face, allowance - cost) if face else 0.0
    except TooLarge as refusal:
        attempt.fall_short(str(refusal))
    return _GROUP_COST + cost


def _face(attempt: Attempt, members: Indices, equations: Equations) -> Face | None:
    """The face on which the solution can move, or None if there is none or the solution is isolated."""
    x = attempt.best.x
    nonzeros, inner = np.count_nonzero(x[members]), attempt.problem.is_inner(x)[members].sum()
    if attempt.knowledge >= INDEPENDENT and inner > equations.highest_rank:
        raise equations.too_costly()
    equations.grow(2 * int(nonzeros) + _RANK_MARGIN)
    space = equations.space
    if len(members) > SMALL_FACE and 2 * nonzeros <= space.rank and is_isolated(space.basis.T, x[members]):
        return None
    equations.complete()
    return Face(attempt, members, space.basis, x) if 0 < space.rank < len(members) else None


def _search(attempt: Attempt, face: Face, allowance: float) -> float:
    """Return the cost."""
    runs, k = Runs(attempt, face), len(face.members)
    cost_at_gain = 0.0
    width = min(1.0, face.dimension / (WIDE * face.rank))
    for number in range(int(attempt.effort * max(_LEAST_RUNS, min(_MOST_RUNS * width, 2 * face.dimension)))):
        improved, is_wide_run = runs.improves(number), is_wide(number)
        worth_a_look = is_wide_run or (k > SMALL_FACE and (improved or number == 0))
        if face.nonzeros <= 1 or (worth_a_look and is_isolated(face.columns, face.known[:k])):
            # Branch and bound could only confirm that, and slowly.
            if k == attempt.problem.n <= MAX_ORDER and 2 * face.nonzeros <= face.rank:
                attempt.knowledge = max(attempt.knowledge, SEARCHED * (attempt.knowledge >= INDEPENDENT))
            return runs.cost + runs.wasted_cost
        cost_at_gain = runs.cost if improved else cost_at_gain
        is_idle = runs.cost - cost_at_gain > attempt.effort * _IDLE_COST and not face.may_hide_sparse_point
        is_idle |= runs.wasted_cost > attempt.effort * _IDLE_COST
        if is_idle or (runs.cost > allowance and is_wide_run and number >= attempt.effort * _LEAST_RUNS - 1):
            break
    attempt.fall_short(f"{number + 1} runs among {k} variables of rank {face.rank} left the question open")
    return runs.cost + runs.wasted_cost
