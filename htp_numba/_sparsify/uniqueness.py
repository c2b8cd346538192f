"""Cheap signs that a solution may not be the only one."""

import math

import numpy as np

from .._compile import Flags, Floats, kernel, link
from .._core.attempt import INDEPENDENT, ISOLATED, SOLVED, SPARSEST, UNSOLVED, Attempt
from .._core.box import at_bound, bounds, is_orthant
from .._core.residual import TIGHT, Lcp, Point
from .._core.scaling import rough_scaling
from .._linalg.cholesky import forward
from .._linalg.lu import smallest_pivot
from .._matrix.primitives import Storage, column, dense_block
from .._methods.enumeration import MAX_ORDER

# The solutions are one convex set; they may lie apart; several that lie apart are the rule.
MONOTONE, INDEFINITE, NEGATIVE_DIAGONAL = range(3)

SAFE_PIVOT = 1e-9  # relative to its column: a smaller one is no proof of independence
_LARGEST_ELIMINATION = 1e8  # rows times columns squared
_SEMIDEFINITE = 1e-9  # of the diagonal: M + M' may fall short of definite by this much


@kernel
def mark_tight(lcp: Lcp, point: Point, marks: Flags | None) -> tuple[int, int, int]:
    """Count the nonzeros, those of them that are inner, and the ties: other variables that could move,
    with w = 0.

    Left out are zero rows, and in a large problem the rows that x does not reach.
    """
    (x, w, scale), nonzeros, inner, ties = point, 0, 0, 0
    for i in range(len(x)):
        lower, upper = bounds(lcp.box, i)
        is_inner = x[i] != 0.0 and not at_bound(x[i], lower, upper)
        unreached = len(x) > MAX_ORDER and lcp.q[i] == 0.0 and w[i] == 0.0 and lcp.row_sizes[i] > 0.0
        is_idle = lower == upper or lcp.row_sizes[i] == 0.0 or unreached
        is_tie = not is_inner and not is_idle and abs(w[i]) <= TIGHT * scale[i]
        nonzeros, inner, ties = nonzeros + (x[i] != 0.0), inner + is_inner, ties + is_tie
        if marks is not None:
            marks[i] = is_inner or is_tie
    return nonzeros, inner, ties


def tight_variables(attempt: Attempt) -> Flags:
    """The inner nonzeros and the ties of the solution in hand."""
    marks = np.empty(attempt.problem.n, bool)
    mark_tight(attempt.problem.lcp, Point(*attempt.best[:3]), marks)
    return marks


@link
def classify(lcp: Lcp, point: Point, knowledge: int) -> tuple[int, int, int]:
    """What a look at a solution adds to the knowledge about it, if the origin is none; its nonzeros; its
    ties.
    """
    nonzeros, inner, ties = mark_tight(lcp, point, None)
    if nonzeros <= 1:
        return SPARSEST, nonzeros, ties
    if (knowledge == INDEPENDENT or inner == 0) and ties == 0:
        knowledge = max(knowledge, ISOLATED)
    is_searchable = len(lcp.q) <= MAX_ORDER and is_orthant(lcp.box)  # for solutions elsewhere
    return SPARSEST if knowledge == ISOLATED and not is_searchable else knowledge, nonzeros, ties


@link
def check_independence(matrix: Storage, lcp: Lcp, x: Floats) -> int:
    """INDEPENDENT if the columns of x's inner nonzeros are, UNSOLVED if they are not, and SOLVED if that
    is costly to tell.
    """
    n, count = len(x), 0
    members = np.empty(n, np.int64)
    for i in range(n):
        lower, upper = bounds(lcp.box, i)
        members[count] = i
        count += x[i] != 0.0 and not at_bound(x[i], lower, upper)
    if n * count * count > _LARGEST_ELIMINATION:
        return SOLVED
    columns = np.empty((count, n))
    for a in range(count):
        column(matrix, members[a], columns[a])
    return INDEPENDENT if smallest_pivot(columns, rough_scaling(matrix, n).rows) > SAFE_PIVOT else UNSOLVED


@link
def curvature(matrix: Storage, lcp: Lcp) -> int:
    """Which signs x'Mx takes."""
    n = len(lcp.q)
    members, factor = np.empty(n, np.uint64), np.empty((n, n))
    for i in range(n):
        members[i] = i
    block = dense_block(matrix, members)
    for i in range(n):
        if block[i, i] < 0.0:
            return NEGATIVE_DIAGONAL
    for i in range(n):
        row, idle = factor[i][:i], block[i, i] == 0.0
        for j in range(i):
            row[j] = block[i, j] + block[j, i]
            if abs(row[j]) <= _SEMIDEFINITE * abs(block[i, j]):
                row[j] = 0.0
            elif idle or block[j, j] == 0.0:
                return INDEFINITE
        pivot = 1.0 if idle else 2.0 * (1.0 + _SEMIDEFINITE) * block[i, i] - forward(factor, row)
        if not pivot > 0.0:
            return INDEFINITE
        factor[i, i] = math.sqrt(pivot)
    return MONOTONE
