"""The common path of `solve`, compiled end to end: HTP on a growing set of violated rows."""

import numpy as np

from .block import FIRST_CUTOFF, solve_block
from .jit import Floats, Indices, entry, intp, leaf
from .residual import measure
from .selection import choose, row_scale, survey
from .small_finish import EXACT, FAILED, INDEPENDENT
from .storage import Storage, mirror, packed_length, product_cost, restrict
from .uniqueness import TINY_ORDER, count_support_and_ties, is_monotone

# Outcomes. SETTLED: nothing suggests a sparser solution. OPEN: something does.
GAVE_UP, PAUSED, OPEN, SETTLED = range(4)

MAX_ROUNDS = 60
_WHOLE_ORDER = 48  # up to here a second round costs more than taking every variable at once
_PAUSE_COST = 3e8


@leaf
def _gather(
    q: Floats, diagonal: Floats, tilt: Floats, x: Floats, members: Indices, unit: float, lines: Floats
) -> None:
    """The block's data, with scales that give it a unit diagonal and violations of at most 1."""
    for a in range(len(members)):
        i = intp(members[a])
        scale = row_scale(diagonal, tilt, i)
        lines[0, a], lines[1, a], lines[4, a] = q[i], diagonal[i], x[i]
        lines[2, a], lines[3, a] = scale / unit, unit / (scale * diagonal[i])


@entry()
def solve_working_sets(
    matrix: Storage,
    q: Floats,
    diagonal: Floats,
    tilt: Floats,
    x: Floats,
    w: Floats,
    scale: Floats,
    first_quota: int,
    max_members: int,
    rounds: int,
    tol: float,
    max_iter: int,
    threads: int,
) -> tuple[int, float, int, int]:
    """Improve x in place. Return the outcome, the residual, the iterations and the rounds so far.

    Each round adds `first_quota` rows, or as many as the support has. If that quota is
    `max_members`, it needs room for every violated row. On return `w`, `scale` and the residual
    are those of x, measured on `matrix` itself.
    """
    n = len(q)
    support, members = np.empty(n, np.uint64), np.empty(n, np.uint64)
    packed, scores = np.empty(packed_length(matrix, n) + n), np.empty(n)
    # A guide steers rounds in M's place while it is cheaper to read. It never judges the result.
    guide, guided = matrix, False
    nit, cost, finish, polished = 0, 0.0, INDEPENDENT, False
    outcome, fresh, residual = PAUSED, rounds == 0, np.inf
    while True:
        residual = measure(guide, q, diagonal, x, w, scale, support, packed, threads)
        violated, nonzeros, unit = survey(diagonal, tilt, x, w, scale, scores)
        needed = violated if first_quota >= max_members else intp(violated > 0)
        exact = violated == 0 and (residual <= EXACT or not fresh)
        stuck = finish == FAILED or not unit > 0.0 or (violated == 0 and not fresh)
        if residual <= tol and (exact or polished or finish == FAILED):
            outcome = OPEN
        elif stuck or rounds == MAX_ROUNDS or nit >= max_iter or nonzeros + needed > max_members:
            outcome = GAVE_UP
        elif cost <= _PAUSE_COST:
            polished = residual <= tol
            quota = first_quota if first_quota > nonzeros else nonzeros
            quota = quota if quota < max_members - nonzeros else max_members - nonzeros
            m = choose(diagonal, tilt, x, w, scale, scores[:violated], quota, n <= _WHOLE_ORDER, members)
            block, lines = restrict(matrix, members[:m]), np.empty((5, m))
            _gather(q, diagonal, tilt, x, members[:m], unit, lines)
            cutoff = 0.0 if fresh and nonzeros > 0 else FIRST_CUTOFF
            finish, iterations, spent = solve_block(
                block, lines, cutoff, support, packed, tol + EXACT, max_iter - nit, threads
            )
            for a in range(m):
                x[members[a]] = lines[4, a]
            if fresh and nonzeros == 0:
                guide, guided = mirror(matrix, block)
            nit, rounds, fresh = nit + iterations, rounds + 1, False
            cost += spent + product_cost(guide, m) + 10.0 * n
            continue
        if not guided:
            break
        guide, guided, outcome, fresh = matrix, False, PAUSED, True

    if outcome == OPEN:
        nonzeros, ties = count_support_and_ties(q, x, w, scale)
        independent = finish == INDEPENDENT and nit > 0
        unique = independent and ties == 0 and (n > TINY_ORDER or is_monotone(matrix, diagonal, members))
        if unique or nonzeros == 0 or (nonzeros == 1 and independent):
            outcome = SETTLED
    return outcome, residual, nit, rounds
