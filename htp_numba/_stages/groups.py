"""Where a solution may be able to move: groups of variables whose block of M is singular."""

from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._budget import TooLarge
from .._kernels.jit import Indices
from .._kernels.uniqueness import MANY_TIGHT, TIGHT
from .._matrices import Matrix, SparseMatrix
from .._verify import Candidate, Problem
from .factoring import factor_if_regular, plan_factoring
from .scaling import Scaling
from .span import span_of

MAX_SUPPORT = 2000  # of one group
_MAX_VARIABLES = 4000
_PACK = 100
_MAX_PACKS = 2000
_SPAN_ORDER = 256  # from _PACK to here, LU would start SciPy's threads for little gain


def tight_indices(problem: Problem, solution: Candidate) -> Indices:
    """Where w = 0. Of very many, without those that x does not reach."""
    tight = (solution.x > 0) | (solution.w <= TIGHT * solution.scale)
    if np.count_nonzero(tight) > MANY_TIGHT:
        tight &= (solution.x > 0) | (problem.q != 0)
    return np.flatnonzero(tight)


def loose_groups(
    matrix: Matrix, scaling: Scaling, solution: Candidate, members: Indices, *, packed: bool
) -> Iterator[Indices]:
    """The connected groups of `members` that are not known to be regular, smallest first.

    With `packed`, small groups come several at a time.
    """
    in_support = solution.x[members] > 0
    groups = [members] if in_support.sum() <= MAX_SUPPORT else []
    if isinstance(matrix, SparseMatrix):
        groups = _connected(matrix.array[members][:, members], members, in_support)
    elif (
        not packed and _PACK < len(members) <= _MAX_VARIABLES and not matrix.block(members[:1], members).all()
    ):
        groups = _connected(sp.csr_array(matrix.block(members, members)), members, in_support)
    if not packed:
        groups = [group for group in groups if np.count_nonzero(solution.x[group]) > 1]

    def is_loose(group: Indices) -> bool:
        worth_testing = len(group) <= 2 * np.count_nonzero(solution.x[group]) + _PACK
        return not (worth_testing and _is_regular(matrix.scaled(*scaling, group)))

    for pack in islice(_packs(groups), _MAX_PACKS):
        joined = np.concatenate(pack)
        if len(joined) > _MAX_VARIABLES:  # the support, then the columns that most resemble q
            likeness = np.where(solution.x[joined] > 0, np.inf, solution.scale[joined] * scaling.rows[joined])
            joined = np.sort(joined[np.argsort(-likeness, kind="stable")[:_MAX_VARIABLES]])
        if is_loose(joined):
            yield from [joined] if packed or len(pack) == 1 else filter(is_loose, pack)


def _connected(block: Any, members: Indices, in_support: Any) -> list[Indices]:
    block = abs(block)
    weak = block.sum(axis=1) >= (2 - 1e-9) * block.diagonal()  # diagonal dominance proves regularity
    if not weak.any():
        return []
    from scipy.sparse.csgraph import connected_components

    labels = connected_components(block, directed=False)[1]
    sizes, supports = np.bincount(labels), np.bincount(labels, in_support)
    chosen = np.flatnonzero((np.bincount(labels, weak) > 0) & (supports > 0) & (supports <= MAX_SUPPORT))
    ends, ordered = np.cumsum(sizes), members[np.argsort(labels, kind="stable")]
    return [ordered[ends[k] - sizes[k] : ends[k]] for k in chosen[np.argsort(sizes[chosen], kind="stable")]]


def _packs(groups: list[Indices]) -> Iterator[list[Indices]]:
    pack: list[Indices] = []
    size = 0
    for group in groups:
        if pack and size + len(group) > _PACK:
            yield pack
            pack, size = [], 0
        pack.append(group)
        size += len(group)
    if pack:
        yield pack


def _is_regular(block: Matrix) -> bool:
    if _PACK < block.n <= _SPAN_ORDER:
        return len(span_of(block.toarray()).triangle) == block.n
    try:
        return factor_if_regular(block, plan_factoring(block)) is not None
    except TooLarge:
        return False
