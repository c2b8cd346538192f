"""Proofs that no x fits much better than a given one.

For any y, |A x - b| >= y'(b - A x) / |y|. If A'y has the signs that the bounds ask for, the right side has a
lower bound on the whole box. A small slope alone proves nothing: where A is ill-conditioned, a long step
along it can remove the whole misfit.
"""

import numpy as np

from .._compile import Floats
from .._core.box import Box, violation
from .._sparsify.fitting.fitter import Fit, Fitter, length_of

# Slopes of this length, beside |y|, vanish if A's columns change by rounding errors.
COLUMN_ROUNDING = 1e-12
_MAX_REFINEMENTS = 5  # Each clears y of what the columns can explain.
# The rounding errors of A x give slopes to the support, and to similar columns as well. So other columns join
# at once only if their slopes are this many times as long, and else once refinements have removed the errors.
_REAL_SLOPE_FACTOR = 100.0
_SUPPORT_REFINEMENTS = 2


def proof_of_misfit(fitter: Fitter, fit: Fit, box: Box, least: float) -> Floats | None:
    """Find a y which shows that every x in the box has a misfit of at least `least`."""
    y, (lower, upper) = fit.remainder, box
    cone = Box(np.where(fit.x > lower, -np.inf, 0.0), np.where(fit.x < upper, np.inf, 0.0))
    is_member = (fit.x > lower) & (fit.x < upper) & (fit.x != 0)
    for refinement in range(_MAX_REFINEMENTS + 1):
        if not (length := length_of(y)) > 0 or y / length @ fit.remainder < least:
            return None
        gradient = fitter.gradient(fit.x, y / length, box)
        slopes = violation(fit.x, gradient, lower, upper)
        if (
            _bound(fitter, fit, y / length, slopes, np.where(gradient > 0, fit.x - lower, upper - fit.x))
            >= least
        ):
            return y
        if refinement < _MAX_REFINEMENTS:
            scaled = slopes / fitter.A.lengths
            stand_out = length_of(scaled) > _REAL_SLOPE_FACTOR * length_of(scaled[is_member])
            if stand_out or refinement >= _SUPPORT_REFINEMENTS:
                is_member |= slopes > 0
            steps = Fitter(fitter.A, y, cone, fitter.budget, None if fitter.total is None else 0.0)
            y = steps.fit(is_member.nonzero()[0]).remainder
    return None


def _bound(fitter: Fitter, fit: Fit, unit: Floats, slopes: Floats, room: Floats) -> float:
    """Bound the misfit from below. `room` is how far each variable can follow its slope."""
    scaled = slopes / fitter.A.lengths
    may_be_rounding = scaled <= COLUMN_ROUNDING
    is_real = ~may_be_rounding if length_of(scaled[may_be_rounding]) <= COLUMN_ROUNDING else scaled > 0.0
    return float(unit @ fit.remainder - slopes[is_real] @ room[is_real])
