"""Sparse points of a polyhedron by reweighted linear programs (Candes, Wakin and Boyd, 2008)."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..._compile import Floats, Indices, off_the_clock
from ..._core.budget import Budget
from ..._core.lcp import TIGHT

_ROUNDS = 4  # The weights are renewed so many times.
_SMALLEST_WEIGHED = 0.1  # This share of the mean load is added to each, so that a zero can come back.
_LP_SECONDS = 20.0  # HiGHS gets at most so many seconds for one program.


def reweighted_points(
    constraints: dict[str, Any], owners: Indices, loads: Floats, effort: float, budget: Budget
) -> Iterator[Floats]:
    """Yield points v >= 0 in which few owners have a load, which is the sum of their entries.

    `constraints` are arguments of SciPy's `linprog`. Entry k belongs to owners[k], and `loads` gives the
    weights of the first program.
    """
    with off_the_clock():
        from scipy.optimize import linprog

    for _ in range(int(effort * _ROUNDS)):
        budget.check_time()
        weights = 1 / (loads + _SMALLEST_WEIGHED * loads[loads > 0].mean())
        limit = {"time_limit": min(_LP_SECONDS, budget.seconds_left)}
        if not (found := linprog(weights[owners], **constraints, options=limit)).success:
            return
        point, before = np.where(found.x > TIGHT * found.x.max(), found.x, 0.0), loads
        loads = np.bincount(owners, point, len(loads)).astype(float)
        yield point
        if np.allclose(loads, before) or not loads.any():
            return
