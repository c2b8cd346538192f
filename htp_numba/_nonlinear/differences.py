"""Jacobians by forward differences.

Columns that share no row are found together (Curtis, Powell and Reid, 1974).
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._compile import Floats, Indices, intp, link
from .._core.box import Box
from .._core.budget import SLICE_COST, Budget
from .._core.lcp import EPS
from .._core.memory import require_memory
from .._matrix.csr import Csr, csr_storage, extent

_DIFFERENCE = EPS**0.5  # A step of this share of an entry balances rounding against curvature.
# Below this share of the largest size that an entry has had, its step shrinks no further.
_SMALL_ENTRY = 1e-2
_LOST = 1e-11  # A step that changes each of its rows by a smaller share is lost in rounding.
_LENGTHENING_FACTOR = 1e3  # for such a step
_MAX_STEPS_PER_COLUMN = 4


@link
def _colour(by_columns: Any, by_rows: Csr, colours: Indices, floors: Indices, first: int) -> int:
    """From `first` on, give each column the first colour that its rows lack. Return where it paused.

    Reading a crowded row for each of its columns would take quadratic time, so its colours only rise.
    `floors` holds the least colour that each such row has left.
    """
    n, cost, taken_for = len(colours), 0.0, np.zeros(len(colours) + 1, np.intp)
    crowded = math.sqrt(len(by_rows.indices) / 2)
    for j in range(first, n):
        if cost > SLICE_COST:
            return j
        colours[j] = 0
        for p in range(*extent(by_columns, j)):
            row = intp(by_columns.indices[p])
            lo, hi = extent(by_rows, row)
            colours[j] = max(colours[j], floors[row])
            if hi - lo <= crowded:
                cost += hi - lo
                for place in range(lo, hi):
                    other = intp(by_rows.indices[place])
                    taken_for[colours[other] if other < j else n] = j + 1
        while taken_for[colours[j]] == j + 1:
            colours[j] += 1
        for p in range(*extent(by_columns, j)):
            row = intp(by_columns.indices[p])
            lo, hi = extent(by_rows, row)
            if hi - lo > crowded:
                floors[row] = colours[j] + 1
    return n


def _by_colour(colours: Indices, count: int) -> list[Indices]:
    """List the places of each colour."""
    return np.split(np.argsort(colours, kind="stable"), np.cumsum(np.bincount(colours, minlength=count))[:-1])


class Differences:
    def __init__(self, function: Callable[[Floats], Floats], pattern: Any, box: Box, budget: Budget) -> None:
        """`pattern` is a CSC array of the Jacobian's possible entries, or None."""
        self._function, self._pattern, self._box, self._budget = function, pattern, box, budget
        self._largest: Floats | float = 0.0  # of each entry so far
        self._last: Any = None  # the magnitudes of the last whole Jacobian

    @cached_property
    def _owners(self) -> Indices:
        """The column of each entry."""
        return self._pattern.tocoo().col

    @cached_property
    def _groups(self) -> list[tuple[Indices, Indices]]:
        """The columns of each colour, with the places of their entries."""
        both = self._pattern, self._pattern.tocsr()
        lines = [csr_storage(a.data, a.indices, a.indptr) for a in both]
        (colours, floors), done = np.zeros((2, self._pattern.shape[0]), np.intp), 0
        while done < len(colours):
            self._budget.check_time()
            done = _colour(*lines, colours, floors, done)
        count = int(colours.max(initial=0)) + 1
        return list(zip(_by_colour(colours, count), _by_colour(colours[self._owners], count), strict=True))

    def _noticeable_sizes(self, x: Floats, w: Floats) -> Floats | float:
        """Say how large each entry must be to match the terms of some row, by the last Jacobian.

        An entry that has only ever been a rounding error says nothing about its units.
        """
        if self._last is None:
            return 0.0
        terms = np.abs(w) + self._last @ np.abs(x)
        weights = np.divide(1.0, terms, out=np.zeros(len(x)), where=terms > 0)
        if sp.issparse(self._last):
            effects = (sp.diags_array(weights) @ self._last).max(axis=0).toarray().ravel()
        else:
            effects = (weights[:, None] * self._last).max(axis=0)
        return np.divide(1.0, effects, out=np.zeros(len(x)), where=effects > 0)

    def steps(self, x: Floats, least: Floats | float = 0.0) -> Floats:
        """For each entry, a small step in its own units, towards the side with more room."""
        self._largest = np.maximum(self._largest, np.abs(x))
        overall = np.abs(x).max(initial=0) or 1.0
        own = np.where(self._largest, np.maximum(self._largest, least), 1.0)
        size = np.maximum(np.abs(x), _SMALL_ENTRY * np.minimum(own, overall))
        return _DIFFERENCE * size * np.where(self._box.upper - x >= x - self._box.lower, 1, -1)

    def columns(self, x: Floats, w: Floats, members: Indices) -> Floats:
        n, steps = len(x), self.steps(x, self._noticeable_sizes(x, w))
        require_memory(8.0 * n * len(members), f"a Jacobian of order {n} by finite differences")
        values, rows = np.empty((len(members), n)), np.arange(n)
        for place, j in enumerate(members):
            values[place] = self._entries(x, w, steps, np.array([j]), rows, np.full(n, j))
        return values.T

    def jacobian(self, x: Floats, w: Floats) -> Any:
        """An array, a sparse one, or None if it is not finite."""
        if (pattern := self._pattern) is None:
            found = values = self.columns(x, w, np.arange(len(x)))
        else:
            values, steps = np.empty(pattern.nnz), self.steps(x, self._noticeable_sizes(x, w))
            for columns, places in self._groups:
                values[places] = self._entries(
                    x, w, steps, columns, pattern.indices[places], self._owners[places]
                )
            found = sp.csc_array((values, pattern.indices, pattern.indptr), pattern.shape)
        if not np.isfinite(values).all():
            return None
        self._last = abs(found)
        return found

    def _entries(
        self, x: Floats, w: Floats, steps: Floats, columns: Indices, rows: Indices, owners: Indices
    ) -> Floats:
        """Entry k is in rows[k] and in the column owners[k], which is one of `columns`."""
        values, n = np.zeros(len(rows)), len(x)
        for _ in range(_MAX_STEPS_PER_COLUMN):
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
            steps[columns] *= np.where(is_undefined, -1, _LENGTHENING_FACTOR)
            columns = columns[is_undefined | is_lost]
        return values
