"""The direction for an M that is not monotone, where -w need not lead towards a solution.

It is the gradient M'g of the weighted squared violation, which is like the merit function of Zhou, Shang, Pan
and Li (2021), plus a small share of the paper's own direction w. g is w times a weight for each row. The
weight is 1 where no x_i could excuse w_i. Where x_i = 0 would excuse it, it grows with x_i from 0 to 1.
"""

from typing import NamedTuple

import numpy as np

from .._compile import Floats, helper, kernel
from .sweeps import CHANGE, LOWER, MOVE, ROW, UNIT, UPPER, W, X

# Rows of `Descent.vectors`. The step starts from BASE, which is x with its momentum, and BASE_W is w there.
BASE, BASE_W, PULL, DIRECTION = range(4)

LONGEST_STEP = 1.0  # This step suits columns of length 1 that are nearly orthogonal.
STEP_GROWTH = 1.05  # A step that the line search has accepted grows by this factor.
_CURVATURE_LIMIT = 1.5  # The step times the curvature along it must stay below 2 for the violation to fall.


class Descent(NamedTuple):
    vectors: Floats
    reach: float  # the distance from its bound at which x_i gives its row the full weight
    share_of_w: float


@helper
def _bounds(vectors: Floats, i: int) -> tuple[float, float]:
    return (vectors[LOWER, i], vectors[UPPER, i]) if len(vectors) > LOWER else (0.0, np.inf)


@helper
def _pull(x: float, w: float, lower: float, upper: float, reach: float) -> float:
    """Weigh w by how far x is from the bound that would excuse it. At zero it has its full weight."""
    distance, from_zero = (x - lower, -lower) if w > 0.0 else (upper - x, upper)
    share = distance / (from_zero if 0.0 < from_zero < reach else reach)
    return w * share * share if share < 1.0 else w


@kernel
def violation_sweep(vectors: Floats, descent: Descent, momentum: float) -> None:
    """Move to the base of the next step, and write g there, in the caller's units, to PULL."""
    own = descent.vectors
    for i in range(vectors.shape[1]):
        (lower, upper), x = _bounds(vectors, i), vectors[X, i]
        own[BASE, i] = x + momentum * vectors[MOVE, i]
        own[BASE_W, i] = w = vectors[W, i] + momentum * vectors[CHANGE, i]
        own[PULL, i] = vectors[ROW, i] * _pull(x, w, lower, upper, descent.reach)


@kernel
def direction_sweep(vectors: Floats, descent: Descent) -> None:
    """Turn the product M'g in DIRECTION into the direction of the step."""
    own = descent.vectors
    for i in range(vectors.shape[1]):
        (lower, upper), x, w = _bounds(vectors, i), vectors[X, i], own[BASE_W, i]
        # The paper's direction is used only where it leads towards the origin, or a bound that is nearer.
        is_excusable = (lower >= 0.0 or x < 0.5 * lower) if w > 0.0 else (upper <= 0.0 or x > 0.5 * upper)
        own[DIRECTION, i] *= vectors[UNIT, i]
        if is_excusable:
            own[DIRECTION, i] += descent.share_of_w * w


@kernel
def is_too_long(vectors: Floats, descent: Descent, step: float) -> bool:
    """Test the last step: the violation must not curve so much along it that it might have risen."""
    own, curvature, length = descent.vectors, 0.0, 0.0
    for i in range(vectors.shape[1]):
        (lower, upper), before = _bounds(vectors, i), vectors[X, i] - vectors[MOVE, i]
        w, base_w = vectors[W, i], own[BASE_W, i]
        change = _pull(before, w, lower, upper, descent.reach) - _pull(
            before, base_w, lower, upper, descent.reach
        )
        curvature += change * (w - base_w)
        length += (vectors[X, i] - own[BASE, i]) ** 2
    return not step * curvature <= _CURVATURE_LIMIT * length


@kernel
def take_back(vectors: Floats, descent: Descent, momentum: float) -> None:
    """Go back to the point before the last step, with the momentum that it had."""
    for i in range(vectors.shape[1]):
        vectors[X, i] -= vectors[MOVE, i]
        vectors[W, i] -= vectors[CHANGE, i]
        vectors[MOVE, i] = (descent.vectors[BASE, i] - vectors[X, i]) / momentum
