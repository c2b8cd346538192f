"""Gram-Schmidt with pivoting, for matrices too small to repay the threads that LAPACK would start."""

import math

from .jit import Floats, Indices, entry, leaf


@leaf
def _remove(line: Floats, direction: Floats) -> tuple[float, float]:
    """Take a unit direction out of `line`. Return how much of it there was, and the squared norm left."""
    weight = left = 0.0
    for i in range(len(line)):
        weight += line[i] * direction[i]
    for i in range(len(line)):
        value = line[i] - weight * direction[i]
        line[i] = value
        left += value * value
    return weight, left


@entry()
def orthogonalise(lines: Floats, squares: Floats, order: Indices, weights: Floats, tolerance: float) -> int:
    """Return the rank r. lines[order[:r]] become orthonormal, and weights[:r] express all lines in them.

    On entry `squares` holds the lines' squared norms, `order` counts up and `weights` is zero.
    """
    floor = 0.0
    for k in range(len(weights)):
        for j in range(k + 1, len(order)):
            if squares[order[j]] > squares[order[k]]:
                order[k], order[j] = order[j], order[k]
        pivot = order[k]
        direction, square = lines[pivot], squares[pivot]
        if k == 0:
            floor = tolerance * tolerance * square
        if not square > floor:
            return k
        for j in range(k):  # a second pass restores the orthogonality that cancellation has cost
            weight, square = _remove(direction, lines[order[j]])
            weights[j, pivot] += weight
        weights[k, pivot] = norm = math.sqrt(square)
        for i in range(len(direction)):
            direction[i] /= norm
        for j in range(k + 1, len(order)):
            weights[k, order[j]], squares[order[j]] = _remove(lines[order[j]], direction)
    return len(weights)
