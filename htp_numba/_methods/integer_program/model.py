"""The integer program of a problem whose variables have finite caps.

Each variable has three switches: for being nonzero, for w > 0 at its lower bound, and for w < 0 at its upper.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..._compile import Flags, Floats, off_the_clock
from ..._core.box import Box
from ..._linalg.highs import solve_integer_program
from .caps import range_of_rows

_LEAST_COEFFICIENT = 1e-7  # beside a row's largest; HiGHS would drop a smaller one, and so cut off solutions


class Places(NamedTuple):
    """Where the switches put each variable. All others have w = 0."""

    may_be_nonzero: Flags
    is_at_lower: Flags
    is_at_upper: Flags


class Model:
    """Its variables are x in units of its caps, and then the three kinds of switch."""

    def __init__(self, M: Any, q: Floats, box: Box, caps: Box) -> None:
        self._box, self._n, sizes = box, len(q), np.maximum(-caps.lower, caps.upper)
        self._units = units = np.where(sizes > 0, sizes, 1.0)
        (low, high), (lower, upper) = ((each / units for each in pair) for pair in (caps, box))
        M = sp.csr_array(M @ sp.diags_array(np.where(sizes > 0, sizes, 0.0)))
        largest = np.maximum(abs(M).max(axis=1).toarray().ravel(), np.abs(q))
        weights = 1 / np.where(largest > 0, largest, 1.0)
        M, q = sp.csr_array(sp.diags_array(weights) @ M), weights * q
        self._M, self._q, kept = M, q, M.multiply(abs(M) >= _LEAST_COEFFICIENT)
        margin = abs(M - kept).sum(axis=1)
        least, most = range_of_rows(M, q, Box(low, high))
        can_be_low, can_be_high = (lower >= low) & (most > 0), (upper <= high) & (least < 0)
        unit, diagonal = sp.eye_array(len(q)), sp.diags_array
        is_off_at_lower, is_off_at_upper = (lower == 0) & (upper > 0), (upper == 0) & (lower < 0)
        blocks, least_sides, most_sides = zip(
            ([unit, diagonal(-np.maximum(high, 0)), None, None], -np.inf, 0.0),
            ([unit, diagonal(-np.minimum(low, 0)), None, None], 0.0, np.inf),
            ([unit, None, diagonal(high - low), None], -np.inf, high),
            ([unit, None, None, diagonal(low - high)], low, np.inf),
            ([kept, None, diagonal(-np.maximum(most, 0)), None], -np.inf, margin - q),
            ([kept, None, None, diagonal(-np.minimum(least, 0))], -margin - q, np.inf),
            # Where a bound is zero, one switch can serve for two.
            (
                [None, unit, diagonal(1.0 * is_off_at_lower), diagonal(1.0 * is_off_at_upper)],
                1.0 * ((is_off_at_lower & can_be_low) | (is_off_at_upper & can_be_high)),
                1.0,
            ),
            strict=True,
        )
        self._rows = sp.block_array(blocks, format="csr")
        self._sides = [
            np.concatenate([each + 0 * q for each in sides]) for sides in (least_sides, most_sides)
        ]
        self._bounds = np.r_[low, np.zeros(3 * len(q))], np.r_[high, sizes > 0, can_be_low, can_be_high]

    def solve(self, limits: dict[str, float], *, is_relaxed: bool = False) -> Any:
        """Return SciPy's result. Relaxed, the switches may take any value between 0 and 1."""
        kinds = np.repeat(np.arange(4), self._n)
        return solve_integer_program(
            1.0 * (kinds == 1),
            integrality=(kinds > 0) & (not is_relaxed),
            bounds=self._bounds,
            constraints=(self._rows, *self._sides),
            options={**limits, "mip_rel_gap": 0.0},
        )

    def points(self, found: Floats, seconds: float) -> list[Floats]:
        """Turn HiGHS's answer into guesses for x. Its switches are whole only to 1e-6."""
        with off_the_clock():
            from scipy.optimize import linprog

        scaled, switches = found[: self._n], found[self._n :].reshape(3, -1) > 0.5
        (is_on, is_low, is_high), (lower, upper) = (
            Places(*switches),
            (each / self._units for each in self._box),
        )
        least = np.where(is_high, upper, np.where(is_on, lower, 0.0))
        most = np.where(is_low, lower, np.where(is_on, upper, 0.0))
        may_be_positive, may_be_negative = most == lower, least == upper
        rows = sp.vstack([self._M[~may_be_positive], -self._M[~may_be_negative]])
        sides = np.r_[-self._q[~may_be_positive], self._q[~may_be_negative]]
        exact = linprog(0 * scaled, rows, sides, bounds=np.c_[least, most], options={"time_limit": seconds})
        guesses = [np.clip(x, least, most) for x in (exact.x, scaled) if x is not None]
        return [
            np.where(x == lower, self._box.lower, np.where(x == upper, self._box.upper, x * self._units))
            for x in guesses
        ]
