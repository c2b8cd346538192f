import itertools
from fractions import Fraction

import numpy as np
import pytest

from htp_numba.games import all_equilibria


def solved_exactly(rows):
    """The solution of a square system with its right side in the last column, or None."""
    for j in range(len(rows)):
        pivot = next((row for row in rows[j:] if row[j]), None)
        if pivot is None:
            return None
        rest = [row for row in rows[j:] if row is not pivot]
        pivot = pivot / pivot[j]
        rows = [row - row[j] * pivot for row in rows[:j]] + [pivot] + [row - row[j] * pivot for row in rest]
    return np.array([row[-1] for row in rows])


def exact_vertices(payoffs):
    """Each mixed strategy at a vertex, with the other player's best replies."""
    C = np.frompyfunc(Fraction, 1, 1)(payoffs)
    C, found = C - C.min() + 1, {}
    for size in range(1, min(C.shape) + 1):
        for rows, columns in itertools.product(*(itertools.combinations(range(k), size) for k in C.shape)):
            values, x = solved_exactly([np.append(C[i, list(columns)], 1) for i in rows]), 0 * C[0]
            if values is not None and values.min() >= 0:
                x[list(columns)] = values
                if (C @ x).max() == 1:
                    found[tuple(x / x.sum())] = set(np.flatnonzero(C @ x == 1))
    return found


def exact_equilibria(A, B):
    pairs = itertools.product(exact_vertices(B.T).items(), exact_vertices(A).items())
    return [
        np.array(x + y, float)
        for (x, best_columns), (y, best_rows) in pairs
        if set(np.flatnonzero(x)) <= best_rows and set(np.flatnonzero(y)) <= best_columns
    ]


@pytest.mark.parametrize("values", [(0, 1), (-2, -1, 0, 1, 2), (-1e12, 0, 1, 2), range(100)])
def test_against_exact_arithmetic(values):
    for seed in range(40):
        rng = np.random.default_rng(seed)
        A, B = 1.0 * rng.choice(values, (2, *rng.integers(1, 6, 2)))
        found, expected = all_equilibria(A, B), exact_equilibria(A, B)
        mixed = [np.r_[each.row, each.column] for each in found]
        assert len(found) == len(expected), seed
        assert all(any(np.allclose(x, y, rtol=1e-8, atol=0) for y in mixed) for x in expected), seed
        assert all(each.success for each in found), seed
        assert (np.diff(np.count_nonzero(mixed, axis=1)) >= 0).all()


def test_ties_that_floats_round():
    A, B = np.random.default_rng(0).integers(0, 4, (2, 6, 6))
    assert len(all_equilibria(0.1 * A + 0.7, B / 3)) == len(all_equilibria(A, B))


def test_long_and_thin_game():
    A, B = np.random.default_rng(0).normal(size=(2, 3, 120))
    found = all_equilibria(A, B)
    assert len(found) % 2 == 1
    assert all(each.success for each in found)


def test_list_that_was_cut_short_is_not_returned():
    with pytest.raises(TimeoutError, match="time_limit"):
        all_equilibria(*np.random.default_rng(0).normal(size=(2, 30, 30)), time_limit=0.05)
