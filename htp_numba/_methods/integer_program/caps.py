"""Limits on x that every solution obeys, by interval arithmetic on the rows."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._compile import Floats
from ..._core.box import Box
from ..._core.lcp import NEGLIGIBLE

_MAX_ROUNDS = 30  # Each carries a cap one row further.
_PROGRESS = 0.01  # A round that shortens no interval by this share is the last.


def range_of_rows(M: Any, q: Floats, caps: Box) -> Box:
    """Bound M x + q for x within finite caps."""
    rising, falling = M.maximum(0), M.minimum(0)
    return Box(q + rising @ caps.lower + falling @ caps.upper, q + rising @ caps.upper + falling @ caps.lower)


def derived_caps(M: Any, q: Floats, box: Box) -> Box:
    """Tighten the bounds of each variable. M is a CSR array without stored zeros.

    Two facts are used. Where x_i has no upper bound, w_i >= 0 always. Where x_i is above its lower bound,
    w_i <= 0. Their mirror images cap x from below.
    """
    entries, (lower, upper) = sp.coo_array(M), box
    for _ in range(_MAX_ROUNDS):
        before = upper - lower
        upper = _upper_caps(entries, q, box, Box(lower, upper))
        lower = -_upper_caps(entries, -q, Box(-box.upper, -box.lower), Box(-upper, -lower))
        if not (upper - lower < (1 - _PROGRESS) * before).any() or (lower > upper).any():
            break
    return Box(lower, upper)


def _upper_caps(entries: Any, q: Floats, box: Box, caps: Box) -> Floats:
    i, j, values, upper = entries.row, entries.col, entries.data, caps.upper.copy()
    is_rising = values > 0
    highest = _without_own_term(i, values * np.where(is_rising, caps.upper[j], caps.lower[j]), q)
    lowest = -_without_own_term(i, -values * np.where(is_rising, caps.lower[j], caps.upper[j]), -q)
    limits = -np.where(is_rising, lowest, highest) / values
    always_holds = np.where(is_rising, box.lower[i] == -np.inf, box.upper[i] == np.inf)
    np.minimum.at(upper, j[always_holds], limits[always_holds])
    is_own = is_rising & (i == j)
    np.minimum.at(upper, j[is_own], np.maximum(limits[is_own], box.lower[j[is_own]]))
    return upper


def _without_own_term(rows: Any, terms: Floats, q: Floats) -> Floats:
    """For each term, bound from above q plus the other terms of its row. None of them is -inf."""
    is_infinite = ~np.isfinite(terms)
    finite = np.where(is_infinite, 0.0, terms)
    sums, sizes, infinite = (
        np.bincount(rows, each, len(q)) for each in (finite, np.abs(finite), is_infinite)
    )
    bound = (q + sums + NEGLIGIBLE * (np.abs(q) + sizes))[rows] - finite
    return np.where(infinite[rows] > is_infinite, np.inf, bound)
