"""The paper's algorithm in plain NumPy, with the product over x's support only."""

from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import svds

from . import Settings, as_dense


def settings(M: Any, q: np.ndarray) -> Settings:
    """The steps of Tables 1 and 3, and a safe one. The norm that this needs is not timed."""
    by_columns = M.tocsc() if sp.issparse(M) else as_dense(M, "F")
    norm = svds(M, k=1, tol=1e-2, return_singular_vectors=False, rng=0)[0]
    for name, beta in ("step 1", 1.0), ("step 0.75", 0.75), ("safe step", 1.9 / norm):
        yield name, partial(htp, by_columns, q, beta)


def htp(M: Any, q: np.ndarray, beta: float, eps: float = 1e-7, max_iter: int = 20_000) -> np.ndarray:
    x, z, lam = np.zeros(len(q)), np.ones(len(q)), 10.0
    for iteration in range(1, max_iter + 1):
        if iteration % 5 == 0:
            lam = max(1e-14, lam / 7)
        support = np.flatnonzero(z > 54 ** (1 / 3) / 4 * lam ** (2 / 3))
        angle = np.arccos(lam / 8 * (z[support] / 3) ** -1.5)
        previous, x = x, np.zeros(len(q))
        x[support] = 2 / 3 * z[support] * (1 + np.cos(2 / 3 * (np.pi - angle)))
        w = (M[:, support] @ x[support] if 4 * len(support) < len(q) else M @ x) + q
        inertia, shrinkage = _square(x - previous) + _square(previous - z), _square(x - z)
        for step in beta * 0.99 ** np.arange(6):
            z = np.maximum(x - step * w, 0)
            gap = _square(x - z)
            if gap + step * inertia < shrinkage:
                break
        if not (eps * beta) ** 2 < gap < 1e100:
            break
    return x


def _square(vector: np.ndarray) -> float:
    return float(vector @ vector)
