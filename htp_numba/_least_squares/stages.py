"""The stages of `solve_least_squares`. docs/least_squares.md has them in words."""

from functools import partial

from .._core.knowledge import Knowledge
from .._core.stages import run_call, run_stage
from .._sparsify.fitting.fitter import Fit
from .._sparsify.fitting.total import sparsest_with_total
from .._sparsify.fitting.triangle import qr_cost
from .attempt import FitAttempt
from .best_subset import BestSubset
from .minimiser import (
    CHEAP_MINIMISER,
    GRAM_RESOLUTION,
    among_minimisers,
    is_only_exact_fit,
    minimise,
)
from .parts import parts_that_may_gain, search_parts
from .sparsest_fit import find_sparsest

PROOF_NS = 3e7  # for branch and bound


def run_stages(attempt: FitAttempt, effort: float, proof_cost: float = PROOF_NS) -> None:
    run_call(attempt, partial(_run_stages, attempt, effort, effort * proof_cost))


def _run_stages(attempt: FitAttempt, effort: float, proof_cost: float) -> None:
    fitter, noise, count = attempt.fitter, attempt.noise, attempt.max_nonzeros
    if fitter.total is not None:
        x = sparsest_with_total(fitter.origin.x, fitter.total, fitter.box)
        attempt.offer(fitter.measure(x))
    if attempt.solved and (count is None or noise is not None):
        attempt.knowledge = Knowledge.SPARSEST
        return
    if count is not None and count < fitter.A.shape[1]:
        BestSubset(attempt, count, effort).run(proof_cost)
    if noise is not None:
        find_sparsest(attempt, fitter, noise, attempt.best, effort, proof_cost)
    elif count is None or _may_be_minimiser(attempt, count):
        minimiser = run_stage(attempt, "minimiser", partial(minimise, attempt), "active_set")
        if isinstance(minimiser, Fit) and attempt.is_minimal(minimiser):
            exact = among_minimisers(fitter, minimiser)
            start = exact.measure(minimiser.x)
            if attempt.solved and effort and (parts := parts_that_may_gain(exact, start)) is not None:
                search = partial(search_parts, attempt, exact, start, parts, effort, proof_cost)
                run_stage(attempt, "parts", search, "enumeration")
            elif attempt.solved and is_only_exact_fit(exact, start):
                attempt.knowledge = Knowledge.SPARSEST
            else:
                find_sparsest(attempt, exact, 0.0, start, effort, proof_cost)


def _may_be_minimiser(attempt: FitAttempt, count: int) -> bool:
    """Whether the limit on the nonzeros may not bind, so that the answer is a sparsest minimiser."""
    best, fitter = attempt.best, attempt.fitter
    if attempt.knowledge == Knowledge.SPARSEST:
        return False
    if best.nonzeros < count or count >= len(best.x) or fitter.is_within(best, 0.0):
        return True
    return best.misfit <= GRAM_RESOLUTION * fitter.size and qr_cost(*fitter.A.shape) <= CHEAP_MINIMISER
