"""`solve`: check the input, run HTP, fall back if it stalls, sparsify, and report what was verified."""

from __future__ import annotations

import math
from typing import Any, Literal

from numpy.typing import ArrayLike

from .._arrays import as_vector
from .._compile import Floats
from .._core.budget import Budget
from .._core.trace import Log, reporting
from .._driver.intake import NOTHING
from .._driver.noisy import run_noisy
from .._driver.report import name_rounding
from .._driver.run import checked_problem, solve_lcp
from .._driver.settings import Settings
from .._labels import aligned_matrix, aligned_vector
from .._matrix.base import Matrix
from .._result import Result, Status
from . import options
from .bounds import as_bounds, as_costs, as_noise
from .inputs import as_matrix, short_type_of
from .ready import ready_matrix, ready_vectors

_SOLVED = Status.SOLVED  # looking it up would take a hundredth of the smallest call


def solve(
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
    nonzero_cost: ArrayLike | None = None,
    check_finite: bool = True,
    progress: bool = False,
    verbose: bool = False,
) -> Result:
    """Find x >= 0 with w = M x + q >= 0 and x'w = 0, with as few nonzeros as possible.

    With bounds, find lower <= x <= upper with w >= 0 at lower, w <= 0 at upper and w = 0 between.
    It can also be called inside an `@njit` function; docs/njit.md says what differs there.

    Parameters
    ----------
    M : (n, n) array_like, SciPy sparse matrix, LowRank, LinearOperator or Dask array
        Contiguous float64 arrays and CSR matrices are read in place. Nothing is modified.
    q : (n,) array_like
        Also a row, a column or a sparse vector. Labelled vectors are aligned to M's rows.
    lower, upper : float or (n,) array_like
        Bounds on x, which may be infinite. None is no bound.
    x0 : (n,) array_like, optional
        A warm start, such as the solution of a nearby problem. It is clipped to the bounds.
    noise : float or (n,) array_like, optional
        How far each entry of q may be off. The call then looks for the sparsest x whose violation in
        each row is at most that.
    method : {"auto", "htp", "active_set", "interior_point", "lemke", "lemke_howson", "enumeration"}
        "auto" runs whichever methods suit M, in turn. Any other name runs that method alone.
    tol : float
        The largest residual that counts as success.
    max_iter : int, optional
        A limit on the iterations, pivots and search nodes of all stages together.
    time_limit : float, optional
        Seconds, not counting compilation. A solution in hand when they run out is a success.
        With ``sparsify="exact"`` the default is 60, and ``math.inf`` removes it.
    sparsify : bool, "thorough" or "exact"
        Whether to search for a sparser solution if there may be more than one. "thorough" may spend
        ten times the work. "exact" goes on with an integer program until x is proved sparsest;
        `Result.fewest_possible` says how far that has got.
    nonzero_cost : float or (n,) array_like, optional
        What each variable adds to the count if it is nonzero; 0 means that it does not count. The search
        then minimises the total.
    check_finite : bool
        Whether to scan M for NaN and inf, which can take longer than solving.
    progress : bool
        Whether to show a progress bar.
    verbose : bool
        Whether to print the table of `Result.stages` while they run.

    Returns
    -------
    Result
        Its `status` is one of

        - "solved": x was verified on M and q. Only then is `success` true.
        - "infeasible": no x within the bounds gives w the signs that it needs, and `certificate` proves it.
        - "no_solution": a complete search found no complementary point.
        - "stalled": every method gave up. A solution may still exist.
        - "too_large": the methods that fit gave up, and another would need too much memory or work.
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
    settings, progress = options.checked(method, tol, sparsify, check_finite, progress, verbose)
    budget = Budget() if max_iter is None and time_limit is None else options.budget(max_iter, time_limit)
    labels = None
    if (matrix := ready_matrix(M)) is None:
        M, labels = aligned_matrix(M)
        given = {"q": q, "lower": lower, "upper": upper, "x0": x0, "noise": noise}
        q, lower, upper, x0, noise = (aligned_vector(vector, name, labels) for name, vector in given.items())
        matrix = as_matrix(M, settings.check_finite)
    if nonzero_cost is not None:
        settings = settings._replace(
            costs=as_costs(aligned_vector(nonzero_cost, "nonzero_cost", labels), matrix.n)
        )
    return solve_matrix(matrix, q, lower, upper, x0, noise, settings, budget, progress)


def solve_matrix(
    matrix: Matrix,
    q: Any,
    lower: Any,
    upper: Any,
    x0: Any,
    noise: Any,
    settings: Settings,
    budget: Budget,
    progress: bool = False,
) -> Result:
    """Convert the vectors, which have been aligned, and solve. `solve` and `Solver` share this."""
    vectors = ready_vectors(matrix.n, q, lower, upper, x0) or _as_vectors(matrix.n, q, lower, upper, x0)
    if noise is None and not (progress or settings.verbose or settings.is_exact):
        result = solve_lcp(matrix, vectors, settings, budget)
    else:
        result = _solve_with_log(matrix, vectors, noise, settings, budget, progress)
    if result.status is not _SOLVED and noise is None:
        name_rounding(result, {"M": matrix.short_type, "q": short_type_of(q)}, vectors[0])
    return result


def _solve_with_log(
    matrix: Matrix,
    vectors: tuple[Floats, ...],
    noise: Any,
    settings: Settings,
    budget: Budget,
    progress: bool,
) -> Result:
    noise = None if noise is None else as_noise(noise, (matrix.n,))
    require_provable(matrix, noise, settings)
    options.limit_proof(settings, budget)
    with reporting(budget, progress, settings.verbose, desc="htp", unit="it"):
        log = Log(budget, settings.verbose)
        if noise is None or not noise.any():
            return solve_lcp(matrix, vectors, settings, budget, log)
        return run_noisy(*checked_problem(matrix, vectors, settings), noise, settings, budget, log)


def require_provable(matrix: Matrix, noise: Floats | None, settings: Settings) -> None:
    if settings.is_exact and not matrix.has_entries:
        raise ValueError("sparsify 'exact' needs M's entries, but M is a large LinearOperator")
    if settings.is_exact and noise is not None and noise.any():
        raise ValueError("sparsify 'exact' cannot be combined with noise; use 'thorough'")


def _as_vectors(n: int, q: Any, lower: Any, upper: Any, x0: Any) -> tuple[Floats, ...]:
    q, bounds = as_vector(q, "q", n, check_finite=False), as_bounds(lower, upper, n)
    return q, *bounds, NOTHING if x0 is None else as_vector(x0, "x0", n, check_finite=False)
