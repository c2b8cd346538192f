"""Least squares within bounds on a given set of columns. It works on A itself, and never forms A'A.

This folder solves even triangular equations with NumPy. SciPy has its own BLAS, and taking turns between the
two sets of threads made small fits five times slower.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg
from scipy.sparse.linalg import LinearOperator, lsmr

from ..._compile import Floats, Indices, off_the_clock
from ..._core.box import Box, at_bound, violation
from ..._core.budget import Budget
from ..._core.lcp import EPS, EXACT
from .rectangular import Rectangular

_MOST_CANCELLATION = 1e7  # The terms of A x count towards rounding up to so many times b.
_DEPENDENT = 1e-14  # A smaller diagonal entry of R, for columns of length 1, shows a dependent column.
_QR_COST = 0.06  # QR takes so many nominal nanoseconds, times the rows and the square of the columns.
# A fit by products is repeated at most so many times without the members that leave the box.
_PROJECTIONS = 8
_LSMR_STEPS = 2000  # Each gets at most so many steps.


class Fit(NamedTuple):
    x: Floats
    remainder: Floats  # b - A x
    misfit: float  # its length

    @property
    def support(self) -> Indices:
        return np.flatnonzero(self.x)

    @property
    def nonzeros(self) -> int:
        return int(np.count_nonzero(self.x))


class Fitter:
    def __init__(self, A: Rectangular, b: Floats, box: Box, budget: Budget) -> None:
        self.A, self.b, self.budget, self.cost = A, b, budget, 0.0
        self.box = Box(*(np.broadcast_to(bound, A.shape[1]) for bound in box))
        self.is_orthant = not box.lower.any() and bool(np.isin(box.upper, (0, np.inf)).all())
        self.origin = self.measure(np.clip(np.zeros(A.shape[1]), *box))
        self.size = float(scipy.linalg.norm(b) + A.lengths @ np.abs(self.origin.x))

    def measure(self, x: Floats) -> Fit:
        remainder = self.b - self.A.dot(x)
        return Fit(x, remainder, float(scipy.linalg.norm(remainder, check_finite=False)))

    def rounding(self, fit: Fit) -> float:
        """How much of the misfit may be rounding error."""
        return EXACT * min(self.size + float(self.A.lengths @ np.abs(fit.x)), _MOST_CANCELLATION * self.size)

    def slopes(self, fit: Fit) -> Floats:
        """How fast each variable could lower the misfit within its bounds, for a column of length 1."""
        return violation(fit.x, -self.A.transposed_dot(fit.remainder), *self.box) / self.A.lengths

    def unit_columns(self, members: Indices) -> Floats:
        return self.A.columns(members) / self.A.lengths[members]

    def triangle(self, members: Indices) -> Floats:
        """R of the QR factorisation of these columns, scaled to length 1 and followed by b."""
        cost = _QR_COST * len(self.b) * len(members) * min(len(members), len(self.b))
        self.budget.require_time(cost, f"a QR factorisation of {len(members)} columns")
        self.cost += cost
        return np.asarray(np.linalg.qr(np.column_stack([self.unit_columns(members), self.b]), mode="r"))

    def fit(self, members: Indices, start: Floats | None = None) -> Fit:
        """The best x that is zero elsewhere, as far as the bounds allow zero."""
        self.budget.check()
        self.budget.spend(1)
        members, x = np.union1d(members, self.origin.support).astype(np.intp), self.origin.x.copy()
        if not self.A.can_copy(len(members)):
            x[members] = x[members] if start is None else start[members]
            return self._by_products(members, np.clip(x, *self.box))
        fixed = members[self.box.lower[members] == self.box.upper[members]]
        members = np.setdiff1d(members, fixed, assume_unique=True)
        if len(members):
            triangle = self.triangle(np.concatenate([members, fixed]))
            target = triangle[:, -1] - triangle[:, len(members) : -1] @ (self.A.lengths * x)[fixed]
            x[members] = self._within_bounds(
                triangle[: len(members), : len(members)], target[: len(members)], members
            )
        return self.measure(x)

    def _within_bounds(self, R: Floats, target: Floats, members: Indices) -> Floats:
        """SciPy's solvers get a target of length 1, as they have absolute tolerances."""
        units = (scipy.linalg.norm(target) or self.size or 1.0) / self.A.lengths[members]
        (lower, upper) = (bound[members] for bound in self.box)
        target = target / (units * self.A.lengths[members])[0]
        if len(R) == len(members) and np.abs(R.diagonal()).min() > _DEPENDENT:
            x = units * np.linalg.solve(R, target)
            if ((lower <= x) & (x <= upper)).all():
                return x
        with off_the_clock():
            from scipy.optimize import lsq_linear, nnls
        self.budget.require_time(len(members) ** 3, f"a bounded fit of {len(members)} columns")
        if self.is_orthant:
            return units * nnls(R, target, maxiter=100 * len(members))[0]
        found = lsq_linear(
            R, target, (lower / units, upper / units), "bvls", tol=EPS, max_iter=10 * len(members)
        )
        sides = found.active_mask
        return np.where(sides < 0, lower, np.where(sides > 0, upper, np.clip(units * found.x, lower, upper)))

    def _by_products(self, members: Indices, x: Floats) -> Fit:
        """LSMR, again and again without the members that it has taken out of the box."""
        best, A = self.measure(x), self.A
        for _ in range(_PROJECTIONS):
            is_free = ~at_bound(best.x, *self.box) | (self.slopes(best) > 0)
            free = members[is_free[members]]

            def spread(step: Floats, free: Indices = free) -> Floats:
                self.budget.check_time()
                whole = np.zeros(A.shape[1])
                whole[free] = step.ravel() / A.lengths[free]
                return whole

            def gather(y: Floats, free: Indices = free) -> Floats:
                return A.transposed_dot(y.ravel())[free] / A.lengths[free]

            if not (len(free) and best.misfit):
                break
            operator = LinearOperator(
                (len(self.b), len(free)), lambda v: A.dot(spread(v)), gather, dtype=float
            )
            step = lsmr(
                operator, best.remainder / best.misfit, atol=EPS, btol=EPS, conlim=0, maxiter=_LSMR_STEPS
            )[0]
            aim = best.x + best.misfit * spread(step)
            found = self.measure(np.clip(aim, *self.box))
            best, members = found, members[found.x[members] == aim[members]]
            if np.array_equal(aim, found.x):
                break
        return best
