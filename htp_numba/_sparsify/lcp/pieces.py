"""The search for a sparser point among the solutions that share the tight rows of the one in hand."""

from collections.abc import Iterator

import numpy as np

from ..._compile import Flags, Floats, Indices
from ..._core.attempt import LEAST_COST, Attempt, search_allowance
from ..._core.knowledge import Knowledge
from ..._core.memory import TooLarge
from ..._methods.enumeration.branching import MAX_ORDER
from ..._methods.support_system import make_exact, offer_moved
from ..proofs.small_parts import TINY_ORDER, branch_on_piece
from ..proofs.uniqueness import tight_variables
from ..steps.continuation import Continuation
from .face import WIDE, Equations, Face, is_isolated
from .groups import singular_groups
from .pattern import movable_pieces
from .rounding import offer_pruned

_GROUP_COST = 2e6  # Python's overhead for a group is so many nominal nanoseconds.
_LEAST_RUNS = 4  # The thinnest face gets so many runs, since it is the easiest.
_MOST_RUNS = 56  # A wide face gets so many.
_IDLE_COST = 5e7  # On a face that gains in small steps, so many nominal nanoseconds may pass without a gain.
_RANK_MARGIN = 8  # So many rows beyond twice the support show whether it is isolated.

SMALL_FACE = 100  # Up to so many variables, runs cost too little to be worth skipping.
_NARROW = 0.9  # A run ends with a fit on this share of the rank, where a fit is no accident.
_WIDE = 1.5  # Some runs also try so many times the rank, where there must be a fit.
WIDE_PERIOD = 4  # One run in so many does that.
_RUN_COST = 5e5  # Python's overhead for a run is so many nominal nanoseconds.
_MENDING_COST = 3000.0  # A point that does not verify has cost so many for each entry of M.
# The early search makes the first run, and then one that ends on enough variables for any vertex.
_RUNS = 0, WIDE_PERIOD - 1
_CONSISTENT = 1e-4  # Equations that can all hold leave less than this share of |w| after one solve.


def run_search(attempt: Attempt) -> None:
    problem, is_tight, before, cost = attempt.problem, tight_variables(attempt), attempt.record, 0.0
    allowance = search_allowance(problem.matrix, attempt.effort)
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
    """Search one piece by branch and bound, or else by runs on its face. Return the cost."""
    is_settled, cost = branch_on_piece(attempt, members, is_tight)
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
    if attempt.knowledge >= Knowledge.INDEPENDENT and inner > equations.highest_rank:
        raise equations.too_costly()
    equations.grow(2 * int(nonzeros) + _RANK_MARGIN)
    space = equations.space
    if len(members) > SMALL_FACE and 2 * nonzeros <= space.rank and is_isolated(space.basis.T, x[members]):
        return None
    equations.complete()
    return Face(attempt, members, space.basis, x) if 0 < space.rank < len(members) else None


def _search(attempt: Attempt, face: Face, allowance: float) -> float:
    """Make runs on the face while they may gain and the allowance lasts. Return their cost."""
    runs, k = Runs(attempt, face), len(face.members)
    cost_at_gain = 0.0
    width = min(1.0, face.dimension / (WIDE * face.rank))
    for number in range(int(attempt.effort * max(_LEAST_RUNS, min(_MOST_RUNS * width, 2 * face.dimension)))):
        improved, is_wide_run = runs.improves(number), is_wide(number)
        worth_a_look = is_wide_run or (k > SMALL_FACE and (improved or number == 0))
        if face.nonzeros <= 1 or (worth_a_look and is_isolated(face.columns, face.known[:k])):
            # Branch and bound could only confirm that, and slowly.
            is_small = k == attempt.problem.n <= MAX_ORDER
            if is_small and 2 * face.nonzeros <= face.rank and attempt.knowledge >= Knowledge.INDEPENDENT:
                attempt.knowledge = max(attempt.knowledge, Knowledge.SEARCHED)
            return runs.cost + runs.wasted_cost
        cost_at_gain = runs.cost if improved else cost_at_gain
        is_idle = runs.cost - cost_at_gain > attempt.effort * _IDLE_COST and not face.may_hide_sparse_point
        is_idle |= runs.wasted_cost > attempt.effort * _IDLE_COST
        if is_idle or (runs.cost > allowance and is_wide_run and number >= attempt.effort * _LEAST_RUNS - 1):
            break
    attempt.fall_short(f"{number + 1} runs among {k} variables of rank {face.rank} left the question open")
    return runs.cost + runs.wasted_cost


