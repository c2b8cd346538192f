"""A run of the fused loop that Python can pause and resume."""

import numpy as np

from .._compile import Floats, usable_threads
from .._core.box import Box
from .._core.budget import Budget
from .._core.scaling import Scaling
from .._matrix.base import Matrix
from . import sweeps
from .loop import ROUNDING_LEVEL, htp_loop, new_iterates, read_iterate
from .schedule import LoopEnd, Progress, Schedule, starting
from .violation import Descent


class Iteration:
    """HTP on the scaled problem. `x`, `z`, `w` and `move` are live views, in its units."""

    def __init__(
        self,
        matrix: Matrix,
        q: Floats,
        box: Box,
        scaling: Scaling | None = None,
        descent: Descent | None = None,
        weights: Floats | None = None,
    ) -> None:
        """`weights` are each variable's factor on lambda."""
        scaling = scaling or Scaling(np.ones(len(q)), np.ones(len(q)))
        self._matrix, self._box, self._descent = matrix, box, descent
        self._iterates = new_iterates(matrix.storage, q, box, scaling, np.zeros(len(q)))
        if weights is not None:
            self._iterates = self._iterates._replace(roots=np.cbrt(weights))
        self.x, self.z, self.w, self.move = (
            self._iterates.vectors[row] for row in (sweeps.X, sweeps.Z, sweeps.W, sweeps.MOVE)
        )
        self.progress = starting(0.0, 0.0, 0.0)

    def start(self, x: Floats, z: Floats, lam: float, step: float) -> None:
        self.x[:], self.z[:], self.w[:] = x, z, 0.0
        self.progress = starting(float(lam), float(step), float(np.square(self.x - self.z).sum()))

    def advance(self, schedule: Schedule, iterations: int, budget: Budget) -> LoopEnd:
        """Run up to `iterations` more, in slices that leave room for Ctrl-C. Return why the run ended."""
        goal = self.progress.iteration + iterations
        while self.progress.iteration < goal:
            before = self.progress.iteration
            limit, storage = budget.next_slice(goal - before), self._matrix.storage
            self.progress = Progress(
                *htp_loop(
                    storage, self._iterates, self._descent, schedule, self.progress, limit, usable_threads()
                )
            )
            budget.spend(self.progress.iteration - before)
            if self.progress.reason != LoopEnd.PAUSED:
                break
        return self.progress.reason

    def point(self) -> Floats:
        """Copy x out in the caller's units."""
        x = np.empty(len(self.x))
        read_iterate(self._iterates.vectors, self._box, x, ROUNDING_LEVEL)
        return x
