"""The search among the tight variables of a full M, as of a dictionary, by a basis of their rows."""

from functools import partial

import numpy as np

from ..._compile import Floats, Indices
from ..._core.attempt import SEARCH_BASE_NS, Attempt, search_allowance
from ..._core.knowledge import Knowledge, Stop
from ..._core.memory import TooLarge
from ..._methods.enumeration.branching import MAX_ORDER
from ..._methods.support_system import make_exact, offer_moved
from ..proofs.chance import spans_no_other_column
from ..proofs.uniqueness import tight_variables
from ..search import Search
from ..steps.runs import SMALL_SET
from .face import Equations, Face
from .reduction import run_reduction
from .rounding import offer_pruned
from .singularity import singular_members

_RANK_MARGIN = 8  # rows beyond twice the support, which show whether it spans other columns
_CONSISTENT = 1e-4  # Equations that can all hold leave less than this share of |w| after one solve.


def run_search(attempt: Attempt) -> None:
    """Leave `attempt.is_settled_nearby` true unless the search has left the question open."""
    problem, before, cost, is_settled = attempt.problem, attempt.record, 0.0, True
    allowance = search_allowance(problem.matrix, attempt.effort)
    members = singular_members(attempt, tight_variables(attempt))
    if np.count_nonzero(attempt.best.x[members]) > 1:
        try:
            equations = Equations(attempt, members, allowance)
            face = _face(attempt, members, equations)
            cost = equations.space.cost
            del equations  # the face has its own copy
            if face is not None:
                search = _search_face(attempt, face, allowance - cost)
                cost, is_settled = cost + search.cost, search.is_settled
        except TooLarge as refusal:
            attempt.fall_short(str(refusal))
    if attempt.record < before:
        make_exact(attempt)
        run_reduction(attempt)
    if cost > 0 and problem.suits_htp:  # an ill-conditioned support amplifies rounding into small entries
        offer_pruned(attempt, attempt.best.x, attempt.knowledge)
    attempt.is_settled_nearby = is_settled


def _face(attempt: Attempt, members: Indices, equations: Equations) -> Face | None:
    """The face on which the solution can move, or None if there is none or a sparser point is unlikely."""
    x = attempt.best.x
    nonzeros, inner = np.count_nonzero(x[members]), attempt.problem.is_inner(x)[members].sum()
    is_free = equations.space.is_complete  # of equations
    if attempt.knowledge >= Knowledge.INDEPENDENT and inner > equations.highest_rank and not is_free:
        raise equations.too_costly()
    if not is_free:
        equations.grow(2 * int(nonzeros) + _RANK_MARGIN)
    space = equations.space
    if (
        len(members) > SMALL_SET
        and attempt.costs is None
        and 2 * nonzeros <= space.rank
        and spans_no_other_column(space.basis, x[members])
    ):
        return None
    equations.complete()
    if space.rank == len(members):
        return None
    face = Face(attempt, members, space.basis, x)
    return face if face.points.fitter.A.shape[0] else None


def _search_face(attempt: Attempt, face: Face, allowance: float) -> Search:
    points = face.points
    search = Search(points, partial(_verified, attempt, face), attempt, max(attempt.effort, 1.0), allowance)
    search.run(points.point(face.restricted(attempt.best.x)) if attempt.solved else None)
    is_small = points.variables == attempt.problem.n <= MAX_ORDER
    if search.is_settled and is_small and 2 * attempt.nonzeros <= points.equations and attempt.costs is None:
        _end_search(attempt, Stop.NODE_LIMIT)  # branch and bound could only confirm that, and slowly
    return search


def _end_search(attempt: Attempt, stop: Stop) -> None:
    if attempt.knowledge < Knowledge.INDEPENDENT:
        run_reduction(attempt)
    attempt.stop = stop


def _verified(attempt: Attempt, face: Face, point: Floats) -> Floats | None:
    if attempt.cost_of(x := face.embedded(point)) < attempt.record:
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
    x, w = attempt.best.x.copy(), attempt.best.w[members]
    equations = Equations(attempt, members, SEARCH_BASE_NS, w)
    try:
        equations.complete()
    except TooLarge:  # HTP goes on, so this is no cause of a failure
        return None
    space, (rows, units) = equations.space, (scales[members] for scales in attempt.balanced_scaling)
    x[members] -= units * (space.coordinates @ space.basis)
    left = attempt.problem.measure(x).w[members]
    is_consistent = np.abs(rows * left).max() <= _CONSISTENT * np.abs(rows * w).max()
    return Face(attempt, members, space.basis, x) if is_consistent and space.rank < len(members) else None
