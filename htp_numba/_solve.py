"""`solve`: check the input, run HTP, fall back if it stalls, sparsify, and report what was verified."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _options
from ._arrays import as_vector
from ._budget import Budget
from ._inputs import as_matrix
from ._kernels.jit import Floats
from ._result import Result, solved_by_htp
from ._stages.shortcut import try_shortcut
from ._stages.working_set import can_start, run_working_sets
from ._threads import usable_threads
from ._verify import Problem

METHODS = ("auto", "htp", "interior_point", "lemke", "lemke_howson", "enumeration")


def solve(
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
) -> Result:
    """Find x >= 0 with w = M x + q >= 0 and x'w = 0, with as few nonzeros as possible.

    Parameters
    ----------
    M : (n, n) array_like, SciPy sparse matrix or LowRank
        Contiguous float64 arrays and CSR matrices are read in place. Nothing is modified.
    q : (n,) array_like
        Also a row, a column or a sparse vector.
    x0 : (n,) array_like, optional
        A warm start, such as the solution of a nearby problem. Negative entries count as zero.
    method : {"auto", "htp", "interior_point", "lemke", "lemke_howson", "enumeration"}
        "auto" runs HTP, then whichever fallbacks suit M. Any other name runs that method alone.
    tol : float
        The largest residual that counts as success.
    max_iter : int, optional
        A limit on the iterations, pivots and search nodes of all stages together.
    time_limit : float, optional
        Seconds, not counting compilation. A solution in hand when they run out is a success.
    sparsify : bool
        Whether to search for a sparser solution if there may be more than one.
    check_finite : bool
        Whether to scan M for NaN and inf, which can take longer than solving.
    progress : bool
        Whether to show a progress bar.

    Returns
    -------
    Result
        Its `status` is one of

        - "solved": x was verified on M and q. Only then is `success` true.
        - "infeasible": no x >= 0 has M x + q >= 0, and `certificate` proves it.
        - "no_solution": a complete search found no complementary point.
        - "stalled": every method gave up. A solution may still exist.
        - "too_large": HTP gave up, and a fallback would not fit in memory or time.
        - "max_iter", "time_limit": that limit was reached.
        - "non_finite": with ``check_finite=False``, NaN or inf was met.

    Raises
    ------
    ValueError, TypeError
        For bad input, naming the argument and the cause.

    Examples
    --------
    Every x >= 0 with x0 + x2 = 1 and x1 + x2 = 1 solves this problem:

    >>> from htp_numba import solve
    >>> result = solve([[1, 0, 1], [0, 1, 1], [1, 1, 2]], [-1, -1, -2])
    >>> result.success, result.x.round(12)
    (True, array([0., 0., 1.]))
    """
    method, tol = _options.choice(method, "method", METHODS), _options.real(tol, "tol", below=1)
    sparsify, check_finite = _options.flag(sparsify, "sparsify"), _options.flag(check_finite, "check_finite")
    if x0 is max_iter is time_limit is None and progress is False and method in ("auto", "htp"):
        result = try_shortcut(M, q, tol)
        if result is not None:
            return result
    with checked_budget(max_iter, time_limit, progress) as budget:
        threads = usable_threads()
        matrix = as_matrix(M, check_finite, threads)
        problem = Problem(matrix, as_vector(q, "q", matrix.n, check_finite=check_finite), tol, threads)
        start = None if x0 is None else np.maximum(as_vector(x0, "x0", matrix.n), 0.0)
        return solve_checked(problem, start, method, sparsify, budget)


def checked_budget(max_iter: int | None, time_limit: float | None, progress: bool) -> Budget:
    return Budget(
        None if max_iter is None else _options.count(max_iter, "max_iter"),
        None if time_limit is None else _options.real(time_limit, "time_limit", zero=True, below=None),
        _options.flag(progress, "progress"),
    )


def solve_checked(
    problem: Problem, start: Floats | None, method: str, sparsify: bool, budget: Budget
) -> Result:
    if method == "lemke_howson":
        _require_game(problem)
    if start is not None and not (start.any() and (problem.q < 0).any()):
        start = None
    x = np.zeros(len(problem.q)) if start is None else start.copy()
    if method in ("auto", "htp") and can_start(problem):
        first, settled = run_working_sets(problem, x, budget)
    else:
        first, settled = problem.measure(np.zeros(len(x))), False
    if settled and problem.is_solved_by(first):
        return solved_by_htp(first.x, first.w, budget.nit, first.residual)
    # Imported late: the common path above needs none of SciPy's solvers.
    from ._stages.pipeline import run_remaining_stages

    return run_remaining_stages(problem, first, start, method, sparsify, budget)


def _require_game(problem: Problem) -> None:
    from ._stages.lemke_howson import is_game

    if not is_game(problem):
        raise ValueError("method 'lemke_howson' needs q < 0 and M = [[0, A], [B, 0]] with A > 0 and B > 0")
