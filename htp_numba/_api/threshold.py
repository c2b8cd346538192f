"""The public half thresholding operator."""

from __future__ import annotations

from typing import overload

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import finite_array
from .._compile import Floats
from .._htp.threshold import cutoff, threshold, threshold_each
from . import options


@overload
def half_threshold(t: float, lam: float) -> float: ...
@overload
def half_threshold(t: ArrayLike, lam: ArrayLike) -> Floats: ...
def half_threshold(t: ArrayLike, lam: ArrayLike) -> Floats | float:
    """The x >= 0 that minimises (x - t)^2 + lam sqrt(x), for each entry of t.

    This is operator (3.2) of Shang et al. (2015). It is 0 up to and including
    t = 54^(1/3) / 4 lam^(2/3), hence for every negative t, and jumps to 2t/3 there. `lam` is a number,
    or has an entry for each of t.

    Examples
    --------
    >>> from htp_numba import half_threshold
    >>> half_threshold([0.5, 1.0, 3.0], lam=1.0).round(4)
    array([0.    , 0.7015, 2.852 ])
    """
    array = finite_array(t, "t")
    if np.ndim(lam):
        return _with_each_lam(array, finite_array(lam, "lam"))
    level = options.real(lam, "lam", zero=True)
    out = np.maximum(array, 0.0).flatten()
    if level > 0:
        threshold(out.copy(), level, cutoff(level), out)
    return out.reshape(array.shape) if array.ndim else float(out[0])


def _with_each_lam(t: Floats, lam: Floats) -> Floats:
    if (lam < 0).any():
        raise ValueError(f"lam must be non-negative, but has {lam.min()}")
    try:
        t, lam = np.broadcast_arrays(t, lam)
    except ValueError:
        raise ValueError(
            f"lam must be a number or fit the shape {t.shape} of t, but has shape {lam.shape}"
        ) from None
    out = np.maximum(t, 0.0).flatten()
    threshold_each(out.copy(), 1.0, cutoff(1.0), np.cbrt(lam).flatten(), out)
    return out.reshape(t.shape)
