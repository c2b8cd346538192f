"""PIQP on min x'Mx / 2 + q'x over x >= 0, which is the LCP if M is symmetric and semidefinite."""

from functools import partial
from typing import Any

import numpy as np
import piqp
import scipy.sparse as sp

from . import DENSE_ORDER, Settings, as_dense


def settings(M: Any, q: np.ndarray) -> Settings:
    if abs(M - M.T).max() > 1e-12 * abs(M).max():
        return
    forms = [("sparse", piqp.SparseSolver, sp.csc_matrix(M))] if sp.issparse(M) else []
    if len(q) <= DENSE_ORDER:
        forms.append(("dense", piqp.DenseSolver, as_dense(M, "F")))
    for name, backend, P in forms:
        for tol in 1e-8, 1e-11, 1e-14:
            yield f"{name} {tol:g}", partial(_solve, backend, P, q, tol)


def _solve(backend: Any, P: Any, q: np.ndarray, tol: float) -> np.ndarray:
    solver = backend()
    options = solver.settings
    options.eps_abs = options.eps_rel = options.eps_duality_gap_abs = options.eps_duality_gap_rel = tol
    solver.setup(P, q, x_l=np.zeros(len(q)))
    solver.solve()
    return np.array(solver.result.x)
