"""Least squares within bounds by an active set method that updates one QR factorisation.

Lawson and Hanson, "Solving Least Squares Problems", 1974, chapter 23, with bounds on both sides. The columns
and the target should have lengths of about 1. The last equation may be required to hold exactly.
"""

import math
from typing import NamedTuple

import numpy as np

from .._compile import Floats, Indices, helper, intp, link
from .._core.lcp import EPS

# The last two columns of a tableau. EXACT_ROW starts as the unit vector of an exact equation, or as zero.
REMAINDER, EXACT_ROW = -2, -1

# A column this far from the span of the free ones is freed without more tests. Nearer ones would make x huge.
_CLEARLY_INDEPENDENT = 1e-3
_ROUNDING = 4 * EPS  # A smaller share of the terms of a sum is its rounding error.
_PASS_NS_PER_ENTRY = 0.3
_STEP_BASE_NS = 200.0
_MAX_STEPS_PER_COLUMN = 30  # More steps mean that rounding has caused a cycle.


class Tableau(NamedTuple):
    """`entries` is Q' times the columns, b - A x, and EXACT_ROW. The `free` columns form a triangle there."""

    entries: Floats
    free: Indices
    x: Floats
    lower: Floats
    upper: Floats

    @property
    def kind(self) -> str:
        return "tableau"


class FitProgress(NamedTuple):
    rank: int  # the number of free columns
    tried: int  # the columns that have had their chance to be free from the start
    steps: int
    cost: float
    is_done: bool


@helper
def new_progress() -> FitProgress:
    return FitProgress(intp(0), intp(0), intp(0), 0.0, False)


@helper
def length_below(entries: Floats, top: int, column: int) -> float:
    square = 0.0
    for i in range(top, len(entries)):
        square += entries[i, column] ** 2
    return math.sqrt(square)


@helper
def reflect(entries: Floats, top: int, column: int, work: Floats) -> float:
    """Make the column zero below row `top` by a Householder reflection of all columns. Return the cost."""
    width, first, below = entries.shape[1], entries[top, column], length_below(entries, top + 1, column)
    if below == 0.0:
        return float(len(entries))
    diagonal, rows = -math.copysign(math.sqrt(first * first + below * below), first), 0
    entries[top, column] = first - diagonal
    for j in range(width):
        work[j] = 0.0
    for i in range(top, len(entries)):
        factor, row = entries[i, column], entries[i]
        if factor != 0.0:
            rows += 1
            for j in range(width):
                work[j] += factor * row[j]
    for i in range(top, len(entries)):
        factor, row = entries[i, column] / (diagonal * (first - diagonal)), entries[i]
        if factor != 0.0:
            for j in range(width):
                row[j] += factor * work[j]
        row[column] = 0.0
    entries[top, column] = diagonal
    return 2 * _PASS_NS_PER_ENTRY * rows * width + _STEP_BASE_NS


@helper
def _hold(tableau: Tableau, rank: int, place: int) -> None:
    """Take a column out of the triangle, and mend that by Givens rotations."""
    entries, free = tableau.entries, tableau.free
    for i in range(place, rank - 1):
        free[i] = column = free[i + 1]
        above, below = entries[i], entries[i + 1]
        length = math.sqrt(above[column] ** 2 + below[column] ** 2)
        cosine, sine = above[column] / length, below[column] / length
        for j in range(len(above)):
            above[j], below[j] = cosine * above[j] + sine * below[j], cosine * below[j] - sine * above[j]
        below[column] = 0.0


@helper
def _solve_triangle(tableau: Tableau, rank: int, column: int, shift: float, out: Floats) -> float:
    """Express a column plus `shift` times EXACT_ROW by the free ones. Return the sum of the magnitudes."""
    size = 0.0
    for i in range(rank - 1, -1, -1):
        row = tableau.entries[i]
        value = row[column] + shift * row[EXACT_ROW]
        for later in range(i + 1, rank):
            value -= row[tableau.free[later]] * out[later]
        out[i] = value / row[tableau.free[i]]
        size += abs(out[i])
    return size


