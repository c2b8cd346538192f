"""The extreme equilibria: pairs of vertices at which no strategy is both played and worse than the best."""

from collections.abc import Iterator
from fractions import Fraction
from typing import Any

import numpy as np

from .._compile import Flags, Floats
from .._core.budget import Budget
from .._methods.polytope import ZERO, vertices

_ROUNDING = 1e-15  # Payoffs that differ by a smaller share are tied.
_CLOSE = 1e-8  # Other payoffs within this share of the range are too close for floats.
# All are too close if their typical distance from the median is below this share of the range.
_UNEVEN = 1e-4
_DOUBT = 10.0  # A value within this factor of ZERO may be zero or not.


def needs_fractions(payoffs: Floats) -> bool:
    values = np.sort(payoffs / 2, axis=None)
    span, gaps = values[-1] - values[0], values[1:] - values[:-1]
    middle = values[3 * len(values) // 4] - values[len(values) // 4]
    is_close = (_ROUNDING * np.abs(values[1:]) < gaps) & (gaps < _CLOSE * span)
    return bool(0 < middle < _UNEVEN * span or np.count_nonzero(is_close) > len(values) // 100)


def _positive(payoffs: Floats, is_exact: bool) -> Any:
    values: Any = np.frompyfunc(Fraction, 1, 1)(payoffs) if is_exact else payoffs / 2
    return 1 + (values - values.min()) / ((values.max() - values.min()) or 1)


def extreme_pairs(A: Floats, B: Floats, is_exact: bool, budget: Budget) -> list[tuple[Floats, Floats]] | None:
    """Multiples of both players' probabilities. None if floats have left a doubt."""
    (m, n), zero = A.shape, 0 if is_exact else ZERO
    rows, columns = vertices(_positive(B.T, is_exact), budget), vertices(_positive(A, is_exact), budget)
    if not is_exact and any(
        ((zero / _DOUBT < abs(v)) & (abs(v) < zero * _DOUBT)).any() for v in (rows, columns)
    ):
        return None
    row_marks, column_marks = rows > zero, columns > zero
    pairs = _disjoint(
        row_marks, np.concatenate([column_marks[:, n:], column_marks[:, :n]], axis=1), n, budget
    )
    return [
        ((rows[i, :m] * row_marks[i, :m]).astype(float), (columns[j, :n] * column_marks[j, :n]).astype(float))
        for i, j in pairs
    ]


def _disjoint(first: Flags, second: Flags, n: int, budget: Budget) -> Iterator[tuple[int, int]]:
    """Pairs of distinct rows without a common mark. Unless degenerate, rows have n marks, and the rest."""
    packed = [np.packbits(marks, axis=1) for marks in (first, ~second)]
    keys = [dict(zip(p.view(f"V{p.shape[1]}").ravel().tolist(), range(len(p)), strict=True)) for p in packed]
    found = {(i, keys[1][key]) for key, i in keys[0].items() if key in keys[1]}
    ours, theirs = (np.fromiter(places.values(), np.intp) for places in keys)
    for i in ours[first[ours].sum(axis=1) < n]:
        budget.check_time()
        found.update((i, j) for j in theirs[~(packed[0][i] & ~packed[1][theirs]).any(axis=1)])
    for j in theirs[second[theirs].sum(axis=1) < second.shape[1] - n]:
        budget.check_time()
        found.update((i, j) for i in ours[~(packed[0][ours] & ~packed[1][j]).any(axis=1)])
    yield from sorted(found)
