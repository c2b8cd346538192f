"""A nonlinear problem, and its linearisations."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from .._compile import Floats, Indices
from .._core.box import Box
from .._core.problem import Problem
from .._core.scaling import Scaling
from .._matrix.base import Matrix
from .._matrix.csr import from_scipy


class Model(NamedTuple):
    function: Callable[[Floats], Floats]
    jacobian: Callable[[Floats, Floats], Matrix | None]  # of x and F(x); None where it is not finite
    is_by_differences: bool
    box: Box
    tol: float
    row_name: Callable[[int], str] = str
    # Some columns of the Jacobian at x and F(x), if each takes a call of F.
    columns: Callable[[Floats, Floats, Indices], Floats] | None = None

    def linearised(self, x: Floats, w: Floats) -> Problem | None:
        matrix = self.jacobian(x, w) if np.isfinite(w).all() else None
        return None if matrix is None else Problem(matrix, w - matrix.dot(x), self.box, self.tol)

    def linearised_on_support(self, x: Floats, w: Floats) -> Problem | None:
        """Leave out the columns of x's zeros, which its residual does not depend on."""
        assert self.columns is not None
        members, n = np.flatnonzero(x), len(x)
        if not np.isfinite(columns := self.columns(x, w, members)).all():
            return None
        array = sp.csr_array(columns)
        array = sp.csr_array((array.data, members[array.indices].astype(np.int32), array.indptr), (n, n))
        matrix = from_scipy(array)
        return Problem(matrix, w - matrix.dot(x), self.box, self.tol)


def scaling_at(matrix: Matrix, x: Floats, w: Floats) -> Scaling:
    """A nonzero's unit is its size, and a row's is that of its terms. A zero gets one from its rows."""
    units = np.abs(x)
    if not matrix.has_entries:
        units = np.full(len(x), units.max() or 1.0)
        return Scaling(1 / (units * (matrix.diagonal.max() or 1.0)), units)
    for is_last in (False, True):
        sizes = matrix.abs_dot(units) + np.abs(w)
        rows = np.where(sizes > 0, 1 / sizes, 0.0)
        effects = matrix.abs_dot(rows, transposed=True)
        units = np.where(units > 0, units, np.where(effects > 0, 1 / effects, 1.0 if is_last else 0.0))
    sizes = matrix.abs_dot(units)
    sizes = np.where(sizes > 0, sizes, np.abs(w))
    return Scaling(1 / np.where(sizes > 0, sizes, sizes.max() or 1.0), units)
