"""The best subset for each target of a regression."""

from contextlib import suppress
from typing import NamedTuple, cast

import numpy as np

from .._compile import Floats, Indices
from .._core.box import Box
from .._core.budget import Budget, OutOfBudget
from .._core.lcp import ACCURATE
from .._core.trace import Log
from .._sparsify.fitting.fitter import Fit, Fitter
from .._sparsify.fitting.rectangular import Rectangular
from .._sparsify.fitting.ridge import with_ridge
from .._sparsify.fitting.total import sparsest_with_total
from .answer import why_total_is_out_of_reach
from .attempt import FitAttempt
from .path import Path
from .sharing import shared_out
from .stages import PROOF_NS, run_stages

_INVOLVED_SHARE = 0.1  # of the largest weight in a dependence; a column with less is no part of it


class Request(NamedTuple):
    """Without `nonzeros` and `noise`, the path chooses the size."""

    box: Box
    total: float | None
    samples: int
    nonzeros: int | None = None
    noise: float | None = None
    ridge: Floats | None = None  # the square root of each coefficient's penalty
    errors: Floats | None = None  # the length of each column's rounding error, if that is above float64's


class Chosen(NamedTuple):
    """The fit of one right side, with the supports that it was chosen from."""

    support: Indices
    values: Floats
    supports: list[Indices]
    misfits: Floats
    criteria: Floats
    is_cut_short: bool
    misses_noise: bool = False


def fit_targets(
    A: Rectangular, targets: Floats, request: Request, budget: Budget, progress: bool
) -> list[Chosen]:
    """Fit each row of `targets`. Those that time does not reach get the sparsest x that is allowed."""
    penalised, zeros = with_ridge(A, np.empty(0), request.ridge)

    def fit(b: Floats, budget: Budget) -> Chosen:
        box, b = request.box, np.append(zeros, b) if len(zeros) else b
        while True:
            fitter = Fitter(penalised, b, box, budget, request.total)
            chosen = _fit(fitter, request, PROOF_NS / len(targets))
            if request.errors is None or not len(repeated := _repeated(penalised, chosen, request.errors)):
                return chosen
            box = Box(*(np.where(np.isin(np.arange(A.shape[1]), repeated), 0.0, end) for end in fitter.box))

    found = shared_out(fit, targets, budget, progress)  # type: ignore[arg-type]
    if all(found):
        return cast(list[Chosen], found)
    x = _first_fit(Fitter(A, targets[0], request.box, budget, request.total)).x
    unreached = Chosen(np.flatnonzero(x), x[x != 0], [], np.empty(0), np.empty(0), True)
    return [chosen or unreached for chosen in found]


def _repeated(A: Rectangular, chosen: Chosen, errors: Floats) -> Indices:
    """List members that the others make up to within their rounding, so that they only fit those errors."""
    members, effects, repeated = chosen.support, np.abs(chosen.values) * A.lengths[chosen.support], []
    if not (len(members) and A.can_copy(len(members))):
        return members[:0]
    columns = np.asarray(np.linalg.qr(A.columns(members) / errors[members], mode="r"))
    while len(members):
        _, values, directions = np.linalg.svd(columns)
        if len(values) == len(members) and values[-1] > 1:
            break
        weights = np.abs(directions[-1])
        j = np.argmin(np.where(weights >= _INVOLVED_SHARE * weights.max(), effects, np.inf))
        repeated.append(members[j])
        members, effects, columns = (np.delete(each, j, -1) for each in (members, effects, columns))
    return np.array(repeated, np.intp)


def _first_fit(fitter: Fitter) -> Fit:
    if fitter.total is None:
        return fitter.origin
    return fitter.measure(sparsest_with_total(fitter.origin.x, fitter.total, fitter.box))


def _fit(fitter: Fitter, request: Request, proof_cost: float) -> Chosen:
    if conflict := why_total_is_out_of_reach(fitter, request.nonzeros):
        raise ValueError(conflict)
    if request.nonzeros is not None or request.noise is not None:
        attempt = FitAttempt(fitter, request.noise, request.nonzeros, ACCURATE, Log(fitter.budget, False))
        run_stages(attempt, 1.0, proof_cost)
        path = Path(fitter, request.samples, attempt.best)
        chosen = _chosen(path, attempt.limit is not None or not attempt.decided)
        return chosen._replace(misses_noise=attempt.is_infeasible)
    path = Path(fitter, request.samples, _first_fit(fitter))
    with suppress(OutOfBudget):
        fitter.budget.check()
        path.follow()
        return _chosen(path, path.is_cut_short)
    return _chosen(path, True)


def _chosen(path: Path, is_cut_short: bool) -> Chosen:
    best, fits = path.best, [path.fits[size] for size in sorted(path.fits)]
    misfits, criteria = (
        np.array([fit.misfit for fit in fits]),
        np.array([path.criterion(fit) for fit in fits]),
    )
    return Chosen(
        best.support, best.x[best.support], [fit.support for fit in fits], misfits, criteria, is_cut_short
    )
