"""`solve_nonlinear`: check the input, and wrap F and its Jacobian so that they never leave the bounds."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, Literal

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from .._api import options
from .._api.bounds import as_box
from .._api.inputs import as_matrix, checked_matrix
from .._arrays import as_vector, is_non_finite_error, real_array, require_finite
from .._compile import Floats
from .._core.box import Box
from .._core.budget import Budget
from .._core.trace import reporting
from .._driver.settings import Settings
from .._matrix.base import Matrix
from .._result import Result
from .differences import Differences
from .model import Model
from .stages import run_newton


def solve_nonlinear(
    F: Callable[[Floats], ArrayLike],
    x0: ArrayLike,
    *,
    jac: Callable[[Floats], Any] | None = None,
    jac_sparsity: Any = None,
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
        calls of F for finite differences. So for n > 100, HTP on F itself first looks for a sparse solution.
    jac_sparsity : (n, n) array_like or SciPy sparse matrix, optional
        Nonzero wherever the Jacobian may be. The differences then take a few calls of F for each step,
        and give a sparse matrix. It is not used if there is a `jac`.
    lower, upper, tol, time_limit, sparsify, progress, verbose
        As for `solve`. `tol` bounds the residual of the problem linearised at x.
    max_iter : int, optional
        A limit on the Newton steps.

    Returns
    -------
    Result
        Its `method` is "newton" or "htp". Its `status` is "solved", "stalled", "max_iter", "time_limit"
        or "too_large". It never claims that there is no solution. After a failure, `message` names the
        rows that are furthest from met, and an entry of `jac` that disagrees with F.

    Examples
    --------
    >>> import numpy as np
    >>> from htp_numba import solve_nonlinear
    >>> solve_nonlinear(lambda x: np.exp(x) - [0.5, np.e], [1, 2]).x.round(9)
    array([0., 1.])
    """
    settings, progress = options.checked("auto", tol, sparsify, True, progress, verbose)
    options.refuse_proof(settings, "does not apply to a nonlinear F, whose solutions form no polyhedron")
    tol = settings.tol
    budget = options.budget(max_iter, time_limit)
    if not callable(F):
        raise TypeError(f"F must be a function, not {type(F).__name__}")
    if not (jac is None or callable(jac)):
        raise TypeError(f"jac must be a function or None, not {type(jac).__name__}")
    x0 = real_array(x0, "x0")
    box = as_box(lower, upper, x0.size)
    start = np.clip(as_vector(x0, "x0", x0.size), *box)
    pattern = None if jac_sparsity is None else _as_pattern(jac_sparsity, x0.size)
    return solve_model(Functions(F, jac, pattern, box, budget).model(tol), start, settings, budget, progress)


def solve_model(model: Model, start: Floats, settings: Settings, budget: Budget, progress: bool) -> Result:
    with np.errstate(all="ignore"), reporting(budget, progress, settings.verbose, desc="newton", unit="it"):
        w = model.function(start)
        require_finite(w, "F(x0)")
        return run_newton(model, start, w, settings.effort, budget, settings.verbose)


def _as_pattern(jac_sparsity: Any, n: int) -> Any:
    pattern = sp.csc_array(checked_matrix(jac_sparsity, "jac_sparsity"))
    if pattern.shape != (n, n):
        raise ValueError(f"jac_sparsity must have shape {(n, n)}, but has shape {pattern.shape}")
    pattern.eliminate_zeros()
    return pattern


class Functions:
    """The caller's functions get copies of x, and what they return is checked."""

    def __init__(
        self, F: Callable[[Floats], ArrayLike], jac: Any, pattern: Any, box: Box, budget: Budget
    ) -> None:
        self._F, self._jac, self._box = F, jac, box
        self._is_costly = jac is None and pattern is None
        self._differences = Differences(self.value, pattern if jac is None else None, box, budget)

    def model(self, tol: float) -> Model:
        columns = self._differences.columns if self._is_costly else None
        return Model(self.value, self.jacobian, self._jac is None, self._box, tol, columns=columns)

    def value(self, x: Floats) -> Floats:
        return as_vector(self._F(x.copy()), "F(x)", len(x), check_finite=False)

    def jacobian(self, x: Floats, w: Floats) -> Matrix | None:
        """A root has no finite slope at its bound. The slope a little way inside then stands in."""
        if self._jac is None:
            found = self._differences.jacobian(x, w)
            return None if found is None else as_matrix(found, False)
        for point in x, np.clip(x + self._differences.steps(x), *self._box):
            given = self._jac(point.copy())
            try:
                matrix = as_matrix(given, True, "jac(x)")
            except ValueError as error:
                if is_non_finite_error(error):
                    continue
                raise
            if matrix.n != len(x):
                raise ValueError(f"jac(x) must have shape {(len(x),) * 2}, but has shape {(matrix.n,) * 2}")
            return matrix
        return None
