"""Entries that are rounding noise, which an ill-conditioned support may have amplified."""

import numpy as np

from .._compile import Floats
from .._core.attempt import Attempt
from .._core.lcp import EXACT
from .._core.snapping import snap
from .._methods.finish import BRIEFLY
from .._methods.support_system import SupportSystem

_PRUNING_LEVELS = 1e-2, 1e-4, 1e-7  # of the largest entry; what is left must solve exactly again


def _without(attempt: Attempt, x: Floats, level: float) -> Floats:
    x = x.copy()
    snap(attempt.problem.lcp.box, attempt.quick_scaling.units, x, level)
    return x


def offer_pruned(attempt: Attempt, x: Floats, knowledge: int) -> None:
    """Finish and offer a point, without its small entries if the others can do their work."""
    tried = np.count_nonzero(x)
    for level in *_PRUNING_LEVELS, 0.0:
        pruned = _without(attempt, x, level)
        count = np.count_nonzero(pruned)
        if count < attempt.best.nonzeros and (count != tried or not level):
            system = SupportSystem(attempt.problem, attempt.balanced_scaling, attempt.budget)
            candidate, _ = system.finished(pruned, 1 if level else BRIEFLY)
            # Entries that only made up for the pruned ones have now shrunk in their turn.
            pruned = _without(attempt, candidate.x, level)
            if 0 < np.count_nonzero(pruned) < count and level:
                again, _ = system.finished(pruned, 1)
                candidate = again if again.residual <= EXACT else candidate
            if (candidate.residual <= EXACT or not level) and attempt.offer(candidate, knowledge):
                return
            tried = count
