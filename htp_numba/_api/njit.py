"""`solve` inside the caller's `@njit` function: the compiled chain, and nothing behind it."""

import math
from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.core.errors import TypingError
from numba.extending import overload

from .._compile import Code, Floats, Kernel, flag, helper, intp, link, read_only
from .._core.box import Box
from .._core.budget import LARGEST_COUNT
from .._core.knowledge import Knowledge
from .._core.residual import within_tolerance
from .._driver.chain import ChainEnd, Mode, Request, run_chain
from .._driver.intake import Fault, Given
from .._matrix.dense import Dense
from .solve import solve


class CompiledStatus(Code):
    """How a call in compiled code has ended.

    Users' cached functions hold these numbers. They also name this module's `_solve` and `CompiledResult`,
    and the classes of `_solve`'s arguments, so none of those may move or change.
    """

    SOLVED = 0
    NO_SOLUTION = 1
    STALLED = 2
    MAX_ITER = 3
    NON_FINITE = 4
    BAD_VALUE = 5  # This and the next become a ValueError.
    BAD_START = 6


STATUSES = tuple(status.name.lower() for status in CompiledStatus)


class CompiledResult(NamedTuple):
    """What `solve` returns in compiled code. The fields are those of `Result`; `status` is a plain string."""

    x: Floats
    w: Floats
    success: bool
    status: str
    residual: float
    nit: int


@link
def _solve(
    matrix: Dense,
    q: Floats,
    box: Box,
    x0: Floats,
    x: Floats,
    w: Floats,
    tol: float,
    max_iter: int,
    effort: float,
) -> tuple[CompiledStatus, float, int]:
    """Fill in x and w, and return the status, the residual and the iterations. An empty x0 is none."""
    given, mode = Given(q, box.lower, box.upper, x0, np.empty(0)), Mode.PERSISTENT
    end = run_chain(
        matrix, given, x, w, Request(tol, flag(True), mode, effort, max_iter, math.inf, flag(True))
    )
    nit = end.nit
    if end.needs_far_bounds:
        request = Request(tol, flag(True), mode, effort, max_iter - nit, math.inf, flag(False))
        end = run_chain(matrix, given, x, w, request)
        nit += end.nit
    return _status_of(end, tol, nit >= max_iter), end.residual, nit


@helper
def _status_of(end: ChainEnd, tol: float, is_at_limit: bool) -> CompiledStatus:
    if end.fault == Fault.BAD_BOUNDS:
        return CompiledStatus.BAD_VALUE
    if end.fault == Fault.BAD_START:
        return CompiledStatus.BAD_START
    if end.fault == Fault.NON_FINITE:
        return CompiledStatus.NON_FINITE
    if end.knowledge == Knowledge.NO_SOLUTION:
        return CompiledStatus.NO_SOLUTION
    return status_by_residual(end.residual, tol, is_at_limit)


@helper
def status_by_residual(residual: float, tol: float, is_at_limit: bool) -> CompiledStatus:
    if within_tolerance(residual, tol):
        return CompiledStatus.SOLVED
    return CompiledStatus.MAX_ITER if is_at_limit else CompiledStatus.STALLED


def as_dense(M: Any) -> Dense:
    raise NotImplementedError  # only its compiled forms are called


def as_floats(value: Any, length: int) -> Floats:
    raise NotImplementedError


@overload(as_dense, strict=False)
def _compile_as_dense(M: Any) -> Kernel:
    if M.dtype == types.float64 and M.aligned and M.layout == "C":
        return lambda M: Dense(read_only(M), flag(False))
    if M.dtype == types.float64 and M.aligned and M.layout == "F":
        return lambda M: Dense(read_only(M.T), flag(True))

    def copied(M: Any) -> Dense:
        rows = np.empty(M.shape)
        for i in range(len(M)):
            for j in range(len(M)):
                rows[i, j] = M[i, j]
        return Dense(read_only(rows), flag(False))

    return copied


@overload(as_floats, strict=False)
def _compile_as_floats(value: Any, length: Any) -> Kernel:
    """A fresh vector: of `length` for a number, and empty for None."""
    if value is None or isinstance(value, types.NoneType):
        return lambda value, length: np.empty(0)

    def filled(value: Any, length: int) -> Floats:
        vector = np.empty(length)
        for i in range(length):
            vector[i] = value
        return vector

    def copied(value: Any, length: int) -> Floats:
        if len(value) != length:
            raise ValueError("q, x0 and bounds that are arrays must have one entry for each row of M")
        vector = np.empty(length)
        for i in range(length):
            vector[i] = value[i]
        return vector

    def copied_if_given(value: Any, length: int) -> Floats:
        return np.empty(0) if value is None else as_floats(value[:], length)

    return (
        copied_if_given
        if isinstance(value, types.Optional)
        else copied
        if isinstance(value, types.Array)
        else filled
    )


def require_array(name: str, given: Any, ndim: int, others: tuple[type, ...] = ()) -> None:
    given = given.type if isinstance(given, types.Optional) and name == "x0" else given
    is_real = isinstance(given, types.Array) and isinstance(
        given.dtype, types.Integer | types.Float | types.Boolean
    )
    if not ((is_real and given.ndim == ndim) or isinstance(given, others)):
        raise TypingError(
            f"in compiled code, {name} must be a {ndim}-D NumPy array of real numbers, not {given}"
        )


@overload(solve, strict=False)
def _compile_solve(
    M: Any,
    q: Any,
    lower: Any = 0,
    upper: Any = math.inf,
    x0: Any = None,
    tol: Any = 1e-9,
    max_iter: Any = None,
    sparsify: Any = True,
) -> Kernel:
    numbers = int, float, types.Integer, types.Float, types.Omitted
    require_array("M", M, 2)
    require_array("q", q, 1)
    require_array("lower", lower, 1, numbers)
    require_array("upper", upper, 1, numbers)
    require_array("x0", x0, 1, (type(None), types.NoneType, types.Omitted))
    if not isinstance(sparsify, bool | types.Boolean | types.Omitted):
        raise TypingError("in compiled code, sparsify must be True or False")
    has_vector_bounds = isinstance(lower, types.Array) or isinstance(upper, types.Array)

    def solve_compiled(
        M: Any,
        q: Any,
        lower: Any = 0,
        upper: Any = math.inf,
        x0: Any = None,
        tol: Any = 1e-9,
        max_iter: Any = None,
        sparsify: Any = True,
    ) -> CompiledResult:
        n = len(M)
        if M.shape[1] != n:
            raise ValueError("M must be square")
        if not 0.0 < tol < 1.0:
            raise ValueError("tol must be positive and below 1")
        iterations = intp(LARGEST_COUNT) if max_iter is None else intp(max_iter)
        if iterations < 0:
            raise ValueError("max_iter must be at least 0")
        length = n if has_vector_bounds else intp(1)
        box = Box(as_floats(lower, length), as_floats(upper, length))
        x, w, effort = np.empty(n), np.empty(n), 1.0 if sparsify else 0.0
        status, residual, nit = _solve(
            as_dense(M), as_floats(q, n), box, as_floats(x0, n), x, w, np.float64(tol), iterations, effort
        )
        if status == CompiledStatus.BAD_VALUE:
            raise ValueError("lower must not exceed upper, and neither may be NaN")
        if status == CompiledStatus.BAD_START:
            raise ValueError("x0 must be finite")
        return CompiledResult(x, w, status == CompiledStatus.SOLVED, STATUSES[status], residual, nit)

    return solve_compiled
