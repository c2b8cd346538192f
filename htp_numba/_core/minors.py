"""Evidence that M is not monotone in any units: a principal minor that is negative.

Such an M may have several isolated solutions, and none that a method for monotone problems can find.
"""

import numpy as np

from .._compile import Floats, Indices, helper, link
from .._matrix.primitives import Storage, dense_block, row_terms
from .box import bounds
from .connections import term_scratch
from .lcp import Lcp, Point, load_of

_CLEARLY_NEGATIVE = 1e-2  # Rounded data does not make a minor negative by this share of its terms.
_CROWDED_ROWS = 2
_NEIGHBOURS_PER_ROW = 12  # They cost about a microsecond.
_SAFE_PIVOT = 1e-3  # Eliminating with a smaller share of its terms would amplify the errors of the data.


@helper
def _has_a_sign(lcp: Lcp, i: int) -> bool:
    """The sign of a row means nothing if its variable is free or fixed."""
    lower, upper = bounds(lcp.box, i)
    return lower < upper and (lower > -np.inf or upper < np.inf)


@helper
def _sample(lcp: Lcp, x: Floats, size: int) -> Indices:
    """Choose up to `size` variables, half from x's support and the rest evenly spaced."""
    n, members, count = len(x), np.empty(size, np.uint64), 0
    due, from_support = 0, 0
    for i in range(n):
        if count == size:
            break
        if not _has_a_sign(lcp, i):
            continue
        if x[i] != 0.0 and 2 * from_support < size:
            members[count], count, from_support = i, count + 1, from_support + 1
        elif i >= due:
            members[count], count, due = i, count + 1, i + max(1, n // size)
    return members[:count]


@link
def has_negative_minor(matrix: Storage, lcp: Lcp, x: Floats, size: int) -> bool:
    """Look at a principal block of up to this order: at its minors of order 1 and 2, and its leading ones."""
    return _shows_negative_minor(dense_block(matrix, _sample(lcp, x, size)))


@link
def has_crowded_row(matrix: Storage, lcp: Lcp, point: Point) -> bool:
    """Look for a negative minor around the rows on which a solution acts most.

    An even sample of a sparse M has few entries off its diagonal, so it would miss one.
    """
    n, (_, support, operand, terms) = len(point.x), term_scratch(matrix, point.x)
    for part in range(_CROWDED_ROWS):
        row, most = 0, 0.0
        for i in range(part * n // _CROWDED_ROWS, (part + 1) * n // _CROWDED_ROWS):
            if point.x[i] == 0.0 and point.scale[i] > most * load_of(lcp, i) and lcp.q[i] != 0.0:
                row, most = i, point.scale[i] / load_of(lcp, i)
        count = min(row_terms(matrix, point.x, support, operand, row, terms), _NEIGHBOURS_PER_ROW)
        members, kept = np.empty(count + 1, np.uint64), 0
        for k in range(count + 1):
            members[kept] = j = terms.columns[k] if k < count else row
            kept += j < n and (j != row or k == count) and _has_a_sign(lcp, j)
        if _shows_negative_minor(dense_block(matrix, members[:kept])):
            return True
    return False


@helper
def _shows_negative_minor(block: Floats) -> bool:
    order, terms = len(block), np.empty(len(block))
    for i in range(order):
        terms[i] = block[i, i]
        if terms[i] < 0.0:
            return True
        for j in range(i):
            if (1.0 - _CLEARLY_NEGATIVE) * block[i, j] * block[j, i] > block[i, i] * block[j, j]:
                return True
    for k in range(order):
        if terms[k] == 0.0:  # friction has negative minors through such multipliers, and no sparse solutions
            continue
        if block[k, k] < -_CLEARLY_NEGATIVE * terms[k]:
            return True
        if block[k, k] > _SAFE_PIVOT * terms[k]:
            for i in range(k + 1, order):
                factor = block[i, k] / block[k, k]
                if terms[i] > 0.0:
                    terms[i] += abs(factor * block[k, i])
                for j in range(k + 1, order):
                    block[i, j] -= factor * block[k, j]
    return False
