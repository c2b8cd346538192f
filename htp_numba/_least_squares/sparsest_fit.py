"""The stages that look for the fewest nonzeros with a misfit within a radius."""

from collections.abc import Callable

from .._compile import Floats
from .._core.knowledge import Knowledge
from .._sparsify.feasible_set import FeasibleSet
from .._sparsify.fitting.fitter import Fit, Fitter
from .._sparsify.proofs.subset_branching import BranchAndBound
from .._sparsify.search import Search
from .attempt import FitAttempt
from .minimiser import minimise

RUNS_NS = 3e9  # for the runs of HTP in one search


def prove_sparsest(
    attempt: FitAttempt,
    fitter: Fitter,
    fit: Fit,
    radius: float,
    branching: BranchAndBound,
    offer: Callable[[Fit], object],
) -> None:
    """Search all smaller subsets for one within the radius, until there is none or the work runs out."""
    while fit.nonzeros > max(fitter.origin.nonzeros, 1):
        if not branching.is_hopeful(fit.nonzeros - 1):
            return
        bar = radius + fitter.rounding(fit)
        members, is_complete = branching.subset_below(fit.nonzeros - 1, bar, takes_first=True)
        if members is None:
            if not is_complete:
                return
            break
        offer(fit := fitter.fit(members))
    if attempt.solved and attempt.best.nonzeros <= fit.nonzeros:
        attempt.knowledge = Knowledge.SPARSEST


def find_sparsest(attempt: FitAttempt, fitter: Fitter, radius: float, start: Fit, effort: float) -> Search:
    """Offer the attempt ever sparser fits. `fitter` is the attempt's own, or that of `among_minimisers`."""

    def verify(x: Floats) -> Floats:
        attempt.offer(attempt.fitter.measure(x))
        return x

    def minimiser() -> Fit | None:
        found = minimise(attempt)
        return None if attempt.is_infeasible else found

    is_own = fitter is attempt.fitter
    search = Search(FeasibleSet(fitter, radius), verify, attempt, effort, effort * RUNS_NS, shows_stages=True)
    try:
        search.run(start, minimiser if is_own else None)
    finally:  # also when a limit strikes, so that the work is not lost
        if is_own and not attempt.decided:
            attempt.offer(search.closest)
    return search
