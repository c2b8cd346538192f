"""The paper's algorithm, with its parameters exposed."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._arrays import as_vector
from .._compile import Floats, intp
from .._core.box import ORTHANT
from .._core.budget import LARGEST_COUNT, Budget
from .._core.problem import Problem
from .._driver.report import VERIFIED
from .._htp.iteration import Iteration
from .._htp.schedule import LoopEnd, Schedule, StepRule
from .._labels import aligned_matrix, aligned_vector
from .._result import HtpResult, Status
from . import options
from .inputs import as_matrix

_HISTORY = "objective", "lam", "step", "gap", "residual", "support_size"
_FAILURES = {
    LoopEnd.STOPPED: (
        Status.STALLED,
        "|x - z| fell below eps, but x is no solution to tol: the step collapsed or lam_min biases x. "
        "Lower max_backtracks, lam_min or eps, or call solve.",
    ),
    LoopEnd.PAUSED: (
        Status.MAX_ITER,
        "max_iter was reached. Raise it, choose beta below 2 / |M|, or call solve.",
    ),
    LoopEnd.DIVERGED: (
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
    lam0, lam_min = options.real(lam0, "lam0"), options.real(lam_min, "lam_min", zero=True)
    if lam_min > lam0:
        raise ValueError(f"lam_min must not exceed lam0, but {lam_min!r} > {lam0!r}")
    beta, tol = options.real(beta, "beta"), options.real(tol, "tol")
    max_iter = options.count(max_iter, "max_iter", 1)
    history = options.flag(history, "history")
    schedule = Schedule(
        rule=intp(StepRule.BACKTRACKING),
        lam_min=lam_min,
        tau=options.real(tau, "tau", below=1),
        period=options.count(period, "period", 1),
        penalised=LARGEST_COUNT,
        gamma=options.real(gamma, "gamma", below=1),
        max_backtracks=options.count(max_backtracks, "max_backtracks"),
        momentum=0.0,
        eps=options.real(eps, "eps", zero=True),
        relative_eps=0.0,
    )
    M, labels = aligned_matrix(M)
    matrix, x0, z0 = as_matrix(M, True), aligned_vector(x0, "x0", labels), aligned_vector(z0, "z0", labels)
    q = as_vector(aligned_vector(q, "q", labels), "q", matrix.n)
    problem = Problem(matrix, q.copy(), ORTHANT, tol)
    start = _start(x0, "x0", matrix.n, 0.0), _start(z0, "z0", matrix.n, 1.0)

    run, reason, records = Iteration(matrix, q, ORTHANT), LoopEnd.STOPPED, []
    if (q < 0).any():  # otherwise x = z = 0 is the sparsest solution
        with np.errstate(all="ignore"):
            run.start(*start, lam0, beta)
            reason = LoopEnd.PAUSED
            while reason == LoopEnd.PAUSED and run.progress.iteration < max_iter:
                reason = run.advance(schedule, 1 if history else max_iter, Budget())
                records += [_record(run, problem)] if history else []

    found = problem.measure(run.x)
    status, message = _FAILURES[reason]
    if problem.is_solved_by(found):
        status, message = Status.SOLVED, VERIFIED
    return HtpResult(
        x=found.x,
        w=problem.true_w(found),
        z=np.nan_to_num(run.z),
        status=status,
        message=message,
        nit=run.progress.iteration,
        residual=found.residual,
        method="htp",
        history=_by_column(records) if history else None,
    )


def _start(value: ArrayLike | None, name: str, n: int, default: float) -> Floats:
    if value is None:
        return np.full(n, default)
    vector = as_vector(value, name, n)
    if (vector < 0).any():
        raise ValueError(f"{name} must be non-negative, but has {vector.min()} at [{vector.argmin()}]")
    return vector


def _record(run: Iteration, problem: Problem) -> tuple[float, ...]:
    progress, found = run.progress, problem.measure(run.x)
    objective = progress.gap + progress.lam * np.sqrt(run.x).sum()
    return objective, progress.lam, progress.step_taken, progress.gap**0.5, found.residual, found.nonzeros


def _by_column(records: list[tuple[float, ...]]) -> dict[str, NDArray[Any]]:
    columns = dict(zip(_HISTORY, np.reshape(records, (-1, len(_HISTORY))).T.copy(), strict=True))
    columns["support_size"] = columns["support_size"].astype(np.int64)
    return columns
