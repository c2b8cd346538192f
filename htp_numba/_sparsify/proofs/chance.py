"""Signs that a point is too sparse to be in its set by chance, so that a sparser one is unlikely."""

import math

import numpy as np

from ..._compile import Floats
from ..feasible_set import FeasibleSet
from ..fitting.fitter import Fit, Fitter
from ..fitting.triangle import qr_cost

_IN_SPAN = 1e-8  # A column lies in a span if a smaller share of its length is outside.
_SPAN_PROBES = 4  # One random vector could be nearly orthogonal to a column's part outside the span.
_MAX_SPAN_NS = 1e9


def log_choices(n: int, k: int) -> float:
    """Give the logarithm of the number of supports with k of n members."""
    return math.lgamma(n + 1) - math.lgamma(k + 1) - math.lgamma(n - k + 1)


def is_convincing(fitter: Fitter, fit: Fit, radius: float, rank: float) -> bool:
    """Whether no support of this size is likely to fit b to within the radius by chance."""
    k, misfit = fit.nonzeros, max(radius, fitter.rounding(fit))
    if k <= 1 or 2 * k > rank:
        return k <= 1
    log_odds = (rank - k) * math.log(fitter.size / misfit if misfit else 1.0)  # against one given support
    return log_odds > 2 * log_choices(fitter.A.shape[1], k)


def _normals(support: Floats) -> Floats:
    """Return random vectors that are orthogonal to these columns."""
    span = np.linalg.qr(support)[0]
    probes = np.random.default_rng(0).standard_normal((len(span), _SPAN_PROBES))
    return probes - span @ (span.T @ probes)


def spans_no_other_column(equations: Floats, x: Floats) -> bool:
    """Whether the columns of x's support span less than all, and none of the other columns.

    The right side lies in such a span only because of x, and is very unlikely to lie in a smaller one too.
    """
    if np.count_nonzero(x) >= len(equations):
        return False
    distances = np.linalg.norm(equations.T @ _normals(equations[:, x != 0]), axis=1)
    return bool((distances >= _IN_SPAN * np.linalg.norm(equations, axis=0))[x == 0].all())


def is_unlikely_by_chance(points: FeasibleSet, fit: Fit, rank: float) -> bool:
    """Apply the test that suits the set. `rank` is that of its equations."""
    if points.fitter.has_uneven_costs:  # more nonzeros may then cost less
        return False
    fitter, support = points.fitter.relaxed, np.flatnonzero(fit.x[: points.variables])
    A, rows = fitter.A, slice(fitter.A.shape[0] - points.slacks)
    if not (points.is_exact and A.can_copy(len(support)) and qr_cost(rows.stop, len(support)) < _MAX_SPAN_NS):
        return not points.slacks and is_convincing(points.fitter, fit, points.radius, rank)
    if len(support) >= min(rank, rows.stop):
        return False
    normals = np.pad(_normals(A.columns(support, rows)), ((0, points.slacks), (0, 0)))
    distances = np.linalg.norm(A.transposed_dot(normals), axis=1)
    could_enter = (fit.x == 0) & (fitter.box.lower < fitter.box.upper)
    return bool((distances >= _IN_SPAN * A.lengths)[could_enter].all())
