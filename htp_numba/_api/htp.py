"""The paper's algorithm, with its parameters exposed."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._arrays import as_vector, require_finite
from .._compile import Floats, intp
from .._core.box import ORTHANT, violation
from .._core.budget import LARGEST_COUNT, Budget
from .._core.evidence import falls_towards
from .._core.problem import Candidate, Problem
from .._driver.report import VERIFIED
from .._htp.iteration import Iteration
from .._htp.schedule import LoopEnd, Schedule, StepRule
from .._labels import Labels, aligned_matrix, aligned_vector
from .._matrix.base import Matrix
from .._matrix.function import FunctionMatrix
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

_LEVELLED_OFF = (
    "|x - z| has levelled off at {gap:.1e}, which lam_min sets, so more iterations cannot help. "
    "Lower lam_min, raise tol, or call solve."
)
_LEVELLING_ITERATIONS = 10  # between two looks at that, so that the loop rarely returns to Python
_LEVELLED_SHARE = 0.01  # of |x - z|, by which x may still move
_DIFFERENCE_SHARE = 1e-3  # of x; the difference only sets a scale, so it need not be accurate


class HtpState(NamedTuple):
    """What a callback gets after an iteration. The arrays are its own."""

    nit: int
    x: Floats
    z: Floats
    lam: float
    step: float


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
    callback: Callable[[HtpState], object] | None = None,
    schedule: Callable[[int], float] | None = None,
) -> HtpResult:
    """Run half thresholding projection on LCP(q, M), with no scaling and no exact finish.

    Each iteration sets x = H_lam(z), then z = [x - step (M x + q)]+. This is for studying the
    algorithm; `solve` is for getting answers.

    Parameters
    ----------
    M, q
        As for `solve`. M may also be a function of x. Then w = M(x) + q, which need not be linear.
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
    callback : callable, optional
        It is called after each iteration with a record of `nit`, `x`, `z`, `lam` and `step`, which it may
        keep. It ends the run by raising `StopIteration`.
    schedule : callable, optional
        Maps the number of an iteration, from 1, to its lambda. `lam0`, `lam_min`, `tau` and `period` are
        then not used.

    Returns
    -------
    HtpResult
        Its status is "solved" if the last x has a residual of at most `tol`. Otherwise it is
        "stalled" if the stop rule fired or |x - z| has levelled off, "max_iter", "stopped" by the callback,
        or "non_finite" if the iterates diverged.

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
    >>> states = []
    >>> htp(lambda x: M @ x, q, schedule=lambda k: 10 * 0.6**k, callback=states.append).success
    True
    >>> states[0].nit, states[0].lam
    (1, 6.0)
    """
    lam0, lam_min = options.real(lam0, "lam0"), options.real(lam_min, "lam_min", zero=True)
    if lam_min > lam0:
        raise ValueError(f"lam_min must not exceed lam0, but {lam_min!r} > {lam0!r}")
    beta, tol = options.real(beta, "beta"), options.real(tol, "tol")
    max_iter = options.count(max_iter, "max_iter", 1)
    history = options.flag(history, "history")
    for name, function in ("callback", callback), ("schedule", schedule):
        if not (function is None or callable(function)):
            raise TypeError(f"{name} must be a function or None, not {type(function).__name__}")
    rules = Schedule(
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
    matrix, q, labels, w_at = _problem_of(M, q)
    problem = Problem(matrix, q.copy(), ORTHANT, tol)
    x0, z0 = aligned_vector(x0, "x0", labels), aligned_vector(z0, "z0", labels)
    start = _start(x0, "x0", matrix.n, 0.0), _start(z0, "z0", matrix.n, 1.0)

    run, failure, records = Iteration(matrix, q, ORTHANT), _FAILURES[LoopEnd.STOPPED], []
    callers_errors = np.geterr()

    def watch() -> None:
        if history:
            records.append(_record(run, problem))
        if callback is not None:
            _, nit, lam, _, step, *_ = run.progress
            with np.errstate(**callers_errors):
                callback(HtpState(int(nit), run.x.copy(), run.z.copy(), float(lam), float(step)))

    if (q < 0).any():  # otherwise x = z = 0 is the sparsest solution
        with np.errstate(all="ignore"):
            run.start(*start, lam0, beta)
            failure = _iterate(
                run, rules, max_iter, schedule, watch if history or callback is not None else None
            )

    with np.errstate(all="ignore"):
        found = problem.measure(run.x)
        if w_at is not None and problem.is_solved_by(found):
            found = _judged_locally(w_at, found, tol)
    status, message = (Status.SOLVED, VERIFIED) if problem.is_solved_by(found) else failure
    return HtpResult(
        x=found.x,
        w=problem.true_w(found),
        z=np.nan_to_num(run.z),
        status=status,
        message=message,
        nit=int(run.progress.iteration),
        residual=found.residual,
        method="htp",
        history=_by_column(records) if history else None,
    )


def _problem_of(M: Any, q: ArrayLike) -> tuple[Matrix, Floats, Labels, Callable[[Floats], Floats] | None]:
    """The last of these gives w at a point, if M is a function."""
    if not callable(M) or hasattr(M, "shape"):
        M, labels = aligned_matrix(M)
        matrix = as_matrix(M, True)
        return matrix, as_vector(aligned_vector(q, "q", labels), "q", matrix.n), labels, None
    q = as_vector(q, "q", np.size(q))

    def function(x: Floats) -> Floats:
        return as_vector(M(x.copy()), "M(x)", len(x), check_finite=False)

    # The residual is relative to q, so the function's own constant is moved there.
    require_finite(constant := function(0 * q).copy(), "M(0)")
    return FunctionMatrix(function, constant), q + constant, None, lambda x: function(x) + q


def _judged_locally(w_at: Callable[[Floats], Floats], found: Candidate, tol: float) -> Candidate:
    """Judge a point by the function near it. Its value at 0 makes any w look small if it is steep there."""
    x, w = found.x, w_at(found.x)
    product = (w - w_at((1 - _DIFFERENCE_SHARE) * x)) / _DIFFERENCE_SHARE  # of the Jacobian and x
    misses, scale = violation(x, w, *ORTHANT), np.abs(w - product) + np.abs(product).max(initial=0.0)
    residual = float(np.max(misses / scale, initial=found.residual, where=misses != 0))
    if residual <= tol and not falls_towards(w_at, x, w, ORTHANT, tol):
        residual = 1.0
    return found._replace(w=w, residual=residual)


def _iterate(
    run: Iteration,
    rules: Schedule,
    max_iter: int,
    schedule: Callable[[int], float] | None,
    watch: Callable[[], None] | None,
) -> tuple[Status, str]:
    """Run the loop to its end. Return the status and the message that hold if x is no solution."""
    if schedule is not None:
        rules, check_at = rules._replace(period=LARGEST_COUNT), _LEVELLING_ITERATIONS
    else:
        lowerings = math.log(rules.lam_min / run.progress.lam, rules.tau) if rules.lam_min else LARGEST_COUNT
        check_at = rules.period * math.ceil(lowerings) + _LEVELLING_ITERATIONS
    while (nit := run.progress.iteration) < max_iter:
        if schedule is not None:
            lam = options.real(schedule(nit + 1), f"schedule({nit + 1})", zero=True)
            run.progress = run.progress._replace(lam=lam)
        is_stepped = schedule is not None or watch is not None
        reason = run.advance(rules, 1 if is_stepped else min(check_at, max_iter) - nit, Budget())
        try:
            if watch is not None:
                watch()
        except StopIteration:
            return Status.STOPPED, "The callback raised StopIteration."
        if reason != LoopEnd.PAUSED:
            return _FAILURES[reason]
        if run.progress.iteration == check_at:
            check_at += _LEVELLING_ITERATIONS
            if schedule is None and _has_levelled_off(run, rules.eps):
                return Status.STALLED, _LEVELLED_OFF.format(gap=run.progress.gap**0.5)
    return _FAILURES[LoopEnd.PAUSED]


def _has_levelled_off(run: Iteration, eps: float) -> bool:
    """Whether nearly all of |x - z| is what the threshold takes away, and that alone is above eps."""
    gap, move = math.sqrt(run.progress.gap), math.sqrt(np.square(run.move).sum())
    return move <= _LEVELLED_SHARE * gap and 0 < eps < (1 - _LEVELLED_SHARE) * gap - move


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
