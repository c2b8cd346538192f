"""The one place where success and infeasibility are decided, on the caller's own M and q."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._compile import Flags, Floats, link, record
from .._matrix.base import Matrix
from .._matrix.primitives import Storage
from .box import Box, at_bound, is_orthant, violation
from .origin import adjust, survey
from .residual import Lcp, Point, measure, within_tolerance

# Up to this order a problem is solved in serial compiled code. Beyond it, threads repay Python's overhead.
SMALL_ORDER = 1024
# A certificate may miss its conditions on M'y by rounding alone, and must meet the last by far more.
_CERTIFICATE_ROUNDING = 5e-14
_CERTIFICATE_MARGIN = 1e-10


class Candidate(NamedTuple):
    """A measured `Point`."""

    x: Floats
    w: Floats
    scale: Floats
    residual: float

    @property
    def nonzeros(self) -> int:
        return int(np.count_nonzero(self.x))


@link
def _measure(matrix: Storage, lcp: Lcp, point: Point) -> float:
    return measure(matrix, lcp, point)


class Problem:
    """Find lower <= x <= upper with w = M x + q >= 0 at lower, <= 0 at upper and = 0 between.

    It takes q over, and eases it in the rows that `origin.adjust` excuses.
    """

    def __init__(self, matrix: Matrix, q: Floats, box: Box, tol: float) -> None:
        self.matrix, self.is_small = matrix, matrix.n <= SMALL_ORDER and matrix.is_in_memory
        self.given_q = q
        self.lcp = lcp = record(Lcp, (q, box, matrix.row_sizes, 0.0, tol))
        self.has_finite_q, needs_adjusting, self.suits_htp = survey(lcp)
        if needs_adjusting and self.has_finite_q:
            self.given_q = q.copy()
            load = (adjust if self.is_small else adjust.py_func)(matrix.storage, lcp)
            self.lcp = lcp._replace(load=load)

    @property
    def n(self) -> int:
        return self.matrix.n

    @property
    def q(self) -> Floats:
        return self.lcp.q

    @property
    def tol(self) -> float:
        return self.lcp.tol

    @cached_property
    def lower(self) -> Floats:
        return np.broadcast_to(self.lcp.box.lower, self.n)

    @cached_property
    def upper(self) -> Floats:
        return np.broadcast_to(self.lcp.box.upper, self.n)

    @property
    def has_bounds(self) -> bool:
        """Whether they are others than x >= 0."""
        return not is_orthant(self.lcp.box)

    @cached_property
    def origin(self) -> Candidate:
        """The point of the box that is nearest to zero. No point has fewer nonzeros."""
        return self.measure(self.clip(np.zeros(self.n)))

    def clip(self, x: Floats) -> Floats:
        return np.clip(x, *self.lcp.box)

    def violations(self, candidate: Candidate) -> Floats:
        return violation(candidate.x, candidate.w, *self.lcp.box)

    def is_inner(self, x: Floats) -> Flags:
        """The nonzeros that are strictly between their bounds."""
        return (x != 0) & ~at_bound(x, *self.lcp.box)

    def measure(self, x: Floats) -> Candidate:
        point = Point(np.array(x, float), np.empty(self.n), np.empty(self.n))
        residual = (_measure if self.is_small else measure)(self.matrix.storage, self.lcp, point)
        return Candidate(*point, residual)

    def true_w(self, candidate: Candidate) -> Floats:
        """With the caller's own q."""
        return candidate.w if self.q is self.given_q else candidate.w - (self.q - self.given_q)

    def is_solved_by(self, candidate: Candidate) -> bool:
        return within_tolerance(candidate.residual, self.lcp.tol)

    @cached_property
    def recession_cone(self) -> Box:
        """The directions in which the box is unbounded. A certificate lies in it."""
        return Box(np.where(self.lower == -np.inf, -np.inf, 0.0), np.where(self.upper == np.inf, np.inf, 0.0))

    def refutation(self, y: Floats) -> float:
        """By how much y'(M x + q) is negative on the whole box, or 0 if y is no certificate.

        A solution would have y'w >= 0 for every y of the recession cone.
        """
        cone = self.recession_cone
        if not (np.isfinite(y) & (cone.lower <= y) & (y <= cone.upper)).all():
            return 0.0
        slopes = self.matrix.dot(y, transposed=True)
        sizes = self.matrix.abs_dot(np.abs(y), transposed=True)
        corner = np.where(slopes > 0, self.upper, self.lower)
        endless = np.isinf(corner)
        if not (
            np.isfinite(sizes).all() and (np.abs(slopes) <= _CERTIFICATE_ROUNDING * sizes)[endless].all()
        ):
            return 0.0
        corner[endless] = self.origin.x[endless]
        highest = self.q @ y + slopes @ corner
        margin = _CERTIFICATE_MARGIN * (np.abs(self.q) @ np.abs(y) + sizes @ np.abs(corner))
        return float(-highest) if highest < -margin else 0.0
