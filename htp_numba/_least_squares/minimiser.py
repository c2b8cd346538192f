"""The best fit over all columns, and the problem whose exact fits are all the best fits."""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import qr

from .._compile import Floats
from .._core.box import Box, at_bound
from .._core.lcp import ACCURATE, EPS, NEGLIGIBLE, TIGHT
from .._driver.run import solve_problem
from .._driver.settings import Settings
from .._sparsify.fitting.fitter import Fit, Fitter
from .._sparsify.fitting.normal_equations import gram_matrix, normal_equations
from .._sparsify.fitting.rectangular import DENSE_ENTRIES
from .._sparsify.fitting.triangle import qr_cost
from .._sparsify.steps.pursuit import with_steepest
from .attempt import FitAttempt
from .optimality import COLUMN_ROUNDING

CHEAP_MINIMISER = 1e8  # A minimiser of no more nominal nanoseconds is made in case it is sparse enough.
GRAM_RESOLUTION = 1e-5  # A search on A'A cannot rank misfits below this share of |b|.
_BASE_ITERATIONS = 3000  # for the normal equations, if a fit on A can go on from there
_ITERATIONS_PER_COLUMN = 3
_DIRECT_COST = 1e7  # If a fit on all columns takes no more nominal nanoseconds, nothing else is tried.
_LEAST_COLUMNS_PER_ROUND = 64
_MAX_ROUNDS = 200
_PIVOTED_QR_COST_FACTOR = 5.0  # Half of its work is in products with single vectors.
_CLEAR_PIVOT = 1e-4  # Columns are surely independent if their Gram matrix has no smaller Cholesky pivot.


def minimise(attempt: FitAttempt) -> Fit:
    """Return a minimiser, or the first fit within the noise, or the best fit that was reached."""
    best = attempt.best
    if attempt.noise is None and attempt.solved and attempt.is_minimal(best):
        return best
    for fit in _towards_minimiser(attempt.fitter):
        attempt.offer(fit)
        best = fit if fit.misfit <= best.misfit + attempt.fitter.rounding(fit) else best
        if attempt.is_within_noise(fit):
            return fit
        if attempt.is_minimal(fit):
            attempt.refute_by(fit)
            if attempt.is_infeasible or (attempt.noise is None and _is_accurate(attempt, fit)):
                return fit
    if attempt.noise is None and not attempt.is_minimal(best):
        smaller = _on_independent_columns(attempt.fitter, best)
        if smaller is not None and attempt.is_minimal(smaller):
            attempt.offer(smaller)
            attempt.has_lowered_rank = True
            return smaller
    attempt.refute_by(best)
    return best


def _on_independent_columns(fitter: Fitter, fit: Fit) -> Fit | None:
    """Fit again without the columns that differ from a combination of the others only by rounding errors.

    Fitting those errors makes x so large that the rounding of A x hides whether x is a minimiser.
    """
    A, is_held = fitter.A, at_bound(fit.x, *fitter.box)
    movable = np.flatnonzero(~is_held)
    cost = _PIVOTED_QR_COST_FACTOR * qr_cost(len(fitter.b), len(movable))
    if not (len(movable) and A.can_copy(len(movable)) and fitter.budget.can_pay(cost)):
        return None
    triangle, order = qr(A.columns(movable) / A.lengths[movable], mode="r", pivoting=True, check_finite=False)
    left_out = np.hypot.accumulate(np.linalg.norm(triangle, axis=1)[::-1])  # by each rank, from the highest
    rank = np.count_nonzero(left_out > COLUMN_ROUNDING)
    start = np.where(is_held, fit.x, 0.0)
    return fitter.fit(np.union1d(movable[order[:rank]], start.nonzero()[0]), start)


def _is_accurate(attempt: FitAttempt, fit: Fit) -> bool:
    """Whether going on could not change x. A misfit within `tol` leaves x open where A is ill-conditioned."""
    return fit.misfit > GRAM_RESOLUTION * attempt.fitter.size or attempt.fitter.is_within(fit, 0.0)


