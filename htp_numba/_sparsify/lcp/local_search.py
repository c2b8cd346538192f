"""A local search among the isolated solutions of an M that is not monotone.

A round takes some neighbouring variables out of the support, forces another in, and mends the rest. Its
result is kept if it is a solution that is no denser. It reads only the rows and columns that it touches.
"""

from typing import NamedTuple

import numpy as np

from ..._compile import Floats, Indices, helper, intp, link
from ..._core.attempt import Attempt, search_allowance
from ..._core.box import project, violation
from ..._core.budget import Work
from ..._core.knowledge import Knowledge
from ..._core.lcp import SAME_COST
from ..._core.memory import require_memory
from ..._linalg.lines import Lines, rows_of
from ..._linalg.lu import elimination_cost, solve_in_place
from ..._methods.pivoting.basis import uniform
from ..._methods.support_system import ELIMINATED_ORDER, make_exact, offer_moved

_ROUNDING = 1e-10  # in scaled units, in which the largest entry of x is 1
_FORCED_SHARE = 0.8  # of the rounds; the others only take variables out
_SIZE_CLASSES = 4  # A round takes out up to 2, 4, 8 or 16 variables.
_MAX_SCANNED_ENTRIES = 400  # in the search for them, which a long row must not make costly
_STEPS_PER_REMOVED = 3  # of the mending; most variables are replaced in one
_BASE_STEPS = 6
_MAX_EXTRA_NONZEROS = 2  # A round that gets denser by more rarely comes back.
_IDLE_ROUNDS_PER_VARIABLE = 30
_NS_PER_ENTRY = 6.0
_ROUND_BASE_NS = 1000.0
_ALLOWANCE_NS_PER_VARIABLE = 6e4  # about ten rounds, so that a large problem gets as far as a small one
# If no round leads to another solution within this much work, solutions are few.
_PROBING_BASE_NS = 2e5
_PROBING_NS_PER_ENTRY = 10.0
_BYTES_PER_ENTRY = 48.0  # of M, for its copies by rows and by columns

# The rows of `Walk.stamps`, which hold the round or the visit in which that last happened to a variable.
_TOUCHED, _BANNED, _VISITED = range(3)
# The entries of `Walk.counts`.
_ROUND, _VISIT, _TOUCHES, _READ = range(4)


class Walk(NamedTuple):
    rows: Lines
    columns: Lines
    diagonal: Floats
    lower: Floats
    upper: Floats
    x: Floats
    w: Floats
    saved: Floats  # x and w from before the round, where they have been touched
    touched: Indices  # the variables whose x or w the round has changed
    queue: Indices
    stamps: Indices
    counts: Indices
    costs: Floats  # of being nonzero, in units of the mean
    added: Floats  # Its one entry is the cost that the round has added.

    @property
    def kind(self) -> str:
        return "walk"


class WalkEnd(NamedTuple):
    rounds: int
    cost: float
    idle_rounds: int  # since the last gain
    has_moved: bool


@helper
def _move(walk: Walk, j: int, value: float) -> None:
    """Set x_j and update w. What changes for the first time in the round is saved."""
    (values, places, starts), x, w, counts, stamps = walk.columns, walk.x, walk.w, walk.counts, walk.stamps
    value = project(value if abs(value) > _ROUNDING else 0.0, walk.lower[j], walk.upper[j])
    step, saved, touched, first = value - x[j], walk.saved, walk.touched, starts[j]
    for p in range(first - 1, starts[j + 1]):
        i = j if p < first else intp(places[p])
        if stamps[_TOUCHED, i] != counts[_ROUND]:
            stamps[_TOUCHED, i], saved[0, i], saved[1, i] = counts[_ROUND], x[i], w[i]
            touched[counts[_TOUCHES]] = i
            counts[_TOUCHES] += 1
        w[i] += 0.0 if p < first else step * values[p]
    walk.added[0] += walk.costs[j] * (intp(value != 0.0) - intp(x[j] != 0.0))
    counts[_READ] += starts[j + 1] - first
    x[j] = value


@helper
def _is_inner(x: float, lower: float, upper: float) -> bool:
    return x != 0.0 and lower < x < upper


@helper
def _take_out_neighbours(walk: Walk, first: int, depth: int, most: int, offset: int) -> int:
    """Move up to `most` variables within `depth` steps of the first to the origin, the nearest first."""
    walk.counts[_VISIT] += 1
    queue, visited, visit, x = walk.queue, walk.stamps[_VISITED], walk.counts[_VISIT], walk.x
    queue[0], visited[first], head, tail, removed, scanned = first, visit, 0, 1, 0, 0
    for _ in range(depth):
        head, begin = tail, head
        for v in queue[begin:head]:
            for _, places, starts in (walk.rows, walk.columns):
                length = starts[v + 1] - starts[v]
                for k in range(length):
                    if removed == most or scanned == _MAX_SCANNED_ENTRIES:
                        break
                    i, scanned = intp(places[starts[v] + (k + offset) % length]), scanned + 1
                    if visited[i] != visit:
                        queue[tail], visited[i], tail = i, visit, tail + 1
                        if x[i] != project(0.0, walk.lower[i], walk.upper[i]):
                            _move(walk, i, 0.0)
                            removed += 1
    walk.counts[_READ] += scanned
    return removed


