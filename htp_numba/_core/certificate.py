"""The check of a certificate of infeasibility, on the caller's own M and q."""

import numpy as np

from .._compile import Floats, Indices
from .exact_rank import has_dependent_rows
from .lcp import EPS
from .problem import Problem

# M'y may miss its conditions by one EPS for each term and two for M itself, up to this share.
_MOST_ROUNDING = 5e-14
_MARGIN = 1e-10  # y'(M x + q) must be negative by this share of its terms.
_SPARE_BITS = 2**8 - 1  # Numbers in which all of these bits are zero have not been rounded.
_EXACT_ENTRIES = 250_000  # A block with more entries takes too long to eliminate exactly.


def refutation(problem: Problem, y: Floats) -> float:
    """By how much y'(M x + q) is negative on the whole box, or 0 if y is no certificate.

    A solution would have y'w >= 0 for every y of the recession cone.
    """
    matrix, cone, rows = problem.matrix, problem.recession_cone, np.flatnonzero(y)
    if not (np.isfinite(y) & (cone.lower <= y) & (y <= cone.upper)).all():
        return 0.0
    slopes, sizes = matrix.dot(y, transposed=True), matrix.abs_dot(np.abs(y), transposed=True)
    is_level = np.abs(slopes) <= min(_MOST_ROUNDING, EPS * (len(rows) + 2)) * sizes
    corner = np.where(slopes > 0, problem.upper, problem.lower)
    endless = np.isinf(corner)
    if not (np.isfinite(sizes).all() and is_level[endless].all()):
        return 0.0
    corner[endless] = problem.origin.x[endless]
    highest = max(problem.q @ y, problem.given_q @ y) + slopes @ corner
    if not highest < -_MARGIN * (np.abs(problem.q) @ np.abs(y) + sizes @ np.abs(corner)):
        return 0.0
    columns = np.flatnonzero(is_level & (sizes > 0) & ((cone.lower < 0) | (cone.upper > 0)))
    return float(-highest) if _cancellation_is_real(problem, rows, columns) else 0.0


def _cancellation_is_real(problem: Problem, rows: Indices, columns: Indices) -> bool:
    """Rounded entries are excused their rounding. Exact ones, such as integers, must cancel exactly."""
    if len(rows) > len(columns) or len(rows) * len(columns) > _EXACT_ENTRIES:
        return True
    block = np.ascontiguousarray(problem.matrix.block(rows, columns))
    return bool((block.view(np.int64) & _SPARE_BITS).any() or has_dependent_rows(block))
