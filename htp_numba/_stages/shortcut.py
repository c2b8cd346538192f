"""The working-set stage for small float64 arrays, on which `solve`'s bookkeeping outweighs the arithmetic."""

from typing import Any

import numpy as np

from .._arrays import is_plain
from .._kernels.dense import Dense
from .._kernels.jit import read_only
from .._kernels.scan import all_finite
from .._kernels.small_finish import MAX_SUPPORT
from .._kernels.working_set import SETTLED, solve_working_sets
from .._options import LARGEST_COUNT
from .._result import Result, solved_by_htp
from .._threads import start_layer
from .._verify import within_tolerance
from .working_set import LEAST_QUOTA, NO_TILT

_MAX_ORDER = 160  # threads do not help up to here


def try_shortcut(M: Any, q: Any, tol: float) -> Result | None:
    """What the full path would return, or None if anything is unusual: that path then says what."""
    if not (is_plain(M) and is_plain(q) and q.ndim == 1):
        return None
    n, flags = len(q), M.flags
    if not (0 < n <= _MAX_ORDER and M.shape == (n, n) and flags.forc):
        return None
    lines = read_only(M.T if flags.fnc else M)
    diagonal = lines.diagonal().copy()
    start_layer()
    if not (diagonal[q.argmin()] > 0 and all_finite(lines.ravel(), 1)):
        return None
    x, w = np.zeros(n), np.empty(n)
    arrays = Dense(lines, flags.fnc), q.copy(), diagonal, NO_TILT, x, w, np.empty(n)
    outcome, residual, nit, _ = solve_working_sets(
        *arrays, LEAST_QUOTA, MAX_SUPPORT, 0, tol, LARGEST_COUNT, 1
    )
    if outcome == SETTLED and within_tolerance(residual, tol):
        return solved_by_htp(x, w, nit, residual)
    return None
