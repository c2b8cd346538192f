"""A Cholesky factor L, held by rows, that grows and shrinks by one variable at a time."""

import math

from .._compile import Floats, helper


@helper
def forward(factor: Floats, b: Floats) -> float:
    """Overwrite b with the solution of L y = b, and return y'y.

    If b is a new variable's column, then y followed by sqrt(its diagonal - y'y) is L's next row.
    """
    square = 0.0
    for i in range(len(b)):
        row, value = factor[i], b[i]
        for p in range(i):
            value -= row[p] * b[p]
        b[i] = value = value / row[i]
        square += value * value
    return square


@helper
def backward(factor: Floats, y: Floats) -> None:
    """Overwrite y with the solution of L'x = y."""
    for i in range(len(y) - 1, -1, -1):
        row = factor[i]
        y[i] = value = y[i] / row[i]
        for p in range(i):
            y[p] -= row[p] * value


@helper
def remove(factor: Floats, count: int, place: int, cosines: Floats, sines: Floats) -> None:
    """Take out one of `count` variables. Givens rotations make the later rows triangular again."""
    for i in range(place, count - 1):
        row, target = factor[i + 1], factor[i]
        for p in range(place):
            target[p] = row[p]
        carried = row[place]
        for p in range(place, i):
            target[p] = cosines[p] * carried + sines[p] * row[p + 1]
            carried = cosines[p] * row[p + 1] - sines[p] * carried
        target[i] = length = math.sqrt(carried * carried + row[i + 1] * row[i + 1])
        cosines[i], sines[i] = carried / length, row[i + 1] / length
