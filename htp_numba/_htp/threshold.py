"""The half thresholding operator, equation (3.2) of Shang et al. (2015)."""

import math

from .._compile import Floats, helper, kernel

_CUTOFF_FACTOR = 54 ** (1 / 3) / 4
_HALLEY_STEPS = 2  # From the cubic first guess, they reach rounding level.


@helper
def cutoff(lam: float) -> float:
    """The largest |t| that is thresholded to zero."""
    return _CUTOFF_FACTOR * lam ** (2 / 3)


@helper
def lam_for_cutoff(level: float) -> float:
    return (level / _CUTOFF_FACTOR) ** 1.5


@helper
def _half_threshold(t: float, lam: float, level: float) -> float:
    """The minimiser of (x - t)^2 + lam sqrt|x|, given the `cutoff` of lam.

    Above it that is t v^2, where v is the largest root of v^3 - v + c. The paper's formula for v
    needs arccos and cos, which do not vectorise. Halley's method reaches the same root.
    """
    size = abs(t)
    c = 0.25 * lam / (size * math.sqrt(size))
    v = 1.0 - c * (0.5 + c * (0.32 + 1.17 * c))
    for _ in range(_HALLEY_STEPS):
        value, slope = v * (v * v - 1.0) + c, 3.0 * v * v - 1.0
        v -= value * slope / (slope * slope - 3.0 * v * value)
    return t * v * v if size > level else 0.0


@kernel
def threshold(t: Floats, lam: float, level: float, out: Floats) -> None:
    for i in range(len(t)):
        out[i] = _half_threshold(t[i], lam, level)


@kernel
def threshold_each(t: Floats, lam: float, level: float, roots: Floats, out: Floats) -> None:
    """Entry i has lam times the cube of roots[i], and so the cutoff times its square."""
    for i in range(len(t)):
        square = roots[i] * roots[i]
        out[i] = _half_threshold(t[i], lam * square * roots[i], level * square) if square > 0.0 else t[i]
