"""The paper's algorithm, with its parameters exposed."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _options
from ._arrays import as_vector
from ._budget import Budget
from ._inputs import as_matrix
from ._kernels import loop
from ._kernels.jit import Floats
from ._result import MESSAGES, HtpResult, Status
from ._stages.iteration import Iteration
from ._threads import usable_threads
from ._verify import Problem

_FAILURES = {
    loop.STOPPED: (
        Status.STALLED,
        "|x - z| fell below eps, but x is no solution to tol: the step collapsed or lam_min biases x. "
        "Lower max_backtracks, lam_min or eps, or call solve.",
    ),
    loop.PAUSED: (
        Status.MAX_ITER,
        "max_iter was reached. Raise it, choose beta below 2 / |M|, or call solve.",
    ),
    loop.DIVERGED: (
        Status.NON_FINITE,
        "The iterates diverged; x is the last finite one. Choose beta below 2 / |M|, or call solve.",
    ),
}


def htp(
    M: Any,
    q: ArrayLike,
    *,
    lam0: float = 10,
    lam_min: float = 1e-5,
    beta: float = 1,
    gamma: float = 0.99,
    tau: float = 1 / 7,
    period: int = 5,
    max_backtracks: int = 5,
    eps: float = 1e-5,
    max_iter: int = 200,
    x0: ArrayLike | None = None,
    z0: ArrayLike | None = None,
    tol: float = 1e-4,
    history: bool = False,
) -> HtpResult:
    """Run half thresholding projection on LCP(q, M), with no scaling and no exact finish.

    Each iteration sets x = H_lam(z), then z = [x - step (M x + q)]+. This is for studying the
    algorithm; `solve` is for getting answers.

    Parameters
    ----------
    M, q
        As for `solve`.
    lam0, lam_min, tau, period
        Lambda starts at `lam0`. Every `period` iterations (the paper's K) it is multiplied by
        `tau`, down to `lam_min`.
    beta, gamma, max_backtracks
        The step is the first beta gamma^m, m = 0..max_backtracks, that passes the paper's test
        (4.1), or else the last of them.
    eps, max_iter
        Stop when |x - z| <= eps, or after `max_iter` iterations.
    x0, z0
        Non-negative starting points; zeros and ones by default. The first x comes from `z0`.
    tol
        The largest residual that counts as success.
    history
        Whether to record every iteration.

    Returns
    -------
    HtpResult
        Its status is "solved" if the last x has a residual of at most `tol`. Otherwise it is
        "stalled" if the stop rule fired, "max_iter", or "non_finite" if the iterates diverged.

    References
    ----------
    Shang, Zhang, Peng and Zhou, Optimization Letters 9(6), 2015.

    Examples
    --------
    >>> from htp_numba import htp, problems
    >>> M, q, _ = problems.z_matrix(1000)
    >>> result = htp(M, q)
    >>> result.status, result.nit, result.support
    ('solved', 35, array([0]))
    """
    lam0, lam_min = _options.real(lam0, "lam0"), _options.real(lam_min, "lam_min", zero=True)
    if lam_min > lam0:
        raise ValueError(f"lam_min must not exceed lam0, but {lam_min!r} > {lam0!r}")
    beta, tol = _options.real(beta, "beta"), _options.real(tol, "tol")
    max_iter = _options.count(max_iter, "max_iter", 1)
    tables: list[Floats] | None = [] if _options.flag(history, "history") else None
    schedule = loop.Schedule(
        rule=loop.BACKTRACKING,
        lam_min=lam_min,
        tau=_options.real(tau, "tau", below=1),
        period=_options.count(period, "period", 1),
        penalised=_options.LARGEST_COUNT,
        gamma=_options.real(gamma, "gamma", below=1),
        max_backtracks=_options.count(max_backtracks, "max_backtracks"),
        momentum=0.0,
        eps=_options.real(eps, "eps", zero=True),
        relative_eps=0.0,
    )
    threads = usable_threads()
    matrix = as_matrix(M, True, threads)
    problem = Problem(matrix, as_vector(q, "q", matrix.n), tol, threads)
    start = _start(x0, "x0", matrix.n, 0.0), _start(z0, "z0", matrix.n, 1.0)

    run, reason = Iteration(matrix, problem.q, threads), loop.STOPPED
    if (problem.q < 0).any():  # otherwise x = z = 0 is the sparsest solution
        with np.errstate(over="ignore"):
            run.start(*start, lam0, beta)
        reason = run.advance(schedule, max_iter, Budget(), tables)

    found = problem.measure(run.x.copy())
    status, message = _FAILURES[reason]
    if problem.is_solved_by(found):
        status, message = Status.SOLVED, MESSAGES[Status.SOLVED]
    return HtpResult(
        x=found.x,
        w=found.w,
        z=np.nan_to_num(run.z),
        status=status,
        message=message,
        nit=run.count,
        residual=found.residual,
        method="htp",
        history=None if tables is None else _by_column(tables),
    )


def _start(value: ArrayLike | None, name: str, n: int, default: float) -> Floats:
    if value is None:
        return np.full(n, default)
    vector = as_vector(value, name, n)
    if (vector < 0).any():
        raise ValueError(f"{name} must be non-negative, but has {vector.min()} at [{vector.argmin()}]")
    return vector


def _by_column(tables: list[Floats]) -> dict[str, NDArray[Any]]:
    table = np.vstack([np.empty((0, len(loop.HISTORY))), *tables])
    columns = dict(zip(loop.HISTORY, table.T.copy(), strict=True))
    columns["support_size"] = columns["support_size"].astype(np.int64)
    return columns
