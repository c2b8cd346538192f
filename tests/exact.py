"""An oracle in exact arithmetic for tiny problems. It shares no code with the package."""

import itertools
from fractions import Fraction

import numpy as np


def _is_feasible(rows):
    """Whether some x has a'x + c >= 0 for every row (a, c), by Fourier-Motzkin elimination."""
    while rows and len(next(iter(rows))) > 1:
        rising, falling = ([row for row in rows if sign * row[0] > 0] for sign in (1, -1))
        combined = {
            tuple(a / up[0] - b / down[0] for a, b in zip(up[1:], down[1:], strict=True))
            for up, down in itertools.product(rising, falling)
        }
        rows = combined | {row[1:] for row in rows if row[0] == 0}
    return all(row[0] >= 0 for row in rows)


def _between(row, low, high):
    """The inequalities for low <= a'x + c <= high."""
    *a, c = map(Fraction, map(float, row))
    at_least = {(*a, c - Fraction(float(low)))} if low > -np.inf else set()
    return at_least | ({(*(-v for v in a), Fraction(float(high)) - c)} if high < np.inf else set())


def _allows(M, q, ranges):
    """`ranges` has the least and largest x and w of each variable."""
    rows, unit = set(), np.eye(len(q), len(q) + 1)
    for i, (x_range, w_range) in enumerate(ranges):
        rows |= _between(unit[i], *x_range) | _between([*M[i], q[i]], *w_range)
    return _is_feasible(rows)


def is_feasible(M, q, lower, upper):
    """Whether some x in the box gives w the signs that it needs."""
    signs = [
        (0 if high == np.inf else -np.inf, 0 if low == -np.inf else np.inf)
        for low, high in zip(lower, upper, strict=True)
    ]
    return _allows(M, q, zip(zip(lower, upper, strict=True), signs, strict=True))


def fewest_nonzeros(M, q, lower, upper, costs=None):
    """None if there is no solution. With `costs`, their least total."""

    def total(choice):
        return sum(count * (1 if costs is None else costs[j]) for j, (count, _) in enumerate(choice))

    def places(low, high):
        yield 1, ((low, high), (0, 0))
        if low < 0 < high:
            yield 0, ((0, 0), (0, 0))
        if low > -np.inf:
            yield int(low != 0), ((low, low), (0, np.inf))
        if high < np.inf:
            yield int(high != 0), ((high, high), (-np.inf, 0))

    choices = itertools.product(*map(places, lower, upper))
    for choice in sorted(choices, key=total):
        if _allows(M, q, [ranges for _, ranges in choice]):
            return total(choice)
    return None


def backward_error(M, q, lower, upper, x):
    """The largest violation of a row, as a share of its terms."""
    worst = Fraction(0)
    for i in range(len(q)):
        terms = [
            Fraction(float(q[i])),
            *(Fraction(float(m)) * Fraction(v) for m, v in zip(M[i], x, strict=True)),
        ]
        w = sum(terms)
        if (w > 0 and x[i] > lower[i]) or (w < 0 and x[i] < upper[i]):
            worst = max(worst, abs(w) / sum(map(abs, terms)))
    return float(worst)