@helper
def _multiplier(entries: Floats, rank: int) -> float:
    """Find the shift of the exact equation's right side with which a step leaves its left side as it is."""
    overlap, square = 0.0, 0.0
    for i in range(rank):
        overlap += entries[i, EXACT_ROW] * entries[i, REMAINDER]
        square += entries[i, EXACT_ROW] ** 2
    return -overlap / square if square > 0.0 else 0.0


@helper
def _step(tableau: Tableau, rank: int, shift: float, step: Floats) -> int:
    """Move towards the best fit by the free columns. Return the place of one that blocks, or `rank`."""
    entries, free, x, lower, upper = tableau
    _solve_triangle(tableau, rank, intp(REMAINDER), shift, step)
    length, blocked = 1.0, rank
    for place in range(rank):
        j = free[place]
        room = (upper[j] if step[place] > 0.0 else lower[j]) - x[j]
        if abs(room) < length * abs(step[place]):
            length, blocked = abs(room / step[place]), place
    for place in range(rank):
        j = free[place]
        x[j] = min(max(x[j] + length * step[place], lower[j]), upper[j])
        entries[place, REMAINDER] -= length * (entries[place, REMAINDER] + shift * entries[place, EXACT_ROW])
        if place == blocked:
            x[j] = upper[j] if step[place] > 0.0 else lower[j]
    return blocked


@helper
def _most_helpful(tableau: Tableau, rank: int, shift: float, slopes: Floats, work: Floats) -> int:
    """Find the steepest column that would lower the misfit beyond rounding, or return their number."""
    (entries, _, x, lower, upper), n, square = tableau, len(tableau.x), 0.0
    for j in range(n):
        slopes[j] = 0.0
    for i in range(rank, len(entries)):
        row, left = entries[i], entries[i, REMAINDER] + shift * entries[i, EXACT_ROW]
        square += left * left
        for j in range(n):
            slopes[j] += left * row[j]
    while square > _ROUNDING**2:
        best, steepest = n, _ROUNDING * math.sqrt(square)
        for j in range(n):
            if abs(slopes[j]) > steepest and x[j] != (upper[j] if slopes[j] > 0.0 else lower[j]):
                best, steepest = j, abs(slopes[j])
        if best == n:
            break
        outside = length_below(entries, rank, best)
        terms = (
            1.0 if outside > _CLEARLY_INDEPENDENT else 1.0 + _solve_triangle(tableau, rank, best, 0.0, work)
        )
        if outside > 2 * _ROUNDING * terms and steepest > _ROUNDING * outside:
            return best
        slopes[best] = 0.0
    return n


@link
def fit_within_bounds(tableau: Tableau, progress: FitProgress, max_cost: float) -> FitProgress:
    """Improve an x that meets the bounds and the exact equation, for a slice of work."""
    (entries, free, x, lower, upper), (rank, tried, steps, _, is_done) = tableau, progress
    (m, width), n, cost = entries.shape, len(x), 0.0
    work, slopes = np.empty(width), np.empty(n)
    has_exact_row = length_below(entries, intp(0), intp(EXACT_ROW)) > 0.0
    while not is_done and cost < max_cost:
        entering = n
        if tried < n:  # most members of a support end between their bounds
            is_likely = lower[tried] < upper[tried] and (n <= m or lower[tried] < x[tried] < upper[tried])
            if is_likely and length_below(entries, rank, tried) > _CLEARLY_INDEPENDENT:
                entering = tried
            tried += 1
        else:
            shift, steps = _multiplier(entries, rank), steps + 1
            cost += _STEP_BASE_NS + _PASS_NS_PER_ENTRY * (m * width + rank * rank)
            blocked = rank if has_exact_row and rank == 1 else _step(tableau, rank, shift, work)
            if blocked < rank:
                _hold(tableau, rank, blocked)
                rank -= 1
            else:
                entering = _most_helpful(tableau, rank, shift, slopes, work)
                is_done = entering == n or steps > _MAX_STEPS_PER_COLUMN * n
        if entering < n and not is_done:
            cost += reflect(entries, rank, entering, work)
            free[rank], rank = entering, rank + 1
    return FitProgress(rank, tried, steps, cost, is_done)
