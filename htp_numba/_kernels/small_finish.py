"""The exact finish for supports small enough to factor in compiled code."""

import numpy as np

from .elimination import extend_factors, substitute
from .jit import Floats, Indices, intp, leaf, spliced
from .residual import measure
from .storage import Storage, dense_block

# Outcomes. DOUBTFUL is a solution whose support columns may be dependent, or that may hold noise.
FAILED, DOUBTFUL, INDEPENDENT = range(3)

MAX_SUPPORT = 1024
NOISE = 1e-11  # entries this far below the largest, in scaled units, are dropped on trial
EXACT = 1e-13  # a smaller relative violation is rounding
_MAX_SOLVES = 12
_SAFE_INVERSE_PIVOT = 1e6


@leaf
def finish_cost(count: int) -> float:
    """Nominal nanoseconds to factor a support."""
    return count * count * (4.0 + 0.06 * count)


@leaf
def _order_support(x: Floats, units: Floats, order: Indices) -> int:
    """List the support, largest first: the entries likely to leave are then the cheapest to remove."""
    count = 0
    for i in range(len(x)):
        if x[i] > 0.0:
            place = count
            while place > 0 and x[order[place - 1]] * units[i] < x[i] * units[order[place - 1]]:
                order[place] = order[place - 1]
                place -= 1
            order[place] = i
            count += 1
    return count


@leaf
def _newton_step(
    columns: Floats, q: Floats, x: Floats, order: Indices, factors: Floats, lines: Floats
) -> float:
    """Move x on its support so that w vanishes there. Return the largest scaled entry."""
    count = len(columns)
    rows, units, inverses, b = lines[0], lines[1], lines[2], lines[3][:count]
    for a in range(count):
        b[a] = q[order[a]]
    for c in range(count):
        column, value = columns[c], x[order[c]]
        for a in range(count):
            b[a] += column[a] * value
    for a in range(count):
        b[a] *= rows[a]
    substitute(factors, inverses, b)
    largest = 0.0
    for a in range(count):
        x[order[a]] -= b[a] * units[a]
        if x[order[a]] > largest * units[a]:
            largest = x[order[a]] / units[a]
    return largest


@spliced
def finish_block(
    block: Storage,
    q: Floats,
    diagonal: Floats,
    rows: Floats,
    units: Floats,
    x: Floats,
    support: Indices,
    packed: Floats,
    tol: float,
) -> tuple[int, float]:
    """Solve on x's support, in place, mending a support that is nearly right. Also return the cost."""
    m = len(q)
    order, drops = np.empty(m, np.uint64), np.empty(m, np.uint64)
    count = _order_support(x, units, order)
    room = count + count // 2 + 32
    room = room if room < m else m
    factors, lines = np.empty((2, room, room)), np.empty((6, m))
    inverses, w, scale = lines[2], lines[4], lines[5]
    for i in range(m):
        drops[i] = 0
    done, fewest, patience, cost = intp(0), m + 1, 2, 0.0
    previous = np.inf
    for _ in range(_MAX_SOLVES):
        columns = dense_block(block, order[:count]).values
        for a in range(count):
            lines[0, a], lines[1, a] = rows[order[a]], units[order[a]]
        extend_factors(columns, lines[0], lines[1], factors, inverses, done)
        cost += finish_cost(count) - finish_cost(done) + 2.0 * count * m
        largest = _newton_step(columns, q, x, order, factors, lines)
        residual = measure(block, q, diagonal, x, w, scale, support, packed, intp(1))

        kept, done, outcome = 0, count, INDEPENDENT
        for a in range(count):
            i = order[a]
            # An entry that came back after it was dropped is small, but it is not noise.
            noise = NOISE * largest * units[i]
            floor = noise if drops[i] == 0 else 0.0
            if not x[i] > floor or (inverses[a] == 0.0 and w[i] > tol * scale[i]):
                drops[i] = 1
                done = a if a < done else done
                x[i] = w[i] = 0.0
            else:
                order[kept] = i
                kept += 1
                if x[i] <= noise or not 0.0 < inverses[a] < _SAFE_INVERSE_PIVOT:
                    outcome = DOUBTFUL
        changes, count = count - kept, kept
        for j in range(m):
            if x[j] == 0.0 and w[j] < -EXACT * scale[j]:
                if count == room:
                    return FAILED, cost
                order[count] = j
                count += 1
                changes += 1

        if changes == 0:
            if residual <= 0.02 * EXACT or residual > 0.25 * previous:
                return (outcome if residual <= tol else FAILED), cost
            previous = residual
        elif changes < fewest:
            fewest = changes
        elif patience == 0:
            break
        else:
            patience -= 1
        if cost > 3e8:
            break
    return FAILED, cost
