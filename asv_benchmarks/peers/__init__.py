"""The solvers that are compared.

Each module's `settings(M, q)` yields named calls that return x, and nothing if the solver cannot
take the problem. Converting M to the solver's format happens before the call, so it is not timed.
"""

from collections.abc import Callable, Iterator
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp

Settings: TypeAlias = Iterator[tuple[str, Callable[[], np.ndarray]]]

DENSE_ORDER = 6000  # sparse problems up to this order are written out for solvers that need that


def as_dense(M: Any, order: Any = "C") -> np.ndarray:
    return np.asarray(M.toarray() if sp.issparse(M) else M, order=order)
