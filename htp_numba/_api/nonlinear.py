"""`solve_nonlinear`: check the input, and wrap F and its Jacobian so that they never leave the bounds."""

import math
from collections.abc import Callable
from contextlib import nullcontext
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import as_vector, real_array, require_finite
from .._compile import Floats
from .._core.box import Box
from .._core.budget import Budget
from .._core.memory import require_memory
from .._core.residual import EPS
from .._core.trace import progress_bar
from .._driver.newton import Model, run_newton
from .._matrix.base import Matrix
from .._result import Result
from . import options
from .bounds import as_box
from .inputs import as_matrix

_DIFFERENCE = EPS**0.5  # of an entry: it balances rounding against curvature
_SMALL_ENTRY = 1e-2  # of the largest. A smaller entry takes its step from that, or rounding would swamp it.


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
        progress_bar(desc="newton", unit="it") if progress else nullcontext() as budget.bar,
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

    def value(self, x: Floats) -> Floats:
        return as_vector(self._F(x.copy()), "F(x)", len(x), check_finite=False)

    def jacobian(self, x: Floats, w: Floats) -> Matrix | None:
        """A root has no finite slope at its bound. The slope a little way inside then stands in."""
        if self._jac is None:
            return self._differences(x, w)
        for point in x, self._neighbours(x)[0]:
            try:
                matrix = as_matrix(self._jac(point.copy()), True)
            except (ValueError, TypeError) as error:
                if str(error).startswith("M") and "must be finite" in str(error):
                    continue
                if str(error).startswith(("M ", "M's")):  # input errors begin with the name of the argument
                    raise type(error)(f"jac(x){str(error)[1:]}") from None
                raise
            if matrix.n != len(x):
                raise ValueError(
                    f"jac(x) must have shape {(len(x), len(x))}, but has shape {(matrix.n, matrix.n)}"
                )
            return matrix
        return None

    def _neighbours(self, x: Floats) -> tuple[Floats, Floats]:
        """For each entry, a nearby value on the side with more room, and one on the other side."""
        size = np.maximum(np.abs(x), _SMALL_ENTRY * np.abs(x).max(initial=0) or 1.0)
        step = _DIFFERENCE * size * np.where(self._box.upper - x >= x - self._box.lower, 1, -1)
        step = np.where(np.isinf(self._box.upper), np.abs(step), step)
        return np.clip(x + step, *self._box), np.clip(x - step, *self._box)

    def _differences(self, x: Floats, w: Floats) -> Matrix | None:
        require_memory(8.0 * len(x) ** 2, f"a Jacobian of order {len(x)} by finite differences")
        columns, neighbours = np.zeros((len(x), len(x))), self._neighbours(x)
        for j, column in enumerate(columns):
            self._budget.check_time()
            for value in (side[j] for side in neighbours if side[j] != x[j]):
                column[:] = (self.value(np.concatenate([x[:j], [value], x[j + 1 :]])) - w) / (value - x[j])
                if np.isfinite(column).all():
                    break
        return as_matrix(columns.T, False) if np.isfinite(columns).all() else None
