"""A complete search of the supports of one and two variables.

Some variable of a solution must help a given violated row. Each such helper is tried alone, and with every
other variable. A member either has w = 0 or is at a bound, which gives two equations in two unknowns. Their
solutions are tested on a few rows only. A point that passes is measured on all of M, and if that fails, the
row that it violates joins the few.
"""

from typing import NamedTuple

import numpy as np

from .._compile import Code, Floats, Indices, helper, intp, link
from .._core.attempt import Attempt
from .._core.box import admissible_size, bounds
from .._core.knowledge import Knowledge
from .._core.lcp import Lcp

_FIRST_TESTED_ROWS = 8
# A row rules out about half of the points, so more rows than these mean that the problem is degenerate.
_MOST_ROWS = 200
_ROUNDING = 1e-11  # A difference below this share of its terms may be a rounding error.
_SLAB_ENTRIES = 1 << 20  # of the helpers' rows and columns, which bounds the memory
_NS_PER_PAIR = 10.0  # with the copying
_BASE_ALLOWANCE_NS = 1e7
_ALLOWANCE_NS_PER_ENTRY = 10.0  # a few passes over M


class _Place(Code):
    """Where a member of the support is."""

    INSIDE = 0
    AT_LOWER = 1
    AT_UPPER = 2


class _Line(NamedTuple):
    """The points (a + t along_a, b + t along_b) with least <= t <= most."""

    a: float
    b: float
    along_a: float
    along_b: float
    least: float
    most: float


class _Tests(NamedTuple):
    """The few rows on which points are tested, with the entries of each column side by side."""

    rows: Indices
    columns: Floats


class _Outcome(NamedTuple):
    place: int  # among the helpers at which the search has stopped; their number at the end
    partner: int
    a: float  # the helper's value in a point that has passed the tests
    b: float  # the partner's
    is_complete: bool  # no pair so far had equations that say nothing


@helper
def _equation(lcp: Lcp, i: int, place: _Place, own: float, other: float) -> tuple[float, float, float]:
    """Give the factors of x_i and of the other member, and the right side, of what holds for x_i there."""
    lower, upper = bounds(lcp.box, i)
    if place == _Place.INSIDE:
        return own, other, -lcp.q[i]
    return 1.0, 0.0, lower if place == _Place.AT_LOWER else upper


@helper
def _solutions(first: tuple[float, float, float], second: tuple[float, float, float]) -> _Line:
    """Solve two equations, which are not both without factors. The line is empty if they contradict."""
    (a, b, c), (d, e, f) = first, second
    determinant = a * e - b * d
    if abs(determinant) > _ROUNDING * abs(a * e):
        return _Line((c * e - b * f) / determinant, (a * f - c * d) / determinant, 0.0, 0.0, 0.0, 0.0)
    if abs(a * f - c * d) > _ROUNDING * abs(a * f) or abs(c * e - b * f) > _ROUNDING * abs(b * f):
        return _Line(0.0, 0.0, 0.0, 0.0, 1.0, 0.0)
    if a == 0.0 and b == 0.0:
        a, b, c = d, e, f
    return (
        _Line(c / a, 0.0, -b / a, 1.0, -np.inf, np.inf)
        if a != 0.0
        else _Line(0.0, c / b, 1.0, 0.0, -np.inf, np.inf)
    )


@helper
def _narrowed(line: _Line, by_a: float, by_b: float, constant: float, lower: float, upper: float) -> _Line:
    """Keep the part of the line on which by_a a + by_b b + constant is between the limits."""
    a, b, along_a, along_b, least, most = line
    value, slope = by_a * a + by_b * b + constant, by_a * along_a + by_b * along_b
    margin = _ROUNDING * (abs(by_a * a) + abs(by_b * b) + abs(constant))
    below, above = lower - margin - value, upper + margin - value
    if abs(slope) > _ROUNDING * abs(by_a * along_a):
        least = max(least, (below if slope > 0.0 else above) / slope)
        most = min(most, (above if slope > 0.0 else below) / slope)
    elif below > 0.0 or above < 0.0:
        least, most = 1.0, 0.0
    return _Line(a, b, along_a, along_b, least, most)


@helper
def _limits_of_w(place: _Place) -> tuple[float, float]:
    return 0.0 if place == _Place.AT_LOWER else -np.inf, 0.0 if place == _Place.AT_UPPER else np.inf


@helper
def _tested(lcp: Lcp, tests: _Tests, i: int, j: int, line: _Line) -> _Line:
    """Keep the part of the line that is within the bounds and meets the tested rows of other variables."""
    line = _narrowed(line, 1.0, 0.0, 0.0, *bounds(lcp.box, i))
    line = _narrowed(line, 0.0, 1.0, 0.0, *bounds(lcp.box, j))
    for k in range(len(tests.rows)):
        if line.least > line.most:
            break
        row = tests.rows[k]
        lower, upper = bounds(lcp.box, row)
        if row != i and row != j:
            floor, ceiling = 0.0 if upper > 0.0 else -np.inf, 0.0 if lower < 0.0 else np.inf
            line = _narrowed(line, tests.columns[i, k], tests.columns[j, k], lcp.q[row], floor, ceiling)
    return line


@helper
def _inner_parameter(line: _Line) -> float:
    """Choose a t well between its limits."""
    if line.least == -np.inf:
        return 0.0 if line.most == np.inf else line.most - abs(line.most)
    return line.least + abs(line.least) if line.most == np.inf else (line.least + line.most) / 2


