"""Rounding residue in the caller's q, which no x should have to make up for."""

import numpy as np

from .._compile import Floats, kernel, link, usable_threads
from .._matrix.primitives import Storage, balance, has_terms, inner_rows, multiply, new_operand, row_terms
from .box import bounds, violation
from .connections import term_scratch
from .lcp import NEGLIGIBLE, Lcp, Point, new_point
from .origin import move_to_origin

# An entry of q may be residue if it is below this share of the largest violation at the origin.
RESIDUE = 1e-14
_ONE_SIGN = 1.0 - 1e-14  # Terms whose sum is this share of their magnitudes may all have one sign.
_LARGE = 1e-3  # The units are derived from the entries of q above this share of the largest violation.
_MAX_SWEEPS = 12  # Each carries the size of the loads one row further.
_LEAST_SWEEPS = 2
_STAGNANT = 0.95  # Later sweeps end once this share of the rows stays unreached, as along a decaying q.


@link
def survey(lcp: Lcp) -> tuple[bool, bool, bool]:
    """Say whether q is finite, whether `excuse_residue` may have work, and whether M's diagonal suits HTP."""
    largest, least, zero, is_shifted, suits_htp = 0.0, np.inf, 0.0, False, True
    for i in range(len(lcp.q)):
        (lower, upper), size = bounds(lcp.box, i), abs(lcp.q[i])
        miss = violation(0.0, lcp.q[i], lower, upper)
        largest, least = miss if miss > largest else largest, size if 0.0 < size < least else least
        zero += 0.0 * lcp.q[i]
        is_shifted |= lower > 0.0 or upper < 0.0
        suits_htp &= lcp.row_sizes[i] >= 0.0
    return zero == 0.0, is_shifted or least <= RESIDUE * largest, suits_htp


@link
def excuse_residue(matrix: Storage, lcp: Lcp) -> int:
    """Change q by no more than its residue. Count the rows."""
    n, has_entries = len(lcp.q), has_terms(matrix) and inner_rows(matrix) == 0
    origin = new_point(n)
    move_to_origin(lcp, origin.x)
    multiply(matrix, origin.x, new_operand(matrix, n), origin.w, origin.scale, usable_threads())
    largest, has_tiny_q, has_tiny_violation = _find_residue(lcp, origin)
    count = _clear(matrix, lcp, largest) if has_tiny_q and has_entries else 0
    if has_tiny_violation:
        inward, either = new_point(n), new_point(n)
        _directions(lcp, origin.x, inward.x, either.x)
        for probe in (inward, either):
            multiply(matrix, probe.x, new_operand(matrix, n), probe.w, probe.scale, usable_threads())
        if has_entries:
            _mark_mixed_signs(matrix, inward, either.scale)
        count += _ease_unmeetable_rows(lcp, origin, inward, either.scale, RESIDUE * largest)
    return count


@kernel
def _directions(lcp: Lcp, origin: Floats, inward: Floats, either: Floats) -> None:
    """The one way in which a variable can leave the origin, or a mark that it has both."""
    for i in range(len(origin)):
        lower, upper = bounds(lcp.box, i)
        rises, falls = np.float64(origin[i] < upper), np.float64(origin[i] > lower)
        inward[i], either[i] = rises - falls, rises * falls


@kernel
def _find_residue(lcp: Lcp, origin: Point) -> tuple[float, bool, bool]:
    """The largest violation, and whether two things are tiny beside it.

    These are an entry of q, and a violation in a row without a positive diagonal.
    """
    largest, least_q, least_miss = 0.0, np.inf, np.inf
    for i in range(len(lcp.q)):
        miss, size = violation(origin.x[i], origin.w[i] + lcp.q[i], *bounds(lcp.box, i)), abs(lcp.q[i])
        largest, least_q = max(largest, miss), size if 0.0 < size < least_q else least_q
        least_miss = miss if 0.0 < miss < least_miss and not lcp.row_sizes[i] > 0.0 else least_miss
    return largest, least_q <= RESIDUE * largest, least_miss <= RESIDUE * largest


@kernel
def _clear(matrix: Storage, lcp: Lcp, largest: float) -> int:
    """Set to zero the entries of q that are tiny also in the units which M gives their row.

    So a row that is merely in small units keeps its entry, and so does one that has no variable but its own.
    """
    n, count, residue = len(lcp.q), 0, RESIDUE * largest
    rows, units, sums = np.empty(n), np.zeros(n), np.empty(n)
    for i in range(n):
        rows[i] = 1.0 / min(abs(lcp.q[i]), largest) if abs(lcp.q[i]) > _LARGE * largest else 0.0
    unknown = 2 * n
    for sweep in range(_MAX_SWEEPS):
        before, unknown = unknown, 0
        for i in range(n):
            sums[i], unknown = 0.0, unknown + (rows[i] == 0.0 and 0.0 < abs(lcp.q[i]) <= residue)
        if unknown == 0 or (sweep > _LEAST_SWEEPS and unknown > _STAGNANT * before):
            break
        balance(matrix, rows, units, sums)
    _, support, operand, terms = term_scratch(matrix, units)
    for i in range(n):
        if 0.0 < abs(lcp.q[i]) <= residue and 0.0 < rows[i] * abs(lcp.q[i]) <= NEGLIGIBLE:
            is_coupled = row_terms(matrix, units, support, operand, i, terms) > 1 or terms.columns[0] != i
            lcp.q[i], count = 0.0 if is_coupled else lcp.q[i], count + is_coupled
    return count


@kernel
def _mark_mixed_signs(matrix: Storage, inward: Point, marks: Floats) -> None:
    """A term of the other sign may be too small to show in the row's sum."""
    _, support, operand, terms = term_scratch(matrix, inward.x)
    for i in range(len(marks)):
        if abs(inward.w[i]) >= _ONE_SIGN * inward.scale[i]:
            for k in range(row_terms(matrix, inward.x, support, operand, i, terms)):
                marks[i] += (terms.values[k] > 0.0) != (inward.w[i] > 0.0)


@kernel
def _ease_unmeetable_rows(
    lcp: Lcp, origin: Point, inward: Point, has_both_signs: Floats, residue: float
) -> int:
    """A row that no x can meet is excused up to the residue, unless its violation is due to the bounds."""
    count = 0
    for i in range(len(lcp.q)):
        (lower, upper), w = bounds(lcp.box, i), origin.w[i] + lcp.q[i]
        sign = 1.0 if w < 0.0 else -1.0  # the way in which w must move
        is_unbounded = upper == np.inf if w < 0.0 else lower == -np.inf
        only_worsens = has_both_signs[i] == 0.0 and -sign * inward.w[i] >= _ONE_SIGN * inward.scale[i]
        if (
            is_unbounded
            and only_worsens
            and 0.0 < abs(w) <= min(residue, abs(lcp.q[i]) + RESIDUE * origin.scale[i])
        ):
            # If q is no residue itself, the row has a scale of its own, and gets only what it lacks.
            room = residue if abs(lcp.q[i]) <= residue else abs(w) + RESIDUE * abs(lcp.q[i])
            lcp.q[i] += -w if lower == -np.inf and upper == np.inf else sign * min(room, residue)
            count += 1
    return count
