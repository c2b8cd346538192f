"""`solve_many`: the compiled chain for all problems, then the whole route for those that it leaves open."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import finite_array, real_array
from .._compile import Floats, read_only
from .._core.box import require_ordered
from .._core.budget import Budget
from .._core.knowledge import Knowledge
from .._core.trace import reporting
from .._driver.batch import Batch, Stack, run_batch
from .._driver.chain import Request
from .._driver.first_step import link_cost
from .._driver.intake import Fault
from .._driver.report import report_batch
from .._labels import aligned, aligned_matrix, labels_of
from .._matrix.base import SMALL_ORDER, Matrix
from .._matrix.finite import scan_finite
from .._result import BatchResult, Result
from . import options
from .bounds import as_noise
from .inputs import as_matrix
from .solve import solve_matrix


def solve_many(
    M: Any,
    q: ArrayLike,
    *,
    lower: ArrayLike = 0,
    upper: ArrayLike = math.inf,
    x0: ArrayLike | None = None,
    noise: ArrayLike | None = None,
    method: str = "auto",
    tol: float = 1e-9,
    max_iter: int | None = None,
    time_limit: float | None = None,
    sparsify: bool | Literal["thorough", "exact"] = True,
    check_finite: bool = True,
    progress: bool = False,
) -> BatchResult:
    """Solve k problems of order n, in parallel. Each gets the answer that `solve` would give.

    Parameters
    ----------
    M : one matrix in any form that `solve` takes, or a (k, n, n) array_like
    q : (k, n) array_like
    lower, upper : float, or (k, n) or (n,) array_like
    x0 : (k, n) or (n,) array_like, optional
    noise : float, or (k, n) or (n,) array_like, optional
    time_limit : float, optional
        Seconds for the whole batch. With "exact" they are shared out, and by default each problem gets 60.
        The other options are `solve`'s, and hold for each problem.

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
    settings, progress = options.checked(method, tol, sparsify, check_finite, progress, False)
    tol, check_finite = settings.tol, settings.check_finite
    budget = options.budget(max_iter, time_limit)
    M, labels = aligned_matrix(M)
    lower, upper = -math.inf if lower is None else lower, math.inf if upper is None else upper
    given = {"q": q, "lower": lower, "upper": upper, "x0": x0, "noise": noise}
    references = [[], [labels], [(labels_of(q) or [None])[0], labels]]  # by the number of axes
    q, lower, upper, x0, noise = (
        aligned(value, name, references[len(labels_of(value))], "M's rows") for name, value in given.items()
    )
    q = np.require(real_array(q, "q"), requirements=["C", "A", "W"])  # so that one compilation serves
    storage, row_sizes, matrix_of = _matrices(M, q.shape, check_finite)
    if check_finite:
        scan_finite(q, "q")
    k, n = q.shape
    lower, upper = _bounds(lower, upper, q.shape)
    noise = None if noise is None else as_noise(noise, q.shape)
    starts = np.empty((1, 0)) if x0 is None else _per_problem(finite_array(x0, "x0"), "x0", q.shape)
    starts = np.array(starts, ndmin=2, order="C")
    outputs = (
        np.zeros(q.shape),
        np.empty(q.shape),
        np.full(k, np.inf),
        np.full(k, Knowledge.UNSOLVED, np.int64),
    )
    batch = Batch(row_sizes, lower, upper, starts, q, *outputs, *np.zeros((5, k), np.int64))

    with reporting(budget, progress, False, desc="problems", total=k):
        is_small = k > 0 and n <= SMALL_ORDER and storage is not None
        chained = is_small and settings.mode is not None and noise is None
        if chained:
            assert settings.mode is not None
            cost = link_cost(n * n if isinstance(storage, Stack) else matrix_of(0).entries)
            request = Request(
                tol, check_finite, settings.mode, settings.first_effort, budget.max_iter, cost, True
            )
            run_batch(storage, batch, request, budget, settings)
        # The chain scans each layer as it comes to it, which saves a pass over the memory.
        if check_finite and isinstance(storage, Stack) and (not chained or Fault.NON_FINITE in batch.faults):
            scan_finite(storage.values, "M")
        result = report_batch(batch, settings)
        unfinished = np.flatnonzero(~batch.is_finished(settings)).tolist()
        for number, i in enumerate(unfinished):
            if chained and budget.seconds_left <= 0:
                break
            own, box = Budget(), (lower[i % len(lower)].squeeze(), upper[i % len(upper)].squeeze())
            seconds = budget.seconds_left if budget.has_time_limit else None
            # A proof may take all the time that it is given, and must leave the later problems theirs.
            if seconds is not None and settings.is_exact:
                seconds /= len(unfinished) - number
            own.limit(budget.max_iter, seconds)
            start, row_noise = (
                None if x0 is None else starts[i % len(starts)],
                None if noise is None else noise[i],
            )
            _store(result, i, solve_matrix(matrix_of(i), q[i], *box, start, row_noise, settings, own))
            budget.spend(1)
    return result


def _matrices(
    M: Any, shape: tuple[int, ...], check_finite: bool
) -> tuple[Any, Floats, Callable[[int], Matrix]]:
    """The chain's storage or None, a shared matrix's row sizes, and a function from k to matrix k."""
    if len(shape) != 2:
        raise ValueError(f"q must have shape (k, n), but has shape {shape}")
    k, n = shape
    M = M if len(getattr(M, "shape", ())) == 2 else real_array(M, "M")
    if len(M.shape) != 3:
        matrix = as_matrix(M, check_finite)
        if matrix.n != n:
            raise ValueError(f"q must have shape (k, {matrix.n}) to match M, but has shape {shape}")
        return matrix.storage if matrix.is_in_memory else None, matrix.row_sizes[None], lambda _: matrix
    if M.shape != (k, n, n):
        raise ValueError(f"a stack M must have shape {(k, n, n)} to match q, but has shape {M.shape}")
    stack = np.ascontiguousarray(M)
    return Stack(read_only(stack)), np.empty((1, 0)), lambda i: as_matrix(stack[i], False)


def _per_problem(array: Floats, name: str, shape: tuple[int, ...]) -> Floats:
    if array.shape not in (shape, shape[1:]):
        raise ValueError(f"{name} must have shape {shape} or {shape[1:]}, but has shape {array.shape}")
    return array


def _bounds(lower: ArrayLike, upper: ArrayLike, shape: tuple[int, ...]) -> tuple[Floats, Floats]:
    """Two arrays of shape (1, 1), (1, n) or (k, n)."""
    given = {"lower": real_array(lower, "lower"), "upper": real_array(upper, "upper")}
    low, high = np.broadcast_arrays(
        *(_per_problem(b, name, shape) if b.ndim else b for name, b in given.items())
    )
    require_ordered(low, high)
    return np.array(low, ndmin=2, order="C"), np.array(high, ndmin=2, order="C")


def _store(batch: BatchResult, i: int, result: Result) -> None:
    for field in dataclasses.fields(batch):
        getattr(batch, field.name)[i] = getattr(result, field.name)
