"""Evidence that M is not monotone in any units: a principal minor that is negative.

Such an M may have several isolated solutions, and none that a method for monotone problems can find.
"""

import numpy as np

from .._compile import Floats, Indices, helper, link
from .._matrix.primitives import Storage, dense_block
from .box import bounds
from .lcp import Lcp

_CLEARLY_NEGATIVE = 1e-2  # Rounded data does not make a minor negative by this share of its terms.
_SAFE_PIVOT = 1e-3  # Eliminating with a smaller share of its terms would amplify the errors of the data.


@helper
def _sample(lcp: Lcp, x: Floats, size: int) -> Indices:
    """Choose up to `size` variables, half from x's support and the rest evenly spaced.

    Free variables are left out, since the signs of their rows mean nothing.
    """
    n, members, count = len(x), np.empty(size, np.uint64), 0
    due, from_support = 0, 0
    for i in range(n):
        lower, upper = bounds(lcp.box, i)
        if count == size:
            break
        if lower == upper or (lower == -np.inf and upper == np.inf):
            continue
        if x[i] != 0.0 and 2 * from_support < size:
            members[count], count, from_support = i, count + 1, from_support + 1
        elif i >= due:
            members[count], count, due = i, count + 1, i + max(1, n // size)
    return members[:count]


@link
def has_negative_minor(matrix: Storage, lcp: Lcp, x: Floats, size: int) -> bool:
    """Look at a principal block of up to this order: at its minors of order 1 and 2, and its leading ones."""
    block = dense_block(matrix, _sample(lcp, x, size))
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