@helper
def _solve_around(walk: Walk, first: int) -> float:
    """Make w zero on a variable and on the inner ones that are connected to it, as far as the bounds allow.

    Return the cost, which is infinite if they are too many.
    """
    walk.counts[_VISIT] += 1
    members, visited, visit, head, tail = walk.queue, walk.stamps[_VISITED], walk.counts[_VISIT], 0, 1
    members[0], visited[first], x, lower, upper = first, visit, walk.x, walk.lower, walk.upper
    while head < tail <= ELIMINATED_ORDER:
        v, head = members[head], head + 1
        for _, places, starts in (walk.rows, walk.columns):
            walk.counts[_READ] += starts[v + 1] - starts[v]
            for i in places[starts[v] : starts[v + 1]]:
                if _is_inner(x[i], lower[i], upper[i]) and visited[i] != visit:
                    members[tail], visited[i], tail = i, visit, tail + 1
    if tail > ELIMINATED_ORDER:
        return np.inf
    if tail == 1 and walk.diagonal[first] != 0.0:
        _move(walk, first, walk.x[first] - walk.w[first] / walk.diagonal[first])
        return 0.0
    block, vectors, order = np.zeros((tail, tail)), np.empty((3, tail)), np.empty(tail, np.uint64)
    values, places, starts = walk.columns
    for a in range(tail):  # for the moment, a member's stamp is its place
        visited[members[a]], order[a] = -1 - a, a
        vectors[0, a], vectors[1, a], vectors[2, a] = 1.0, walk.w[members[a]], walk.x[members[a]]
    for a in range(tail):
        for p in range(starts[members[a]], starts[members[a] + 1]):
            if visited[places[p]] < 0:
                block[a, -1 - visited[places[p]]] = values[p]
    solve_in_place(block, order, vectors[0], vectors[1], vectors[2])
    for a in range(tail):
        visited[members[a]] = visit
        _move(walk, members[a], vectors[2, a])
    return _ROUND_BASE_NS + elimination_cost(tail)


@helper
def _next_variable(walk: Walk, offset: int) -> tuple[int, bool]:
    """Choose the variable to solve for, or -1. Also say whether any row is violated.

    An inner variable comes first. Otherwise it is the one that lowers the violation most if it alone moves
    to make its w zero. A violated row's own variable can do that only if its diagonal is positive.
    """
    rows, (values, places, starts), diagonal, lower, upper, x, w, _, touched, _, stamps, counts, _, _ = walk
    count, best, most, is_violated = counts[_TOUCHES], -1, -np.inf, False
    counts[_VISIT], counts[_READ] = counts[_VISIT] + 1, counts[_READ] + 2 * count
    for i in touched[:count]:
        if abs(w[i]) > _ROUNDING and _is_inner(x[i], lower[i], upper[i]):
            return i, True
    for k in range(count):
        row = touched[(k + offset) % count]
        if violation(x[row], w[row], lower[row], upper[row]) <= _ROUNDING:
            continue
        length, is_violated = rows.starts[row + 1] - rows.starts[row], True
        for turn in range(1 if diagonal[row] > 0.0 else min(length, _MAX_SCANNED_ENTRIES)):
            j = row if diagonal[row] > 0.0 else intp(rows.places[rows.starts[row] + (turn + offset) % length])
            if (
                diagonal[j] == 0.0
                or stamps[_BANNED, j] == counts[_ROUND]
                or stamps[_VISITED, j] == counts[_VISIT]
            ):
                continue
            step, gain = project(x[j] - w[j] / diagonal[j], lower[j], upper[j]) - x[j], 0.0
            stamps[_VISITED, j], counts[_READ] = counts[_VISIT], counts[_READ] + starts[j + 1] - starts[j]
            for p in range(starts[j], starts[j + 1]):
                i = places[p]
                gain += violation(x[i], w[i], lower[i], upper[i])
                gain -= 0.0 if i == j else violation(x[i], w[i] + step * values[p], lower[i], upper[i])
            if abs(step) > _ROUNDING and gain > most + _ROUNDING:
                best, most = j, gain
    return best, is_violated


