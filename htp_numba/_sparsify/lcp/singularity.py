"""Whether a solution may be able to move, because the block of M on some of its variables is singular."""

import numpy as np
from scipy.sparse.csgraph import connected_components

from ..._compile import Flags, Indices
from ..._core.attempt import Attempt
from ..._core.budget import OutOfTime
from ..._core.memory import TooLarge
from ..._linalg.factoring import plan_factoring, require_room_for_copies
from ..._linalg.lu import smallest_pivot
from ..._linalg.plan import factor_with_test
from ..._matrix.base import Matrix
from ..._matrix.csr import DOMINANT_ROW_DIAGONALS
from ..polyhedra import FULL_SHARE
from ..proofs.uniqueness import SAFE_PIVOT

_SAMPLED_ROWS = 16
_FEW_VARIABLES = 100  # Their block is factored quickly, however many of them are ties.
_ELIMINATED_ORDER = 256  # Up to this order, LAPACK would start SciPy's threads for little gain.
# A block with a larger share of nonzeros is costly to factor, so a part of it is tried first.
_COSTLY_SHARE = 0.01
_THINNING_STRIDE = 3


def has_full_columns(matrix: Matrix, members: Indices) -> bool:
    """Whether dense algebra suits these columns better than a sparse elimination."""
    if matrix.factors is not None or not matrix.is_in_memory:
        return True
    sample = matrix.block(members[:: 1 + len(members) // _SAMPLED_ROWS], members)
    return bool(np.count_nonzero(sample) > FULL_SHARE * sample.size)


def singular_members(attempt: Attempt, marks: Flags) -> Indices:
    """List the marked variables on which M may be singular. There are none if their block is regular."""
    matrix, members = attempt.problem.matrix, np.flatnonzero(marks)
    if matrix.sparse is not None:  # a connected part with a dominant diagonal is regular
        graph = abs(matrix.sparse[members][:, members])
        labels = connected_components(graph, directed=False)[1]
        is_suspect = graph.sum(axis=1) >= DOMINANT_ROW_DIAGONALS * graph.diagonal()
        members = members[np.isin(labels, labels[is_suspect])]
    attempt.budget.check_time()
    return members if attempt.best.x[members].any() and _may_be_singular(attempt, members) else members[:0]


def _may_be_singular(attempt: Attempt, members: Indices) -> bool:
    """Factor the block to find out, unless most of its variables are ties, which settles it."""
    matrix, k = attempt.problem.matrix, len(members)
    if k > 2 * np.count_nonzero(attempt.best.x[members]) + _FEW_VARIABLES:
        return True
    # A semidefinite block is singular if a part of it is, and that costs a fraction to find out.
    is_costly = k > _ELIMINATED_ORDER and matrix.entries > _COSTLY_SHARE * matrix.n**2 and matrix.is_symmetric
    return (is_costly and _is_singular(attempt, members[::_THINNING_STRIDE])) or _is_singular(
        attempt, members
    )


def _is_singular(attempt: Attempt, members: Indices) -> bool:
    matrix, (rows, units), k = attempt.problem.matrix, attempt.quick_scaling, len(members)
    if k <= _ELIMINATED_ORDER:
        columns = np.array((rows[members, None] * matrix.block(members, members)).T, order="C")
        return not smallest_pivot(columns, np.ones(k)) > SAFE_PIVOT
    try:
        require_room_for_copies(matrix, k)
        block = matrix.scaled(rows, units, members)
        return not factor_with_test(block, plan_factoring(block, attempt.budget), attempt.budget)[1]
    except (TooLarge, OutOfTime):
        return True
