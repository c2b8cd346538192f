"""The residual, by which every candidate is judged. docs/methods.md states it in words.

It is the componentwise backward error of Oettli and Prager (1964). A huge x can make that small by
cancellation alone, so a point only passes if q is not lost beside the errors that it leaves.
"""

import math
from typing import Any

import numpy as np

from .._compile import Flags, as_key, from_key, helper, kernel, link, threaded, usable_threads
from .._matrix.primitives import Storage, dense_block, has_terms, multiply, new_operand, row_terms
from .box import at_bound, bounds, origin_of, violation
from .connections import is_binding, term_scratch, trace_loads
from .lcp import ACCURATE, EPS, EXACT, Lcp, Point, load_of

_AMPLE_SHARE = 0.1  # A load with this share of its row's scale leaves no room for cancellation.
_LARGEST_SIGNED_BLOCK = 1024  # A larger block is not copied to find the signs that make it symmetric.
_MARGIN = 1000.0  # q must stand out of the rounding error by this factor, where that is more than tol of q.


@helper
def _error_and_need(lcp: Lcp, point: Point, i: int) -> tuple[float, float]:
    """Row i's backward error, and the share of its scale that q needs for that to be tol of q.

    The share is 0 if the row has slack, or if its own entry of q is large enough.
    """
    (lower, upper), w, scale = bounds(lcp.box, i), point.w[i], point.scale[i]
    error = violation(point.x[i], w, lower, upper) / scale
    need, most = (error + EPS) / lcp.tol, _AMPLE_SHARE if error > EXACT else EXACT / ACCURATE
    need = need if need < most else most
    is_tight = (lower < upper) & ((error > 0.0) | (abs(w) <= EXACT * scale))
    return error, need if is_tight & (load_of(lcp, i) < need * scale) else 0.0


@kernel
def _backward_error(lcp: Lcp, point: Point) -> tuple[float, float]:
    """Turn M x into w and |M| |x| into the scale. Return the largest of each of `_error_and_need`."""
    (x, w, scale), worst, largest_need, faults = point, as_key(0.0), as_key(0.0), 0
    for i in range(len(x)):
        lower, upper = bounds(lcp.box, i)
        w[i] += lcp.q[i]
        scale[i] += load_of(lcp, i)
        faults += (x[i] < lower) | (x[i] > upper) | (not scale[i] + abs(x[i]) + abs(w[i]) < math.inf)
    for i in range(len(x)):
        error, need = _error_and_need(lcp, point, i)
        worst = as_key(error) if as_key(error) > worst else worst
        largest_need = as_key(need) if as_key(need) > largest_need else largest_need
    return math.inf if faults else from_key(worst), from_key(largest_need)


@kernel
def _largest_load(lcp: Lcp, point: Point) -> float:
    """The largest share that q has in a binding row, or that the origin has in x."""
    largest = as_key(0.0)
    for i in range(len(point.x)):
        origin = origin_of(lcp.box, i)
        share = load_of(lcp, i) / point.scale[i] if is_binding(lcp, point, i) else 0.0
        offset = origin / point.x[i] if origin != 0.0 else 0.0
        key = as_key(share if share > offset else offset)
        largest = key if key > largest else largest
    return from_key(largest)


@kernel
def _judge_unreached(lcp: Lcp, point: Point, reached: Flags) -> tuple[float, bool]:
    """The largest error of a row that needs q and is not reached, or -1; and whether q does work there.

    Along a null vector of M, x'w equals x'q. At a solution it is far smaller.
    """
    n, worst, gap, work, largest = len(point.x), -1.0, 0.0, 0.0, 0.0
    for i in range(n):
        largest = abs(point.x[i]) if abs(point.x[i]) > largest and not reached[n + i] else largest
    for i in range(n):
        (error, need), (lower, upper) = _error_and_need(lcp, point, i), bounds(lcp.box, i)
        worst = error if need > 0.0 and not reached[i] and error > worst else worst
        if not (reached[n + i] or at_bound(point.x[i], lower, upper)):
            weight = point.x[i] / largest  # keeps the sums from overflowing
            gap += abs(weight) * (abs(point.w[i]) + EPS * point.scale[i])
            work += weight * lcp.q[i]
    return worst, _MARGIN * gap < abs(work)


