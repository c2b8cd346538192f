"""The plain fit for an A with clearly independent columns, which has one minimiser and needs no search.

One Cholesky triangle of A'A serves all right sides. Each x is corrected on A itself, and verified there.
"""

import math
from typing import NamedTuple

import numpy as np

from .._compile import Floats, Indices, helper, intp, link, read_only
from .._core.box import Box, bounds, project, violation
from .._core.budget import SLICE_COST, Budget
from .._core.lcp import EPS
from .._linalg.bounded_fit import REMAINDER, Tableau, fit_within_bounds, new_progress

_MAX_COLUMNS = 512  # A larger triangle would take too long without a look at the clock.
_LEAST_EIGENVALUE = 1e-7  # of A'A, for columns of length 1; one correction then gives all digits
_SAFE_SQUARES = 1e-280, 1e280  # A sum of squares between these has neither overflowed nor lost digits.
# An entry counts as rounding error if it adds less to A x than this share of its terms.
_NEGLIGIBLE_ENTRY = EPS / _LEAST_EIGENVALUE
_GRAM_NS_PER_MULTIPLY_ADD = 0.03
_FIT_NS_PER_ENTRY = 3.0  # of A
_FIT_NS_PER_CUBED_COLUMNS = 0.3
MISFIT, RESIDUAL, STEPS = range(3)  # the columns of `Fits.figures`


class Fits(NamedTuple):
    """A row for each right side. The residual of one that was not verified is infinite."""

    x: Floats
    w: Floats
    figures: Floats


class _Factored(NamedTuple):
    A: Floats
    triangle: Floats  # R, with R'R = A'A for columns of length 1
    lengths: Floats
    box: Box
    tol: float

    @property
    def kind(self) -> str:
        return "factored"


@helper
def _factor(gram: Floats, lengths: Floats, shift: float, R: Floats) -> bool:
    for i in range(len(gram)):
        row = R[i, i:]
        for j in range(len(row)):
            row[j] = gram[i, i + j] / (lengths[i] * lengths[i + j])
        row[0] -= shift
        for k in range(i):
            above, factor = R[k, i:], R[k, i]
            for j in range(len(row)):
                row[j] -= factor * above[j]
        if not row[0] > 0.0:
            return False
        pivot = math.sqrt(row[0])
        for j in range(len(row)):
            row[j] /= pivot
    return True


@link
def _prepare(system: _Factored, gram: Floats) -> bool:
    """Say whether the least eigenvalue is large enough. That is so if A'A less it can be factored."""
    for j in range(len(gram)):
        if not _SAFE_SQUARES[0] < gram[j, j] < _SAFE_SQUARES[1]:
            return False
        system.lengths[j] = math.sqrt(gram[j, j])
    for shift in _LEAST_EIGENVALUE, 0.0:  # noqa: SIM110 (Numba has no generators)
        if not _factor(gram, system.lengths, shift, system.triangle):
            return False
    return True


@helper
def _gradient(A: Floats, b: Floats, x: Floats, w: Floats) -> float:
    """Write A'(A x - b), and return the squared misfit."""
    square = 0.0
    for j in range(len(w)):
        w[j] = 0.0
    for i in range(len(A)):
        row, error = A[i], -b[i]
        for j in range(len(x)):
            error += row[j] * x[j]
        for j in range(len(x)):
            w[j] += error * row[j]
        square += error * error
    return square


@helper
def _improve(system: _Factored, tableau: Tableau, size: float, x: Floats, w: Floats, is_first: bool) -> int:
    """Minimise from x, whose gradient is w. The correction moves only the variables between their bounds."""
    R, lengths, (entries, _, scaled, lower, upper) = system.triangle, system.lengths, tableau
    n, terms = len(x), 1.0
    for i in range(n):
        entries[i, REMAINDER], scaled[i] = -w[i] / (lengths[i] * size), x[i] * lengths[i] / size
        terms += abs(scaled[i])
    for i in range(n):
        entries[i, REMAINDER] /= R[i, i]
        for j in range(n):
            entries[i, j] = R[i, j]
        for j in range(i + 1, n):
            entries[j, REMAINDER] -= R[i, j] * entries[i, REMAINDER]
        low, high = bounds(system.box, i)
        lower[i], upper[i] = low * lengths[i] / size, high * lengths[i] / size
        if not is_first and (x[i] == low or x[i] == high or scaled[i] == 0.0):
            lower[i] = upper[i] = scaled[i]
    steps = fit_within_bounds(tableau, new_progress(), np.inf).steps
    for i in range(n):
        low, high = bounds(system.box, i)
        if lower[i] < upper[i]:
            value = scaled[i] * size / lengths[i] if abs(scaled[i]) > _NEGLIGIBLE_ENTRY * terms else 0.0
            x[i] = (
                low if scaled[i] == lower[i] else high if scaled[i] == upper[i] else project(value, low, high)
            )
    return steps


@link
def _fit_each(system: _Factored, targets: Floats, fits: Fits) -> None:
    A, lengths, n = system.A, system.lengths, len(system.lengths)
    free: Indices = np.empty(n, np.intp)
    tableau = Tableau(np.zeros((n, n + 2)), free, np.empty(n), np.empty(n), np.empty(n))
    for k in range(len(targets)):
        b, x, w, figures, steps, slopes = targets[k], fits.x[k], fits.w[k], fits.figures[k], intp(0), 0.0
        for j in range(n):
            x[j] = project(0.0, *bounds(system.box, j))
        square = _gradient(A, b, x, w)
        if not _SAFE_SQUARES[0] < square < _SAFE_SQUARES[1]:
            figures[RESIDUAL] = np.inf
            continue
        size = math.sqrt(square)
        for turn in range(2):
            steps += _improve(system, tableau, size, x, w, turn == 0)
            square = _gradient(A, b, x, w)
        for j in range(n):
            slopes += (violation(x[j], w[j], *bounds(system.box, j)) / (lengths[j] * size)) ** 2
        # A x is at most |slopes| / (A's least singular value) from that of the minimiser.
        is_verified = slopes <= system.tol**2 * _LEAST_EIGENVALUE
        figures[MISFIT], figures[STEPS] = math.sqrt(square), steps
        figures[RESIDUAL] = math.sqrt(slopes) if is_verified else np.inf


def only_minimisers(A: Floats, targets: Floats, box: Box, tol: float, budget: Budget) -> Fits | None:
    """Fit each row of `targets`. Return None if A does not suit, as also if it is not finite."""
    (m, n), k = A.shape, len(targets)
    if not 0 < n <= min(m, _MAX_COLUMNS) or budget.max_iter < 4 * n or budget.seconds_left <= 0:
        return None
    if budget.has_time_limit and not budget.can_pay(_GRAM_NS_PER_MULTIPLY_ADD * m * n * n):
        return None
    system = _Factored(read_only(np.ascontiguousarray(A)), np.zeros((n, n)), np.empty(n), box, tol)
    with np.errstate(all="ignore"):
        gram = A.T.dot(A)
    if not _prepare(system, gram):
        return None
    fits = Fits(np.empty((k, n)), np.empty((k, n)), np.empty((k, 3)))
    length = 1 + int(SLICE_COST / (_FIT_NS_PER_ENTRY * m * n + _FIT_NS_PER_CUBED_COLUMNS * n**3))
    if k <= length:
        _fit_each(system, targets, fits)
        return fits
    fits.figures[:, RESIDUAL] = np.inf
    for first in range(0, k, length):
        if budget.seconds_left > 0:
            rows = slice(first, first + length)
            _fit_each(system, targets[rows], Fits(*(each[rows] for each in fits)))
    return fits
