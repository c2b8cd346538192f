"""Dropping the columns that a fit can best do without."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from ..._compile import Floats, Indices
from ..._core.lcp import NEGLIGIBLE
from ..feasible_set import FeasibleSet
from ..fitting.fitter import Fit, Fitter
from ..fitting.slacks import MANY_SLACKS

T = TypeVar("T")

_RIDGE = 1e-13  # Beside columns of length 1, this ridge makes a dependent column the first to be dropped.
_REGULAR_PIVOT = 1e-9  # A triangle with no smaller diagonal entry needs no ridge.
_MAX_TRIANGLE_NS = 2e8  # For a larger support, the smallest entries are dropped first.
_PIVOT_MARGIN = 1e-3  # The least singular value of a triangle can be this far below its least pivot.
_ERROR_GROWTH = 10.0  # The misfit of an exact fit may grow by this factor, which is still rounding.


def elimination_order(fitter: Fitter, x: Floats, room: float = np.inf) -> Indices:
    """List the nonzeros that may become zero, each next the one that the others can best make up for.

    The list ends where the squared misfit would rise by more than `room`, even if no bound were in the way.
    """
    fitter, support = fitter.relaxed, np.flatnonzero(x)
    values, may_go = (fitter.A.lengths * x)[support], fitter.origin.x[support] == 0
    if not may_go.any():
        return support[:0]
    if not (fitter.A.can_copy(len(support)) and fitter.triangles.cost_of(support) < _MAX_TRIANGLE_NS):
        may_go &= np.square(_PIVOT_MARGIN * values) <= room
        return support[may_go][np.argsort(fitter.per_cost(np.abs(values), support)[may_go], kind="stable")]
    R = fitter.triangles.of(support)[: len(support), :-1]
    pivot = np.abs(R.diagonal()).min() if len(R) == len(support) else 0.0
    if (_PIVOT_MARGIN * pivot * np.abs(values[may_go]).min()) ** 2 > room:
        return support[:0]
    if pivot <= _REGULAR_PIVOT:
        R = np.asarray(np.linalg.qr(np.vstack([R, _RIDGE * np.eye(len(support))]), mode="r"))
    inverse, order = np.linalg.inv(R), []
    while may_go.any():
        lengths = np.sqrt(np.einsum("ij,ij->i", inverse, inverse))
        j = np.flatnonzero(may_go)[np.argmin(fitter.per_cost(np.abs(values) / lengths, support)[may_go])]
        if (room := room - (values[j] / lengths[j]) ** 2) < 0:
            break
        response = inverse @ (inverse[j] / lengths[j])
        values, may_go[j] = values - response * (values[j] / lengths[j]), False
        inverse -= np.outer(response, inverse[j] / lengths[j])
        order.append(support[j])
    return np.array(order, np.intp)


def most_dropped(order: Indices, without: Callable[[Indices], T | None]) -> T | None:
    """What `without` gives for the longest beginning of `order` for which it gives anything, by bisection."""
    best, low, high = None, 0, len(order) + 1
    while high - low > 1:
        middle = 1 if low == 0 else (low + high) // 2  # as a rule a good support has nothing to spare
        if (found := without(order[:middle])) is None:
            high = middle
        else:
            best, low = found, middle
    return best


def pruned_within(points: FeasibleSet, fit: Fit) -> Fit:
    """Drop nonzeros for as long as the fit stays in the set, and time is left."""
    fitter, radius = points.fitter, points.radius
    if points.is_exact:
        radius = min(radius, max(_ERROR_GROWTH * fit.misfit, NEGLIGIBLE * fitter.size))

    def without(dropped: Indices) -> Fit | None:
        if fitter.budget.seconds_left <= 0:
            return None
        found = fitter.fit(np.setdiff1d(fit.support, dropped), fit.x, is_rough=not points.is_exact)
        return found if fitter.is_within(found, radius) else None

    # What is negligible by itself goes at once, which spares a long elimination.
    sizes = np.where(fitter.origin.x == 0, np.abs(fit.x) * fitter.A.lengths, 0.0)
    if len(negligible := np.flatnonzero((sizes > 0) & (sizes <= fitter.rounding(fit)))):
        fit = without(negligible) or fit
    if points.slacks > MANY_SLACKS:
        # The rows that a fit leaves tight say little about those that could be, so each member is tried.
        deadline = fitter.cost + _MAX_TRIANGLE_NS
        for j in np.flatnonzero(sizes)[np.argsort(fitter.per_cost(sizes)[sizes > 0], kind="stable")]:
            if fit.x[j] != 0 and fitter.cost < deadline:
                fit = without(j) or fit
        return fit
    while True:
        allowed, used = radius + fitter.rounding(fit), min(fit.misfit, radius)
        room = (allowed - used) * (allowed + used)  # a square could overflow
        if not len(order := elimination_order(fitter, fit.x, room)):
            return fit
        sparser = without(order) or most_dropped(order[:-1], without)
        if sparser is None or sparser.nonzeros >= fit.nonzeros:
            return fit
        fit = sparser
