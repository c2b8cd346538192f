"""`solve` inside the caller's `@njit` function: the compiled chain, and nothing behind it."""

import math
from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.core.errors import TypingError
from numba.extending import overload

from .._compile import Floats, Kernel, flag, intp, link, read_only
from .._core.attempt import UNSOLVED
from .._core.box import Box, is_orthant
from .._core.budget import LARGEST_COUNT, Work
from .._core.origin import move_to_origin
from .._core.residual import new_point, within_tolerance
from .._driver.chain import Request, run_chain
from .._driver.intake import BAD_BOUNDS, BAD_START, NON_FINITE, Given, take_in
from .._matrix.dense import Dense
from .._methods.enumeration import FINDING_NODES, MAX_ORDER, Goal, branch_and_bound
from .._methods.finish import FULLY, polish
from .solve import solve

_COVERS = 12  # no other method follows, so Lemke's gets more tries than it does in Python's chain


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
    matrix: Dense, q: Floats, box: Box, x0: Floats, tol: float, max_iter: int, sparsify: bool
) -> CompiledResult:
    """An empty x0 is none. q is the caller's own, and is only read."""
    n = len(q)
    x, w, given = np.empty(n), np.empty(n), Given(q, box.lower, box.upper, x0, np.empty(0))
    request = Request(tol, flag(True), intp(_COVERS), 1.0 if sparsify else 0.0, max_iter, math.inf)
    knowledge, _, residual, nit = run_chain(matrix, given, x, w, request)
    if knowledge == BAD_BOUNDS:
        raise ValueError("lower must not exceed upper, and neither may be NaN")
    if knowledge == BAD_START:
        raise ValueError("x0 must be finite")
    if knowledge == NON_FINITE:
        return CompiledResult(x, w, flag(False), "non_finite", math.inf, nit)
    searched = False
    if knowledge == UNSOLVED and nit < max_iter and n <= MAX_ORDER:
        point = new_point(n)
        lcp = take_in(matrix, given, tol, flag(False), point.x)[0]
        if is_orthant(lcp.box):
            move_to_origin(lcp, point.x)
            limit = Work(min(FINDING_NODES, max_iter - nit), math.inf)
            record, searched, nodes = branch_and_bound(
                matrix, lcp, point, Goal(n + 1, FINDING_NODES * sparsify, flag(False)), limit
            )
            nit, searched = nit + nodes, searched and record > n
            if record <= n:
                residual = polish(matrix, lcp, point, FULLY, flag(False))[0]
                for i in range(n):
                    x[i], w[i] = point.x[i], point.w[i] - (lcp.q[i] - q[i])
    success = within_tolerance(residual, tol)
    status = (
        "solved" if success else "no_solution" if searched else "max_iter" if nit >= max_iter else "stalled"
    )
    return CompiledResult(x, w, success, status, residual, nit)


def _as_dense(M: Any) -> Dense:
    raise NotImplementedError  # only its compiled forms are called


def _as_floats(value: Any, length: int) -> Floats:
    raise NotImplementedError


@overload(_as_dense, strict=False)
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


@overload(_as_floats, strict=False)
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
        return np.empty(0) if value is None else _as_floats(value[:], length)

    return (
        copied_if_given
        if isinstance(value, types.Optional)
        else copied
        if isinstance(value, types.Array)
        else filled
    )


def _require(name: str, given: Any, ndim: int, others: tuple[type, ...] = ()) -> None:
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
    _require("M", M, 2)
    _require("q", q, 1)
    _require("lower", lower, 1, numbers)
    _require("upper", upper, 1, numbers)
    _require("x0", x0, 1, (type(None), types.NoneType, types.Omitted))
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
        box = Box(_as_floats(lower, length), _as_floats(upper, length))
        return _solve(
            _as_dense(M),
            _as_floats(q, n),
            box,
            _as_floats(x0, n),
            np.float64(tol),
            iterations,
            np.bool_(sparsify),
        )

    return solve_compiled