@link
def _search(
    lcp: Lcp,
    diagonal: Floats,
    helpers: Indices,
    rows: Floats,
    columns: Floats,
    tests: _Tests,
    start: tuple[int, int],
    places: int,
) -> _Outcome:
    """Go through the supports from the helper and partner `start` on, up to a point that passes the tests.

    `rows` and `columns` are those of the helpers. If they are empty, each helper is tried alone.
    """
    is_alone, is_complete = rows.shape[1] == 0, True
    for h in range(start[0], len(helpers)):
        i = helpers[h]
        for partner in range(start[1] if h == start[0] else 0, 1 if is_alone else len(diagonal)):
            j = i if is_alone else partner
            if j == i and not is_alone:
                continue
            m_ij, m_ji = (0.0, 0.0) if is_alone else (rows[h, j], columns[h, j])
            for place_i in range(places):
                for place_j in range(1 if is_alone else places):
                    first = _equation(lcp, i, place_i, diagonal[i], m_ij)
                    own, other, side = (
                        (1.0, 0.0, 0.0) if is_alone else _equation(lcp, j, place_j, diagonal[j], m_ji)
                    )
                    if abs(first[2]) + abs(side) == np.inf:
                        continue
                    if first[0] == 0.0 and first[1] == 0.0 and own == 0.0 and other == 0.0:
                        is_complete = is_complete and (first[2] != 0.0 or side != 0.0)
                        continue
                    line = _tested(lcp, tests, i, j, _solutions(first, (other, own, side)))
                    if line.least > line.most:
                        continue
                    line = _narrowed(line, diagonal[i], m_ij, lcp.q[i], *_limits_of_w(place_i))
                    line = _narrowed(line, m_ji, diagonal[j], lcp.q[j], *_limits_of_w(place_j))
                    if line.least <= line.most:
                        t = _inner_parameter(line)
                        return _Outcome(
                            h, partner, line.a + t * line.along_a, line.b + t * line.along_b, is_complete
                        )
    return _Outcome(len(helpers), intp(0), 0.0, 0.0, is_complete)


def run_small_supports(attempt: Attempt) -> None:
    """Offer a solution with one or two nonzeros, or note that there is none, as far as that is cheap."""
    problem = attempt.problem
    if problem.origin.nonzeros or problem.is_solved_by(problem.origin):
        return
    search = _Search(attempt)
    is_cheap = (
        _NS_PER_PAIR * len(search.helpers) * problem.n
        <= _BASE_ALLOWANCE_NS + _ALLOWANCE_NS_PER_ENTRY * problem.matrix.entries
    )
    for size in (1, 2) if is_cheap else (1,):
        if attempt.record > size:
            search.try_supports(size)
        if attempt.record <= size:
            return
        if search.is_complete:
            attempt.fewest_possible = min(max(attempt.fewest_possible, size + 1), attempt.record)


class _Search:
    is_complete = True

    def __init__(self, attempt: Attempt) -> None:
        problem, self._attempt = attempt.problem, attempt
        self._everything, misses = np.arange(problem.n), problem.violations(problem.origin)
        rows = np.argsort(-misses, kind="stable")[: min(_FIRST_TESTED_ROWS, np.count_nonzero(misses))]
        entries = problem.matrix.block(rows, self._everything)
        self._tests = _Tests(rows, np.array(entries.T, order="C"))
        helps = admissible_size(-np.sign(problem.q[rows, None]) * entries, problem.lcp.box) > 0
        helps[np.arange(len(rows)), rows] = True  # a bound may excuse the row
        self.helpers = np.flatnonzero(helps[helps.sum(axis=1).argmin()])
        limits = np.abs(problem.lcp.box)
        self._places = len(_Place) if ((limits > 0) & (limits < np.inf)).any() else 1

    def try_supports(self, size: int) -> None:
        problem, everything = self._attempt.problem, self._everything
        matrix = problem.matrix
        height = len(self.helpers) if size == 1 else max(1, _SLAB_ENTRIES // problem.n)
        for first in range(0, len(self.helpers), height):
            helpers, start = self.helpers[first : first + height], (0, 0)
            rows = columns = np.empty((len(helpers), 0))
            if size == 2:
                rows = np.ascontiguousarray(matrix.block(helpers, everything))
                columns = np.ascontiguousarray(matrix.block(everything, helpers).T)
            while len(self._tests.rows) <= _MOST_ROWS:
                self._attempt.budget.check_time()
                end = _search(
                    problem.lcp, matrix.diagonal, helpers, rows, columns, self._tests, start, self._places
                )
                self.is_complete &= end.is_complete
                if end.place == len(helpers):
                    break
                x = np.zeros(problem.n)
                x[end.partner] = end.b
                x[helpers[end.place]] = end.a
                if self._is_solution(x, size):
                    return
                start, newest = (end.place, end.partner), self._tests.rows[-1]
                if x[newest] != 0 or newest in self._tests.rows[:-1]:  # the tests cannot rule this point out
                    start, self.is_complete = (end.place, end.partner + 1), False
            self.is_complete &= len(self._tests.rows) <= _MOST_ROWS

    def _is_solution(self, x: Floats, size: int) -> bool:
        """Offer x if it is a solution, and else add the row that it violates most to the tests."""
        attempt, problem = self._attempt, self._attempt.problem
        for bound in problem.lower, problem.upper:
            x = np.where(np.abs(x - bound) <= _ROUNDING * np.abs(x), bound, x)
        found = problem.measure(problem.clip(x))
        if problem.is_solved_by(found):
            attempt.offer(
                found,
                Knowledge.SPARSEST if attempt.fewest_possible >= size or size == 1 else Knowledge.SOLVED,
            )
            return True
        row = np.array([(problem.violations(found) / found.scale).argmax()])
        entries = problem.matrix.block(row, self._everything)
        self._tests = _Tests(np.append(self._tests.rows, row), np.hstack([self._tests.columns, entries.T]))
        return False