def _towards_minimiser(fitter: Fitter) -> Iterator[Fit]:
    """Yield fits that approach a minimiser: that of the normal equations, and then fits on A itself."""
    m, n = fitter.A.shape
    if fitter.A.has_columns and qr_cost(m, n) <= _DIRECT_COST and n <= m:
        yield fitter.fit(np.arange(n))
        return
    if (found := fitter.measure(x := _solve_normal_equations(fitter.relaxed))).misfit < np.inf:
        yield found
    fit = fitter.fit(x.nonzero()[0], x)
    for _ in range(_MAX_ROUNDS):
        yield fit
        fitter.budget.check()
        before, fit = fit, fitter.fit(_with_more(fitter, fit), fit.x)
        if not fit.misfit < before.misfit - EPS * fitter.size:
            return


def _with_more(fitter: Fitter, fit: Fit) -> np.ndarray:
    """Take all columns if that is cheap, since rounding hides the slope of one that is nearly dependent."""
    if fitter.A.has_columns and qr_cost(*fitter.A.shape) <= _DIRECT_COST:
        return np.arange(len(fit.x))
    return with_steepest(fitter, fit, max(_LEAST_COLUMNS_PER_ROUND, fit.nonzeros // 2))


def _solve_normal_equations(fitter: Fitter) -> Floats:
    A, budget, (lower, upper) = fitter.A, fitter.budget, fitter.box
    problem = normal_equations(fitter, A.once(gram_matrix))
    iterations = _BASE_ITERATIONS + _ITERATIONS_PER_COLUMN * problem.n if A.can_copy(problem.n) else None
    with budget.share(0.5, iterations):
        x = solve_problem(problem, None, Settings.of("auto", 0.0, ACCURATE), budget).x
    inner = np.clip(x / A.lengths, lower, upper)
    return np.where(x == problem.lower, lower, np.where(x == problem.upper, upper, inner))


def among_minimisers(fitter: Fitter, minimiser: Fit) -> Fitter:
    """Make the problem whose exact fits are the minimisers.

    They all have the same A x, and differ only in the columns at right angles to the remainder.
    """
    slopes = np.abs(fitter.gradient(minimiser.x, minimiser.remainder, fitter.box)) / fitter.A.lengths
    is_tight = slopes <= TIGHT * minimiser.misfit + fitter.rounding(minimiser)
    box = Box(*(np.where(is_tight, bound, minimiser.x) for bound in fitter.box))
    return Fitter(fitter.A, fitter.b - minimiser.remainder, box, fitter.budget, fitter.total, fitter.costs)


def is_only_exact_fit(fitter: Fitter, fit: Fit) -> bool:
    """Whether the columns that can move are clearly independent, and none of their entries is nearly zero."""
    A, movable = fitter.A, (fitter.box.lower < fitter.box.upper).nonzero()[0]
    is_affordable = len(movable) ** 2 <= DENSE_ENTRIES and fitter.budget.can_pay(
        qr_cost(len(fitter.b), len(movable))
    )
    if not (A.has_columns and len(movable) <= len(fitter.b) and is_affordable):
        return False
    gram = A.gram(movable)
    if fitter.total is None:  # then a column of zeros cannot help
        idle = np.flatnonzero((gram.diagonal() == 0) & (fit.x[movable] == 0))
        gram[idle, idle] = 1.0
    try:
        pivot = np.linalg.cholesky(gram).diagonal().min(initial=1.0)
    except np.linalg.LinAlgError:
        return False
    smallest = (np.abs(fit.x) * A.lengths)[fitter.cleared(fit.x) != 0].min(initial=np.inf)
    return bool(pivot > _CLEAR_PIVOT and smallest * pivot > NEGLIGIBLE * fitter.size)
