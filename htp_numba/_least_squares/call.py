"""`solve_least_squares`: check A, b and the options, and hand them to the stages."""

from __future__ import annotations

import math
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from .._api import options
from .._api.bounds import as_box, as_costs
from .._arrays import as_vector, finite_array, real_array, require_finite
from .._compile import solving_time
from .._core.budget import Budget
from .._core.trace import Log, reporting
from .._driver.settings import Settings
from .._labels import aligned, aligned_vector, is_pandas, labels_of
from .._result import FitResult
from .._sparsify.fitting.fitter import Fitter
from .answer import report_fit, report_only_minimiser, why_total_is_out_of_reach
from .attempt import FitAttempt
from .columns_of_b import fit_columns
from .inputs import as_rectangular
from .one_minimiser import RESIDUAL, only_minimisers
from .stages import run_stages


def solve_least_squares(
    A: Any,
    b: ArrayLike,
    *,
    lower: ArrayLike = 0,
    upper: ArrayLike = math.inf,
    noise: float | None = None,
    max_nonzeros: int | None = None,
    total: float | None = None,
    tol: float = 1e-9,
    max_iter: int | None = None,
    time_limit: float | None = None,
    sparsify: bool | Literal["thorough", "exact"] = True,
    nonzero_cost: ArrayLike | None = None,
    progress: bool = False,
    verbose: bool = False,
) -> Any:
    """Find the sparsest x within the bounds that minimises |A x - b|, or that fits b to within its noise.

    Parameters
    ----------
    A : (m, n) array_like, SciPy sparse matrix or LinearOperator
        An operator needs `matvec` and `rmatvec`.
    b : (m,) or (m, k) array_like
        Each of k columns is fitted on its own. A labelled b is aligned to A's rows, and labelled bounds to
        its columns.
    lower, upper : float or (n,) array_like
        Bounds on x, which may be infinite.
    noise : float, optional
        The length of the error in b. The call then looks for the sparsest x with |A x - b| <= noise.
        0 means to rounding.
    max_nonzeros : int, optional
        The call then looks for the best fit with at most this number of nonzeros.
    total : float, optional
        The entries of x then sum to this.
    tol : float
        Without `noise`, how far the misfit may be from the least, and its slope from zero, as a share of |b|.
    nonzero_cost : float or (n,) array_like, optional
        What each column adds to the count if its entry is nonzero. With `max_nonzeros` it is 0 or 1, and a
        column of cost 0 is always available.
    sparsify : bool, "thorough" or "exact"
        As for `solve`. "exact" is for minimisers and for `noise=0`, without `max_nonzeros`.
    max_iter, time_limit, progress, verbose
        As for `solve`. With many columns, `time_limit` is for all, and `max_iter` for each.

    Returns
    -------
    FitResult, or for many columns a BatchResult that also has `misfit`
        If no x fits to within `noise`, its status is "infeasible", and x is a minimiser. The status is
        also "infeasible" if the bounds and `max_nonzeros` cannot reach the total.

    Examples
    --------
    The third column alone explains b to within the noise:

    >>> from htp_numba import solve_least_squares
    >>> solve_least_squares([[1, 0, 1], [0, 1, 1]], [2.01, 1.99], noise=0.02).x.round(9)
    array([0., 0., 2.])
    """
    settings, progress = options.checked("auto", tol, sparsify, True, progress, verbose)
    budget = options.budget(max_iter, time_limit)
    noise = None if noise is None else options.real(noise, "noise", zero=True)
    max_nonzeros = None if max_nonzeros is None else options.count(max_nonzeros, "max_nonzeros")
    total = None if total is None else options.finite(total, "total")
    rows, columns = [*labels_of(A), None, None][:2]
    matrix = real_array(A, "A") if _is_dense_matrix(A) else as_rectangular(A, "A")
    m, n = matrix.shape
    if is_batch := _has_many_columns(b, m):
        targets = np.array(finite_array(aligned(b, "b", [rows], "A's rows"), "b").T, order="C")
    else:
        b = b if rows is None else aligned_vector(b, "b", rows, "A's rows")
        targets = as_vector(b, "b", m, check_finite=False)[None]
    if columns is not None:
        lower = aligned_vector(lower, "lower", columns, "A's columns")
        upper = aligned_vector(upper, "upper", columns, "A's columns")
        nonzero_cost = aligned_vector(nonzero_cost, "nonzero_cost", columns, "A's columns")
    box, known, costs = (
        as_box(lower, upper, n),
        None,
        None if nonzero_cost is None else as_costs(nonzero_cost, n),
    )
    if costs is not None and max_nonzeros is not None and not np.isin(costs, (0, 1)).all():
        raise ValueError(
            f"with max_nonzeros, nonzero_cost must be 0 or 1, but has {costs[~np.isin(costs, (0, 1))][0]}"
        )
    if settings.is_exact:
        _require_polyhedron(settings, matrix, noise, max_nonzeros)
        options.limit_proof(settings, budget)
    if isinstance(matrix, np.ndarray):
        if (
            noise is None
            and max_nonzeros is None
            and total is None
            and costs is None
            and not settings.verbose
        ):
            began, known = solving_time(), only_minimisers(matrix, targets, box, settings.tol, budget)
            if known is not None and not is_batch and known.figures[0, RESIDUAL] < math.inf:
                return report_only_minimiser(known, solving_time() - began)
        matrix = as_rectangular(matrix, "A")
    origin = np.clip(np.zeros(n), *box)
    if (
        max_nonzeros is not None
        and (forced := np.count_nonzero(origin if costs is None else origin * costs)) > max_nonzeros
    ):
        raise ValueError(f"max_nonzeros is {max_nonzeros}, but the bounds keep {forced} entries from zero")

    def fit(column: int, budget: Budget) -> FitResult:
        fitter = Fitter(matrix, targets[column], box, budget, total, costs)
        attempt = FitAttempt(fitter, noise, max_nonzeros, settings.tol, Log(budget, settings.verbose))
        if (conflict := why_total_is_out_of_reach(fitter, max_nonzeros)) is None:
            run_stages(attempt, settings.effort, is_exact=settings.is_exact)
        return report_fit(attempt, conflict)

    if is_batch:
        return fit_columns(fit, known, matrix, targets, origin, budget, progress, costs)
    require_finite(targets[0], "b")
    with np.errstate(all="ignore"), reporting(budget, progress, settings.verbose, desc="fit", unit="it"):
        return fit(0, budget)


def _require_polyhedron(settings: Settings, A: Any, noise: float | None, max_nonzeros: int | None) -> None:
    if noise:
        options.refuse_proof(
            settings, "cannot be combined with noise above 0, as such fits form no polyhedron"
        )
    if max_nonzeros is not None:
        options.refuse_proof(
            settings, "cannot be combined with max_nonzeros, which asks for the least misfit"
        )
    if not (isinstance(A, np.ndarray) or A.has_columns):
        options.refuse_proof(settings, "needs A's entries, but A is a large LinearOperator")


def _is_dense_matrix(A: Any) -> bool:
    return (isinstance(A, np.ndarray) or is_pandas(A)) and A.ndim == 2


def _has_many_columns(b: Any, m: int) -> bool:
    """One column or one row is a vector."""
    shape = b.shape if hasattr(b, "shape") else real_array(b, "b").shape
    return len(shape) == 2 and shape[0] == m and shape[1] != 1
