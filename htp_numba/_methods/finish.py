"""The exact finish: solve w = 0 on the inner nonzeros of x, and mend a support that is not quite right.

Every method ends here. Repeated until it is done, this is the primal-dual active set method, also called
block principal pivoting (Judice and Pires, 1994). Single pivots by the least index (Murty, 1974) break
its cycles.
"""

from typing import Any

import numpy as np

from .._compile import (
    Code,
    Floats,
    Indices,
    helper,
    intp,
    kernel,
    largest_magnitude,
    link,
    primitive,
    threaded,
)
from .._core.box import at_bound, bounds, project, violation
from .._core.knowledge import Knowledge
from .._core.lcp import ACCURATE, EXACT, NEGLIGIBLE, Lcp, Point, copy_vector, is_untouched, list_inner
from .._core.residual import measure
from .._core.scaling import Scaling, diagonal_scaling, rough_scaling
from .._core.snapping import largest_scaled, measure_snapped
from .._linalg import saddle
from .._linalg.lu import elimination_cost, solve_in_place
from .._linalg.saddle import Saddle
from .._matrix.csr import Csr
from .._matrix.primitives import Storage, dense_block


class Regularity(Code):
    """What a step found out about the block of M on the support."""

    NOT_TAKEN = 0  # The step was refused, so nothing is known.
    SINGULAR = 1
    NEARLY_SINGULAR = 2
    NONSINGULAR = 3


FULL_SOLVES = 12  # For a support that is nearly right. With more, the finish goes on through setbacks.
BRIEF_SOLVES = 2  # for a support that should be right
_MAX_SETBACKS = 2  # solves that fail to lower the number of changes
_FAR = 40  # A support was not nearly right if more variables than this change sides.
_FAR_SHARE = 0.15  # That number grows by this share of the support.
_SADDLE_ACCURACY = 1e-10  # A solve with the regularised factors is refined by this factor.
_MAX_SADDLE_REFINEMENTS = 10
_SAFE_PIVOT = 1e-6  # A larger relative pivot shows that the block is regular.
_REFINEMENT_GAIN = 0.25  # Another solve on the same support must lower the residual by this factor.
_NEARLY_EXACT = 0.05 * EXACT  # Another solve would hardly lower such a residual.
_TAIL_RESIDUAL = 0.1  # Above this residual, an iterative solve has got only a part of a decaying x right.
_HASH_BASE = 1_000_003  # Any large odd number will do.
_HASH_MASK = 2**40 - 1  # It keeps the next product within 64 bits.
_TAIL = 1e-8  # Where a variable must join at this share of the largest entry, x decays along M's pattern.


@kernel
def _is_inside(lcp: Lcp, units: Floats, x: Floats) -> bool:
    """Whether x is within its bounds but for rounding."""
    margin, outside = NEGLIGIBLE * largest_scaled(x, units), 0
    for i in range(len(x)):
        lower, upper = bounds(lcp.box, i)
        outside += not abs(x[i] - project(x[i], lower, upper)) <= margin * units[i]
    return outside == 0


@helper
def _wants_to_join(lcp: Lcp, point: Point, i: int) -> bool:
    (lower, upper), x = bounds(lcp.box, i), point.x[i]
    is_violated = violation(x, point.w[i], lower, upper) > EXACT * point.scale[i]
    return is_violated & ((x == 0.0) | at_bound(x, lower, upper)) & (lower <= x) & (x <= upper)


@helper
def hashed(signature: int, number: int) -> int:
    return (_HASH_BASE * signature + number) & _HASH_MASK


@kernel
def _first_change(lcp: Lcp, point: Point) -> tuple[int, int, int]:
    """The first variable that should change sides, the number of those, and a hash of the sides."""
    first, count, signature = len(point.x), 0, 0
    for i in range(len(point.x) - 1, -1, -1):
        (lower, upper), x = bounds(lcp.box, i), point.x[i]
        if x < lower or x > upper or _wants_to_join(lcp, point, i):
            first, count = i, count + 1
        signature = hashed(signature, (x == lower) + 2 * (x == upper))
    return first, count, signature


@kernel
def _mend(
    lcp: Lcp, units: Floats, point: Point, members: Indices, count: int, step: Regularity, last: int
) -> tuple[int, int, bool]:
    """Drop members that have left the box, and add violated rows, up to the index `last`.

    Return the new count, the number of changes, and whether x has moved.
    """
    (x, w, scale), tail, kept, has_moved = point, _TAIL * largest_scaled(point.x, units), 0, False
    for a in range(count):
        i = intp(members[a])
        lower, upper = bounds(lcp.box, i)
        value = project(x[i], lower, upper) if i <= last else x[i]
        if step == Regularity.SINGULAR and abs(w[i]) > lcp.tol * scale[i]:
            # Equations that cannot all hold show which variables must leave.
            stop = project(0.0 if value * w[i] > 0.0 else -np.inf * w[i], lower, upper)
            value = stop if abs(stop) < np.inf else value
        if value != x[i]:
            x[i], w[i], has_moved = value, 0.0, True
        if value != 0.0 and not at_bound(value, lower, upper):
            members[kept] = i
            kept += 1
    total, has_tail = kept, False
    for i in range(min(len(x), last + 1)):
        if _wants_to_join(lcp, point, i):
            members[total] = i
            total += 1
            has_tail |= lcp.q[i] == 0.0 and scale[i] < tail * lcp.row_sizes[i] * units[i]
    changes = count + total - 2 * kept
    if has_tail:
        for i in range(len(x)):  # otherwise each solve would add only one more layer
            lower, upper = bounds(lcp.box, i)
            if (
                x[i] == 0.0 == w[i]
                and lcp.row_sizes[i] > 0.0
                and lower < upper
                and is_untouched(lcp, point, i)
            ):
                members[total] = i
                total += 1
    return total, changes, has_moved


