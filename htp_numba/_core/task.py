"""What a table of stages works on."""

import math
from functools import cached_property
from typing import Any, NamedTuple

from .keeper import Keeper


class Turn(NamedTuple):
    """Where a task stood when a method had run."""

    record: float
    effort: float


class Task:
    keeper: Keeper[Any]
    effort: float  # multiplies the work of the search for a sparser solution; 0 turns it off
    shows_stages = True  # If not, its rows are parts of one stage of the call.
    chained: Turn | None = None  # if the compiled first step has run

    @cached_property
    def turns(self) -> dict[object, Turn]:
        """The latest turn of each method. Only `run_rows` writes here."""
        return {}

    @property
    def record(self) -> float:
        """The size to beat."""
        return self.keeper.size(self.keeper.best) if self.keeper.solved else math.inf
