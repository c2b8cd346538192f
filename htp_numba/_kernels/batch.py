"""The working-set path for many problems, one to a thread."""

from typing import NamedTuple

import numpy as np
from numba import prange
from numpy.typing import NDArray

from .csr import Csr
from .dense import Dense
from .factored import Factored
from .jit import Floats, Indices, entry, helper, intp
from .storage import Storage, primitive
from .working_set import solve_working_sets


class Stack(NamedTuple):
    """One C-contiguous matrix for each problem."""

    values: Floats


def _shared(matrix: Storage, k: int) -> Storage:
    return matrix


def _layer(stack: Stack, k: int) -> Dense:
    return Dense(stack.values[k], k < 0)  # a literal False would be a type of its own


_matrix_of = primitive({Dense: _shared, Csr: _shared, Factored: _shared, Stack: _layer}, allocates=True)


class Batch(NamedTuple):
    """Inputs and outputs, a row for each problem. `diagonals` may have a single row for all."""

    diagonals: Floats
    q: Floats
    x: Floats
    w: Floats
    residuals: Floats
    outcomes: Indices
    nit: NDArray[np.int64]


@helper
def _solve_each(
    matrices: Storage | Stack,
    batch: Batch,
    first: int,
    last: int,
    stride: int,
    quota: int,
    most: int,
    tol: float,
    max_iter: int,
) -> None:
    scale, no_tilt = np.empty(batch.q.shape[1]), np.empty(0)
    rounds, threads = intp(0), intp(1)
    for k in range(first, last, stride):
        matrix, diagonal = _matrix_of(matrices, k), batch.diagonals[k % len(batch.diagonals)]
        q, x, w = batch.q[k], batch.x[k], batch.w[k]
        batch.outcomes[k], batch.residuals[k], batch.nit[k], _ = solve_working_sets(
            matrix, q, diagonal, no_tilt, x, w, scale, quota, most, rounds, tol, max_iter, threads
        )


@entry(parallel=True)
def solve_batch(
    matrices: Storage | Stack,
    batch: Batch,
    first: int,
    last: int,
    quota: int,
    most: int,
    tol: float,
    max_iter: int,
    threads: int,
) -> None:
    """Solve problems first..last - 1 in place."""
    if threads > 1:
        for part in prange(threads):
            _solve_each(matrices, batch, first + intp(part), last, threads, quota, most, tol, max_iter)
    else:
        _solve_each(matrices, batch, first, last, threads, quota, most, tol, max_iter)
