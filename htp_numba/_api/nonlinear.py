"""`solve_nonlinear`: check the input, and wrap F and its Jacobian so that they never leave the bounds."""

import math
from collections.abc import Callable
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import as_vector, real_array, require_finite
from .._compile import Floats
from .._core.box import Box
from .._core.budget import Budget
from .._core.lcp import EPS
from .._core.memory import require_memory
from .._core.trace import reporting
from .._driver.newton import Model, run_newton
from .._matrix.base import Matrix
from .._result import Result
from . import options
from .bounds import as_box
from .inputs import as_matrix

_DIFFERENCE = EPS**0.5  # of an entry: it balances rounding against curvature
_SMALL_ENTRY = 1e-2  # of the largest size that an entry has had, below which its step shrinks no further
_LOST, _LONGER, _TRIES = (
    1e-11,
    1e3,
    4,
)  # a step that changes every row by a smaller share is made so much longer


def solve_nonlinear(
    F: Callable[[Floats], ArrayLike],
    x0: ArrayLike,
    *,
    jac: Callable[[Floats], Any] | None = None,
    lower: ArrayLike = 0,
    upper: ArrayLike = math.inf,
    tol: float = 1e-9,
    max_iter: int | None = None,
    time_limit: float | None = None,
    sparsify: bool | Literal["thorough"] = True,
    progress: bool = False,
    verbose: bool = False,
) -> Result:
    """Find lower <= x <= upper with w = F(x) >= 0 at lower, w <= 0 at upper and w = 0 between.

    Parameters
    ----------
    F : callable
        Maps x to a vector of the same length. It is never called outside the bounds. Where it is
        undefined it may return NaN or inf, which shortens the step.
    x0 : (n,) array_like
        The start, which is clipped to the bounds. F must be finite there.
    jac : callable, optional
        Maps x to F's Jacobian, as any matrix that `solve` takes. Without it, each step makes n
        calls of F for finite differences.
    lower, upper, tol, time_limit, sparsify, progress, verbose
        As for `solve`. `tol` bounds the residual of the problem linearised at x.
    max_iter : int, optional
        A limit on the Newton steps.

    Returns
    -------
    Result
        Its `method` is "newton". Its `status` is "solved", "stalled", "max_iter", "time_limit" or
        "too_large". It never claims that there is no solution.

    Examples
    --------
    >>> import numpy as np
    >>> from htp_numba import solve_nonlinear
    >>> solve_nonlinear(lambda x: np.exp(x) - [0.5, np.e], [1, 2]).x.round(9)
    array([0., 1.])
    """
    settings, progress = options.checked("auto", tol, sparsify, True, progress, verbose)
    tol = settings.tol
    budget = options.budget(max_iter, time_limit)
    if not callable(F):
        raise TypeError(f"F must be a function, not {type(F).__name__}")
    if not (jac is None or callable(jac)):
        raise TypeError(f"jac must be a function or None, not {type(jac).__name__}")
    x0 = real_array(x0, "x0")
    box = as_box(lower, upper, x0.size)
    start, functions = np.clip(as_vector(x0, "x0", x0.size), *box), _Functions(F, jac, box, budget)
    with (
        np.errstate(all="ignore"),
        reporting(budget, progress, settings.verbose, desc="newton", unit="it"),
    ):
        w = functions.value(start)
        require_finite(w, "F(x0)")
        return run_newton(
            Model(functions.value, functions.jacobian, jac is None, box, tol),
            start,
            w,
            settings.effort,
            budget,
            settings.verbose,
        )


class _Functions:
    """The caller's functions get copies of x, and what they return is checked."""

    def __init__(
        self, F: Callable[[Floats], ArrayLike], jac: Callable[[Floats], Any] | None, box: Box, budget: Budget
    ) -> None:
        self._F, self._jac, self._box, self._budget = F, jac, box, budget
        self._largest: Floats | float = 0.0  # of each entry so far

    def value(self, x: Floats) -> Floats:
        return as_vector(self._F(x.copy()), "F(x)", len(x), check_finite=False)

    def jacobian(self, x: Floats, w: Floats) -> Matrix | None:
        """A root has no finite slope at its bound. The slope a little way inside then stands in."""
        self._largest = np.maximum(self._largest, np.abs(x))
        if self._jac is None:
            return self._differences(x, w)
        for point in x, np.clip(x + self._steps(x), *self._box):
            given = self._jac(point.copy())
            try:
                matrix = as_matrix(given, True)
            except (ValueError, TypeError) as error:  # input errors begin with the name of the argument
                if not str(error).startswith(("M ", "M's")):
                    raise
                if "must be finite" in str(error):
                    continue
                raise type(error)(f"jac(x){str(error)[1:]}") from None
            if matrix.n != len(x):
                raise ValueError(f"jac(x) must have shape {(len(x),) * 2}, but has shape {(matrix.n,) * 2}")
            return matrix
        return None

    def _steps(self, x: Floats) -> Floats:
        """For each entry, a small step in its own units, towards the side with more room."""
        overall = np.abs(x).max(initial=0) or 1.0
        own = np.where(self._largest, self._largest, 1.0)
        size = np.maximum(np.abs(x), _SMALL_ENTRY * np.minimum(own, overall))
        return _DIFFERENCE * size * np.where(self._box.upper - x >= x - self._box.lower, 1, -1)

    def _differences(self, x: Floats, w: Floats) -> Matrix | None:
        require_memory(8.0 * len(x) ** 2, f"a Jacobian of order {len(x)} by finite differences")
        columns = np.array([self._column(x, w, j, step) for j, step in enumerate(self._steps(x))])
        return as_matrix(columns.T, False) if np.isfinite(columns).all() else None

    def _column(self, x: Floats, w: Floats, j: int, step: float) -> Floats:
        moved, column = x.copy(), np.zeros(len(x))
        for _ in range(_TRIES):
            self._budget.check_time()
            moved[j] = x[j] + step
            if (moved := np.clip(moved, *self._box))[j] == x[j]:
                break
            change = self.value(moved) - w
            column = change / (moved[j] - x[j])
            if not np.isfinite(change).all():
                step = -step
            elif (np.abs(change) > _LOST * np.abs(w)).any():
                break
            else:
                step *= _LONGER
        return column
