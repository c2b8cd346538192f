"""The usual ways to a sparse x >= 0 with |A x - b| <= noise. Each is told the noise."""

import numpy as np
from scipy.optimize import nnls

_LASSO_STEPS, _LASSO_FACTOR = 40, 0.8


def _fit(A, b, support):
    x = np.zeros(A.shape[1])
    if len(support):
        x[support] = nnls(A[:, support], b, maxiter=50 * A.shape[1])[0]
    return x


def _pruned(A, b, noise, x):
    """Drop the smallest entry for as long as the others still fit."""
    while x.any():
        support = np.flatnonzero(x)
        fewer = _fit(A, b, np.delete(support, x[support].argmin()))
        if np.linalg.norm(A @ fewer - b) > noise:
            break
        x = fewer
    return x


def pruned_nnls(A, b, noise):
    return _pruned(A, b, noise, _fit(A, b, np.arange(A.shape[1])))


def matching_pursuit(A, b, noise):
    """Orthogonal, with nonnegative fits."""
    x, lengths = np.zeros(A.shape[1]), np.linalg.norm(A, axis=0)
    for _ in range(2 * len(b)):
        if np.linalg.norm(b - A @ x) <= noise:
            break
        x = _fit(A, b, np.union1d(np.flatnonzero(x), [((b - A @ x) @ A / lengths).argmax()]))
    return _pruned(A, b, noise, x)


def lasso(A, b, noise):
    """With the largest penalty whose support can fit b. A small extra row makes it a problem for NNLS."""
    penalty, weight = (b @ A).max(), 1e-4 * np.linalg.norm(A, axis=0).mean()
    extended = np.vstack([A, np.full(A.shape[1], weight)])
    for _ in range(_LASSO_STEPS):
        penalty *= _LASSO_FACTOR
        x = _fit(A, b, np.flatnonzero(_fit(extended, np.r_[b, -penalty / weight], np.arange(A.shape[1]))))
        if np.linalg.norm(A @ x - b) <= noise:
            break
    return _pruned(A, b, noise, x)
