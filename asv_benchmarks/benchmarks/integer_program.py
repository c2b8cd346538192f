"""The textbook integer program for the sparsest solution, by SciPy's HiGHS. It must be told caps on x."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.optimize import milp


def fewest_nonzeros(M: Any, q: np.ndarray, caps: np.ndarray, seconds: float) -> tuple[float, bool]:
    """Return the best count that is found, and whether it is the least within the caps.

    A switch allows x_i > 0 where it is on, and w_i > 0 where it is off.
    """
    M, n = sp.csr_array(M), len(q)
    slacks = np.maximum(M.maximum(0) @ caps + q, 0)
    rows = sp.block_array([[sp.eye_array(n), sp.diags_array(-caps)], [-M, None], [M, sp.diags_array(slacks)]])
    is_switch = np.arange(2 * n) >= n
    found = milp(
        1.0 * is_switch,
        integrality=is_switch,
        bounds=(0, np.r_[caps, np.ones(n)]),
        constraints=(rows, -np.inf, np.r_[np.zeros(n), q, slacks - q]),
        options={"time_limit": seconds},
    )
    return np.inf if found.x is None else round(found.fun), found.success
