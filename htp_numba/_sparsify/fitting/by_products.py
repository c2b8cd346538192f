"""A fit on more columns than can be copied: conjugate gradients, and projections onto the bounds."""

import contextlib
import math

import numpy as np
import scipy.sparse as sp

from ..._compile import Floats, Indices
from ..._core.box import Box, at_bound, violation
from ..._core.budget import Budget, OutOfTime
from ..._core.lcp import EPS
from ..._core.memory import TooLarge
from ..._linalg.augmented import least_squares
from .rectangular import Rectangular, SparseColumns
from .total import with_total

_MAX_PROJECTIONS = 8
_MAX_STEPS_PER_FIT = 2000
_MAX_FACTORING_NS = 1e9  # for a sparse A on which those steps are too few
_DAMPING = 1e-11  # That factorisation ignores smaller singular values, beside columns of length 1.
_REFINING_SOLVES = 4
_ROUGH_GAIN = 1e-4  # A rough fit ends with a step that lowers the squared misfit by a smaller share.


def fit_by_products(
    A: Rectangular,
    b: Floats,
    box: Box,
    members: Indices,
    x: Floats,
    keeps_sum: bool,
    is_rough: bool,
    budget: Budget,
) -> Floats:
    """Improve x on these members. SciPy's LSMR is not used, since it loses its point if time runs out."""
    total = float(x.sum())
    for _ in range(_MAX_PROJECTIONS):
        remainder = b - A.dot(x)
        may_move = ~at_bound(x, *box) | (violation(x, -A.transposed_dot(remainder), *box) > 0) | keeps_sum
        if not len(free := members[may_move[members]]) or budget.seconds_left <= 0:
            break
        aim = x + _least_squares_step(A, remainder, free, keeps_sum, is_rough, budget)
        x = np.clip(aim, *box)
        if np.array_equal(aim, x):
            break
        members = members[x[members] == aim[members]]
        x = with_total(x, total, box, members[np.argsort(-np.abs(x[members]))]) if keeps_sum else x
    return x


def _least_squares_step(
    A: Rectangular, remainder: Floats, free: Indices, keeps_sum: bool, is_rough: bool, budget: Budget
) -> Floats:
    """Run CGLS of Hestenes and Stiefel (1952) on columns of length 1."""
    size, units = np.abs(remainder).max(initial=0.0) or 1.0, 1 / A.lengths[free]
    normal = units / units.max() / np.linalg.norm(units / units.max()) if keeps_sum else np.zeros(len(free))
    remainder, step, whole = remainder / size, np.zeros(len(free)), np.zeros(A.shape[1])
    direction, previous, first = np.zeros(len(free)), math.inf, remainder @ remainder
    for _ in range(_MAX_STEPS_PER_FIT):
        slopes = A.transposed_dot(remainder)[free] * units
        slopes -= normal * (normal @ slopes)
        square = float(slopes @ slopes)
        if not square > EPS**2 * len(free) * first or budget.seconds_left <= 0:
            break
        direction, previous = slopes + square / previous * direction, square
        whole[free] = direction * units
        image = A.dot(whole)
        length = (slopes @ direction) / (image @ image)
        if not math.isfinite(length):
            break
        step, remainder = step + length * direction, remainder - length * image
        if is_rough and length * square < _ROUGH_GAIN * (remainder @ remainder):
            break
    else:
        if isinstance(A, SparseColumns) and not keeps_sum:
            step += _factored_step(A.array[:, free] @ sp.diags_array(units), remainder, budget)
    whole[free] = size * step * units
    return whole


def _factored_step(columns: sp.csr_array, remainder: Floats, budget: Budget) -> Floats | float:
    """Finish where the columns are too ill-conditioned for conjugate gradients. Return 0 if that fails."""
    with contextlib.suppress(TooLarge, OutOfTime):
        step = least_squares(columns, remainder, _DAMPING, _REFINING_SOLVES, budget, _MAX_FACTORING_NS)
        if step is not None and np.linalg.norm(remainder - columns @ step) < np.linalg.norm(remainder):
            return step
    return 0.0
