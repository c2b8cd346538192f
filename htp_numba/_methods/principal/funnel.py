"""A direct method for a tridiagonal M-matrix with any bounds, in O(n).

x is like a taut string between its bounds, and the funnel algorithm finds where it touches them (Lee and
Preparata, 1984). From the last contact that is certain, one chain holds the contacts that x would have if the
latest variable were at its lower bound, and another those if it were at its upper bound.
"""

from typing import NamedTuple

import numpy as np

from ..._compile import Floats, Indices, helper, link
from ..._core.box import bounds
from ..._core.lcp import EPS, UNDERFLOW, Lcp

LEFT, RIGHT = range(2)  # rows of `beside`, which holds M's entries beside the diagonal
_FIRST, _LAST, _MIDDLE, _REACH = range(4)  # columns of `_Funnel.marks`


class _Span(NamedTuple):
    """What the free variables between x_j and x_k add to the rows j and k, once they are eliminated."""

    jj: float  # in row j, the factor of x_j
    jk: float
    jq: float  # and the constant
    kk: float
    kj: float
    kq: float


class _Funnel(NamedTuple):
    """The first index is 0 for the chain on the lower bound, and 1 for that on the upper bound."""

    nodes: Indices  # the last certain contact is at the place `first`, and the chain goes on up to `last`
    values: Floats  # of x at the nodes
    spans: Floats  # that lead up to the nodes
    windows: Floats  # row k is the span from `middle` - k to `middle`, and row 0 that from there to `reach`
    marks: Indices


@helper
def flushed(value: float) -> float:
    return 0.0 if abs(value) < UNDERFLOW else value


@helper
def _read(t: Floats, side: int, k: int) -> _Span:
    return _Span(t[side, k, 0], t[side, k, 1], t[side, k, 2], t[side, k, 3], t[side, k, 4], t[side, k, 5])


@helper
def _write(t: Floats, side: int, k: int, span: _Span) -> None:
    t[side, k, 0], t[side, k, 1], t[side, k, 2], t[side, k, 3], t[side, k, 4], t[side, k, 5] = span


@helper
def _step_to(beside: Floats, i: int) -> _Span:
    return _Span(0.0, beside[RIGHT, i - 1], 0.0, 0.0, beside[LEFT, i] if i < beside.shape[1] else 0.0, 0.0)


@helper
def _joined(lcp: Lcp, a: _Span, i: int, b: _Span) -> _Span:
    """Eliminate x_i, at which a ends and b begins."""
    inverse, load = 1.0 / (lcp.row_sizes[i] + a.kk + b.jj), lcp.q[i] + a.kq + b.jq
    left, right = a.jk * inverse, b.kj * inverse
    return _Span(
        a.jj - left * a.kj,
        flushed(-left * b.jk),
        a.jq - left * load,
        b.kk - right * b.jk,
        flushed(-right * a.kj),
        flushed(b.kq - right * load),
    )


@helper
def _pressure(lcp: Lcp, a: _Span, i: int, b: _Span, x: tuple[float, float, float]) -> tuple[float, float]:
    """w_i for these values at the start of a, at i, and at the end of b; and its rounding error."""
    w = a.kj * x[0] + (lcp.row_sizes[i] + a.kk + b.jj) * x[1] + b.jk * x[2] + (lcp.q[i] + a.kq + b.jq)
    return w, 4.0 * EPS * (lcp.row_sizes[i] * abs(x[1]) + abs(lcp.q[i]) + abs(a.kq) + abs(b.jq))


@helper
def _span_between(
    lcp: Lcp, beside: Floats, windows: Floats, marks: Indices, side: int, j: int, k: int
) -> _Span:
    """The span from j to k.

    On one side neither index ever falls, so each variable is eliminated at most twice over all calls.
    """
    middle, reach = marks[side, _MIDDLE], marks[side, _REACH]
    if j >= middle:
        middle, reach, span = k, k, _step_to(beside, k)
        _write(windows, side, 1, span)
        for i in range(k - 1, j, -1):
            span = _joined(lcp, _step_to(beside, i), i, span)
            _write(windows, side, k - i + 1, span)
    for i in range(reach, k):
        step = _step_to(beside, i + 1)
        _write(windows, side, 0, step if i == middle else _joined(lcp, _read(windows, side, 0), i, step))
    marks[side, _MIDDLE], marks[side, _REACH], span = middle, k, _read(windows, side, middle - j)
    return span if k == middle else _joined(lcp, span, middle, _read(windows, side, 0))


@helper
def _find_contacts(lcp: Lcp, beside: Floats, funnel: _Funnel, x: Floats) -> None:
    """Write to x the entries that are at a bound. The string ends at the indices -1 and n, with x = 0."""
    (nodes, values, spans, windows, marks), n = funnel, len(x)
    for turn in range(2 * n + 2):
        i, side, other, sign = turn // 2, turn % 2, 1 - turn % 2, 1.0 - 2.0 * (turn % 2)
        first, last, span = marks[side, _FIRST], marks[side, _LAST], _step_to(beside, i)
        end = bounds(lcp.box, i)[side] if i < n else 0.0
        while last > first:
            j, inner, bound = nodes[side, last], _read(spans, side, last), values[side, last]
            w, error = _pressure(lcp, inner, j, span, (values[side, last - 1], bound, end))
            if abs(bound) < np.inf and not sign * w <= error:  # a doubtful contact might never become certain
                break
            span, last = _joined(lcp, inner, j, span), last - 1
        # A contact of the other chain is certain if it holds even with x_i at this bound.
        if last == first:
            for place in range(marks[other, _FIRST] + 1, marks[other, _LAST] + 1):
                j, inner, bound = nodes[other, place], _read(spans, other, place), values[other, place]
                if j == i or abs(bound) + abs(end) == np.inf:
                    break
                rest = _span_between(lcp, beside, windows, marks, other, j, i)
                if sign * _pressure(lcp, inner, j, rest, (values[side, first], bound, end))[0] > 0.0:
                    break
                x[j], values[side, first], marks[other, _FIRST], span = bound, bound, place, rest
        nodes[side, last + 1], values[side, last + 1], marks[side, _LAST] = i, end, last + 1
        _write(spans, side, last + 1, span)


@link
def solve_by_funnel(lcp: Lcp, beside: Floats, x: Floats) -> None:
    """Write the solution to x. With positive entries beside the diagonal it is only a guess."""
    n = len(x)
    nodes, values, marks = np.empty((2, n + 2), np.intp), np.empty((2, n + 2)), np.zeros((2, 4), np.intp)
    values[0, 0] = values[1, 0] = value = slope = 0.0
    for i in range(n):
        x[i] = np.nan
    _find_contacts(
        lcp, beside, _Funnel(nodes, values, np.empty((2, n + 2, 6)), np.empty((2, n + 2, 6)), marks), x
    )
    slopes = values[0]
    for i in range(n):  # x_i = value + slope * x_(i + 1)
        if np.isnan(x[i]):
            inverse = -1.0 / (lcp.row_sizes[i] + beside[LEFT, i] * slope)
            value, slope = (lcp.q[i] + beside[LEFT, i] * value) * inverse, beside[RIGHT, i] * inverse
        else:
            value, slope = x[i], 0.0
        x[i] = value = flushed(value)
        slopes[i] = slope
    for i in range(n - 2, -1, -1):
        x[i] = flushed(x[i] + slopes[i] * x[i + 1])
