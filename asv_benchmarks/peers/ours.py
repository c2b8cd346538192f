"""`htp_numba.solve`, with no options."""

from typing import Any

import numpy as np

from htp_numba import solve

from . import Settings


def settings(M: Any, q: np.ndarray) -> Settings:
    yield "", lambda: solve(M, q).x
