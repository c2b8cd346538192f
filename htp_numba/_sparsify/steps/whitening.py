"""The equations of a set with orthonormal rows, on which HTP's progress does not depend on A's condition."""

import math
from typing import NamedTuple

import numpy as np

from ..._compile import Floats
from ..._core.lcp import ACCURATE, EXACT
from ..._core.memory import require_memory
from ..fitting.fitter import Fitter
from ..fitting.rectangular import DenseColumns

_NS_PER_MULTIPLY_ADD = 0.1
_PASSES = 3  # A few heavy rows hide the true lengths of the columns, so these are evened out in passes.
_EVEN_SPREAD = 0.07  # A smaller spread of the columns' log lengths does not affect recovery.
_EVEN_SPREAD_WITH_NOISE = 0.3  # Lengthening a column also amplifies its noise.
_LEAST_LENGTH = 1e-3  # beside the longest column; a shorter one may be rounding error
_LEAST_CHOLESKY_PIVOT = 1e-3  # beside the largest; the Gram matrix loses twice as many digits


class Whitened(NamedTuple):
    """system' v = target, where x = units v. The columns of `system` are orthonormal, or damped."""

    system: Floats
    target: Floats
    units: Floats

    @property
    def rank(self) -> float:
        """Count the equations. One that is damped counts in part."""
        return round(float(np.einsum("ij,ij", self.system, self.system)), 2)


def whitening_cost(fitter: Fitter) -> float:
    m, n = fitter.A.shape
    return _NS_PER_MULTIPLY_ADD * m * n * min(m, n) if fitter.A.can_copy(n) else math.inf


def whitened(fitter: Fitter, relative_noise: float) -> Whitened:
    """Damp the directions in which A is no larger than the noise allows for, as they would amplify it."""
    m, n = fitter.A.shape
    require_memory(24.0 * m * n, f"copies of a matrix of shape {(m, n)}")
    is_orthonormal = not relative_noise and _has_orthonormal_rows(fitter)
    if m > n:
        triangle = fitter.triangles.of(np.arange(n))
        rows, b = triangle[:n, :n], triangle[:n, n]
    else:
        rows, b = (
            fitter.A.array if isinstance(fitter.A, DenseColumns) else fitter.A.columns(np.arange(n)),
            fitter.b,
        )
    weights = np.ones(n) if m > n or is_orthonormal else 1 / fitter.A.lengths
    divided_by = fitter.A.lengths if m > n else 1.0  # a triangle is made of columns of length 1
    damping = max(relative_noise, EXACT) * math.sqrt(n / m)
    for number in range(_PASSES):
        fitter.budget.check_time()
        if is_orthonormal and number == 0:
            system, target = np.ascontiguousarray(rows.T), b
        else:
            system, target = _orthonormalised(rows * weights, b, damping)
        lengths = np.sqrt(np.einsum("ij,ij->i", system, system))
        lengths = np.maximum(lengths / (lengths.max() or 1.0), _LEAST_LENGTH)
        is_even = np.log(lengths).std() < (_EVEN_SPREAD_WITH_NOISE if relative_noise else _EVEN_SPREAD)
        if is_even or number == _PASSES - 1:
            break
        weights /= lengths
        weights *= math.sqrt(n) / np.linalg.norm(weights * fitter.A.lengths / divided_by)
    return Whitened(system, target, weights / divided_by)


def _has_orthonormal_rows(fitter: Fitter) -> bool:
    probe = np.random.default_rng(0).standard_normal(len(fitter.b))
    image = fitter.A.dot(fitter.A.transposed_dot(probe))
    return len(probe) <= fitter.A.shape[1] and bool(np.abs(image - probe).max() < ACCURATE)


def _orthonormalised(rows: Floats, b: Floats, damping: float) -> tuple[Floats, Floats]:
    """Divide by a factor of rows rows' + damping² I. Cholesky's is quicker, and QR's is always accurate."""
    try:
        factor = np.linalg.cholesky(rows @ rows.T + damping**2 * np.eye(len(b)))
        if factor.diagonal().min() > _LEAST_CHOLESKY_PIVOT * factor.diagonal().max():
            inverse = np.linalg.inv(factor)
            return rows.T @ inverse.T, inverse @ b
    except np.linalg.LinAlgError:
        pass
    factor = np.asarray(np.linalg.qr(np.vstack([rows.T, damping * np.eye(len(b))]), mode="r")).T
    return np.linalg.solve(factor, rows).T.copy(), np.linalg.solve(factor, b)
