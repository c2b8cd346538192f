"""The integer program of a problem whose variables have finite caps.

Each variable has three switches: for being nonzero, for w > 0 at its lower bound, and for w < 0 at its upper.
"""

from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._compile import Flags, Floats
from ..._core.box import Box
from ..._linalg.switched_program import SwitchedProgram
from .caps import range_of_rows


def complementarity_program(M: Any, q: Floats, box: Box, caps: Box, costs: Floats) -> SwitchedProgram:
    (low, high), (lower, upper), n = caps, box, len(q)
    least, most = range_of_rows(M, q, caps)
    can_be_low, can_be_high = (lower >= low) & (most > 0), (upper <= high) & (least < 0)
    unit, diagonal = sp.eye_array(n), sp.diags_array
    is_off_at_lower, is_off_at_upper = (lower == 0) & (upper > 0), (upper == 0) & (lower < 0)
    blocks, *sides = zip(
        ([unit, diagonal(-np.maximum(high, 0)), None, None], -np.inf, 0.0),
        ([unit, diagonal(-np.minimum(low, 0)), None, None], 0.0, np.inf),
        ([unit, None, diagonal(high - low), None], -np.inf, high),
        ([unit, None, None, diagonal(low - high)], low, np.inf),
        ([M, None, diagonal(-np.maximum(most, 0)), None], -np.inf, -q),
        ([M, None, None, diagonal(-np.minimum(least, 0))], -q, np.inf),
        # Where a bound is zero, one switch can serve for two.
        (
            [None, unit, diagonal(1.0 * is_off_at_lower), diagonal(1.0 * is_off_at_upper)],
            1.0 * ((is_off_at_lower & can_be_low) | (is_off_at_upper & can_be_high)),
            1.0,
        ),
        strict=True,
    )
    rows = sp.block_array(blocks, format="csr")
    return SwitchedProgram(
        rows[:, :n],
        rows[:, n:],
        Box(*(np.concatenate([each + 0 * q for each in side]) for side in sides)),
        caps,
        np.r_[costs, np.zeros(2 * n)],
        np.r_[(low < 0) | (high > 0), can_be_low, can_be_high],
    )


def placed(x: Floats, switches: Flags, box: Box) -> Floats:
    """Put x exactly where the switches want it: at zero, or at a bound."""
    is_on, is_low, is_high = switches.reshape(3, -1)
    return np.where(is_low, box.lower, np.where(is_high, box.upper, np.clip(x * is_on, *box)))
