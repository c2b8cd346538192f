"""`solve_least_squares`: check A, b and the options, and hand them to the stages."""

from __future__ import annotations

import math
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from .._api import options
from .._api.bounds import as_box
from .._arrays import as_vector
from .._core.trace import Log, reporting
from .._labels import aligned_vector, labels_of
from .._result import FitResult
from .._sparsify.fitting.fitter import Fitter
from .answer import report_fit, why_total_is_out_of_reach
from .attempt import FitAttempt
from .inputs import as_rectangular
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
    sparsify: bool | Literal["thorough"] = True,
    progress: bool = False,
    verbose: bool = False,
) -> FitResult:
    """Find the sparsest x within the bounds that minimises |A x - b|, or that fits b to within its noise.

    Parameters
    ----------
    A : (m, n) array_like, SciPy sparse matrix or LinearOperator
        An operator needs `matvec` and `rmatvec`.
    b : (m,) array_like
        A labelled b is aligned to A's rows, and labelled bounds to its columns.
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
    max_iter, time_limit, sparsify, progress, verbose
        As for `solve`.

    Returns
    -------
    FitResult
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
    matrix = as_rectangular(A, "A")
    b = as_vector(aligned_vector(b, "b", rows, "A's rows"), "b", matrix.shape[0])
    lower, upper = (
        aligned_vector(v, name, columns, "A's columns") for v, name in ((lower, "lower"), (upper, "upper"))
    )
    with np.errstate(all="ignore"):
        fitter = Fitter(matrix, b, as_box(lower, upper, matrix.shape[1]), budget, total)
    if max_nonzeros is not None and fitter.origin.nonzeros > max_nonzeros:
        raise ValueError(
            f"max_nonzeros is {max_nonzeros}, but the bounds keep {fitter.origin.nonzeros} entries from zero"
        )
    with np.errstate(all="ignore"), reporting(budget, progress, settings.verbose, desc="fit", unit="it"):
        attempt = FitAttempt(fitter, noise, max_nonzeros, settings.tol, Log(budget, settings.verbose))
        if (conflict := why_total_is_out_of_reach(fitter, max_nonzeros)) is None:
            run_stages(attempt, settings.effort)
        return report_fit(attempt, conflict)
