"""Best subsets for many right sides, which share the cores and all that depends on A alone."""

import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext, suppress
from typing import NamedTuple

import numpy as np

from .._compile import Floats, Indices, usable_threads
from .._core.box import Box
from .._core.budget import Budget, OutOfBudget
from .._core.lcp import ACCURATE
from .._core.trace import Log, progress_bar
from .._sparsify.fitting.fitter import Fit, Fitter
from .._sparsify.fitting.rectangular import Rectangular
from .._sparsify.fitting.total import sparsest_with_total
from .answer import why_total_is_out_of_reach
from .attempt import FitAttempt
from .path import Path, Samples
from .stages import PROOF_NS, run_stages


class Request(NamedTuple):
    box: Box
    total: float | None
    nonzeros: int | None  # None lets the path choose their number
    samples: Samples


class Chosen(NamedTuple):
    """The fit of one right side, with the supports that it was chosen from."""

    support: Indices
    values: Floats
    supports: list[Indices]
    misfits: Floats
    criteria: Floats
    is_cut_short: bool


def fit_targets(
    A: Rectangular, targets: Floats, request: Request, budget: Budget, progress: bool
) -> list[Chosen]:
    """Fit each row of `targets`. The first compiles and makes what is shared, before any thread starts."""

    def fit(b: Floats, budget: Budget) -> Chosen:
        with np.errstate(all="ignore"):
            return _fit(Fitter(A, b, request.box, budget, request.total), request, PROOF_NS / len(targets))

    def fit_in_thread(b: Floats) -> Chosen:
        (own := Budget()).limit(None, deadline - time.perf_counter())
        return fit(b, own)

    with progress_bar(total=len(targets), desc="targets") if progress else nullcontext() as bar:
        count_one: Callable[[], object] = bar.update if bar is not None else lambda: None
        found = [fit(targets[0], budget)]
        count_one()
        deadline, pool = time.perf_counter() + budget.seconds_left, ThreadPoolExecutor(usable_threads())
        try:
            for chosen in pool.map(fit_in_thread, targets[1:]):
                found.append(chosen)
                count_one()
        finally:
            pool.shutdown(cancel_futures=True)
    return found


def _fit(fitter: Fitter, request: Request, proof_cost: float) -> Chosen:
    if conflict := why_total_is_out_of_reach(fitter, request.nonzeros):
        raise ValueError(conflict)
    if request.nonzeros is not None:
        attempt = FitAttempt(fitter, None, request.nonzeros, ACCURATE, Log(fitter.budget, False))
        run_stages(attempt, 1.0, proof_cost)
        path = Path(fitter, request.samples, attempt.best)
        return _chosen(path, attempt.limit is not None or not attempt.solved)
    first: Fit = fitter.origin
    if fitter.total is not None:
        first = fitter.measure(sparsest_with_total(first.x, fitter.total, fitter.box))
    path = Path(fitter, request.samples, first)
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
