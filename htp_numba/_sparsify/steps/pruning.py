"""Dropping the columns that a fit can best do without."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from ..._compile import Floats, Indices
from ..fitting.fitter import Fit, Fitter

T = TypeVar("T")

_RIDGE = 1e-13  # Beside columns of length 1, this ridge makes a dependent column the first to be dropped.
_REGULAR = 1e-9  # A triangle with no smaller diagonal entry needs no ridge.
_MOST_COST = 2e8  # If a triangle costs more nominal nanoseconds, the smallest entries are dropped first.


def _inverse_triangle(fitter: Fitter, members: Indices) -> Floats:
    R = fitter.triangles.of(members)[:, :-1]
    if len(R) < len(members) or np.abs(R.diagonal()).min() <= _REGULAR:
        R = np.asarray(np.linalg.qr(np.vstack([R, _RIDGE * np.eye(len(members))]), mode="r"))
    return np.asarray(np.linalg.inv(R[: len(members)]))


def elimination_order(fitter: Fitter, x: Floats, count: int | None = None) -> Indices:
    """The nonzeros that may become zero, each next the one that the others can best make up for."""
    fitter, support = fitter.relaxed, np.flatnonzero(x)
    values, may_go = (fitter.A.lengths * x)[support], fitter.origin.x[support] == 0
    if not (
        may_go.any() and fitter.A.can_copy(len(support)) and fitter.triangles.cost_of(support) < _MOST_COST
    ):
        return support[may_go][np.argsort(np.abs(values[may_go]), kind="stable")][:count]
    inverse, order = _inverse_triangle(fitter, support), []
    for _ in support[may_go][:count]:
        lengths = np.sqrt(np.einsum("ij,ij->i", inverse, inverse))
        j = np.flatnonzero(may_go)[np.argmin(np.abs(values[may_go]) / lengths[may_go])]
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


def pruned_within(fitter: Fitter, fit: Fit, radius: float) -> Fit:
    """Drop nonzeros for as long as the misfit stays within the radius, and time is left."""

    def without(dropped: Indices) -> Fit | None:
        if fitter.budget.seconds_left <= 0:
            return None
        found = fitter.fit(np.setdiff1d(fit.support, dropped), fit.x, is_rough=radius > 0)
        return found if fitter.is_within(found, radius) else None

    # The whole order is made only if its first entry can go.
    while (
        sparser := most_dropped(elimination_order(fitter, fit.x, 1), without)
    ) and sparser.nonzeros < fit.nonzeros:
        fit = sparser
        fit = most_dropped(elimination_order(fitter, fit.x), without) or fit
    return fit
