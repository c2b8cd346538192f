"""Evidence from F itself that a point is a root of the rows that it nearly meets.

The linearisation is no witness: |F'(x) x| is huge beside a pole and far out, which makes any F(x) look small.
"""

from collections.abc import Callable

import numpy as np

from .._compile import Floats
from .box import Box, at_bound, violation

# F is probed at these shares of each entry's room; the short ones suit an F that oscillates.
_REACHES = 1e-3, 0.5, 1e-6, 0.03


def falls_towards(F: Callable[[Floats], Floats], x: Floats, w: Floats, box: Box, tol: float) -> bool:
    """Whether each violated row has |F| at x far below its values at two points on opposite sides.

    Variables at a bound move inwards on both sides, by different amounts.
    """
    misses, rng, is_held = violation(x, w, *box), np.random.default_rng(0), at_bound(x, *box)
    below, above = x - box.lower, box.upper - x
    room = np.minimum(np.abs(x), np.where(is_held, below + above, np.minimum(below, above)))
    for reach in _REACHES:
        if not misses.any():
            break
        step = reach * room * rng.uniform(0.5, 1.0, len(x))
        step *= np.where(is_held, np.where(below == 0, 1, -1), rng.choice([-1, 1], len(x)))
        one, other = (
            np.abs(F(np.clip(x + move, *box))) for move in (step, np.where(is_held, step / 2, -step))
        )
        least = np.fmin(one, other)  # F may be undefined on one side
        misses = np.where((misses <= np.sqrt(tol) * least) & (least < np.inf), 0.0, misses)
    return not misses.any()
