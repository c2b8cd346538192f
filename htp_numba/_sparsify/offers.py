"""Keep the point of a polyhedron at one that the caller has verified."""

import numpy as np

from .._compile import Floats, Indices
from .._core.budget import Budget
from .polyhedra import Region
from .search import Verifier

_MAX_REJECTIONS = 30  # Each has cost a refit.


class Offers:
    """A search moves the point of `region`. A move that does not verify is taken back."""

    def __init__(self, region: Region, verify: Verifier, budget: Budget) -> None:
        self._region, self._verify, self._budget = region, verify, budget
        self._accepted, self._rejections = region.points.y.copy(), 0

    def start_at(self, x: Floats) -> None:
        """Move to variables that the caller has already verified."""
        self._region.move_to(x)
        self._accepted[:] = self._region.points.y

    def is_accepted(self) -> bool:
        region, y = self._region, self._region.points.y
        if np.array_equal(y, self._accepted):
            return True
        if (x := self._verify(region.x.copy())) is None:
            y[:], self._rejections = self._accepted, self._rejections + 1
            return False
        if not np.array_equal(x, region.x):
            region.move_to(x)
        self._accepted[:] = y
        return True

    def accept_by_parts(self, labels: Indices) -> bool:
        """Say whether the whole move verifies. If not, keep the moves of as many parts as pass."""
        y, wanted = self._region.points.y, self._region.points.y.copy()
        if self.is_accepted():
            return True
        groups = [np.unique(labels[wanted != y])]
        while groups and self._rejections < _MAX_REJECTIONS and self._budget.seconds_left > 0:
            group = groups.pop()
            for half in np.array_split(group, 2) if len(group) > 1 else ():
                np.copyto(y, wanted, where=np.isin(labels, half))
                groups += [] if self.is_accepted() else [half]
        return False
