"""Mend a point that is a little less exact than it should be, after iterations or moves along null vectors.

The finish solves only the rows of the support. At a degenerate vertex those are singular, although the
columns are independent. All tight rows together are not. Each counts in units of its own terms, so that rows
with tiny terms become exact too (Skeel, 1980).
"""

import numpy as np

from .._compile import Floats, Indices, flag, intp, link
from .._core.attempt import Attempt
from .._core.box import at_bound, bounds, project, violation
from .._core.lcp import EXACT, Lcp, Point, copy_point, list_inner, new_point, point_at
from .._core.problem import Candidate
from .._core.snapping import measure_snapped_serially
from .._linalg.elimination import eliminate, solve
from .._linalg.lines import Lines, span, transposed
from .._matrix.primitives import Storage, inner_rows
from .blocks import columns_by_rows

_NEAR_MISS = 1e-5  # A row with a larger relative violation is not taken to be off by rounding.
_MAX_ROUNDS = 5  # Each may find another entry to be zero, or another row to be tight.
_TIE_WEIGHT = 1e-4  # A row that may have slack gives a pivot only if no other can, as its w may not be 0.
_MAX_ELIMINATION_NS = 3e9  # for all rounds together


@link
def _weigh(columns: Lines, members: Indices, x: Floats, weights: Floats) -> None:
    """Turn the entries into terms, each as a share of its row's scale times that row's weight."""
    for a in range(len(members)):
        for p in range(*span(columns, a)):
            columns.values[p] *= x[members[a]] * weights[columns.places[p]]


@link
def refit(matrix: Storage, lcp: Lcp, units: Floats, point: Point, max_cost: float) -> float:
    """Leave the best point met in `point`, measured and snapped, and return its residual.

    It gets no new nonzeros.
    """
    n, best = len(lcp.q), measure_snapped_serially(matrix, lcp, units, point)
    if best <= min(EXACT, lcp.tol) or not best < np.inf or inner_rows(matrix) > 0:
        return best
    trial, weights, members = new_point(n), np.zeros(n), np.empty(n, np.uint64)
    misses, shares, factors_of_rows, residual = np.empty(n), np.empty(n), np.empty(n), best
    copy_point(point, trial)
    for _ in range(_MAX_ROUNDS):
        for i in range(n):
            (lower, upper), x, w = bounds(lcp.box, i), trial.x[i], trial.w[i]
            if lower < upper and (violation(x, w, lower, upper) > 0.0 or not at_bound(x, lower, upper)):
                weights[i] = 1.0
            elif lower < upper and weights[i] == 0.0 and abs(w) <= EXACT * trial.scale[i]:
                weights[i] = _TIE_WEIGHT
            factors_of_rows[i] = weights[i] / trial.scale[i]
            misses[i] = factors_of_rows[i] * w
        count = list_inner(lcp, trial.x, members)
        columns = transposed(columns_by_rows(matrix, n, members[:count]), count)
        _weigh(columns, members[:count], trial.x, factors_of_rows)
        factors, end = eliminate(columns, n, flag(False), max_cost)
        if not end.is_complete:
            break
        solve(factors, end.rank, misses, shares[:count])
        for a in range(count):
            j = intp(members[a])
            kept = 1.0 - shares[a]  # an entry that was only an error leaves a far smaller one
            trial.x[j] = project(trial.x[j] * kept if abs(kept) > _NEAR_MISS else 0.0, *bounds(lcp.box, j))
        before, residual = residual, measure_snapped_serially(matrix, lcp, units, trial)
        if residual <= best:
            best = residual
            copy_point(trial, point)
        if best <= min(EXACT, lcp.tol) or not residual < np.inf or (residual == before and residual < 1.0):
            break
    return best


def refitted(attempt: Attempt, x: Floats) -> Candidate:
    problem, matrix = attempt.problem, attempt.problem.matrix
    if matrix.factors is not None or not matrix.is_in_memory:
        return attempt.snapped(x)
    point, max_cost = point_at(np.array(x, float)), min(_MAX_ELIMINATION_NS, attempt.budget.affordable_cost)
    residual = refit(matrix.storage, problem.lcp, attempt.units, point, max_cost / _MAX_ROUNDS)
    return Candidate.of(point, residual)


def is_near_miss(attempt: Attempt) -> bool:
    return not attempt.decided and attempt.best.residual < _NEAR_MISS