@helper
def eliminate(matrix: Storage, scaling: Scaling, point: Point, members: Indices) -> Regularity:
    """Move x on `members` so that w vanishes there."""
    pivot = solve_in_place(dense_block(matrix, members), members, scaling.rows, point.w, point.x)
    return (
        Regularity.NONSINGULAR
        if pivot > _SAFE_PIVOT
        else Regularity.NEARLY_SINGULAR
        if pivot > 0.0
        else Regularity.SINGULAR
    )


@helper
def _saddle_step(system: Saddle, point: Point, members: Indices) -> Regularity:
    n, units = len(point.x), system.units
    shift, b, step = np.empty(n), np.zeros(n), np.empty(n)
    for i in range(n):
        shift[i] = np.inf
    for i in members:
        shift[i], b[i] = 0.0, units[i] * point.w[i]
    saddle.factor(system, shift)
    saddle.solve(system, shift, b, step, _SADDLE_ACCURACY, intp(_MAX_SADDLE_REFINEMENTS))
    if not largest_magnitude(step) < np.inf:
        return Regularity.NOT_TAKEN
    for i in members:
        point.x[i] -= units[i] * step[i]
    return Regularity.SINGULAR  # for all that is known


_step = primitive("step", {Saddle: _saddle_step})


@helper
def finish(
    matrix: Storage, lcp: Lcp, scaling: Scaling, point: Point, system: Any, max_solves: int
) -> tuple[float, bool, int, float]:
    """Leave the best point met in `point`, measured and snapped.

    `system` is a `System`, a `Saddle`, or None for `eliminate`. Return the residual, whether the support's
    block is known to be regular, the number of solves and the cost of those by `eliminate`.
    """
    n, aim = len(lcp.q), min(lcp.tol, ACCURATE)
    members, best_x = np.empty(n, np.uint64), np.empty(n)
    count = list_inner(lcp, point.x, members)
    best = residual = measure(matrix, lcp, point) if max_solves > 0 else np.inf
    copy_vector(point.x, best_x)
    is_regular, is_done, solves, cost, fewest, setbacks = False, False, 0, 0.0, 2 * n + 1, 0
    persists, checkpoint, single_above = max_solves > FULL_SOLVES, -1, n
    while solves < max_solves and (setbacks <= _MAX_SETBACKS or persists):
        if system is None:
            step = eliminate(matrix, scaling, point, members[:count])
            cost += elimination_cost(count) + 2.0 * count * n
        else:
            step = _step(system, point, members[:count])
        if step == Regularity.NOT_TAKEN:
            break
        previous, solves = residual, solves + 1
        if _is_inside(lcp, scaling.units, point.x):
            residual = measure_snapped(matrix, lcp, scaling.units, point)
        else:
            residual = measure(matrix, lcp, point)
        last = n
        if persists:  # Brent's test finds a cycle; single pivots follow until fewer variables are wrong
            first, wrong, signature = _first_change(lcp, point)
            if signature == checkpoint and wrong:
                single_above = wrong - 1
            elif wrong <= single_above:
                single_above = n
            checkpoint = signature if solves & (solves - 1) == 0 else checkpoint
            last = first if wrong > single_above else n
        count, changes, has_moved = _mend(lcp, scaling.units, point, members, count, intp(step), last)
        if has_moved:
            residual = measure(matrix, lcp, point)
        is_best = residual <= best or residual <= min(EXACT, aim)
        if is_best:
            best, is_regular = residual, step == Regularity.NONSINGULAR
            copy_vector(point.x, best_x)
        is_done = is_best and not has_moved
        if best <= aim and (best <= _NEARLY_EXACT or solves > 1 or (changes > 0 and best <= NEGLIGIBLE)):
            break
        is_improving = residual < _REFINEMENT_GAIN * previous or (persists and residual > _TAIL_RESIDUAL)
        if changes == 0 and not is_improving:
            break
        if step == Regularity.SINGULAR if persists else changes > _FAR + _FAR_SHARE * count:
            break
        if changes > 0:
            fewest, setbacks = min(fewest, changes), setbacks + (changes >= fewest)
    if not is_done:
        copy_vector(best_x, point.x)
        best = measure_snapped(matrix, lcp, scaling.units, point)
    return best, is_regular, solves, cost


@helper
def knowledge_of(lcp: Lcp, residual: float, is_regular: bool) -> Knowledge:
    """What is known about the point that the finish has left."""
    return (
        Knowledge.UNSOLVED
        if not residual <= lcp.tol
        else Knowledge.REGULAR
        if is_regular
        else Knowledge.SOLVED
    )


@link
def _finish_by_elimination(
    matrix: Storage, lcp: Lcp, scaling: Scaling, point: Point, max_solves: int
) -> tuple[float, bool, int, float]:
    return finish(matrix, lcp, scaling, point, None, max_solves)


finish_by_elimination = threaded(_finish_by_elimination)


@link
def polish(
    matrix: Storage, lcp: Lcp, point: Point, max_solves: int, use_diagonal: bool
) -> tuple[float, bool, int, float]:
    """Run `finish` on a small problem. Units from a positive diagonal spare two passes over M."""
    scaling = diagonal_scaling(lcp.row_sizes) if use_diagonal else rough_scaling(matrix, len(lcp.q))
    return _finish_by_elimination(matrix, lcp, scaling, point, max_solves)


@link
def polish_saddle(system: Saddle, matrix: Csr, lcp: Lcp, point: Point, max_solves: int) -> float:
    """Run `finish` with the factors of the interior-point method, and return the residual."""
    return finish(matrix, lcp, Scaling(system.units, system.units), point, system, max_solves)[0]
