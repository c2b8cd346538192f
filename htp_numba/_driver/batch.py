"""The chain for many problems, one to a thread."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._compile import Floats, Indices, allocating_kernel, flag, primitive, usable_threads
from .._core.box import Box
from .._core.budget import Budget
from .._core.origin import adjust, survey
from .._core.residual import Lcp, Point
from .._matrix.csr import Csr
from .._matrix.dense import Dense, scan
from .._matrix.factored import Factored
from .._matrix.primitives import Storage
from .chain import Request, run_chain

_SLICE_SECONDS, _SLICE_GROWTH = 0.02, 8.0  # short enough to keep the threads evenly loaded
_CLOCK_TICK = 1e-6

_adjust = adjust.compiled


class Stack(NamedTuple):
    """One C-contiguous matrix for each problem."""

    values: Floats


class Batch(NamedTuple):
    """Inputs and outputs, a row for each problem. The first three may have a single row for all."""

    row_sizes: Floats  # of a shared matrix
    lower: Floats
    upper: Floats
    q: Floats
    x: Floats
    w: Floats
    residuals: Floats
    knowledge: Indices
    finders: Indices
    nit: NDArray[np.int64]


def _layer(stack: Stack, k: int, row_sizes: Floats) -> Dense:
    matrix = Dense(stack.values[k], flag(False))
    scan(matrix, row_sizes, flag(False))
    return matrix


_shared = dict.fromkeys((Dense, Csr, Factored), lambda matrix, k, row_sizes: matrix)
_matrix_of = primitive("matrix_of", {**_shared, Stack: _layer}, allocates=True)


@allocating_kernel
def _solve_slice(
    matrices: Storage | Stack, batch: Batch, request: Request, tol: float, first: int, last: int
) -> None:
    n = batch.q.shape[1]
    q, row_sizes, scale = np.empty(n), np.empty(n), np.empty(n)
    for k in range(first, last):
        for i in range(n):
            q[i], row_sizes[i] = batch.q[k, i], batch.row_sizes[0, i]
        matrix, point = _matrix_of(matrices, k, row_sizes), Point(batch.x[k], batch.w[k], scale)
        box = Box(batch.lower[k % len(batch.lower)], batch.upper[k % len(batch.upper)])
        lcp = Lcp(q, box, row_sizes, 0.0, tol)
        _, needs_adjusting, suits_htp = survey(lcp)
        if needs_adjusting:
            lcp = Lcp(q, box, row_sizes, _adjust(matrix, lcp), tol)
        own = Request(
            request.warm, suits_htp, request.covers, request.effort, request.max_iter, request.max_cost
        )
        batch.knowledge[k], batch.finders[k], batch.residuals[k], batch.nit[k] = run_chain(
            matrix, lcp, point, own
        )
        for i in range(n):
            point.w[i] -= q[i] - batch.q[k, i]


def run_batch(matrices: Any, batch: Batch, request: Request, tol: float, budget: Budget, goal: int) -> None:
    """Once time is up, the rest are measured but not iterated on. The bar counts those known up to `goal`.

    Python's threads spare the chain a second, parallel compilation. All have ended on return.
    """
    count, threads = len(batch.q), min(usable_threads(), len(batch.q))
    _solve_slice(matrices, batch, request, tol, 0, 0)  # compiles, off the caller's own clock
    deadline, lock, taken = time.monotonic() + budget.seconds_left, threading.Lock(), 0

    def take(length: int) -> tuple[int, int]:
        nonlocal taken
        with lock:
            first, taken = taken, min(taken + length, count)
            return first, taken

    def work() -> None:
        first, last = take(1)
        try:
            while first < last:
                began = time.monotonic()
                _solve_slice(
                    matrices,
                    batch,
                    request if began < deadline else request._replace(max_iter=0),
                    tol,
                    first,
                    last,
                )
                if budget.bar is not None:
                    budget.spend(int(np.count_nonzero(batch.knowledge[first:last] >= goal)))
                growth = min(_SLICE_GROWTH, _SLICE_SECONDS / max(time.monotonic() - began, _CLOCK_TICK))
                first, last = take(max(1, min(int(growth * (last - first)), (count - last) // threads)))
        finally:
            take(count)  # after Ctrl-C or an error, the other threads stop too

    with ThreadPoolExecutor(threads) as pool:
        helpers = [pool.submit(work) for _ in range(threads - 1)]
        work()
    for helper in helpers:
        helper.result()
