"""Entries that are rounding errors, which an ill-conditioned support may have amplified."""

import numpy as np

from ..._compile import Floats
from ..._core.attempt import Attempt
from ..._core.knowledge import Knowledge
from ..._core.lcp import EXACT
from ..._core.snapping import snap
from ..._methods.finish import BRIEF_SOLVES
from ..._methods.support_system import SupportSystem

# Entries below these shares of the largest are dropped, if the rest then solves exactly.
_PRUNING_LEVELS = 1e-2, 1e-4, 1e-7


def offer_pruned(attempt: Attempt, x: Floats, knowledge: Knowledge) -> None:
    """Finish and offer a point, without its small entries if the others can do their work."""
    tried = np.count_nonzero(x)
    for level in *_PRUNING_LEVELS, 0.0:
        pruned = x.copy()
        snap(attempt.problem.lcp.box, attempt.quick_scaling.units, pruned, level)
        count = np.count_nonzero(pruned)
        if count < attempt.best.nonzeros and (count != tried or not level):
            system = SupportSystem(attempt.problem, attempt.balanced_scaling, attempt.budget)
            candidate, _ = system.finished(pruned, 1 if level else BRIEF_SOLVES)
            if (candidate.residual <= EXACT or not level) and attempt.offer(candidate, knowledge):
                return
            tried = count
