"""Least squares within bounds on a given set of columns. It works on A itself, and never forms A'A."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.linalg.blas import dnrm2

from ..._compile import Floats, Indices
from ..._core.box import Box, at_bound, violation
from ..._core.budget import SLICE_COST, Budget
from ..._core.lcp import EPS, EXACT
from ..._linalg.bounded_fit import EXACT_ROW, REMAINDER, Tableau, fit_within_bounds, new_progress
from .by_products import fit_by_products
from .rectangular import DenseColumns, Rectangular, rectangular
from .total import has_total, with_total
from .triangle import Triangles, qr_cost

LEAST_MEMBER = 1e-100  # No step drops a variable whose origin is not zero, so this keeps it in every fit.
_IDLE_MEMBER = 1e-90  # Scaling back and forth may change that value a little.
_MAX_CANCELLATION_FACTOR = 1e7  # The terms of A x count towards rounding up to this multiple of b.
_MOST_EXCUSED = 1e-10  # Rounding excuses no larger share of |b| beyond a radius.
_ROW_ROUNDING = 4 * EPS  # A row of A x may be off by this share of its terms.
_DIRECT_COST = 3e4  # A fit of no more nominal nanoseconds is made without LAPACK's triangle.
_ROUGH_COST = 1e7  # A rough fit on a sparse A is made by products if a triangle would cost more.
_FIT_OVERHEAD_NS = 1e5
_TOTAL_WEIGHT_IN_COLUMN_LENGTHS = 100.0  # of the row that stands for the total in a search


def length_of(vector: Floats) -> float:
    """Neither overflows nor underflows."""
    return float(dnrm2(vector)) if len(vector) else 0.0


class Fit(NamedTuple):
    x: Floats
    remainder: Floats  # b - A x
    misfit: float  # its length, or infinity if x lacks a required total

    @property
    def support(self) -> Indices:
        return self.x.nonzero()[0]

    @property
    def nonzeros(self) -> int:
        return int(np.count_nonzero(self.x))


class Fitter:
    """Makes fits of b within the box. With a `total`, the entries of each sum to that.

    With `costs` for the nonzeros, a column that costs nothing is a member of every fit. It is never exactly
    zero there, and `cleared` puts it back.
    """

    _pivoting_cost = 0.0

    def __init__(
        self,
        A: Rectangular,
        b: Floats,
        box: Box,
        budget: Budget,
        total: float | None = None,
        costs: Floats | None = None,
    ) -> None:
        self.A, self.b, self.budget, self.total, zeros = A, b, budget, total, np.zeros(A.shape[1])
        self.box = Box(box.lower + zeros, box.upper + zeros)
        self.costs, self._least = costs, None
        if costs is not None:
            lower, upper = self.box
            self._least = LEAST_MEMBER * ((costs == 0) & (lower < upper)) * np.where(upper > 0, 1, -1)
            self.box = Box(*(np.where(end == 0, self._least, end) for end in self.box))
        self.origin = self.measure(np.minimum(np.maximum(zeros, self.box.lower), self.box.upper))
        self.size = length_of(b) + (length_of(A.terms(self.origin.x)) if self.origin.nonzeros else 0.0)
        if total:
            self.size += abs(total) * float(A.lengths.min(initial=math.inf))

    @property
    def cost(self) -> float:
        """The nominal nanoseconds of the fits on copied columns so far."""
        return self._pivoting_cost + self.triangles.cost

    @cached_property
    def triangles(self) -> Triangles:
        return Triangles(self.A, self.b, self.budget)

    @cached_property
    def relaxed(self) -> "Fitter":
        """The same problem with a heavy row in the place of the total, for searches that know only bounds."""
        if self.total is None:
            return self
        A, weight = self.A.once(_with_heavy_row)
        return Fitter(A, np.append(self.b, weight * self.total), self.box, self.budget, None, self.costs)

    def on_columns(self, members: Indices, x: Floats, remainder: Floats) -> tuple["Fitter", Indices]:
        """Make the problem of some columns of a sparse A while the rest of x is held. Also list its rows."""
        block = self.A.array[:, members]
        rows, places = np.unique(block.indices, return_inverse=True)
        A = rectangular(sp.csc_array((block.data, places, block.indptr), (len(rows), len(members))))
        box = Box(self.box.lower[members], self.box.upper[members])
        costs = None if self.costs is None else self.costs[members]
        return Fitter(A, remainder[rows] + A.dot(x[members]), box, self.budget, None, costs), rows

    @cached_property
    def has_uneven_costs(self) -> bool:
        """Whether fewer nonzeros may cost more."""
        return self.costs is not None and len(np.unique(self.costs[self.costs > 0])) > 1

    def per_cost(self, sizes: Floats, members: Indices | slice = slice(None)) -> Floats:
        """Divide sizes whose squares add to the squared misfit by the roots of the costs."""
        if self.costs is None:
            return sizes
        return sizes / np.sqrt(np.maximum(self.costs[members], LEAST_MEMBER))

    def cleared(self, x: Floats) -> Floats:
        """Put the members that cost nothing and do nothing back to zero."""
        return x if self._least is None else np.where((self._least != 0) & (np.abs(x) < _IDLE_MEMBER), 0.0, x)

    def measure(self, x: Floats) -> Fit:
        x = x if self._least is None else np.where(x == 0, self._least, x)
        remainder = self.b - self.A.dot(x)
        is_allowed = self.total is None or has_total(x, self.total)
        return Fit(x, remainder, length_of(remainder) if is_allowed else math.inf)

    def rounding(self, fit: Fit) -> float:
        """Bound how much of the misfit may be rounding error."""
        return EXACT * min(
            self.size + float(self.A.lengths @ np.abs(fit.x)), _MAX_CANCELLATION_FACTOR * self.size
        )

    def slope_rounding(self, fit: Fit) -> float:
        """Bound the slope that may be rounding error, and that cannot hide more of the misfit than that.

        An error of e in A x adds about e^2 / misfit to the misfit of a minimiser.
        """
        rounding, errors = self.rounding(fit), _ROW_ROUNDING * float(self.A.lengths @ np.abs(fit.x))
        return max(rounding, min(errors, math.sqrt(fit.misfit) * math.sqrt(rounding)))

    def row_errors(self, fit: Fit) -> Floats:
        return _ROW_ROUNDING * self.A.terms(fit.x)

    def is_within(self, fit: Fit, radius: float) -> bool:
        """Whether the misfit is at most the radius. Terms that cancel excuse only their own rows."""
        limit = radius + EXACT * self.size
        if fit.misfit <= limit or not fit.misfit <= radius + _MOST_EXCUSED * self.size:
            return fit.misfit <= limit
        return length_of(np.maximum(np.abs(fit.remainder) - self.row_errors(fit), 0.0)) <= limit

    def gradient(self, x: Floats, remainder: Floats, box: Box) -> Floats:
        """Compute A'(A x - b). With a total, subtract the multiplier that suits x within this box."""
        gradient = -self.A.transposed_dot(remainder)
        if self.total is None:
            return gradient
        if (is_inner := ~at_bound(x, *box)).any():
            weights = np.square(self.A.lengths[is_inner].min() / self.A.lengths[is_inner])
            return gradient - weights @ gradient[is_inner] / weights.sum()
        if (may_rise := x < box.upper).any():
            return gradient - gradient[may_rise].min()
        return gradient - gradient[x > box.lower].max(initial=gradient.min(initial=0.0))

    def slopes(self, fit: Fit, box: Box | None = None) -> Floats:
        """Say how fast each variable could lower the misfit within its bounds, for a column of length 1."""
        box = box or self.box
        return violation(fit.x, self.gradient(fit.x, fit.remainder, box), *box) / self.A.lengths

    def fit(self, members: Indices, start: Floats | None = None, *, is_rough: bool = False) -> Fit:
        """Find the best x that is zero elsewhere, as far as the bounds allow zero.

        If time runs out, the point that has been reached is returned. A rough fit needs to get only the
        misfit about right.
        """
        self.budget.spend(min(1, self.budget.iterations_left))  # a last fit is made in any case
        x, is_member = self.origin.x.copy(), self.origin.x != 0
        is_member[members] = True
        members = is_member.nonzero()[0]
        if start is not None:
            x[members] = np.minimum(np.maximum(start, self.box.lower), self.box.upper)[members]
        if self.total is not None:
            x = self._with_total(x, members)
            if not has_total(x, self.total):
                return self.measure(x)
        if len(members):
            x = self._fitted(members, x, is_rough)
        return self.measure(x if self.total is None else self._with_total(x, members))

    def _with_total(self, x: Floats, members: Indices) -> Floats:
        """Variables between their bounds move first, and among them those with short columns."""
        order = np.lexsort((self.A.lengths[members], at_bound(x, *self.box)[members]))
        return with_total(x, self.total or 0.0, self.box, members[order])

    def _fitted(self, members: Indices, x: Floats, is_rough: bool) -> Floats:
        A = self.A
        if A.has_columns and qr_cost(len(self.b), len(members)) <= _DIRECT_COST:
            return self._by_active_set(A.columns(members) / A.lengths[members], self.b, members, x)
        if A.can_copy(len(members)):
            cost = self.triangles.cost_of(members)
            is_worthwhile = not is_rough or isinstance(A, DenseColumns) or cost <= _ROUGH_COST
            if is_worthwhile and self.budget.can_pay(cost):
                triangle = self.triangles.of(members)
                return self._by_active_set(triangle[:, :-1], triangle[:, -1], members, x)
        return fit_by_products(A, self.b, self.box, members, x, self.total is not None, is_rough, self.budget)

    def _by_active_set(self, columns: Floats, target: Floats, members: Indices, x: Floats) -> Floats:
        lengths, (m, n) = self.A.lengths[members], columns.shape
        units, lower, upper = (self.size or 1.0) / lengths, self.box.lower[members], self.box.upper[members]
        entries, scaled = np.zeros((m + 1, n + 2)), x[members] / units
        entries[:m, :n], entries[:m, REMAINDER] = columns, target / (self.size or 1.0) - columns @ scaled
        if self.total is not None:
            entries[m, :n], entries[m, EXACT_ROW] = lengths.min() / lengths, 1.0
        tableau, progress = (
            Tableau(entries, np.empty(n, np.intp), scaled, lower / units, upper / units),
            new_progress(),
        )
        while not (progress := fit_within_bounds(tableau, progress, SLICE_COST)).is_done:
            self._pivoting_cost += progress.cost
            if self.budget.seconds_left <= 0:
                break
        self._pivoting_cost += progress.cost + _FIT_OVERHEAD_NS
        inner = np.minimum(np.maximum(scaled * units, lower), upper)
        x[members] = np.where(scaled == tableau.lower, lower, np.where(scaled == tableau.upper, upper, inner))
        return x


def _with_heavy_row(A: Rectangular) -> tuple[Rectangular, float]:
    weight = _TOTAL_WEIGHT_IN_COLUMN_LENGTHS * float(np.median(A.lengths) if A.shape[1] else 1.0)
    return A.with_row(weight), weight
