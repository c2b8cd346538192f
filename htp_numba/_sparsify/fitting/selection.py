"""Choosing the columns of a fit: adding them, dropping them, and exchanging one for another.

Miller, "Subset Selection in Regression", 2002, chapter 3.
"""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from ..._compile import Floats, Indices
from ..._core.box import admissible_size, at_bound
from ..._core.lcp import EPS, NOISE
from .subset import Fit, Fitter

T = TypeVar("T")

_RIDGE = 1e-13  # beside columns of length 1; it makes a dependent column the first to be dropped
_SINGLE_STEPS = 64  # columns are added or dropped in at most so many steps
_EXCHANGES_TRIED = 4  # the formula ignores the bounds of the other variables, so its first choice may fail
_EXCHANGE_COST, _PRODUCT_COST = 2e9, 0.05  # nominal nanoseconds: for all exchanges, and for a multiply-add
_ROUNDS = 200


def _inverse_triangle(fitter: Fitter, members: Indices) -> Floats:
    R = fitter.triangle(members)[:, :-1]
    damped = np.linalg.qr(np.vstack([R, _RIDGE * np.eye(len(members))]), mode="r")
    return np.linalg.inv(damped)


def elimination_order(fitter: Fitter, x: Floats, count: int | None = None) -> Indices:
    """The nonzeros that may become zero, each next the one that the others can best make up for."""
    support = np.flatnonzero(x)
    values, may_go = (fitter.A.lengths * x)[support], fitter.origin.x[support] == 0
    if not (fitter.A.can_copy(len(support)) and may_go.any()):
        return support[may_go][np.argsort(np.abs(values[may_go]), kind="stable")]
    inverse, order = _inverse_triangle(fitter, support), []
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


def sparsified(fitter: Fitter, fit: Fit, radius: float, to_beat: Fit | None) -> Fit:
    """Prune, and make room for more pruning by exchanges while that may beat the sparsest fit so far."""
    fit, most = pruned_within(fitter, fit, radius), np.inf if to_beat is None else to_beat.nonzeros
    while radius > 0 and fitter.origin.nonzeros + 1 < fit.nonzeros <= most:
        fewer = exchanged(fitter, pruned_to(fitter, fit, fit.nonzeros - 1))
        if fewer.misfit > radius:
            break
        fit = pruned_within(fitter, fewer, radius)
    return fit


def pruned_to(fitter: Fitter, fit: Fit, count: int) -> Fit:
    while (surplus := fit.nonzeros - count) > 0:
        step = 1 + surplus * fit.nonzeros // _SINGLE_STEPS**2 if fitter.A.is_dense else 1 + surplus // 2
        step = min(step, 1 + surplus // 2)
        dropped = elimination_order(fitter, fit.x, step)[:step]
        fit = fitter.fit(np.setdiff1d(fit.support, dropped), fit.x)
    return fit


def grown_to(fitter: Fitter, fit: Fit, count: int) -> Fit:
    """Orthogonal matching pursuit."""
    step = 1 + count // _SINGLE_STEPS
    while fit.nonzeros < count:
        slopes = np.where(fit.x == 0, fitter.slopes(fit), 0.0)
        added = np.argsort(-slopes, kind="stable")[: min(step, count - fit.nonzeros)]
        found = fitter.fit(np.append(fit.support, added[slopes[added] > 0]), fit.x)
        if not found.misfit < fit.misfit - fitter.rounding(fit):
            break
        fit = found
    return fit


def minimised(fitter: Fitter, x: Floats) -> Fit:
    """A minimiser over all columns, from a point near one: add those that would help, and fit again.

    A slope that is as small as rounding may still belong to a column that is nearly dependent, and needed.
    """
    fit = min(fitter.measure(x), fitter.fit(np.flatnonzero(x), x), key=lambda found: found.misfit)
    for _ in range(_ROUNDS):
        if fit.misfit <= EPS * fitter.size:
            break
        slopes = np.where(fit.x == 0, fitter.slopes(_orthogonalised(fitter, fit)), 0.0)
        added = np.argsort(-slopes, kind="stable")[: max(_SINGLE_STEPS, fit.nonzeros // 2)]
        found = fitter.fit(np.append(fit.support, added[slopes[added] > 0]), fit.x)
        if not found.misfit < fit.misfit - EPS * fitter.size:
            break
        fit = found
    return fit


def _orthogonalised(fitter: Fitter, fit: Fit) -> Fit:
    """The fit without the rounding error that its remainder has along the columns between their bounds."""
    inner = np.flatnonzero((fit.x != 0) & ~at_bound(fit.x, *fitter.box))
    if not (len(inner) and fitter.A.can_copy(len(inner))):
        return fit
    basis = np.linalg.qr(fitter.unit_columns(inner))[0]
    return fit._replace(remainder=fit.remainder - basis @ (fit.remainder @ basis))


def exchanged(fitter: Fitter, fit: Fit) -> Fit:
    """Replace one column at a time by the one that lowers the misfit most, until none does."""
    (m, n), cost = fitter.A.shape, 0.0
    while fitter.A.is_dense and 0 < fit.nonzeros < min(m, n) and cost < _EXCHANGE_COST:
        cost += _PRODUCT_COST * 2 * (m + fit.nonzeros) * n * fit.nonzeros
        gains, support = _exchange_gains(fitter, fit), fit.support
        entering = gains.argmax(axis=1)
        best = gains[np.arange(len(support)), entering]
        for i in np.argsort(-best, kind="stable")[:_EXCHANGES_TRIED]:
            found = fitter.fit(np.append(np.delete(support, i), entering[i])) if best[i] > 0 else fit
            if found.misfit < fit.misfit - fitter.rounding(fit):
                fit = grown_to(fitter, found, len(support))
                break
        else:
            break
    return fit


def _exchange_gains(fitter: Fitter, fit: Fit) -> Floats:
    """By what share the squared misfit falls if a member (a row here) gives way to a column."""
    support, lengths = fit.support, fitter.A.lengths
    inverse = _inverse_triangle(fitter, support)
    within = (fitter.unit_columns(support) @ inverse).T @ fitter.A.array / lengths
    outside = np.maximum(1 - np.einsum("ij,ij->j", within, within), NOISE)
    # Dropping a member opens one direction: the part of its column that the other members do not span.
    row_lengths = np.sqrt(np.einsum("ij,ij->i", inverse, inverse))[:, None]
    along = inverse / row_lengths @ within
    loss = (lengths * fit.x)[support, None] / row_lengths / (fit.misfit or 1.0)
    slopes = fitter.A.transposed_dot(fit.remainder) / lengths / (fit.misfit or 1.0) + loss * along
    gains = np.square(np.maximum(admissible_size(slopes, fitter.box), 0)) / (outside + along**2) - loss**2
    gains[:, support] = gains[fitter.origin.x[support] != 0] = 0.0
    return gains
