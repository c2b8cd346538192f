"""Newton hard-thresholding pursuit, the method of Zhou, Shang, Pan and Li (2021).

It minimises f = (|x+ w+|^2 + |x-|^2 + |w-|^2) / 2 over the x with at most s nonzeros. An iteration takes
the s largest entries of x - eta grad f as the support, and makes a Newton step there that also removes the
other entries. If that does not descend enough, it takes the gradient. These are our choices:

- M and q are scaled so that M's largest diagonal entry and q's largest violation are 1.
- The method must be told s. The settings try 1%, 2%, 5%, 10% and 20% of n, and the best counts.
- eta starts at 1, and is halved whenever Armijo's search fails.
"""

from functools import partial
from typing import Any

import numpy as np

from . import DENSE_ORDER, Settings, as_dense

_MAX_ITERATIONS = 300
_MAX_HALVINGS = 12
_SUFFICIENT = 1e-4  # Armijo's share of the expected decrease
_LEAST_MERIT = 1e-24


def settings(M: Any, q: np.ndarray) -> Settings:
    if len(q) <= DENSE_ORDER:
        array = as_dense(M, "F")
        for size in sorted({max(1, round(share * len(q))) for share in (0.01, 0.02, 0.05, 0.1, 0.2)}):
            yield f"s = {size}", partial(nhtp, array, q, size)


def nhtp(M: np.ndarray, q: np.ndarray, size: int) -> np.ndarray:
    gain, load = np.abs(M.diagonal()).max() or 1.0, max(-q.min(), np.finfo(float).tiny)
    x, w, eta = np.zeros(len(q)), q / load, 1.0
    for _ in range(_MAX_ITERATIONS):
        if (merit := _merit(x, w)) <= _LEAST_MERIT:
            break
        above, slack = np.maximum(x, 0), np.maximum(w, 0)
        gradient = above * slack**2 + np.minimum(x, 0) + (above**2 * slack + np.minimum(w, 0)) @ M / gain
        support = np.argpartition(-np.abs(x - eta * gradient), size - 1)[:size]
        columns = M[:, support] / gain
        step = _step(x, w, gradient, support, columns, columns @ x[support] + q / load)
        slope = gradient[support] @ step - (gradient @ x - gradient[support] @ x[support])
        for length in 0.5 ** np.arange(_MAX_HALVINGS):
            trial = np.zeros(len(q))
            trial[support] = x[support] + length * step
            trial_w = columns @ trial[support] + q / load
            if _merit(trial, trial_w) <= merit + _SUFFICIENT * length * min(slope, 0):
                x, w = trial, trial_w
                break
        else:
            if (eta := eta / 2) < 0.5**_MAX_HALVINGS:
                break
    return np.maximum(x, 0) * load / gain


def _merit(x: np.ndarray, w: np.ndarray) -> float:
    products, below, violated = np.maximum(x, 0) * np.maximum(w, 0), np.minimum(x, 0), np.minimum(w, 0)
    return (products @ products + below @ below + violated @ violated) / 2


def _step(
    x: np.ndarray,
    w: np.ndarray,
    gradient: np.ndarray,
    support: np.ndarray,
    columns: np.ndarray,
    kept_w: np.ndarray,
) -> np.ndarray:
    """Solve Newton's equations on the support. `kept_w` is w without the entries that leave."""
    above, slack = np.maximum(x, 0), np.maximum(w, 0)
    by_x, by_w, mixed = slack**2 * (x > 0) + (x < 0), above**2 * (w > 0) + (w < 0), 2 * above * slack
    cross = mixed[support, None] * columns[support]
    hessian = np.diag(by_x[support]) + cross + cross.T + columns.T @ (by_w[:, None] * columns)
    leaving, change = x.copy(), w - kept_w
    leaving[support] = 0.0
    coupling = mixed[support] * change[support] + (mixed * leaving + by_w * change) @ columns
    step = np.linalg.lstsq(hessian, coupling - gradient[support], rcond=None)[0]
    return step if gradient[support] @ step < 0 or leaving.any() else -gradient[support]
