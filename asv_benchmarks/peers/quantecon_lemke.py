"""QuantEcon's Lemke solver."""

from typing import Any

import numpy as np
from quantecon.optimize import lcp_lemke

from . import DENSE_ORDER, Settings, as_dense


def settings(M: Any, q: np.ndarray) -> Settings:
    if len(q) <= DENSE_ORDER:
        dense = as_dense(M)
        yield "", lambda: lcp_lemke(dense, q).z
