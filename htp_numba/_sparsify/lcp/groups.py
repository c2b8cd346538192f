"""Where a solution may be able to move: groups of variables whose block of M is singular."""

from collections.abc import Iterator

import numpy as np

from ..._compile import Flags, Indices
from ..._core.attempt import Attempt
from ..._core.budget import OutOfTime
from ..._core.memory import TooLarge
from ..._linalg.factoring import plan_factoring, require_room_for_copies
from ..._linalg.lu import smallest_pivot
from ..._linalg.plan import factor_with_test
from ..proofs.uniqueness import SAFE_PIVOT
from .pattern import separate_groups

_PACK_VARIABLES = 100  # Small groups are taken together, to share Python's overhead.
_ELIMINATED_ORDER = 256  # Up to this order, LAPACK would start SciPy's threads for little gain.
# A block with a larger share of nonzeros is costly to factor, so a part of it is tried first.
_FULL_SHARE = 0.01
_THINNING_STRIDE = 3


def singular_groups(attempt: Attempt, marks: Flags, *, packed: bool) -> Iterator[Indices]:
    """The connected groups of marked variables that are not known to be regular, smallest first.

    With `packed`, small groups come several at a time. Without, those with a single nonzero are left out.
    """
    x, groups = attempt.best.x, separate_groups(attempt.problem.matrix, np.flatnonzero(marks))
    groups = [group for group in groups if np.count_nonzero(x[group]) > (0 if packed else 1)]
    for pack in packs(groups):
        attempt.budget.check_time()
        joined = np.sort(np.concatenate(pack))
        if not _may_be_singular(attempt, joined):
            continue
        if packed or len(pack) == 1:
            yield joined
        else:
            yield from (group for group in pack if _may_be_singular(attempt, group))


def packs(groups: list[Indices]) -> Iterator[list[Indices]]:
    pack: list[Indices] = []
    size = 0
    for group in groups:
        if pack and size + len(group) > _PACK_VARIABLES:
            yield pack
            pack, size = [], 0
        pack.append(group)
        size += len(group)
    if pack:
        yield pack


def _may_be_singular(attempt: Attempt, group: Indices) -> bool:
    """Factor the block to find out, unless most of its variables are ties, which settles it."""
    matrix, k = attempt.problem.matrix, len(group)
    if k > 2 * np.count_nonzero(attempt.best.x[group]) + _PACK_VARIABLES:
        return True
    # A semidefinite block is singular if a part of it is, and that costs a fraction to find out.
    is_costly = k > _ELIMINATED_ORDER and matrix.entries > _FULL_SHARE * matrix.n**2 and matrix.is_symmetric
    return (is_costly and _is_singular(attempt, group[::_THINNING_STRIDE])) or _is_singular(attempt, group)


def _is_singular(attempt: Attempt, group: Indices) -> bool:
    matrix, (rows, units), k = attempt.problem.matrix, attempt.quick_scaling, len(group)
    if k <= _ELIMINATED_ORDER:
        columns = np.array((rows[group, None] * matrix.block(group, group)).T, order="C")
        return not smallest_pivot(columns, np.ones(k)) > SAFE_PIVOT
    try:
        require_room_for_copies(matrix, k)
        block = matrix.scaled(rows, units, group)
        return not factor_with_test(block, plan_factoring(block, attempt.budget), attempt.budget)[1]
    except (TooLarge, OutOfTime):
        return True
