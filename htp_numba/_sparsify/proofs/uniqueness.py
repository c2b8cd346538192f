"""Cheap signs that a solution may not be the only one."""

import numpy as np

from ..._compile import Code, Flags, Floats, helper, intp, kernel, link
from ..._core.attempt import Attempt
from ..._core.box import at_bound, bounds
from ..._core.knowledge import Knowledge
from ..._core.lcp import TIGHT, Lcp, Point, is_untouched, list_inner, total_cost
from ..._core.scaling import rough_scaling
from ..._linalg.lu import smallest_pivot
from ..._linalg.rows import SUBTRACT_NS_PER_ENTRY, padded, subtract, vector_start
from ..._matrix.primitives import Storage, column, dense_block
from ..._methods.enumeration.branching import MAX_ORDER


class Curvature(Code):
    """Which signs x'Mx takes."""

    MONOTONE = 0  # The solutions form one convex set.
    INDEFINITE = 1
    NEGATIVE_DIAGONAL = 2  # There are often several isolated solutions.


SAFE_PIVOT = 1e-9  # A smaller pivot, relative to its column, is no proof of independence.
# The test of independence is skipped if the rows times the columns squared exceed this.
_LARGEST_ELIMINATION = 1e8
_MAX_DEFINITENESS_NS = 1e7  # M counts as indefinite if the test needs more, as a full M of order 600 does.
_SEMIDEFINITE = 1e-9  # M + M' may fall short of definite by this share of its diagonal.


@kernel
def mark_tight(lcp: Lcp, point: Point, marks: Flags | None) -> tuple[int, int, int]:
    """Count the nonzeros, the inner ones among them, and the ties, which have w = 0 and could move.

    In a large problem, a row with a positive diagonal is no tie if neither q nor x touches it.
    """
    (x, w, scale), nonzeros, inner, ties = point, 0, 0, 0
    for i in range(len(x)):
        lower, upper = bounds(lcp.box, i)
        is_inner = x[i] != 0.0 and not at_bound(x[i], lower, upper)
        is_idle = lower == upper or (
            len(x) > MAX_ORDER and lcp.row_sizes[i] > 0.0 and is_untouched(lcp, point, i)
        )
        is_tie = not is_inner and not is_idle and abs(w[i]) <= TIGHT * scale[i]
        nonzeros, inner, ties = nonzeros + (x[i] != 0.0), inner + is_inner, ties + is_tie
        if marks is not None:
            marks[i] = is_inner or is_tie
    return nonzeros, inner, ties


def tight_variables(attempt: Attempt) -> Flags:
    """The inner nonzeros and the ties of the solution in hand."""
    marks = np.empty(attempt.problem.n, bool)
    mark_tight(attempt.problem.lcp, attempt.best.point, marks)
    return marks


@link
def classify(lcp: Lcp, point: Point, knowledge: Knowledge) -> tuple[Knowledge, int, int]:
    """Return what the ties of a solution show about it, its nonzeros and its ties.

    It must not be the origin.
    """
    nonzeros, inner, ties = mark_tight(lcp, point, None)
    if total_cost(lcp, point.x) == 0.0 if len(lcp.costs) else nonzeros <= 1:
        return Knowledge.SPARSEST, nonzeros, ties
    return (
        Knowledge.ISOLATED if (knowledge == Knowledge.REGULAR or inner == 0) and ties == 0 else knowledge,
        nonzeros,
        ties,
    )


@link
def check_independence(matrix: Storage, lcp: Lcp, x: Floats) -> Knowledge:
    """Test whether the columns of x's inner nonzeros are independent.

    Return INDEPENDENT if they are, UNSOLVED if that is in doubt, and SOLVED if the test would be costly.
    """
    n, members = len(x), np.empty(len(x), np.uint64)
    count = list_inner(lcp, x, members)
    if n * count * count > _LARGEST_ELIMINATION:
        return Knowledge.SOLVED
    columns = np.empty((count, n))
    for a in range(count):
        column(matrix, intp(members[a]), columns[a])
    return (
        Knowledge.INDEPENDENT
        if smallest_pivot(columns, rough_scaling(matrix, n).rows) > SAFE_PIVOT
        else Knowledge.UNSOLVED
    )


@helper
def _is_semidefinite(table: Floats) -> bool:
    """Eliminate in the upper triangle of a symmetric matrix, whose rows are padded."""
    cost = 0.0
    for i in range(len(table)):
        diagonal = table[i, i]
        if not diagonal >= 0.0 or cost > _MAX_DEFINITENESS_NS:
            return False
        for j in range(i + 1, len(table)):
            if table[i, j] != 0.0:
                if diagonal == 0.0:
                    return False
                first = vector_start(j)
                subtract(table[j, first:], table[i, j] / diagonal, table[i, first:])
                cost += SUBTRACT_NS_PER_ENTRY * (len(table) - first)
    return True


@link
def curvature(matrix: Storage, lcp: Lcp) -> Curvature:
    """Find out which signs x'Mx takes, from M + M'."""
    n = len(lcp.q)
    members, table = np.empty(n, np.uint64), np.zeros((n, padded(n)))
    for i in range(n):
        members[i] = i
    block = dense_block(matrix, members)
    for i in range(n):
        if block[i, i] < 0.0:
            return Curvature.NEGATIVE_DIAGONAL
        table[i, i] = 2.0 * (1.0 + _SEMIDEFINITE) * block[i, i]
        for j in range(i + 1, n):
            both = block[i, j] + block[j, i]
            table[i, j] = both if abs(both) > _SEMIDEFINITE * abs(block[i, j]) else 0.0
    for i in range(n):  # most that are not monotone show it in a minor of order 2
        for j in range(i + 1, n):
            if table[i, j] * table[i, j] > table[i, i] * table[j, j]:
                return Curvature.INDEFINITE
    return Curvature.MONOTONE if _is_semidefinite(table) else Curvature.INDEFINITE
