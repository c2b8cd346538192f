"""A first solution by the search, on the face that HTP was slowly approaching. M is symmetric."""

import numpy as np

from .._compile import Indices
from .._core.attempt import INDEPENDENT, ISOLATED, Attempt
from .._core.memory import TooLarge
from .equations import LEAST_COST, Equations
from .face import Face, is_isolated
from .runs import WIDE_PERIOD, Runs
from .uniqueness import tight_variables

_RUNS = 0, WIDE_PERIOD - 1  # the first, and then one that ends on enough variables for any vertex
_CONSISTENT = 1e-4  # equations that can all hold leave less than this share of |w| after one solve


def run_early_search(attempt: Attempt) -> None:
    members = attempt.nearly_tight
    assert members is not None
    face = _face(attempt, members)
    if face is None or not any(map(Runs(attempt, face).improves, _RUNS)):
        return
    tight = tight_variables(attempt)
    is_whole_face = tight.sum() == tight[members].sum()
    if attempt.knowledge >= INDEPENDENT and is_whole_face and is_isolated(face.columns, face.known):
        attempt.knowledge = ISOLATED


def _face(attempt: Attempt, members: Indices) -> Face | None:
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
