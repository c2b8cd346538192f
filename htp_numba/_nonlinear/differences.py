"""Jacobians by forward differences.

Columns that share no row are found together (Curtis, Powell and Reid, 1974).
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._compile import Floats, Indices, intp, link
from .._core.box import Box
from .._core.budget import Budget
from .._core.lcp import EPS
from .._core.memory import require_memory
from .._matrix.csr import Csr, csr_storage, extent

_DIFFERENCE = EPS**0.5  # A step of this share of an entry balances rounding against curvature.
# Below this share of the largest size that an entry has had, its step shrinks no further.
_SMALL_ENTRY = 1e-2
_LOST = 1e-11  # A step that changes each of its rows by a smaller share is lost in rounding.
_LONGER = 1e3  # Such a step is made so many times longer.
_TRIES = 4  # A column gets at most so many steps.


@link
def _colour(by_columns: Any, by_rows: Csr, colours: Indices) -> int:
    """Give each column the first colour that none of its rows has yet. Return the number of colours."""
    n, count = len(colours), 0
    taken_for = np.zeros(n + 1, np.intp)
    for j in range(n):
        for p in range(*extent(by_columns, j)):
            for place in range(*extent(by_rows, intp(by_columns.indices[p]))):
                other = intp(by_rows.indices[place])
                taken_for[colours[other] if other < j else n] = j + 1
        colours[j] = 0
        while taken_for[colours[j]] == j + 1:
            colours[j] += 1
        count = max(count, colours[j] + 1)
    return count


class Differences:
    def __init__(self, function: Callable[[Floats], Floats], pattern: Any, box: Box, budget: Budget) -> None:
        """Group the columns. `pattern` is a CSC array of the Jacobian's possible entries, or None."""
        self._function, self._pattern, self._box, self._budget = function, pattern, box, budget
        self._largest: Floats | float = 0.0  # of each entry so far
        if pattern is not None:
            lines = [
                csr_storage(a.data, a.indices.astype(np.int32), a.indptr.astype(np.int32))
                for a in (pattern, pattern.tocsr())
            ]
            colours, owners = np.empty(pattern.shape[0], np.intp), pattern.tocoo().col
            self._owners, count = owners, _colour(*lines, colours)
            self._groups = [
                (np.flatnonzero(colours == c), np.flatnonzero(colours[owners] == c)) for c in range(count)
            ]

    def steps(self, x: Floats) -> Floats:
        """For each entry, a small step in its own units, towards the side with more room."""
        self._largest = np.maximum(self._largest, np.abs(x))
        overall = np.abs(x).max(initial=0) or 1.0
        own = np.where(self._largest, self._largest, 1.0)
        size = np.maximum(np.abs(x), _SMALL_ENTRY * np.minimum(own, overall))
        return _DIFFERENCE * size * np.where(self._box.upper - x >= x - self._box.lower, 1, -1)

    def jacobian(self, x: Floats, w: Floats) -> Any:
        """An array, a sparse one, or None if it is not finite."""
        n, steps, pattern = len(x), self.steps(x), self._pattern
        if pattern is None:
            require_memory(8.0 * n**2, f"a Jacobian of order {n} by finite differences")
            rows = np.arange(n)
            values = np.array(
                [self._entries(x, w, steps, np.array([j]), rows, np.full(n, j)) for j in range(n)]
            )
            return values.T if np.isfinite(values).all() else None
        values = np.empty(pattern.nnz)
        for columns, places in self._groups:
            values[places] = self._entries(
                x, w, steps, columns, pattern.indices[places], self._owners[places]
            )
        return (
            sp.csc_array((values, pattern.indices, pattern.indptr), pattern.shape)
            if np.isfinite(values).all()
            else None
        )

    def _entries(
        self, x: Floats, w: Floats, steps: Floats, columns: Indices, rows: Indices, owners: Indices
    ) -> Floats:
        """Entry k is in rows[k] and in the column owners[k], which is one of `columns`."""
        values, n = np.zeros(len(rows)), len(x)
        for _ in range(_TRIES):
            self._budget.check_time()
            moved = x.copy()
            moved[columns] += steps[columns]
            made = (moved := np.clip(moved, *self._box)) - x
            if not made.any():
                break
            change, is_new = (self._function(moved) - w)[rows], made[owners] != 0
            values[is_new] = change[is_new] / made[owners[is_new]]
            is_undefined = np.bincount(owners, ~np.isfinite(change), n)[columns] > 0
            is_lost = np.bincount(owners, np.abs(change) > _LOST * np.abs(w[rows]), n)[columns] == 0
            steps[columns] *= np.where(is_undefined, -1, _LONGER)
            columns = columns[is_undefined | is_lost]
        return values
