"""Which variables join the working set."""

import math

from .jit import Floats, Indices, leaf
from .small_finish import EXACT


@leaf
def row_scale(diagonal: Floats, tilt: Floats, i: int) -> float:
    """1 / sqrt(M_ii), times the tilt that balances a nonsymmetric M, where one is given."""
    return (tilt[i] if len(tilt) else 1.0) / math.sqrt(diagonal[i])


@leaf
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


@leaf
def survey(
    diagonal: Floats, tilt: Floats, x: Floats, w: Floats, scale: Floats, scores: Floats
) -> tuple[int, int, float]:
    """Score the violated rows off the support.

    Return their number, the support's size and the largest scaled violation of any row. That
    is NaN if a variable that is needed has no positive diagonal, so that HTP cannot move it.
    """
    violated = nonzeros = 0
    largest = 0.0
    for i in range(len(x)):
        if x[i] > 0.0 or w[i] < -EXACT * scale[i]:
            score = abs(w[i]) * row_scale(diagonal, tilt, i)
            if not (diagonal[i] > 0.0 and score < math.inf):
                return violated, nonzeros, math.nan
            largest = score if score > largest else largest
            if x[i] > 0.0:
                nonzeros += 1
            else:
                scores[violated] = score
                violated += 1
    return violated, nonzeros, largest


@leaf
def choose(
    diagonal: Floats,
    tilt: Floats,
    x: Floats,
    w: Floats,
    scale: Floats,
    scores: Floats,
    quota: int,
    take_all: bool,
    members: Indices,
) -> int:
    """List the support and the `quota` most violated rows in `members`; return how many there are."""
    bar = _kth_largest(scores, quota - 1) * (1.0 - 1e-15) if 0 < quota < len(scores) else 0.0
    count = 0
    for i in range(len(x)):
        wanted = x[i] > 0.0 or (take_all and diagonal[i] > 0.0)
        if not wanted and w[i] < -EXACT * scale[i] and quota > 0:
            wanted = -w[i] * row_scale(diagonal, tilt, i) >= bar
            quota -= wanted
        if wanted:
            members[count] = i
            count += 1
    return count