def is_wide(number: int) -> bool:
    return number % WIDE_PERIOD == WIDE_PERIOD - 1


class Runs:
    def __init__(self, attempt: Attempt, face: Face) -> None:
        self._attempt, self._face = attempt, face
        self._continuation = Continuation(
            face.system, face.target, face.box, len(face.members), attempt.budget
        )
        self.cost = self.wasted_cost = 0.0

    def improves(self, number: int) -> bool:
        """Make the run of this number, and say if it gave the sparsest solution yet."""
        face, k, continuation = self._face, len(self._face.members), self._continuation
        for _ in continuation.run(number, face.known):
            pass
        self.cost += _RUN_COST + continuation.cost
        if not np.isfinite(continuation.preference).all():
            return False
        order = np.argsort(-continuation.preference, kind="stable")
        if k > SMALL_FACE and face.dimension < (1 - _NARROW) * face.rank:
            # On so thin a face a few zeros fix the point, which is far cheaper than choosing the nonzeros.
            return self._is_taken(face.point_without(order[face.rank :]), is_vertex=False)
        narrow = max(1, int(_NARROW * face.rank))
        if k <= SMALL_FACE:
            narrow = max(narrow, min(face.nonzeros - 1, face.rank - 1))
        # Rows with slack may block moves, so that a vertex can have more nonzeros than the equations' rank.
        wide = max(int(_WIDE * face.rank), min(face.nonzeros - 1, face.system.shape[1]))
        counts = (narrow, wide) if is_wide(number) or not face.may_hide_sparse_point else (narrow,)
        return any(self._ends_on(order[:count]) for count in counts)

    def _ends_on(self, chosen: Indices) -> bool:
        point, cost = self._face.vertex_near(chosen)
        self.cost += cost
        return self._is_taken(point, is_vertex=True)

    def _is_taken(self, point: Floats | None, *, is_vertex: bool) -> bool:
        attempt, face, members = self._attempt, self._face, self._face.members
        if point is None or np.count_nonzero(point[: len(members)]) >= face.nonzeros:
            return False
        x = face.embedded(point)
        is_inner = attempt.problem.is_inner(x)
        is_all = is_inner[members].sum() == is_inner.sum()
        # A vertex of the equations alone is independent; other groups are if they were before.
        is_independent = (
            is_vertex
            and len(point) == len(members)
            and (is_all or attempt.knowledge >= Knowledge.INDEPENDENT)
        )
        if not offer_moved(attempt, x, Knowledge.INDEPENDENT if is_independent else Knowledge.SOLVED):
            self.wasted_cost += _MENDING_COST * attempt.problem.matrix.entries
            return False
        if is_all:
            make_exact(attempt)
        point[: len(members)][attempt.best.x[members] == 0] = 0.0
        face.known = point
        return True


def run_early_search(attempt: Attempt, members: Indices) -> None:
    """Look for a first solution on the face that HTP was slowly approaching. M is symmetric."""
    face = _nearly_tight_face(attempt, members)
    if face is None or not any(map(Runs(attempt, face).improves, _RUNS)):
        return
    tight = tight_variables(attempt)
    is_whole_face = tight.sum() == tight[members].sum()
    if attempt.knowledge >= Knowledge.INDEPENDENT and is_whole_face and is_isolated(face.columns, face.known):
        attempt.knowledge = Knowledge.SETTLED


def _nearly_tight_face(attempt: Attempt, members: Indices) -> Face | None:
    """The face on which these rows are tight.

    It is None if they cannot all be, or if their rank is too high.
    """
    x, w = attempt.best.x.copy(), attempt.best.w[members]
    equations = Equations(attempt, members, members, LEAST_COST, w)
    try:
        equations.complete()
    except TooLarge:  # HTP goes on, so this is no cause of a failure
        return None
    space, (rows, units) = equations.space, (scales[members] for scales in attempt.balanced_scaling)
    x[members] -= units * (space.coordinates @ space.basis)
    left = attempt.problem.measure(x).w[members]
    is_consistent = np.abs(rows * left).max() <= _CONSISTENT * np.abs(rows * w).max()
    return Face(attempt, members, space.basis, x) if is_consistent and space.rank < len(members) else None
