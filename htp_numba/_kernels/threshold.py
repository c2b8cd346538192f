"""The half thresholding operator, equation (3.2) of Shang et al. (2015)."""

import math

from .jit import Floats, entry, leaf

_CUTOFF_FACTOR = 54 ** (1 / 3) / 4


@leaf
def cutoff(lam: float) -> float:
    """The largest t that is thresholded to zero."""
    return _CUTOFF_FACTOR * lam ** (2 / 3)


@leaf
def lam_for_cutoff(level: float) -> float:
    return (level / _CUTOFF_FACTOR) ** 1.5


@leaf
def shrunk(t: float, lam: float) -> float:
    """The minimiser of (x - t)^2 + lam sqrt(x), for t above the cutoff.

    It is t v^2, where v is the largest root of v^3 - v + c. The paper's formula for v needs
    arccos and cos, which do not vectorise. Halley's method reaches the same root to rounding.
    """
    c = 0.25 * lam / (t * math.sqrt(t))
    v = 1.0 - c * (0.5 + c * (0.32 + 1.17 * c))
    for _ in range(2):
        value, slope = v * (v * v - 1.0) + c, 3.0 * v * v - 1.0
        v -= value * slope / (slope * slope - 3.0 * v * value)
    return t * v * v


@leaf
def threshold_into(t: Floats, lam: float, level: float, out: Floats) -> None:
    for i in range(len(t)):
        out[i] = shrunk(t[i], lam) if t[i] > level else 0.0


@entry()
def threshold(t: Floats, lam: float, out: Floats) -> None:
    threshold_into(t, lam, cutoff(lam), out)
