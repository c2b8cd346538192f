"""The one place where success and infeasibility are decided, on the caller's own M and q."""

from typing import Any, NamedTuple

import numpy as np

from ._kernels.jit import Floats
from ._kernels.residual import measure
from ._kernels.storage import packed_length
from ._matrices import Matrix

# A certificate may miss M'y <= 0 by rounding alone, and must meet q'y < 0 by far more than that.
_CERTIFICATE_ROUNDING = 5e-14
_CERTIFICATE_MARGIN = 1e-10


class Candidate(NamedTuple):
    """A point with what the `measure` kernel found for it. `scale` is each row's yardstick for w."""

    x: Floats
    w: Floats
    scale: Floats
    residual: float


class Problem(NamedTuple):
    matrix: Matrix
    q: Floats
    tol: float
    threads: int

    def measure(self, x: Floats) -> Candidate:
        matrix, n = self.matrix, len(x)
        w, scale = np.empty(n), np.empty(n)
        scratch = np.empty(n, np.uint64), np.empty(packed_length(matrix.storage, n))
        residual = measure(matrix.storage, self.q, matrix.row_sizes, x, w, scale, *scratch, self.threads)
        return Candidate(x, w, scale, residual)

    def is_solved_by(self, candidate: Candidate) -> bool:
        return within_tolerance(candidate.residual, self.tol)

    def is_refuted_by(self, y: Floats) -> bool:
        """Whether y >= 0, M'y <= 0 and q'y < 0, so that no x >= 0 has M x + q >= 0."""
        if not (np.isfinite(y).all() and y.min() >= 0):
            return False
        if not self.q @ y < -_CERTIFICATE_MARGIN * (np.abs(self.q) @ y):
            return False
        rounding = _CERTIFICATE_ROUNDING * self.matrix.abs_dot(y, transposed=True)
        return bool(np.isfinite(rounding).all() and (self.matrix.dot(y, transposed=True) <= rounding).all())


def within_tolerance(residual: Any, tol: float) -> Any:
    """The test of success, for one residual or an array of them. NaN fails it."""
    return residual <= tol
