"""The equations of a set of tight rows, and how high a rank they may have."""

from functools import cached_property

from .._compile import Floats, Indices
from .._core.attempt import Attempt
from .._core.memory import TooLarge, require_memory
from .._linalg.row_space import RowSpace, Submatrix, affordable_rank

LEAST_COST = 1.5e9  # nominal nanoseconds that the search of any problem may spend
_FACTOR_PRODUCTS = 2500  # the equations may cost so many more for each stored entry of M
_COPIES = 4  # of the equations, in a face and its runs


class Equations:
    """A basis of the rows, which is built step by step, since a part of it may show that x is isolated."""

    def __init__(
        self, attempt: Attempt, rows: Indices, members: Indices, allowance: float, w: Floats | None = None
    ) -> None:
        """With `w`, the space's coordinates are those of a step that changes the rows by it."""
        self._attempt, self._rows, self._members, self._w = attempt, rows, members, w
        allowance += max(attempt.effort, 1.0) * _FACTOR_PRODUCTS * attempt.problem.matrix.entries
        self.highest_rank = affordable_rank(len(members), allowance)

    @cached_property
    def _block(self) -> Submatrix:
        attempt, members = self._attempt, self._members
        return Submatrix(attempt.problem.matrix, self._rows, members, attempt.balanced_scaling.units[members])

    @cached_property
    def space(self) -> RowSpace:
        return RowSpace(self._block, self._attempt.budget, self._w)

    def grow(self, rank: int) -> None:
        """Go on up to this rank, or as far as is affordable."""
        if rank > self.highest_rank and max(self.space.rank, self._block.least_rank) >= self.highest_rank:
            raise self.too_costly()
        rank, width = min(rank, self.highest_rank), len(self._members)
        require_memory(8.0 * _COPIES * width * min(rank, width), f"the equations of {width} tight variables")
        self.space.grow(rank)

    def complete(self) -> None:
        while not self.space.is_complete:
            self.grow(2 * max(self.space.rank, int(self._block.least_rank)) + 1)

    def too_costly(self) -> TooLarge:
        return TooLarge(
            f"the equations of {len(self._members)} tight variables would take too long to factor"
        )
