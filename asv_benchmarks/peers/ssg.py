"""The paper's rival: a sequential smoothing gradient method on its model (5.1).

It minimises |Phi(x)|^2 / 2 + lam sum |x_i|^p, where Phi_i = hypot(x_i, w_i) - x_i - w_i is the
Fischer-Burmeister function. The paper gives the model alone. These are our choices:

- p = 1/2, and |t| is smoothed to hypot(t, mu).
- x starts at zero. lam starts at 0.01 and mu at 0.1, and both fall tenfold in each of 7 stages.
- Steps are Barzilai-Borwein guesses, halved until they pass Armijo's test against the worst
  of the last ten values.
- A stage ends after 2000 steps, or once no entry of the gradient exceeds lam / 10.
- At the end, entries below 10 mu become zero.
"""

from collections import deque
from functools import partial
from typing import Any

import numpy as np

from . import Settings


def settings(M: Any, q: np.ndarray) -> Settings:
    yield "", partial(ssg, M, q)


def ssg(M: Any, q: np.ndarray) -> np.ndarray:
    x = np.zeros(len(q))
    for mu in 0.1 ** np.arange(1, 8):
        x = _descend(M, q, x, mu / 10, mu)
    return np.where(x > 10 * mu, x, 0.0)


def _descend(M: Any, q: np.ndarray, x: np.ndarray, lam: float, mu: float) -> np.ndarray:
    value, gradient = _model(M, q, x, lam, mu)
    recent, step = deque([value], maxlen=10), 1.0
    for _ in range(2000):
        if np.abs(gradient).max() <= lam / 10:
            break
        while True:
            move = -step * gradient
            value, next_gradient = _model(M, q, x + move, lam, mu)
            if value <= max(recent) + 1e-4 * (move @ gradient) or step < 1e-30:
                break
            step /= 2
        curvature = move @ (next_gradient - gradient)
        step = move @ move / curvature if curvature > 0 else 2 * step
        x, gradient = x + move, next_gradient
        recent.append(value)
    return x


def _model(M: Any, q: np.ndarray, x: np.ndarray, lam: float, mu: float) -> tuple[float, np.ndarray]:
    w = M @ x + q
    radius, size = np.maximum(np.hypot(x, w), 1e-300), np.hypot(x, mu)
    phi = radius - x - w
    gradient = (x / radius - 1) * phi + M.T @ ((w / radius - 1) * phi) + lam / 2 * x * size**-1.5
    return phi @ phi / 2 + lam * np.sqrt(size).sum(), gradient
