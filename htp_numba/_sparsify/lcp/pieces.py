"""Where the solution of an LCP can move: its pieces, each of which is handed to the search as a set."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from ..._compile import Flags, Floats, Indices
from ..._core.attempt import SEARCH_BASE_NS, Attempt, search_allowance
from ..._core.knowledge import Knowledge, Stop
from ..._core.memory import TooLarge
from ..._methods.enumeration.branching import MAX_ORDER
from ..._methods.support_system import make_exact, offer_moved
from ..proofs.chance import spans_no_other_column
from ..proofs.small_parts import TINY_ORDER, branch_on_piece
from ..proofs.uniqueness import tight_variables
from ..search import Search
from ..steps.runs import SMALL_SET
from .face import Equations, Face, Piece
from .groups import singular_groups
from .pattern import has_entries_in, movable_pieces, sides_of
from .reduction import run_reduction
from .rounding import offer_pruned

_PIECE_OVERHEAD_NS = 2e6
_RANK_MARGIN = 8  # rows beyond twice the support, which show whether it spans other columns
_CONSISTENT = 1e-4  # Equations that can all hold leave less than this share of |w| after one solve.


def run_search(attempt: Attempt) -> None:
    problem, before, cost = attempt.problem, attempt.record, 0.0
    allowance = search_allowance(problem.matrix, attempt.effort)
    for piece in _pieces(attempt, tight_variables(attempt)):
        if cost >= allowance:
            attempt.fall_short("its allowance of work ran out before every independent part had its turn")
            break
        cost += _PIECE_OVERHEAD_NS + _search_piece(attempt, piece, allowance - cost)
    if attempt.record < before:
        make_exact(attempt)
        run_reduction(attempt)
    if cost > 0 and problem.suits_htp:  # an ill-conditioned support amplifies rounding into small entries
        offer_pruned(attempt, attempt.best.x, attempt.knowledge)


def _pieces(attempt: Attempt, is_tight: Flags) -> Iterator[Piece]:
    """Yield the pieces that have nonzeros to spare."""
    matrix = attempt.problem.matrix
    if not (matrix.is_symmetric or matrix.diagonal[is_tight].all()):
        # Rows with slack link the groups of a program, so they are taken together.
        if not (groups := list(singular_groups(attempt, is_tight, packed=True))):
            return
        if (sides := sides_of(matrix, group := np.sort(np.concatenate(groups)))) is not None:
            for side in sides:
                yield from _pieces_of_side(attempt, side, group)
            return
    for group in singular_groups(attempt, is_tight, packed=False):
        for members in movable_pieces(matrix, group, group) if len(group) > TINY_ORDER else [group]:
            if np.count_nonzero(attempt.best.x[members]) > 1:
                yield Piece(members, group)


def _pieces_of_side(attempt: Attempt, side: Indices, group: Indices) -> Iterator[Piece]:
    """While one side of a saddle point moves, a row of the other may gain slack if its x is at a bound."""
    problem, x = attempt.problem, attempt.best.x
    if not x[side].any():
        return
    rows = np.union1d(side, group[(problem.lower[group] < x[group]) & (x[group] < problem.upper[group])])
    is_tied, lone = np.zeros(problem.n, bool), []
    is_tied[side] = has_entries_in(problem.matrix, rows, side)
    for members in movable_pieces(problem.matrix, side, rows) if len(side) > TINY_ORDER else [side]:
        if (nonzeros := np.count_nonzero(x[members])) > 1:
            yield Piece(members, rows)
        elif nonzeros and not is_tied[members].any():  # no equation needs that nonzero
            lone.append(members)
    if lone:
        yield Piece(np.sort(np.concatenate(lone)), rows)


def _search_piece(attempt: Attempt, piece: Piece, allowance: float) -> float:
    """Search one piece by branch and bound, or else on its face. Return the cost."""
    is_settled, cost = branch_on_piece(attempt, *piece)
    if is_settled:
        return cost
    try:
        equations = Equations(attempt, piece, allowance)
        face = _face(attempt, piece, equations)
        cost += equations.space.cost
        del equations  # the face has its own copy
        if face is not None:
            cost += _search_face(attempt, face, allowance - cost).cost
    except TooLarge as refusal:
        attempt.fall_short(str(refusal))
    return cost


def _face(attempt: Attempt, piece: Piece, equations: Equations) -> Face | None:
    """The face on which the solution can move, or None if there is none or a sparser point is unlikely."""
    x, members = attempt.best.x, piece.members
    nonzeros, inner = np.count_nonzero(x[members]), attempt.problem.is_inner(x)[members].sum()
    is_free = equations.space.is_complete  # of equations
    if attempt.knowledge >= Knowledge.INDEPENDENT and inner > equations.highest_rank and not is_free:
        raise equations.too_costly()
    if not is_free:
        equations.grow(2 * int(nonzeros) + _RANK_MARGIN)
    space = equations.space
    if (
        len(members) > SMALL_SET
        and 2 * nonzeros <= space.rank
        and spans_no_other_column(space.basis, x[members])
    ):
        return None
    equations.complete()
    if space.rank == len(members):
        return None
    face = Face(attempt, piece, space.basis, x)
    return face if face.points.fitter.A.shape[0] else None


def _search_face(attempt: Attempt, face: Face, allowance: float) -> Search:
    points = face.points
    search = Search(points, partial(_verified, attempt, face), attempt, max(attempt.effort, 1.0), allowance)
    search.run(points.point(face.restricted(attempt.best.x)) if attempt.solved else None)
    is_small = points.variables == attempt.problem.n <= MAX_ORDER
    if search.is_settled and is_small and 2 * attempt.record <= points.equations:
        _end_search(attempt, Stop.NODE_LIMIT)  # branch and bound could only confirm that, and slowly
    return search


def _end_search(attempt: Attempt, stop: Stop) -> None:
    if attempt.knowledge < Knowledge.INDEPENDENT:
        run_reduction(attempt)
    attempt.stop = stop


def _verified(attempt: Attempt, face: Face, point: Floats) -> Floats | None:
    if np.count_nonzero(x := face.embedded(point)) < attempt.record:
        if not offer_moved(attempt, x, Knowledge.SOLVED):
            return None
        if (is_inner := attempt.problem.is_inner(x))[face.members].sum() == is_inner.sum():
            make_exact(attempt)
    return face.restricted(attempt.best.x)


def run_early_search(attempt: Attempt) -> None:
    """Look for a first solution on the face that HTP was slowly approaching. M is symmetric."""
    if (members := attempt.nearly_tight) is None or (face := _nearly_tight_face(attempt, members)) is None:
        return
    if _search_face(attempt, face, 0.0).is_settled:
        tight = tight_variables(attempt)
        if tight.sum() == tight[members].sum():
            _end_search(attempt, Stop.SETTLED)


def _nearly_tight_face(attempt: Attempt, members: Indices) -> Face | None:
    """The face on which these rows are tight.

    It is None if they cannot all be, or if their rank is too high.
    """
    x, w, piece = attempt.best.x.copy(), attempt.best.w[members], Piece(members, members)
    equations = Equations(attempt, piece, SEARCH_BASE_NS, w)
    try:
        equations.complete()
    except TooLarge:  # HTP goes on, so this is no cause of a failure
        return None
    space, (rows, units) = equations.space, (scales[members] for scales in attempt.balanced_scaling)
    x[members] -= units * (space.coordinates @ space.basis)
    left = attempt.problem.measure(x).w[members]
    is_consistent = np.abs(rows * left).max() <= _CONSISTENT * np.abs(rows * w).max()
    return Face(attempt, piece, space.basis, x) if is_consistent and space.rank < len(members) else None
