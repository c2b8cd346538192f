"""Dropping the columns that a fit can best do without."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from ..._compile import Floats, Indices
from .subset import Fit, Fitter

T = TypeVar("T")

_RIDGE = 1e-13  # Beside columns of length 1, this ridge makes a dependent column the first to be dropped.


def inverse_triangle(fitter: Fitter, members: Indices) -> Floats:
    R = fitter.triangle(members)[:, :-1]
    damped = np.linalg.qr(np.vstack([R, _RIDGE * np.eye(len(members))]), mode="r")
    return np.linalg.inv(damped)


def elimination_order(fitter: Fitter, x: Floats, count: int | None = None) -> Indices:
    """The nonzeros that may become zero, each next the one that the others can best make up for."""
    support = np.flatnonzero(x)
    values, may_go = (fitter.A.lengths * x)[support], fitter.origin.x[support] == 0
    if not (fitter.A.can_copy(len(support)) and may_go.any()):
        return support[may_go][np.argsort(np.abs(values[may_go]), kind="stable")]
    inverse, order = inverse_triangle(fitter, support), []
    for _ in range(int(may_go.sum()) if count is None else count):
        fitter.budget.check_time()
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
    """Drop nonzeros for as long as the misfit stays within the radius."""

    def without(dropped: Indices) -> Fit | None:
        found = fitter.fit(np.setdiff1d(fit.support, dropped), fit.x)
        return found if found.misfit <= radius + fitter.rounding(found) else None

    while True:
        sparser = most_dropped(elimination_order(fitter, fit.x), without)
        if sparser is None or sparser.nonzeros >= fit.nonzeros:
            return fit
        fit = sparser
