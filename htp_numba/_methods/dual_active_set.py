"""The dual active set method for a small QP with a definite P (Goldfarb and Idnani, 1983).

M is [[P, C'], [-C, 0]], with P = L L'. The multipliers solve a problem with the matrix C P^-1 C', to which
`active_set` is applied. Only the rows of C L'^-1 that it asks for are formed. Each bound on x is one more row
of C: the upper bound has the index of its variable, and the lower bounds follow M's last row.
"""

import math

import numpy as np

from .._compile import Floats, helper, intp, link
from .._core.box import Box, bounds
from .._core.lcp import Lcp, Point, copy_vector, new_point
from .._linalg.cholesky import backward, forward
from .._matrix.base import Operand
from .._matrix.csr import Csr, extent
from .._matrix.primitives import new_operand, product_rows
from .active_set import ActiveSetEnd, State, free_variable, most_violated

_SAFE_PIVOT = 1e-10  # A pivot above this share of its diagonal entry shows that P is definite.
_TALL_ROWS_PER_VARIABLE = 8  # From here on a run in vain costs little, so smaller pivots are raised.
_STEPS_PER_VARIABLE = 5  # At most n constraints are active, and few of them ever leave again.


@link
def factor_objective(matrix: Csr, factor: Floats) -> bool:
    """Write L to an array of zeros. Say whether P is definite, or semidefinite in a tall program."""
    n = len(factor)
    least = -_SAFE_PIVOT if len(matrix.indptr) > _TALL_ROWS_PER_VARIABLE * n else _SAFE_PIVOT
    for i in range(n):
        row = factor[i]
        for p in range(*extent(matrix, i)):
            if intp(matrix.indices[p]) <= i:
                row[matrix.indices[p]] += matrix.data[p]
        pivot = row[i] - forward(factor, row[:i])
        if not (row[i] > 0.0 and pivot > least * row[i]):
            return False
        row[i] = math.sqrt(max(pivot, _SAFE_PIVOT * row[i]))
    return True


@helper
def _fill_dual(matrix: Csr, lcp: Lcp, n: int, dual: Lcp, weights: Floats) -> None:
    """The weights turn violations into distances, in the units that give P a unit diagonal."""
    order, (q, (floor, ceiling), _, _, _) = len(lcp.q), dual
    for i in range(n):
        lower, upper = bounds(lcp.box, i)
        q[i], floor[i], ceiling[i] = (upper, 0.0, np.inf) if upper < np.inf else (0.0, 0.0, 0.0)
        k = order + i
        q[k], floor[k], ceiling[k] = (lower, -np.inf, 0.0) if lower > -np.inf else (0.0, 0.0, 0.0)
        weights[i] = weights[k] = math.sqrt(lcp.row_sizes[i])
    for i in range(n, order):
        q[i], (floor[i], ceiling[i]), length = lcp.q[i], bounds(lcp.box, i), 0.0
        for p in range(*extent(matrix, i)):
            length += matrix.data[p] ** 2 / lcp.row_sizes[matrix.indices[p]]
        weights[i] = 1.0 / math.sqrt(length) if length > 0.0 else 0.0


@helper
def _fill_products(matrix: Csr, x: Floats, operand: Operand, dual: Point) -> None:
    """Write -C x to w, and the magnitudes of its terms to the scale."""
    (_, w, scale), n, order = dual, len(x), len(dual.w) - len(x)
    for i in range(n):
        w[i] = w[order + i] = -x[i]
        scale[i] = scale[order + i] = abs(x[i])
    product_rows(matrix, x, operand, n, n, w[n:order], scale[n:order])


@helper
def _fill_row(matrix: Csr, factor: Floats, j: int, row: Floats) -> float:
    """Write row j of C L'^-1, and return its squared length."""
    n, order = len(row), len(matrix.indptr) - 1
    for i in range(n):
        row[i] = i in (j, j - order)
    if n <= j < order:
        for p in range(*extent(matrix, j)):
            row[matrix.indices[p]] -= matrix.data[p]
    return forward(factor, row)


@link
def solve_by_multipliers(matrix: Csr, lcp: Lcp, factor: Floats, out: Floats, max_steps: int) -> int:
    """Write x and the multipliers to `out`, and return the steps. Only `measure` can tell the outcome."""
    n, order, size = len(factor), len(out), len(out) + len(factor)
    x, linear, rows, vectors = out[:n], np.empty(n), np.empty((size, n)), np.zeros((8, size))
    dual, point = (
        Lcp(vectors[0], Box(vectors[1], vectors[2]), vectors[3], 0.0, lcp.costs[:0]),
        new_point(size),
    )
    members, entries, spare = np.empty(n + 2, np.int64), vectors[7], np.empty((3, n + 2))
    state = State(members, vectors[4], vectors[5], vectors[6], np.empty((n + 2, n + 2)))
    _fill_dual(matrix, lcp, n, dual, state.weights)
    for k in range(size):
        point.x[k], state.priority[k] = 0.0, state.weights[k]
    for i in range(n):
        linear[i] = lcp.q[i]
    forward(factor, linear)
    outcome, count, steps, operand = ActiveSetEnd.PAUSED, intp(0), 0, new_operand(matrix, n)
    while True:
        for i in range(n):
            x[i] = -linear[i]
        for k in members[:count]:
            for i in range(n):
                x[i] -= point.x[k] * rows[k, i]
        backward(factor, x)
        _fill_products(matrix, x, operand, point)
        j = most_violated(dual, point, state.priority)
        if (
            j < 0
            or outcome != ActiveSetEnd.PAUSED
            or count > n
            or steps >= min(max_steps, _STEPS_PER_VARIABLE * n + 1)
        ):
            break
        state.units[j] = 1.0 / math.sqrt(_fill_row(matrix, factor, j, rows[j]))
        members[count], steps = j, steps + 1
        for k in members[: count + 1]:
            product = 0.0
            for i in range(n):
                product += rows[k, i] * rows[j, i]
            entries[k] = product
        outcome, count = free_variable(dual, point, state, count, entries, spare)
    for i in range(n):
        lower, upper = bounds(lcp.box, i)
        x[i] = upper if point.x[i] != 0.0 else lower if point.x[order + i] != 0.0 else x[i]
    copy_vector(point.x[n:order], out[n:])
    return steps
