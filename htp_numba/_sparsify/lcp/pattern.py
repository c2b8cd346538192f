"""What the zeros of M tell about a set of its columns."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ..._compile import Flags, Indices
from ..._matrix.base import Matrix
from ..._matrix.csr import DOMINANT_ROW_DIAGONALS

_SLAB_ROWS = 100  # of a dense M; a smaller block is not worth splitting
_WALKED_ROWS = 8  # They are enough if they have few zeros; otherwise a sparse copy is small.
_PEELINGS = 40  # A longer chain of lone columns is left to a factorisation.


def separate_groups(matrix: Matrix, members: Indices) -> list[Indices]:
    """The connected parts of the block on `members` that may be singular, smallest first."""
    if matrix.sparse is None and (
        len(members) <= _SLAB_ROWS or matrix.factors is not None or _is_soon_spanned(matrix, members)
    ):
        return [members]
    graph = _magnitudes(matrix, members, members)
    is_suspect = (
        graph.sum(axis=1) >= DOMINANT_ROW_DIAGONALS * graph.diagonal()
    )  # diagonal dominance proves regularity
    if not is_suspect.any():
        return []
    labels = connected_components(graph, directed=False)[1]
    return _split(members, labels, is_suspect)


def _split(members: Indices, labels: Indices, is_chosen: Flags) -> list[Indices]:
    """The members of each label that has a chosen one, smallest set first."""
    sizes, chosen = np.bincount(labels), np.unique(labels[is_chosen])
    ends, ordered = np.cumsum(sizes), members[np.argsort(labels, kind="stable")]
    return [ordered[ends[k] - sizes[k] : ends[k]] for k in chosen[np.argsort(sizes[chosen], kind="stable")]]


def _sparse_block(matrix: Matrix, rows: Indices, columns: Indices) -> Any:
    if matrix.sparse is not None:
        return matrix.sparse[rows][:, columns]
    slabs = np.array_split(rows, 1 + len(rows) // _SLAB_ROWS)
    return sp.vstack([sp.csr_array(matrix.block(slab, columns)) for slab in slabs], format="csr")


def _magnitudes(matrix: Matrix, rows: Indices, columns: Indices) -> Any:
    return abs(_sparse_block(matrix, rows, columns))


def _without_lone_columns(magnitudes: Any, remaining: Flags) -> Flags:
    """Remove, again and again, each column that is alone in some row. No null vector has an entry there."""
    pattern = 1.0 * (magnitudes > 0)
    for _ in range(_PEELINGS):
        is_lone = remaining & (pattern.T @ (pattern @ remaining == 1) > 0)
        if not is_lone.any():
            break
        remaining = remaining & ~is_lone
    return remaining


def _is_soon_spanned(matrix: Matrix, members: Indices) -> bool:
    """Whether a walk along a few rows, each time by the weakest new link, meets all members."""
    reached, place = np.zeros(len(members), bool), 0
    for _ in range(_WALKED_ROWS):
        links = np.abs(matrix.block(members[place : place + 1], members)[0]) * ~reached
        reached |= links > 0
        if reached.all() or not links.any():
            break
        place = int(np.where(links > 0, links, np.inf).argmin())
    return bool(reached.all())


def rows_of(matrix: Matrix, columns: Indices) -> Indices:
    """The rows that a move of these variables must not change. For a semidefinite M, their own suffice."""
    return columns if matrix.is_symmetric else matrix.rows_touched_by(columns)


def movable_pieces(matrix: Matrix, group: Indices, held_rows: Indices) -> list[Indices]:
    """The variables that can move while these rows keep their w, in sets that share no row.

    A move v has v'(M + M')v = 0. If M + M' is diagonally dominant, that rules out each strictly dominant
    row. In a quadratic program it leaves only the multipliers.
    """
    if matrix.sparse is None:
        return [group]
    block = matrix.sparse[group][:, group]
    sums, diagonal = abs(block + block.T).sum(axis=1), 2 * block.diagonal()
    may_move = (sums >= DOMINANT_ROW_DIAGONALS * diagonal) | (sums > 2 * diagonal).any()
    may_move = _without_lone_columns(_magnitudes(matrix, held_rows, group), may_move)
    if not len(group := group[may_move]):
        return []
    links = _magnitudes(matrix, rows_of(matrix, group), group)
    graph = sp.block_array([[None, links.T], [links, None]])
    labels = connected_components(graph, directed=False)[1][: len(group)]
    return _split(group, labels, np.ones(len(group), bool))
