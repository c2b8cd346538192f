"""The chain for many problems, one to a thread."""

import threading
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._compile import Flags, Floats, Indices, flag, link, primitive, solving_time, usable_threads
from .._core.budget import Budget
from .._core.threaded_work import run_in_threads
from .._matrix.csr import Csr
from .._matrix.dense import Dense
from .._matrix.factored import Factored
from .._matrix.primitives import Storage
from .chain import Request, run_chain
from .intake import Given
from .settings import Settings

_SLICE_SECONDS = 0.02  # A slice of problems takes about this long, which keeps the threads evenly loaded.
_MAX_SLICE_GROWTH_FACTOR = 8.0  # The time of a few problems says little about many.
_CLOCK_TICK = 1e-6  # A shorter time is not measured reliably.


class Stack(NamedTuple):
    """One C-contiguous matrix for each problem."""

    values: Floats

    @property
    def kind(self) -> str:
        return "stack"


class Batch(NamedTuple):
    """Inputs and outputs, a row for each problem. The first four may have a single row for all."""

    row_sizes: Floats
    lower: Floats
    upper: Floats
    starts: Floats
    q: Floats
    x: Floats
    w: Floats
    residuals: Floats
    knowledge: Indices
    stops: Indices
    has_suspects: Indices
    finders: Indices
    faults: Indices
    nit: NDArray[np.int64]

    def is_finished(self, settings: Settings, rows: slice = slice(None)) -> Flags:
        has_ended = (self.knowledge[rows] >= settings.goal) | np.isin(self.stops[rows], settings.final_stops)
        return has_ended & (self.has_suspects[rows] == 0)


def _layer(stack: Stack, k: int) -> Dense:
    return Dense(stack.values[k], flag(False))


_shared = dict.fromkeys((Dense, Csr, Factored), lambda matrix, k: matrix)
_matrix_of = primitive("matrix_of", {**_shared, Stack: _layer})


@link
def _solve_slice(matrices: Storage | Stack, batch: Batch, request: Request, first: int, last: int) -> None:
    for k in range(first, last):
        lower, upper = batch.lower[k % len(batch.lower)], batch.upper[k % len(batch.upper)]
        given = Given(batch.q[k], lower, upper, batch.starts[k % len(batch.starts)], batch.row_sizes[0])
        end = run_chain(_matrix_of(matrices, k), given, batch.x[k], batch.w[k], request)
        batch.knowledge[k], batch.finders[k], batch.faults[k] = end.knowledge, end.finder, end.fault
        batch.residuals[k], batch.nit[k], batch.stops[k] = end.residual, end.nit, end.stop
        batch.has_suspects[k] = end.has_suspects


def run_batch(matrices: Any, batch: Batch, request: Request, budget: Budget, settings: Settings) -> None:
    """Run the chain on every problem.

    Once time is up, the rest are only measured. The progress bar counts the problems that are finished.

    Python's threads spare the chain a second, parallel compilation. All have ended on return.
    """
    count, threads = len(batch.q), min(usable_threads(), len(batch.q))
    seconds, lock, taken = budget.seconds_left, threading.Lock(), 0
    times: list[float] = []
    errors: list[BaseException] = []

    def take(length: int) -> tuple[int, int]:
        nonlocal taken
        with lock:
            first, taken = taken, min(taken + length, count)
            return first, taken

    def next_length(length: int, elapsed: float) -> int:
        """Slices shrink towards the end, so that the threads finish together."""
        growth = min(_MAX_SLICE_GROWTH_FACTOR, _SLICE_SECONDS / max(elapsed, _CLOCK_TICK))
        return max(1, min(int(growth * length), (count - taken) // (2 * threads)))

    def work() -> None:
        (first, last), spent = take(1), 0.0  # each thread has its own clock, which compiling stops
        while first < last and not errors:
            began = solving_time()
            own = request if spent < seconds else request._replace(max_iter=0)
            _solve_slice(matrices, batch, own, first, last)
            elapsed = solving_time() - began
            spent += elapsed
            if budget.bar is not None:
                budget.spend(int(np.count_nonzero(batch.is_finished(settings, slice(first, last)))))
            first, last = take(next_length(last - first, elapsed))
        times.append(spent)

    run_in_threads(work, threads, errors)
    if budget.has_time_limit:
        budget.limit(None, seconds - max(times))
