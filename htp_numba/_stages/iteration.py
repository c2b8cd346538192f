"""A run of the fused loop that Python can pause and resume."""

import numpy as np

from .._budget import SLICE_COST, Budget
from .._kernels import loop, sweeps
from .._kernels.jit import CHUNK, Floats
from .._kernels.storage import packed_length
from .._matrices import Matrix

_HISTORY_ROWS = 1024


class Iteration:
    """HTP on diag(rows) M diag(units). `x`, `z`, `w` and `move` are live views, in those scaled units."""

    def __init__(
        self, matrix: Matrix, q: Floats, threads: int, rows: Floats | float = 1.0, units: Floats | float = 1.0
    ) -> None:
        n = len(q)
        self._matrix, self._q, self._threads = matrix, q, threads
        self._vectors = np.zeros((sweeps.VECTORS, n))
        self._vectors[sweeps.ROW], self._vectors[sweeps.COLUMN] = rows, units
        self._sums = np.zeros((sweeps.SUMS, -(-n // CHUNK)))
        self._scratch = np.empty(n, np.uint64), np.empty(packed_length(matrix.storage, n))
        self._state = np.zeros(loop.STATES)
        self.x, self.z, self.w, self.move = (
            self._vectors[i] for i in (sweeps.X, sweeps.Z, sweeps.W, sweeps.MOVE)
        )

    def start(self, x: Floats, z: Floats, lam: float, step: float) -> None:
        self.x[:], self.z[:], self.w[:] = x, z, 0.0
        self._state[:] = 0.0
        self._state[[loop.LAM, loop.STEP, loop.GAP]] = lam, step, np.square(self.x - self.z).sum()

    @property
    def count(self) -> int:
        return int(self._state[loop.ITERATION])

    @property
    def cost(self) -> float:
        return float(self._state[loop.COST])

    @property
    def gap(self) -> float:
        return float(np.sqrt(self._state[loop.GAP]))

    def advance(
        self, schedule: loop.Schedule, iterations: int, budget: Budget, history: list[Floats] | None = None
    ) -> int:
        """Run up to `iterations` more, in slices that leave room for Ctrl-C. Return why the run ended."""
        reason, goal = loop.PAUSED, self.count + iterations
        while reason == loop.PAUSED and self.count < goal:
            budget.check()
            before = self.count
            allowed = min(goal - before, budget.iterations_left)
            recorder = None
            if history is not None:
                allowed = min(allowed, _HISTORY_ROWS)
                table = np.empty((allowed, len(loop.HISTORY)))
                recorder = loop.Recorder(table, self._matrix.row_sizes, np.empty(len(self._q)))
            arrays = self._matrix.storage, self._q, self._vectors, self._sums, *self._scratch, self._state
            reason = loop.htp_loop(
                *arrays, schedule, allowed, self.cost + SLICE_COST, self._threads, recorder
            )
            if history is not None:
                history.append(table[: self.count - before])
            budget.spend(self.count - before)
        return reason
