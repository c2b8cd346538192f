"""`solve_contact`, for Python and for compiled code."""

from __future__ import annotations

import math
from typing import Any, Literal

import numpy as np
from numba import types
from numba.extending import overload
from numpy.typing import ArrayLike

from .._api import njit, options
from .._api.inputs import as_matrix
from .._api.njit import CompiledStatus
from .._arrays import as_vector, real_array, require_finite
from .._compile import Floats, Kernel, intp, link
from .._core.budget import LARGEST_COUNT, Work
from .._core.trace import Log, reporting
from .._labels import aligned_matrix, aligned_vector
from .._matrix.dense import Dense, DenseMatrix, scan
from .._result import Result
from .route import FIRST_WEIGHT, Method, Progress, advance, new_points
from .stages import MAX_BLOCKS, run_contact


def solve_contact(
    W: Any,
    q: ArrayLike,
    mu: ArrayLike,
    *,
    x0: ArrayLike | None = None,
    tol: float = 1e-9,
    max_iter: int | None = None,
    time_limit: float | None = None,
    sparsify: bool | Literal["thorough"] = False,
    progress: bool = False,
    verbose: bool = False,
) -> Result:
    """Find impulses x and velocities w = W x + q that obey Signorini's and Coulomb's laws.

    A contact opens with no impulse, sticks with an impulse inside its cone |x_T| <= mu x_N, or slides against
    an impulse on the cone's edge. Inside `@njit` it takes a dense W, and `x0`, `tol` and `max_iter`.

    Parameters
    ----------
    W : (n, n) array_like or SciPy sparse matrix
        The Delassus matrix. It may be singular, or slightly nonsymmetric.
    q : (n,) array_like
        The velocities without impulses. Each contact has 3 entries, or 2 in the plane, with the normal first.
    mu : (contacts,) array_like
        The friction coefficient of each contact, which may be 0.
    x0 : (n,) array_like, optional
        A warm start, such as the impulses of the step before.
    tol : float
        The largest error of the laws that counts as success, as a share of |q|.
    sparsify : bool or "thorough"
        Whether to look for a solution with fewer loaded contacts.
    max_iter, time_limit, progress, verbose
        As for `solve`.

    Returns
    -------
    Result
        Its `status` is "solved", "stalled", "max_iter" or "time_limit".
        An open contact's impulse is exactly zero.

    Examples
    --------
    A unit mass lands at a speed of 1 while it slides at a speed of 5:

    >>> import numpy as np
    >>> from htp_numba import solve_contact
    >>> solve_contact(np.eye(3), [-1, 3, 4], [0.5]).x.round(9)
    array([ 1. , -0.3, -0.4])
    """
    settings, progress = options.checked("auto", tol, sparsify, True, progress, verbose)
    options.refuse_proof(settings, "does not apply to friction, whose solutions form no polyhedron")
    budget, (W, labels) = options.budget(max_iter, time_limit), aligned_matrix(W)
    matrix = as_matrix(W, True, "W")
    if not matrix.has_entries:
        raise TypeError("W must be an array or a sparse matrix, not a large LinearOperator")
    matrix = matrix if matrix.is_in_memory and matrix.factors is None else DenseMatrix(matrix.toarray())
    q, mu = as_vector(aligned_vector(q, "q", labels, "W's rows"), "q", matrix.n), _as_friction(mu, matrix.n)
    start = (
        np.zeros(len(q))
        if x0 is None
        else as_vector(aligned_vector(x0, "x0", labels, "W's rows"), "x0", len(q))
    )
    arguments = matrix, q, mu, start, settings.tol, settings.effort, budget
    if not (progress or settings.verbose):
        return run_contact(*arguments, Log(budget, False))
    with reporting(budget, progress, settings.verbose, desc="contact", unit="it"):
        return run_contact(*arguments, Log(budget, settings.verbose))


def _as_friction(mu: Any, n: int) -> Floats:
    mu = real_array(mu, "mu").flatten()
    if n not in (2 * len(mu), 3 * len(mu)):
        raise ValueError(
            "mu must have an entry for each contact, and each contact 2 or 3 rows of W, "
            f"but mu has {len(mu)} entries and W has {n} rows"
        )
    if n and not 0 <= mu.min() <= mu.max() < math.inf:
        require_finite(mu, "mu")
        raise ValueError(f"mu must not be negative, but has {mu.min()} at [{mu.argmin()}]")
    return mu


@link
def _solve(
    matrix: Dense, q: Floats, mu: Floats, x: Floats, w: Floats, tol: float, max_iter: int
) -> tuple[CompiledStatus, float, int]:
    """Solve from the start in x. Return the status, the residual and the iterations."""
    is_finite, is_fine = scan(matrix, np.empty(len(q)), True), True
    for i in range(len(q)):
        w[i], is_finite = q[i], is_finite and abs(q[i]) + abs(x[i]) < math.inf
    for value in mu:
        is_fine = is_fine and 0.0 <= value < math.inf
    if not is_fine:
        return CompiledStatus.BAD_VALUE, math.inf, 0
    if not is_finite:
        return CompiledStatus.NON_FINITE, math.inf, 0
    if len(q) == 0:
        return CompiledStatus.SOLVED, 0.0, 0
    first = Progress(Method.GAUSS_SEIDEL, intp(0), intp(0), intp(0), math.inf, FIRST_WEIGHT)
    limit = Work(max_iter, math.inf)
    nit, residual = advance(matrix, q, mu, x, w, new_points(len(mu)), first, limit, tol, MAX_BLOCKS)[6:]
    return njit.status_by_residual(residual, tol, nit >= max_iter), residual, nit


@overload(solve_contact, strict=False)
def _compile_solve_contact(
    W: Any, q: Any, mu: Any, x0: Any = None, tol: Any = 1e-9, max_iter: Any = None
) -> Kernel:
    for name, given, ndim in ("W", W, 2), ("q", q, 1), ("mu", mu, 1):
        njit.require_array(name, given, ndim)
    njit.require_array("x0", x0, 1, (type(None), types.NoneType, types.Omitted))

    def solve_compiled(
        W: Any, q: Any, mu: Any, x0: Any = None, tol: Any = 1e-9, max_iter: Any = None
    ) -> njit.CompiledResult:
        n, iterations = len(W), intp(LARGEST_COUNT) if max_iter is None else intp(max_iter)
        if W.shape[1] != n or (n != 2 * len(mu) and n != 3 * len(mu)):
            raise ValueError("W must be square, with 2 or 3 rows for each entry of mu")
        if not (0.0 < tol < 1.0 and iterations >= 0):
            raise ValueError("tol must be positive and below 1, and max_iter at least 0")
        start, w = njit.as_floats(x0, n), np.empty(n)
        x, friction = start if len(start) else np.zeros(n), njit.as_floats(mu, len(mu))
        status, residual, nit = _solve(
            njit.as_dense(W), njit.as_floats(q, n), friction, x, w, np.float64(tol), iterations
        )
        if status == CompiledStatus.BAD_VALUE:
            raise ValueError("mu must be finite and not negative")
        return njit.CompiledResult(
            x, w, status == CompiledStatus.SOLVED, njit.STATUSES[status], residual, nit
        )

    return solve_compiled
