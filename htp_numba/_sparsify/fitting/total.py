"""Points within bounds whose entries have a given sum."""

import numpy as np

from ..._compile import Floats, Indices
from ..._core.box import Box
from ..._core.lcp import EPS

_ROUNDING = 8 * EPS  # A sum may be off by this share of its terms.


def has_total(x: Floats, total: float) -> bool:
    return bool(abs(x.sum() - total) <= _ROUNDING * (np.abs(x).sum() + abs(total)))


def with_total(x: Floats, total: float, box: Box, order: Indices) -> Floats:
    """Move the entries of `order`, one after the other, until x has the total or they are at their bounds."""
    x, missing = x.copy(), total - x.sum()
    if not has_total(x, total):
        ends = (box.upper if missing > 0 else box.lower)[order]
        filled = int(np.searchsorted(np.cumsum(np.abs(ends - x[order])), abs(missing)))
        x[order[:filled]] = ends[:filled]
        if filled < len(order) and not has_total(x, total):
            last = order[filled]
            x[last] = min(max(x[last] + (total - x.sum()), box.lower[last]), box.upper[last])
    return x


def sparsest_with_total(origin: Floats, total: float, box: Box) -> Floats:
    """Come as near to the total as the bounds allow, with the fewest nonzeros."""
    room = np.abs((box.upper if total > origin.sum() else box.lower) - origin)
    return with_total(origin, total, box, np.lexsort((-room, origin == 0)))
