"""Choosing the columns of a fit: adding them, dropping them, and exchanging one for another.

Miller, "Subset Selection in Regression", 2002, chapter 3.
"""

import numpy as np

from .._compile import Floats
from .._core.box import admissible_size, at_bound
from .._core.lcp import EPS, NEGLIGIBLE
from .._sparsify.fitting.pruning import elimination_order, inverse_triangle, pruned_within
from .._sparsify.fitting.subset import Fit, Fitter

_SINGLE_STEPS = 64  # Columns are added or dropped in at most so many steps.
# So many exchanges are tried, since the formula ignores the bounds of the other variables.
_EXCHANGES_TRIED = 4
_EXCHANGE_COST = 2e9  # All exchanges may take so many nominal nanoseconds.
_PRODUCT_COST = 0.05  # A multiply-add takes so many.
_ROUNDS = 200  # Columns are added to a minimiser at most so many times.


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
    """Add the columns with the steepest slopes until there are so many (orthogonal matching pursuit)."""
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
    inverse = inverse_triangle(fitter, support)
    within = (fitter.unit_columns(support) @ inverse).T @ fitter.A.array / lengths
    outside = np.maximum(1 - np.einsum("ij,ij->j", within, within), NEGLIGIBLE)
    # Dropping a member opens one direction: the part of its column that the other members do not span.
    row_lengths = np.sqrt(np.einsum("ij,ij->i", inverse, inverse))[:, None]
    along = inverse / row_lengths @ within
    loss = (lengths * fit.x)[support, None] / row_lengths / (fit.misfit or 1.0)
    slopes = fitter.A.transposed_dot(fit.remainder) / lengths / (fit.misfit or 1.0) + loss * along
    gains = np.square(np.maximum(admissible_size(slopes, fitter.box), 0)) / (outside + along**2) - loss**2
    gains[:, support] = gains[fitter.origin.x[support] != 0] = 0.0
    return gains
