"""Which variables join the working set, and the scaled problem that they make."""

import math
from typing import NamedTuple

import numpy as np

from ..._compile import Floats, Indices, helper, kernel
from ..._core.box import bounds, violation
from ..._core.lcp import EXACT, Lcp, Point, point_at, restricted, taken
from ..._core.scaling import Scaling

_TIED = 1.0 - 1e-15  # A score that is computed twice may round differently.


class Violations(NamedTuple):
    violated: int  # rows off the support
    nonzeros: int
    # The largest scaled violation. NaN if a variable that is needed has no positive diagonal.
    largest: float


@helper
def _kth_largest(values: Floats, k: int) -> float:
    """Quickselect; np.partition takes seconds to compile."""
    lo, hi = 0, len(values) - 1
    while lo < hi:
        pivot, i, j = values[k], lo, hi
        while i <= j:
            while values[i] > pivot:
                i += 1
            while values[j] < pivot:
                j -= 1
            if i <= j:
                values[i], values[j] = values[j], values[i]
                i, j = i + 1, j - 1
        if j < k:
            lo = i
        if k < i:
            hi = j
    return values[k]


@kernel
def score_rows(lcp: Lcp, point: Point, scores: Floats) -> tuple[int, int, float]:
    """List the scaled violations of the rows off the support. Return the fields of a `Violations`."""
    (x, w, scale), violated, nonzeros, largest = point, 0, 0, 0.0
    for i in range(len(x)):
        lower, upper = bounds(lcp.box, i)
        miss = violation(x[i], w[i], lower, upper)
        if x[i] != 0.0 or miss > EXACT * scale[i]:
            score = miss / math.sqrt(lcp.row_sizes[i]) if lcp.row_sizes[i] > 0.0 else math.nan
            largest = score if score > largest or not score < math.inf else largest
            if x[i] != 0.0:
                nonzeros += 1
            else:
                scores[violated] = score
                violated += 1
    return violated, nonzeros, largest if largest < math.inf else math.nan


@kernel
def choose(lcp: Lcp, point: Point, scores: Floats, quota: int, members: Indices) -> int:
    """List the support and the `quota` most violated rows.

    A quota of n takes every row with a positive diagonal.
    """
    (x, w, scale), count, take_all = point, 0, quota >= len(members)
    bar = _kth_largest(scores, quota - 1) * _TIED if 0 < quota < len(scores) else 0.0
    for i in range(len(x)):
        lower, upper = bounds(lcp.box, i)
        miss = violation(x[i], w[i], lower, upper)
        wanted = x[i] != 0.0 or (take_all and lcp.row_sizes[i] > 0.0)
        if not wanted and miss > EXACT * scale[i] and quota > 0:
            wanted = miss / math.sqrt(lcp.row_sizes[i]) >= bar
            quota -= wanted
        if wanted:
            members[count] = i
            count += 1
    return count


@helper
def gather(lcp: Lcp, x: Floats, members: Indices, unit: float) -> tuple[Lcp, Scaling, Point]:
    """The block's problem and point, with scales that give it a unit diagonal and violations of at most 1."""
    m, part = len(members), restricted(lcp, members, lcp.tol + EXACT)
    scaling = Scaling(np.empty(m), np.empty(m))
    _scale(part, unit, scaling)
    return part, scaling, point_at(taken(x, members))


@kernel
def _scale(lcp: Lcp, unit: float, scaling: Scaling) -> None:
    for i in range(len(lcp.q)):
        root = math.sqrt(lcp.row_sizes[i])
        scaling.rows[i], scaling.units[i] = 1.0 / (root * unit), unit / root
