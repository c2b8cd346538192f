"""The complete search of one part, by branch and bound: each nonzero is either held at zero, or paid for.

The simplex method decides whether a variable can be zero. A point that is feasible in a branch stays so when
the search returns from it, so one tableau serves all nodes.
"""

from typing import NamedTuple

import numpy as np

from ..._compile import Code, Floats, Indices, helper, intp, link
from ..._core.lcp import copy_vector
from ..._methods.pivoting.basis import uniform
from .tableau import NOISE_SHARE, SAME_SHARE, Edge, Tableau, cost_of, edge_of, move, pivot

_CLEAR_SHARE = 1e-7  # of its size; a variable that stops nearer to zero may be able to reach it
_LEAST_PIVOT_SHARE = 1e-7  # of its column's largest entry; after a smaller pivot nothing is proved
_PIVOTS_PER_VARIABLE = 5  # A run that needs more is cycling.
_NODE_NS = 20.0
_NODE_NS_PER_VARIABLE = 2.0


class _Answer(Code):
    """Whether a variable can be zero."""

    YES = 0
    NO = 1
    UNSURE = 2


class Proof(NamedTuple):
    is_complete: bool
    bound: float  # No point of the part costs less.
    cost: float


@helper
def _entering(tableau: Tableau, row: int, sign: float, number: int) -> tuple[int, float]:
    """Choose a column that moves this row's variable in the direction of `sign`, and its own direction.

    Random weights keep the method from cycling.
    """
    best, most, direction = -1, 0.0, 0.0
    for j in range(len(tableau.nonbasic)):
        v, rate = tableau.nonbasic[j], sign * tableau.entries[row, j]
        if (rate > 0.0 and tableau.y[v] < tableau.upper[v]) or (
            rate < 0.0 and tableau.y[v] > tableau.lower[v]
        ):
            weight = abs(rate) * (1.0 + uniform(j, number))
            if weight > most:
                best, most, direction = j, weight, 1.0 if rate > 0.0 else -1.0
    return best, direction


@helper
def _blocking_row(tableau: Tableau, edge: Edge, direction: float) -> int:
    """Choose the largest pivot among the variables that are at the bound towards which they move."""
    best, most = -1, 0.0
    for k in range(edge.length):
        i = tableau.moving[k]
        v, rate = tableau.basic[i], direction * tableau.entries[i, edge.column]
        if abs(rate) > most and tableau.y[v] == (tableau.upper[v] if rate > 0.0 else tableau.lower[v]):
            best, most = i, abs(rate)
    return best if most >= _LEAST_PIVOT_SHARE * edge.largest else -1


@helper
def _place_of(members: Indices, v: int) -> int:
    for k in range(len(members)):
        if members[k] == v:
            return k
    return -1


@link
def _drive_to_zero(tableau: Tableau, v: int, max_cost: float) -> tuple[_Answer, float]:
    y, cost = tableau.y, 0.0
    if tableau.lower[v] > 0.0 or tableau.upper[v] < 0.0:
        return _Answer.NO, cost
    for number in range(_PIVOTS_PER_VARIABLE * len(y)):
        if y[v] == 0.0 or cost > max_cost:
            break
        row, sign, rate = _place_of(tableau.basic, v), -1.0 if y[v] > 0.0 else 1.0, 1.0
        j, direction = (
            (_place_of(tableau.nonbasic, v), sign) if row < 0 else _entering(tableau, row, sign, number)
        )
        cost += _NODE_NS + _NODE_NS_PER_VARIABLE * len(y)
        if j < 0:
            return _Answer.NO if abs(y[v]) > _CLEAR_SHARE * tableau.sizes[v] else _Answer.UNSURE, cost
        edge, rate = edge_of(tableau, j), rate if row < 0 else tableau.entries[row, j]
        if abs(rate) <= NOISE_SHARE * edge.largest:
            break
        room = edge.up if direction > 0.0 else -edge.down
        move(tableau, edge, direction * min(room, abs(y[v] / rate)))
        own, cost = tableau.nonbasic[j], cost + edge.cost
        if y[v] != 0.0 and y[own] != (tableau.upper[own] if direction > 0.0 else tableau.lower[own]):
            row = _blocking_row(tableau, edge, direction)
            if row < 0:
                break
            cost += pivot(tableau, edge, row)
    return _Answer.YES if y[v] == 0.0 else _Answer.UNSURE, cost


@helper
def _next_variable(tableau: Tableau, is_paid: Floats) -> int:
    """Choose the nonzero that costs most, and among those the smallest, which is likeliest to vanish."""
    best, y, costs = -1, tableau.y, tableau.costs
    for v in range(len(y)):
        if y[v] != 0.0 and costs[v] > 0.0 and not is_paid[v]:
            is_tie = best >= 0 and costs[v] == costs[best]
            best = v if best < 0 or costs[v] > costs[best] or (is_tie and abs(y[v]) < abs(y[best])) else best
    return best


@link
def search_completely(tableau: Tableau, max_cost: float) -> Proof:
    """Note the cheapest point in `tableau.best`. The tableau's bounds may be left narrower."""
    y, lower, upper, costs, size = tableau.y, tableau.lower, tableau.upper, tableau.costs, len(tableau.y)
    saved, is_paid, trail = np.empty((2, size)), np.zeros(size, np.bool_), np.empty(size, np.intp)
    record, forced, depth, cost = cost_of(tableau.best, costs), 0.0, 0, 0.0
    copy_vector(lower, saved[0])
    copy_vector(upper, saved[1])
    for v in range(size):  # A variable that is nonzero in every point raises the bound of every node.
        if costs[v] > 0.0 and tableau.best[v] != 0.0 and cost < max_cost:
            answer, spent = _drive_to_zero(tableau, v, max_cost - cost)
            if answer == _Answer.UNSURE:
                return Proof(False, forced, cost + spent)
            is_paid[v], cost = answer == _Answer.NO, cost + spent
            forced += costs[v] if is_paid[v] else 0.0
    paid = forced
    while cost < max_cost:
        present, cost = cost_of(y, costs), cost + _NODE_NS + _NODE_NS_PER_VARIABLE * size
        if present < (1.0 - SAME_SHARE) * record:
            record = present
            copy_vector(y, tableau.best)
        v = _next_variable(tableau, is_paid) if paid < (1.0 - SAME_SHARE) * record else intp(-1)
        if v >= 0:
            answer, spent = _drive_to_zero(tableau, v, max_cost - cost)
            trail[depth], depth, cost = v, depth + 1, cost + spent
            if answer == _Answer.UNSURE:
                break
            if answer == _Answer.YES:
                lower[v] = upper[v] = 0.0
                continue
        else:
            while depth > 0 and is_paid[trail[depth - 1]]:
                depth -= 1
                is_paid[trail[depth]], paid = False, paid - costs[trail[depth]]
            if depth == 0:
                return Proof(True, record, cost)
            v = trail[depth - 1]
            lower[v], upper[v] = saved[0, v], saved[1, v]
        is_paid[v], paid = True, paid + costs[v]
    return Proof(False, forced, cost)
