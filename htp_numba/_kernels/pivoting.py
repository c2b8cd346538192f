"""Complementary pivoting with the lexicographic rule, shared by Lemke and Lemke-Howson.

Row i of `table` gives a basic variable as table[i, -1] + table[i, :-1] @ (nonbasic variables).
Variable j is w_j, n + 1 + j is x_j, and 2 n + 1 is Lemke's artificial variable. `basis` names
the variable of each row; `places` gives each variable's row, or ~column if it is nonbasic.

Cottle, Pang and Stone, "The Linear Complementarity Problem", 1992, sections 4.4 and 4.9.
"""

import numpy as np

from .jit import Floats, Indices, entry, intp, leaf

PAUSED, COMPLEMENTARY, RAY, CYCLE = range(4)

_SMALLEST_PIVOT = 1e-12  # beside the largest entry of its column
_CANCELLED = 1e-11  # a difference this small beside its terms is zero
_TIE = 1e-10


@leaf
def _keep_least(rows: Indices, keys: Floats, count: int) -> int:
    least = np.inf
    for k in range(count):
        least = keys[k] if keys[k] < least else least
    kept = 0
    for k in range(count):
        if keys[k] <= least + _TIE * abs(least) + 1e-15:
            rows[kept] = rows[k]
            kept += 1
    return kept


@leaf
def _blocking_row(
    table: Floats, places: Indices, column: int, sign: float, preferred: int, rows: Indices, keys: Floats
) -> int:
    """The row that reaches zero first (sign -1) or becomes feasible last (sign 1); -1 if none."""
    n = len(table)
    largest = 0.0
    for i in range(n):
        largest = abs(table[i, column]) if abs(table[i, column]) > largest else largest
    count = 0
    for i in range(n):
        rate = sign * table[i, column]
        if rate > _SMALLEST_PIVOT * largest:
            value = table[i, n + 1]
            rows[count], keys[count] = i, (value if value > 0.0 or sign > 0.0 else 0.0) / rate
            count += 1
    count = _keep_least(rows, keys, count)
    for k in range(count):
        if rows[k] == preferred:
            return preferred
    for j in range(n):  # break ties as if q_j were raised by epsilon^j
        if count <= 1:
            break
        for k in range(count):
            i = rows[k]
            effect = -table[i, ~places[j]] if places[j] < 0 else np.float64(places[j] == i)
            keys[k] = effect / (sign * table[i, column])
        count = _keep_least(rows, keys, count)
    return rows[0] if count else -1


@leaf
def _exchange(table: Floats, row: int, column: int) -> None:
    pivot_row, inverse = table[row], 1.0 / table[row, column]
    for c in range(len(pivot_row)):
        pivot_row[c] *= -inverse
    pivot_row[column] = inverse
    for i in range(len(table)):
        line, factor = table[i], table[i, column]
        if i != row and factor != 0.0:
            line[column] = 0.0
            for c in range(len(line)):
                value = line[c] + factor * pivot_row[c]
                line[c] = value if abs(value) > _CANCELLED * abs(line[c]) else 0.0


@leaf
def _scrambled(variable: int) -> np.uint64:
    mixed = np.uint64(variable + 1) * np.uint64(0x9E3779B97F4A7C15)
    return (mixed ^ (mixed >> np.uint64(29))) * np.uint64(0xBF58476D1CE4E5B9)


@entry()
def follow_path(
    table: Floats, basis: Indices, places: Indices, entering: int, missing: int, openings: int, limit: int
) -> tuple[int, int, int]:
    """Pivot until a variable of index `missing` leaves the basis, `limit` times at most.

    The first `openings` pivots make the table feasible. Return the outcome, the number of
    pivots and the variable that would enter next.
    """
    n = len(table)
    rows, keys = np.empty(n, np.int64), np.empty(n)
    # Rounding can defeat the lexicographic rule. Brent's test on a hash of the basis notices.
    signature = landmark = np.uint64(0)
    for done in range(limit):
        column = ~places[entering]
        sign = 1.0 if done < openings else -1.0
        preferred = places[2 * n + 1]
        row = _blocking_row(table, places, column, sign, preferred, rows, keys)
        if row < 0:
            return RAY, done, entering
        _exchange(table, row, column)
        leaving = intp(basis[row])
        basis[row], places[entering], places[leaving] = entering, row, ~column
        if leaving % (n + 1) == missing:
            return COMPLEMENTARY, done + 1, entering
        signature ^= _scrambled(entering) ^ _scrambled(leaving)
        if signature == landmark:
            return CYCLE, done + 1, entering
        if done & (done + 1) == 0:
            landmark = signature
        entering = (leaving + n + 1) % (2 * n + 2)
    return PAUSED, limit, entering