@helper
def _make_round(walk: Walk) -> tuple[bool, float]:
    """Return whether the round has ended at a solution, and the cost of its solves."""
    number = walk.counts[_ROUND]
    j, offset = intp(uniform(intp(0), number) * len(walk.x)), intp(uniform(intp(1), number) * 2**30)
    depth, most = 1 + (offset >> 20) % 2, 2 << (offset >> 22) % _SIZE_CLASSES
    removed, cost = _take_out_neighbours(walk, j, depth, most, offset), 0.0
    if walk.x[j] != 0.0:
        _move(walk, j, 0.0)
        walk.stamps[_BANNED, j] = number
    elif uniform(intp(2), number) < _FORCED_SHARE:
        cost = _solve_around(walk, j)
    for _ in range(_BASE_STEPS + _STEPS_PER_REMOVED * removed):
        j, is_violated = _next_variable(walk, offset)
        if j < 0 or cost == np.inf or walk.added[0] > _MAX_EXTRA_NONZEROS:
            return not is_violated, cost
        before, cost = walk.x[j], cost + _solve_around(walk, j)
        if walk.x[j] == before:
            if _is_inner(before, walk.lower[j], walk.upper[j]):
                break
            walk.stamps[_BANNED, j] = number
    return False, cost


@link
def _walk(walk: Walk, idle_rounds: int, patience: int, limit: Work) -> WalkEnd:
    """Make rounds until `patience` of them in a row have gained nothing, or the limit is reached."""
    counts, rounds, cost, has_moved = walk.counts, 0, 0.0, False
    while rounds < limit.iterations and cost < limit.cost and idle_rounds < patience:
        counts[_ROUND], counts[_TOUCHES], counts[_READ], walk.added[0] = counts[_ROUND] + 1, 0, 0, 0.0
        is_solved, solving = _make_round(walk)
        is_kept = is_solved and walk.added[0] <= SAME_COST
        for i in walk.touched[: counts[_TOUCHES]]:
            if is_kept:
                has_moved |= (walk.x[i] == 0.0) != (walk.saved[0, i] == 0.0)
            else:
                walk.x[i], walk.w[i] = walk.saved[0, i], walk.saved[1, i]
        rounds, idle_rounds = rounds + 1, 0 if is_kept and walk.added[0] < -SAME_COST else idle_rounds + 1
        cost += _ROUND_BASE_NS + _NS_PER_ENTRY * counts[_READ] + (solving if solving < np.inf else 0.0)
    return WalkEnd(rounds, cost, idle_rounds, has_moved)


def _new_walk(attempt: Attempt, rows: Floats, units: Floats) -> Walk:
    problem, best, n = attempt.problem, attempt.best, attempt.problem.n
    scaled = problem.matrix.scaled(rows, units)
    M = scaled.toarray() if scaled.sparse is None else scaled.sparse
    vectors = M.diagonal().copy(), problem.lower / units, problem.upper / units, best.x / units, rows * best.w
    touched, queue = np.empty((2, n), np.intp)
    stamps, counts = np.zeros((3, n), np.intp), np.zeros(_READ + 1, np.intp)
    costs = np.ones(n) if attempt.costs is None else attempt.costs / attempt.costs[attempt.costs > 0].mean()
    walk = Walk(
        rows_of(M),
        rows_of(M.T),
        *vectors,
        np.empty((2, n)),
        touched,
        queue,
        stamps,
        counts,
        costs,
        np.zeros(1),
    )
    walk.w[violation(walk.x, walk.w, walk.lower, walk.upper) > 0] = 0.0  # which is within tol
    return walk


def run_local_search(attempt: Attempt) -> None:
    problem, matrix, effort = attempt.problem, attempt.problem.matrix, attempt.effort
    require_memory(_BYTES_PER_ENTRY * matrix.entries, "the local search")
    rows, units = attempt.balanced_scaling
    size = np.abs(attempt.best.x / units).max()
    walk, units = _new_walk(attempt, rows / size, units * size), units * size
    patience, idle_rounds, cost = int(effort * _IDLE_ROUNDS_PER_VARIABLE * problem.n), 0, 0.0
    allowance, before = effort * (_PROBING_BASE_NS + _PROBING_NS_PER_ENTRY * matrix.entries), attempt.record
    while cost < allowance and idle_rounds < patience:
        limit = attempt.budget.next_slice()
        end = _walk(walk, idle_rounds, patience, Work(limit.iterations, min(limit.cost, allowance - cost)))
        attempt.budget.spend(end.rounds)
        cost, idle_rounds = cost + end.cost, end.idle_rounds
        if end.has_moved:
            allowance = search_allowance(matrix, effort) + effort * _ALLOWANCE_NS_PER_VARIABLE * problem.n
        if attempt.cost_of(walk.x) < attempt.record:
            x = np.where(walk.x == walk.upper, problem.upper, walk.x * units)
            offer_moved(attempt, np.where(walk.x == walk.lower, problem.lower, x), Knowledge.SOLVED)
    if attempt.record < before:
        make_exact(attempt)
