"""The exact finish: solve w = 0 on the inner nonzeros of x, mending a support that is nearly right.

Every method ends here. The mending is block principal pivoting (Judice and Pires, 1994), cut short.
"""

from typing import Any, NamedTuple

import numpy as np

from .._compile import Indices, helper, intp, kernel, link
from .._core.box import at_bound, bounds, project, violation
from .._core.residual import EXACT, NOISE, Lcp, Point, copy_vector, measure
from .._core.scaling import Scaling, diagonal_scaling, rough_scaling
from .._core.snapping import largest_scaled, snap, snapped
from .._linalg.lu import elimination_cost, solve_in_place
from .._matrix.primitives import Storage, dense_block

# What a step found out about the block of M on the support. DOUBTFUL: regular, if only just.
NOT_TAKEN, SINGULAR, DOUBTFUL, REGULAR = range(4)

MAX_SOLVES = 12
NOISE_STEP, _LEAST_NOISE = 0.01, 2e-16  # if dropping noise spoils a solution, less of it is dropped
_PATIENCE = 2  # solves that may fail to lower the number of changes
_FAR, _FAR_SHARE = (
    40,
    0.15,
)  # with more changes than this, fixed plus by its size, a support was not nearly right
_SAFE_PIVOT = 1e-6
_REFINEMENT_GAIN = 0.25  # another solve on the same support must lower the residual by this much
_NEARLY_EXACT = 0.05 * EXACT  # a residual that another solve would hardly lower


class Finishing(NamedTuple):
    solves: int
    noise: float  # entries this far below the largest, in scaled units, are dropped on trial


FULLY = Finishing(MAX_SOLVES, NOISE)
BRIEFLY = Finishing(2, NOISE)  # for a support that should be right
ONLY_NOISE = Finishing(0, NOISE)
AS_IT_IS = Finishing(2, 1e-15)  # for a basis, whose noise has been looked into


class _Support(NamedTuple):
    members: Indices
    was_dropped: Indices  # an entry that comes back is small, but it is not noise
    noise: float


@kernel
def _list_inner(lcp: Lcp, point: Point, support: _Support) -> int:
    count = 0
    for i in range(len(point.x)):
        lower, upper = bounds(lcp.box, i)
        support.members[count], support.was_dropped[i] = i, 0
        count += point.x[i] != 0.0 and not at_bound(point.x[i], lower, upper)
    return count


@kernel
def _mend(
    lcp: Lcp, scaling: Scaling, point: Point, support: _Support, count: int, step: int
) -> tuple[int, int]:
    """Drop members that have left the box or are noise, and add violated rows.

    Return how many stay and join.
    """
    (x, w, scale), (members, was_dropped, _) = point, support
    noise, kept = support.noise * largest_scaled(x, scaling.units), 0
    for a in range(count):
        i = intp(members[a])
        lower, upper = bounds(lcp.box, i)
        value = snapped(x[i], lower, upper, 0.0 if was_dropped[i] else noise * scaling.units[i])
        if step == SINGULAR and abs(w[i]) > lcp.tol * scale[i]:
            # Equations that cannot all hold show which variables must leave.
            stop = project(0.0 if value * w[i] > 0.0 else -np.inf * w[i], lower, upper)
            value = stop if abs(stop) < np.inf else value
        x[i] = value
        if value == 0.0 or at_bound(value, lower, upper):
            was_dropped[i], w[i] = 1, 0.0
        else:
            members[kept] = i
            kept += 1
    joined = 0
    for i in range(len(x)):
        lower, upper = bounds(lcp.box, i)
        if (x[i] == 0.0 or at_bound(x[i], lower, upper)) and violation(
            x[i], w[i], lower, upper
        ) > EXACT * scale[i]:
            members[kept + joined] = i
            joined += 1
    return kept, joined


@helper
def eliminate(matrix: Storage, scaling: Scaling, point: Point, members: Indices) -> int:
    """Move x on `members` so that w vanishes there."""
    pivot = solve_in_place(dense_block(matrix, members), members, scaling.rows, point.w, point.x)
    return REGULAR if pivot > _SAFE_PIVOT else DOUBTFUL if pivot > 0.0 else SINGULAR


@helper
def finish(
    matrix: Storage, lcp: Lcp, scaling: Scaling, point: Point, system: Any, effort: Finishing
) -> tuple[float, bool, int, float]:
    """Leave the best point met in `point`, measured.

    `system` is a `SupportSystem`, or None for `eliminate`. Return the residual, whether the support
    is known to be independent, the number of solves and the cost of those by `eliminate`.
    """
    n = len(lcp.q)
    support, best_x = _Support(np.empty(n, np.uint64), np.empty(n, np.uint64), effort.noise), np.empty(n)
    count = _list_inner(lcp, point, support)
    best = residual = measure(matrix, lcp, point)
    copy_vector(point.x, best_x)
    independent, is_best, solves, cost, fewest, patience = False, True, 0, 0.0, n + 1, _PATIENCE
    while solves < effort.solves and patience >= 0:
        if system is None:
            step = eliminate(matrix, scaling, point, support.members[:count])
            cost += elimination_cost(count) + 2.0 * count * n
        else:
            step = system.step(point, support.members[:count])
        if step == NOT_TAKEN:
            break
        previous, residual = residual, measure(matrix, lcp, point)
        kept, joined = _mend(lcp, scaling, point, support, count, step)
        changes, solves = count - kept + joined, solves + 1
        if kept < count:
            residual = measure(matrix, lcp, point)
        count = kept + joined
        is_best = residual <= best or (residual <= EXACT and residual <= lcp.tol)
        if is_best:
            best, independent = residual, step == REGULAR
            copy_vector(point.x, best_x)
        good_enough = best <= lcp.tol and (best <= _NEARLY_EXACT or solves > 1 or changes > 0)
        futile = (
            not residual < _REFINEMENT_GAIN * previous
            if changes == 0
            else changes > _FAR + _FAR_SHARE * count
        )
        if good_enough or futile:
            break
        if changes >= fewest:
            patience -= 1
        elif changes > 0:
            fewest = changes
    level = effort.noise if best <= lcp.tol else 0.0
    while level > _LEAST_NOISE:  # what came back to make x exact may be spared after all
        copy_vector(best_x, point.x)
        if snap(lcp.box, scaling.units, point.x, level) == 0:
            break
        residual, is_best, level = measure(matrix, lcp, point), False, level * NOISE_STEP
        if residual <= lcp.tol:
            return residual, independent, solves, cost
    if not is_best:
        copy_vector(best_x, point.x)
        best = measure(matrix, lcp, point)
    return best, independent, solves, cost


@link
def polish(
    matrix: Storage, lcp: Lcp, point: Point, effort: Finishing, use_diagonal: bool
) -> tuple[float, bool, int, float]:
    """`finish` for a small problem. Units from a diagonal that suits HTP spare two passes over M."""
    scaling = diagonal_scaling(lcp.row_sizes) if use_diagonal else rough_scaling(matrix, len(lcp.q))
    return finish(matrix, lcp, scaling, point, None, effort)
