"""The one place where success is decided, on the caller's own M and q."""

from __future__ import annotations

import copy
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._compile import Flags, Floats, record
from .._matrix.base import SMALL_ORDER, Matrix
from .box import Box, at_bound, is_orthant, violation
from .lcp import NO_COSTS, Lcp, Point, point_at
from .origin import drop_far_bounds
from .residual import measure, measure_serially, within_tolerance
from .residue import excuse_residue, survey


class Candidate(NamedTuple):
    """A measured `Point`."""

    x: Floats
    w: Floats
    scale: Floats
    residual: float

    @classmethod
    def of(cls, point: Point, residual: float) -> Candidate:
        return cls(*point, residual)

    @property
    def point(self) -> Point:
        return Point(self.x, self.w, self.scale)

    def copied_point(self) -> Point:
        return Point(self.x.copy(), self.w.copy(), self.scale.copy())

    @property
    def nonzeros(self) -> int:
        return int(np.count_nonzero(self.x))


class Problem:
    """Find lower <= x <= upper with w = M x + q >= 0 at lower, <= 0 at upper and = 0 between.

    It takes q over, and eases it in the rows that `excuse_residue` excuses.
    """

    def __init__(self, matrix: Matrix, q: Floats, box: Box, tol: float) -> None:
        self.matrix, self.is_small = matrix, matrix.n <= SMALL_ORDER and matrix.is_in_memory
        self.given_q = q
        self.lcp = lcp = record(Lcp, (q, box, matrix.row_sizes, tol, NO_COSTS))
        self.has_finite_q, may_have_residue, self.suits_htp = survey(lcp)
        if may_have_residue and self.has_finite_q:
            self.given_q = q.copy()
            (excuse_residue if self.is_small else excuse_residue.py_func)(matrix.storage, lcp)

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
        """Whether the bounds differ from x >= 0."""
        return not is_orthant(self.lcp.box)

    @cached_property
    def origin(self) -> Candidate:
        """The point of the box that is nearest to zero. No point has fewer nonzeros."""
        return self.measure(self.clip(np.zeros(self.n)))

    def with_q(self, q: Floats) -> Problem:
        return Problem(self.matrix, q, self.lcp.box, self.tol)

    def with_costs(self, costs: Floats) -> Problem:
        other = copy.copy(self)
        other.lcp = self.lcp._replace(costs=np.array(costs, float))
        return other

    def without_far_bounds(self) -> Problem | None:
        """The problem without the bounds that may stand for infinity, or None if it has none."""
        near = Box(*np.empty((2, len(self.lcp.box.lower))))
        if not (self.has_bounds and drop_far_bounds(self.lcp, near)):
            return None
        relaxed = Problem(self.matrix, self.q.copy(), near, self.tol)
        relaxed.q[:], relaxed.given_q = self.q, self.given_q  # only the caller's own bounds excuse a row
        return relaxed

    def clip(self, x: Floats) -> Floats:
        return np.minimum(np.maximum(x, self.lcp.box.lower), self.lcp.box.upper)  # quicker than np.clip

    def violations(self, candidate: Candidate) -> Floats:
        return violation(candidate.x, candidate.w, *self.lcp.box)

    def is_inner(self, x: Floats) -> Flags:
        """The nonzeros that are strictly between their bounds."""
        return (x != 0) & ~at_bound(x, *self.lcp.box)

    def measure(self, x: Floats) -> Candidate:
        point = point_at(np.array(x, float))
        residual = (measure_serially if self.is_small else measure)(self.matrix.storage, self.lcp, point)
        return Candidate.of(point, residual)

    def true_w(self, candidate: Candidate) -> Floats:
        """Compute w for the caller's own q, from which residue may have been removed."""
        return candidate.w if self.q is self.given_q else candidate.w - (self.q - self.given_q)

    def is_solved_by(self, candidate: Candidate) -> bool:
        return within_tolerance(candidate.residual, self.lcp.tol)

    @cached_property
    def recession_cone(self) -> Box:
        """The directions in which the box is unbounded. A certificate lies in it."""
        return Box(np.where(self.lower == -np.inf, -np.inf, 0.0), np.where(self.upper == np.inf, np.inf, 0.0))
