"""The stages that look for the fewest nonzeros with a misfit within a radius."""

from collections.abc import Callable
from functools import partial

from .._compile import Floats
from .._core.knowledge import Knowledge
from .._core.stages import run_stage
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


def find_sparsest(
    attempt: FitAttempt, fitter: Fitter, radius: float, start: Fit, effort: float, proof_cost: float
) -> None:
    """Offer the attempt ever sparser fits. `fitter` is the attempt's own, or that of `among_minimisers`."""

    def verify(x: Floats) -> Floats:
        attempt.offer(attempt.fitter.measure(x))
        return x

    def minimiser() -> Fit | None:
        found = run_stage(attempt, "minimiser", partial(minimise, attempt), "active_set")
        return None if attempt.is_infeasible else found if isinstance(found, Fit) else fitter.origin

    def offer(fit: Fit) -> None:
        if fitter.is_within(fit, radius):
            verify(fit.x)

    is_own = fitter is attempt.fitter
    search = Search(FeasibleSet(fitter, radius), verify, attempt, effort, effort * RUNS_NS, shows_steps=True)
    try:
        search.run(start, minimiser if is_own else None)
    finally:  # also when a limit strikes, so that the work is not lost
        if is_own and not attempt.decided:
            attempt.offer(search.closest)
    if effort and (fit := search.sparsest) is not None:
        branching = BranchAndBound(fitter, proof_cost)
        if fit.nonzeros <= max(fitter.origin.nonzeros, 1) or branching.is_hopeful(fit.nonzeros - 1):
            prove = partial(prove_sparsest, attempt, fitter, fit, radius, branching, offer)
            run_stage(attempt, "enumeration", prove, "enumeration")