@link
def _does_signed_work(matrix: Storage, lcp: Lcp, point: Point, reached: Flags) -> bool:
    """Judge the work of q with the signs that make M symmetric, for each group of unreached variables.

    Without these signs, the work of a linear program's costs cancels that of its constraints.
    """
    n, count, members = len(point.x), 0, np.empty(len(point.x), np.uint64)
    for i in range(n):
        members[count] = i
        count += not (reached[n + i] or at_bound(point.x[i], *bounds(lcp.box, i)))
    if not 0 < count <= _LARGEST_SIGNED_BLOCK:
        return False
    block, signs, queue = dense_block(matrix, members[:count]), np.zeros(count), np.empty(count, np.intp)
    for root in range(count):
        if signs[root] != 0.0:
            continue
        signs[root], queue[0], first, last, gap, work = 1.0, root, 0, 1, 0.0, 0.0
        while first < last:
            a, first = queue[first], first + 1
            weight = point.x[members[a]] / abs(point.x[members[root]])
            gap += abs(weight) * (abs(point.w[members[a]]) + EPS * point.scale[members[a]])
            work += signs[a] * weight * lcp.q[members[a]]
            for b in range(count):
                if signs[b] == 0.0 and block[a, b] != 0.0:
                    signs[b], queue[last], last = signs[a] * np.sign(block[a, b] / block[b, a]), b, last + 1
                if signs[a] * block[a, b] != (signs[b] or 1.0) * block[b, a]:
                    return False
        if not _MARGIN * gap < abs(work):
            return False
    return True


@link
def _hides_load(matrix: Storage, lcp: Lcp, point: Point, reached: Flags) -> bool:
    """Whether an unreached row that needs q has an entry of q, or a term that q or a bound accounts for.

    If none has, their terms cancel among themselves, as round a closed loop, and nothing is lost beside them.
    """
    n, (_, support, operand, terms) = len(point.x), term_scratch(matrix, point.x)
    for i in range(n):
        if not reached[i] and _error_and_need(lcp, point, i)[1] > 0.0:
            if lcp.q[i] != 0.0:
                return True
            for k in range(row_terms(matrix, point.x, support, operand, i, terms)):
                j = terms.columns[k]
                if j >= n or reached[n + j] or origin_of(lcp.box, j) != 0.0:
                    return True
    return False


@helper
def _mark_reached(matrix: Storage, lcp: Lcp, point: Point, level: float, reached: Flags) -> None:
    if has_terms(matrix):
        trace_loads(matrix, lcp, point, level, reached)
    else:  # all rows are taken to be connected
        reached[:] = _largest_load(lcp, point) >= level


@link
def _with_cancellation(matrix: Storage, lcp: Lcp, point: Point, error: float, need: float) -> float:
    """The residual of a point whose backward error is within tol, but has rows that need q from others."""
    reached = np.empty(2 * len(point.x), np.bool_)
    _mark_reached(matrix, lcp, point, need, reached)
    worst, q_does_work = _judge_unreached(lcp, point, reached)
    if worst < 0.0 or (worst <= EXACT and has_terms(matrix) and not _hides_load(matrix, lcp, point, reached)):
        return error
    doubtful, reached = reached, np.empty(len(reached), np.bool_)
    _mark_reached(matrix, lcp, point, _MARGIN * (worst + EPS), reached)
    if _judge_unreached(lcp, point, reached)[0] >= 0.0:
        return 1.0
    if worst > EXACT:  # it fails by the factor that its error lacks from rounding
        return min(1.0, lcp.tol * worst / EXACT)
    return (
        error
        if q_does_work or (has_terms(matrix) and _does_signed_work(matrix, lcp, point, doubtful))
        else 1.0
    )


@link
def measure_serially(matrix: Storage, lcp: Lcp, point: Point) -> float:
    """Return the residual of `point.x`, and fill in the rest of the point."""
    multiply(matrix, point.x, new_operand(matrix, len(lcp.q)), point.w, point.scale, usable_threads())
    error, need = _backward_error(lcp, point)
    if need == 0.0 or not error < 1.0:
        return error
    if error <= lcp.tol:
        return _with_cancellation(matrix, lcp, point, error, need)
    # A huge x must not look like the best of the points that fail.
    load = _largest_load(lcp, point) / _AMPLE_SHARE
    return error if load >= 1.0 else error / load if error < load else 1.0


measure = threaded(measure_serially)


@helper
def within_tolerance(residual: Any, tol: float) -> Any:
    """The test of success, for one residual or an array of them. NaN fails it."""
    return residual <= tol
