"""From any point to a vertex, and from vertex to vertex by simulated annealing."""

import math

import numpy as np

from ..._compile import Floats, helper, intp, link
from ..._core.lcp import copy_vector
from ..._methods.pivoting.basis import uniform
from .tableau import (
    SAFE_PIVOT_SHARE,
    SAME_SHARE,
    Edge,
    Tableau,
    cost_of,
    edge_of,
    is_resting,
    move,
    pivot,
    pivot_cost,
)

# A loss of d lowers the chance of a move by exp(-d / t). t falls between these shares of a typical cost.
_FIRST_TEMPERATURE_SHARE, _LAST_TEMPERATURE_SHARE = 0.3, 0.1
_REACH_FACTOR = 1e6  # times the largest entry of the start; beyond that, its digits would be lost
_CHOICE_NS_PER_PAIR = 1.0


@helper
def _best_step(
    tableau: Tableau, edge: Edge, reach: float, stops: Floats, chance: float
) -> tuple[float, float, int]:
    """Choose among the ends of the edge and the steps that make a variable zero. `chance` breaks ties.

    Return the step, which is 0 if there is none, the cost that it saves, and the number of candidates.
    """
    steps, savings, count, loss = stops[0], stops[1], 2, 0.0
    steps[0], steps[1], savings[0], savings[1] = edge.down, edge.up, 0.0, 0.0
    lowest, highest = (1.0 + SAME_SHARE) * edge.down, (1.0 + SAME_SHARE) * edge.up
    for k in range(-1, edge.length):
        v = tableau.nonbasic[edge.column] if k < 0 else tableau.basic[tableau.moving[k]]
        step = -tableau.y[v] / (1.0 if k < 0 else tableau.entries[tableau.moving[k], edge.column])
        if step == 0.0:
            loss += tableau.costs[v]
        elif lowest <= step <= highest and tableau.costs[v] > 0.0:
            steps[count], savings[count], count = step, tableau.costs[v], count + 1
    best, most, first = 0.0, -1.0, intp(chance * count)
    for turn in range(count):
        step, saved = steps[first + turn if first + turn < count else first + turn - count], 0.0
        if step != 0.0 and abs(step) * edge.largest < reach:
            for k in range(2, count):
                saved += savings[k] if abs(steps[k] - step) <= SAME_SHARE * abs(step) else 0.0
            best, most = (step, saved) if saved > most else (best, most)
    return best, most - loss, count


@helper
def _resting_row(tableau: Tableau, edge: Edge, chance: float) -> int:
    """Choose a row of the edge whose variable is at zero or at a bound, and that is a safe pivot; or -1."""
    first = intp(chance * edge.length)
    for turn in range(edge.length):
        i = tableau.moving[first + turn if first + turn < edge.length else first + turn - edge.length]
        is_safe = abs(tableau.entries[i, edge.column]) >= SAFE_PIVOT_SHARE * edge.largest
        if is_safe and is_resting(tableau, tableau.basic[i]):
            return i
    return -1


@helper
def _enter(tableau: Tableau, edge: Edge, chance: float) -> float:
    """Make the edge's variable basic in the place of one that rests, if there is one. Return the cost."""
    row = _resting_row(tableau, edge, chance)
    return pivot(tableau, edge, row) if row >= 0 else 0.0


@helper
def _reach(tableau: Tableau) -> float:
    largest = 0.0
    for v in range(len(tableau.y)):
        largest = abs(tableau.y[v]) if abs(tableau.y[v]) > largest else largest
    return _REACH_FACTOR * largest


@helper
def is_at_vertex(tableau: Tableau) -> bool:
    for v in tableau.nonbasic:  # noqa: SIM110 (Numba has no generators)
        if not is_resting(tableau, v):
            return False
    return True


@link
def go_to_vertex(tableau: Tableau, max_cost: float) -> float:
    """Bring each nonbasic variable to rest or into the basis, without a loss. Return the cost."""
    stops, reach, cost = np.empty((2, len(tableau.basic) + 3)), _reach(tableau), 0.0
    for j in range(len(tableau.nonbasic)):
        if cost < max_cost and not is_resting(tableau, tableau.nonbasic[j]):
            edge, chance = edge_of(tableau, j), uniform(intp(0), j)
            if _resting_row(tableau, edge, chance) < 0:
                step, saved, _ = _best_step(tableau, edge, reach, stops, chance)
                move(tableau, edge, step if saved >= 0.0 else 0.0)
            cost += edge.cost + (
                0.0 if is_resting(tableau, tableau.nonbasic[j]) else _enter(tableau, edge, chance)
            )
    copy_vector(tableau.y, tableau.best)
    return cost


@link
def walk(tableau: Tableau, seed: int, rounds: float, max_cost: float) -> float:
    """Try random edges until the rounds or the work run out, and note the best vertex. Return the cost."""
    stops, reach, y, cost = np.empty((2, len(tableau.basic) + 3)), _reach(tableau), tableau.y, 0.0
    present = record = cost_of(y, tableau.costs)
    counted, number, progress = 0, 0, 0.0
    for v in range(len(y)):
        counted += y[v] != 0.0 and tableau.costs[v] > 0.0
    typical = record / max(counted, 1)
    while progress < 1.0 and record > 0.0:
        place = uniform(2 * seed + 1, number) * len(tableau.nonbasic)
        edge, chance, luck = edge_of(tableau, intp(place)), place - intp(place), uniform(2 * seed + 2, number)
        step, saved, candidates = _best_step(tableau, edge, reach, stops, chance)
        share = _FIRST_TEMPERATURE_SHARE + progress * (_LAST_TEMPERATURE_SHARE - _FIRST_TEMPERATURE_SHARE)
        cost += edge.cost + _CHOICE_NS_PER_PAIR * candidates * candidates
        # A pivot changes many edges, any of which may gain. So looks get as much time as pivots.
        luck *= max(1.0, pivot_cost(tableau, edge) / edge.cost)
        if step != 0.0 and (saved > 0.0 or luck < math.exp(saved / (share * typical))):
            move(tableau, edge, step)
            cost += (
                0.0 if is_resting(tableau, tableau.nonbasic[edge.column]) else _enter(tableau, edge, chance)
            )
            present -= saved
            if present < (1.0 - SAME_SHARE) * record:
                present, cost = cost_of(y, tableau.costs), cost + len(y)
                if present < (1.0 - SAME_SHARE) * record and is_at_vertex(tableau):
                    record = present
                    copy_vector(y, tableau.best)
        elif step == 0.0 and luck < 1.0 and y[tableau.nonbasic[edge.column]] == 0.0:
            # Another basis of the same vertex has other edges. A nonzero at its bound stays outside the
            # basis, where it can go to zero alone as soon as others have made room.
            cost += _enter(tableau, edge, chance)
        number += 1
        progress = max(number / rounds, cost / max_cost)
    return cost
