"""`Solver`: one M, many q."""

from __future__ import annotations

import copy
import math
import threading
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator

from .._arrays import as_vector
from .._compile import Floats
from .._core.problem import Problem
from .._labels import aligned_matrix, aligned_vector, warn
from .._matrix.base import Matrix
from .._methods.derivative import derivative, ties
from .._result import Result
from . import options
from .bounds import as_box, as_costs, as_noise
from .inputs import as_matrix
from .solve import require_provable, solve_matrix

_INDICES_PER_WARNING = 5


class Solver:
    """Solve many problems with one M, each from the answer before.

    It keeps all that depends on M alone, and updates its factorisation when few variables change sides.
    It has its own copy of M, so later changes to the caller's M have no effect. A `LinearOperator` or Dask
    array that is too large to write out cannot be copied: it is read anew in each call.

    A `Solver` can be pickled. Calls from several threads take turns; for parallel work, give each its own.

    Parameters
    ----------
    M, lower, upper, noise, method, tol, sparsify, nonzero_cost, check_finite, progress, verbose
        As for `solve`.
    max_iter, time_limit
        As for `solve`. They hold for each call.

    Examples
    --------
    >>> from htp_numba import Solver
    >>> solver = Solver([[2, 1], [1, 2]])
    >>> solver.solve([-4, 1]).x, solver.solve([-6, 1]).x
    (array([2., 0.]), array([3., 0.]))
    >>> solver.derivative() @ [1, 1]
    array([-0.5,  0. ])
    """

    _nonzero_cost: Any = None  # also for the pickles of releases that had none

    def __init__(
        self,
        M: Any,
        *,
        lower: ArrayLike = 0,
        upper: ArrayLike = math.inf,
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
    ) -> None:
        self._options = method, tol, sparsify, check_finite, progress, verbose
        self._limits = max_iter, time_limit
        M, self._labels = aligned_matrix(M)
        self._M = M if hasattr(M, "matvec") or hasattr(M, "__dask_graph__") else copy.deepcopy(M)
        self._nonzero_cost = self._own(nonzero_cost, "nonzero_cost")
        self._prepare()
        if self._matrix.is_in_memory and self._M is M:
            self._M = self._matrix.toarray()
        n = self._matrix.n
        self._lower, self._upper = self._own(lower, "lower"), self._own(upper, "upper")
        as_box(self._lower, self._upper, n)
        self._noise = None if noise is None else as_noise(self._own(noise, "noise"), (n,))
        require_provable(self._matrix, self._noise, self._settings)
        self._start: Floats | None = None  # the last solution
        self._last: tuple[Any, Any, Any] | None = None  # q and the bounds, if the last call succeeded

    def _prepare(self) -> None:
        """Make all that a pickle leaves out."""
        self._settings, self._progress = options.checked(*self._options)
        options.budget(*self._limits)
        self._matrix = as_matrix(self._M, self._settings.check_finite)
        if self._nonzero_cost is not None:
            self._settings = self._settings._replace(costs=as_costs(self._nonzero_cost, self._matrix.n))
        self._matrix.is_reused, self._lock = True, threading.RLock()

    def _current_matrix(self) -> Matrix:
        return self._matrix if self._matrix.is_in_memory else as_matrix(self._M, self._settings.check_finite)

    def _own(self, vector: Any, name: str) -> Any:
        if type(vector) is np.ndarray:
            return vector.copy()
        return copy.deepcopy(aligned_vector(vector, name, self._labels))

    def solve(
        self,
        q: ArrayLike,
        *,
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
        x0: ArrayLike | None = None,
    ) -> Result:
        """Solve for this q, and return what `solve` returns.

        Parameters
        ----------
        q : (n,) array_like
        lower, upper : float or (n,) array_like, optional
            Bounds for this call, in place of the solver's own.
        x0 : (n,) array_like, optional
            A start, in place of the last solution.
        """
        q = self._own(q, "q")
        lower = self._lower if lower is None else self._own(lower, "lower")
        upper = self._upper if upper is None else self._own(upper, "upper")
        settings, budget = self._settings, options.budget(*self._limits)
        with self._lock:
            start = self._start if x0 is None else aligned_vector(x0, "x0", self._labels)
            arguments = self._current_matrix(), q, lower, upper, start, self._noise, settings, budget
            self._last = None
            result = solve_matrix(*arguments, self._progress)
            if result.success:
                self._start, self._last = result.x.copy(), (q, lower, upper)
        return result

    def derivative(self) -> LinearOperator:
        """dx/dq at the last answer. Variables at a bound do not move.

        Returns
        -------
        scipy.sparse.linalg.LinearOperator
            ``J @ dq`` is the change of x, and ``J.T @ g`` turns a gradient with respect to x into one with
            respect to q. It stays valid after later calls of `solve`.

        Raises
        ------
        RuntimeError
            If the last call of `solve` gave no solution, or the solver has `noise`.
        numpy.linalg.LinAlgError
            If M is singular on the variables between their bounds, so that x is not unique.

        Warns
        -----
        UserWarning
            If a variable is at a bound although its w is zero. x is not differentiable there, and the
            operator is that of holding the variable.
        """
        with self._lock, np.errstate(all="ignore"):
            if self._last is None or self._start is None:
                raise RuntimeError("derivative needs a solution: the last call of solve must have succeeded")
            if self._noise is not None and self._noise.any():
                raise RuntimeError("x has no derivative with noise, since many x lie within the noise")
            (q, lower, upper), matrix = self._last, self._current_matrix()
            n = matrix.n
            problem = Problem(matrix, as_vector(q, "q", n), as_box(lower, upper, n), self._settings.tol)
            operator = derivative(problem, self._start)
            if len(tied := np.flatnonzero(ties(problem, problem.measure(self._start)))):
                warn(
                    f"x is not differentiable here, and may not be unique: {len(tied)} of its entries "
                    f"are at a bound with w = 0, the first at {tied[:_INDICES_PER_WARNING].tolist()}. "
                    "The derivative holds them there."
                )
            return operator

    def __getstate__(self) -> dict[str, Any]:
        with self._lock:
            remade = "_settings", "_progress", "_matrix", "_lock"
            return {name: value for name, value in vars(self).items() if name not in remade}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._prepare()

    def __repr__(self) -> str:
        return f"Solver(n={self._matrix.n}, method={self._settings.method!r})"
