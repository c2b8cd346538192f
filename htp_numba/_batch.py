"""`solve_many`: the common path for all problems in compiled code, then `solve`'s stages for the rest."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from . import _options
from ._arrays import finite_array, real_array
from ._budget import Budget
from ._inputs import as_matrix, scan_finite
from ._kernels import working_set
from ._kernels.batch import Batch, Stack, solve_batch
from ._kernels.jit import Floats, read_only
from ._low_rank import LowRank
from ._matrices import DenseMatrix, Matrix
from ._result import MESSAGES, BatchResult, Result, Status
from ._solve import METHODS, checked_budget, solve_checked
from ._stages.working_set import set_sizes
from ._threads import usable_threads
from ._verify import Problem, within_tolerance

_SLICE_SECONDS = 0.1


def solve_many(
    M: Any,
    q: ArrayLike,
    *,
    x0: ArrayLike | None = None,
    method: str = "auto",
    tol: float = 1e-9,
    max_iter: int | None = None,
    time_limit: float | None = None,
    sparsify: bool = True,
    check_finite: bool = True,
    progress: bool = False,
) -> BatchResult:
    """Solve k problems of order n, in parallel. Each gets the answer that `solve` would give.

    Parameters
    ----------
    M : one matrix in any form that `solve` takes, or a (k, n, n) array_like
    q : (k, n) array_like
    x0 : (k, n) or (n,) array_like, optional
    time_limit : float, optional
        Seconds for the whole batch. The other options are `solve`'s, and hold for each problem.

    Returns
    -------
    BatchResult
        A problem that fails does not affect the others.

    Examples
    --------
    >>> from htp_numba import solve_many
    >>> batch = solve_many([[2, 1], [1, 2]], [[-4, 1], [1, -6]])
    >>> batch.x, batch.success
    (array([[2., 0.], [0., 3.]]), array([ True,  True]))
    """
    method, tol = _options.choice(method, "method", METHODS), _options.real(tol, "tol", below=1)
    sparsify, check_finite = _options.flag(sparsify, "sparsify"), _options.flag(check_finite, "check_finite")
    with checked_budget(max_iter, time_limit, progress) as budget:
        threads = usable_threads()
        q = np.array(real_array(q, "q"), order="C")
        storage, diagonals, matrix_of = _matrices(M, q.shape, check_finite, threads)
        if check_finite:
            scan_finite(q, "q", threads)
        k, starts = len(q), _starts(x0, q)
        x = np.zeros(q.shape) if starts is None else starts.copy()
        batch = Batch(diagonals, q, x, np.empty(q.shape), np.empty(k), *np.empty((2, k), np.int64))
        budget.announce("problems", total=k)
        if k:
            iterations = budget.max_iter if method in ("auto", "htp") else 0
            _run_common_path(storage, batch, set_sizes(matrix_of(0)), tol, iterations, threads, budget)

        settled = (batch.outcomes == working_set.SETTLED) & within_tolerance(batch.residuals, tol)
        result = _as_timed_out(batch, "htp" if method == "auto" else method, tol)
        for i in np.flatnonzero(~settled).tolist():
            if budget.seconds_left <= 0:
                break
            problem, start = Problem(matrix_of(i), q[i], tol, threads), None if starts is None else starts[i]
            with Budget(max_iter, None if time_limit is None else budget.seconds_left) as own:
                _store(result, i, solve_checked(problem, start, method, sparsify, own))
            budget.spend(1)
        return result


def _matrices(
    M: Any, shape: tuple[int, ...], check_finite: bool, threads: int
) -> tuple[Any, Floats, Callable[[int], Matrix]]:
    """The kernel's storage, the diagonals, and each problem's matrix by its number."""
    if len(shape) != 2:
        raise ValueError(f"q must have shape (k, n), but has shape {shape}")
    k, n = shape
    M = M if isinstance(M, LowRank) or sp.issparse(M) else real_array(M, "M")
    if len(M.shape) != 3:
        matrix = as_matrix(M, check_finite, threads)
        if matrix.n != n:
            raise ValueError(f"q must have shape (k, {matrix.n}) to match M, but has shape {shape}")
        return matrix.storage, matrix.diagonal[None], lambda _: matrix
    if M.shape != (k, n, n):
        raise ValueError(f"a stack M must have shape {(k, n, n)} to match q, but has shape {M.shape}")
    stack = np.ascontiguousarray(real_array(M, "M"))
    if check_finite:
        scan_finite(stack, "M", threads)
    return Stack(read_only(stack)), stack.diagonal(0, 1, 2).copy(), lambda i: DenseMatrix(stack[i])


def _starts(x0: ArrayLike | None, q: Floats) -> Floats | None:
    if x0 is None:
        return None
    starts = finite_array(x0, "x0")
    if starts.shape not in (q.shape, q.shape[1:]):
        raise ValueError(f"x0 must have shape {q.shape} or {q.shape[1:]}, but has shape {starts.shape}")
    return np.ascontiguousarray(np.maximum(starts, 0.0) * (q < 0).any(axis=1, keepdims=True))


def _run_common_path(
    storage: Any,
    batch: Batch,
    sizes: tuple[int, int],
    tol: float,
    max_iter: int,
    threads: int,
    budget: Budget,
) -> None:
    """In slices that leave room for Ctrl-C. Once time is up, the rest are measured but not iterated on."""
    first, length = 0, threads
    while first < len(batch.q):
        last, began = min(first + length, len(batch.q)), time.monotonic()
        iterations = max_iter if budget.seconds_left > 0 else 0
        solve_batch(storage, batch, first, last, *sizes, tol, iterations, threads)
        budget.spend(int(np.count_nonzero(batch.outcomes[first:last] == working_set.SETTLED)))
        growth = min(8.0, _SLICE_SECONDS / max(time.monotonic() - began, 1e-9))
        first, length = last, max(threads, int(growth * length))


def _as_timed_out(batch: Batch, method: str, tol: float) -> BatchResult:
    """The result as it stands if no problem gets any further."""
    k, solved = len(batch.q), np.asarray(within_tolerance(batch.residuals, tol), np.intp)
    statuses = np.array([Status.TIME_LIMIT, Status.SOLVED], object)
    return BatchResult(
        x=batch.x,
        w=batch.w,
        status=statuses[solved],
        message=np.array([MESSAGES[status] for status in statuses], object)[solved],
        nit=batch.nit,
        residual=batch.residuals,
        method=np.full(k, method, object),
        certificate=np.full(k, None, object),
    )


def _store(batch: BatchResult, i: int, result: Result) -> None:
    for field, value in vars(result).items():
        getattr(batch, field)[i] = value
