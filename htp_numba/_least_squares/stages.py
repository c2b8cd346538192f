"""The stages of `solve_least_squares`. docs/least_squares.md has them in words."""

from .._core.knowledge import Knowledge
from .._core.stages import Row, run_call, run_rows
from .._core.task import Task
from .._sparsify.fitting.fitter import Fit, Fitter
from .._sparsify.fitting.total import sparsest_with_total
from .._sparsify.fitting.triangle import qr_cost
from .._sparsify.proofs.subset_branching import BranchAndBound
from .._sparsify.search import Search
from .attempt import FitAttempt
from .best_subset import BestSubset
from .exact_fits import is_full_and_wide, search_exact_fits
from .minimiser import CHEAP_MINIMISER, GRAM_RESOLUTION, among_minimisers, is_only_exact_fit, minimise
from .sparsest_fit import RUNS_NS, find_sparsest, prove_sparsest

PROOF_NS = 3e7  # for branch and bound


def run_stages(
    attempt: FitAttempt, effort: float, proof_cost: float = PROOF_NS, *, is_exact: bool = False
) -> None:
    run_call(attempt, _Stages(attempt, effort, effort * proof_cost, is_exact).run)


class _Stages(Task):
    """`fitter` describes the set to search: the fits within the noise, or the minimisers."""

    fitter: Fitter | None = None
    _start: Fit | None = None
    _search: Search | None = None  # that has run on the set

    def __init__(self, attempt: FitAttempt, effort: float, proof_cost: float, is_exact: bool) -> None:
        self.attempt = self.keeper = attempt
        self.effort, self._proof_cost, self._is_exact = effort, proof_cost, is_exact
        self.fitter, self._radius = None if attempt.noise is None else attempt.fitter, attempt.noise or 0.0

    def run(self) -> None:
        attempt, fitter = self.attempt, self.attempt.fitter
        if fitter.total is not None:
            attempt.offer(fitter.measure(sparsest_with_total(fitter.origin.x, fitter.total, fitter.box)))
        is_cheapest = attempt.size(attempt.best) == attempt.size(fitter.origin) or not fitter.has_uneven_costs
        if attempt.solved and is_cheapest and (attempt.max_nonzeros is None or attempt.noise is not None):
            attempt.knowledge = Knowledge.SPARSEST
        run_rows(self, STAGES, lambda _: attempt.knowledge == Knowledge.SPARSEST or attempt.is_infeasible)

    def limits_nonzeros(self) -> bool:
        return self.attempt.max_nonzeros is not None and self.attempt.max_nonzeros < len(self.attempt.best.x)

    def choose_subset(self) -> None:
        assert self.attempt.max_nonzeros is not None
        BestSubset(self.attempt, self.attempt.max_nonzeros, self.effort, self._proof_cost).run()

    def may_be_minimiser(self) -> bool:
        """Whether the limit on the nonzeros may not bind, so that the answer is a sparsest minimiser."""
        best, fitter, count = self.attempt.best, self.attempt.fitter, self.attempt.max_nonzeros
        if self.attempt.noise is not None:
            return False
        if count is None or best.nonzeros < count or count >= len(best.x) or fitter.is_within(best, 0.0):
            return True
        return best.misfit <= GRAM_RESOLUTION * fitter.size and qr_cost(*fitter.A.shape) <= CHEAP_MINIMISER

    def find_minimiser(self) -> None:
        attempt = self.attempt
        if attempt.is_minimal(minimiser := minimise(attempt)):
            self.fitter = among_minimisers(attempt.fitter, minimiser)
            self._start = self.fitter.measure(minimiser.x)
            if attempt.solved and is_only_exact_fit(self.fitter, self._start):
                attempt.knowledge = Knowledge.SPARSEST

    def comes_to_htp_first(self) -> bool:
        """Other sets of exact fits fall into parts, of which only the wide ones get that search."""
        if self.fitter is None:
            return False
        return not self.has_exact_fits() or self.attempt.noise is not None or is_full_and_wide(self.fitter)

    def search(self) -> None:
        assert self.fitter is not None
        start = self._start or self.attempt.best
        self._search = find_sparsest(self.attempt, self.fitter, self._radius, start, self.effort)

    def has_exact_fits(self) -> bool:
        is_open = self._is_exact or self._search is None or not self._search.is_settled
        is_polyhedron = self.fitter is not None and self.fitter.A.has_columns and self._radius == 0
        return bool(self.effort) and self.attempt.solved and is_polyhedron and is_open

    def search_vertices(self) -> None:
        assert self.fitter is not None
        search_exact_fits(
            self.attempt, self.fitter, self.effort, self.effort * RUNS_NS, self._search is not None, False
        )

    def has_few_subsets(self) -> bool:
        attempt, fitter = self.attempt, self.fitter
        if not (self.effort and attempt.solved and fitter is not None) or fitter.has_uneven_costs:
            return False
        best = fitter.measure(attempt.best.x)
        is_least = best.nonzeros <= max(fitter.origin.nonzeros, 1)
        is_hopeful = is_least or BranchAndBound(fitter, self._proof_cost).is_hopeful(best.nonzeros - 1)
        return is_hopeful and fitter.is_within(best, self._radius)

    def search_subsets(self) -> None:
        attempt, fitter = self.attempt, self.fitter
        assert fitter is not None

        def offer(fit: Fit) -> None:
            if fitter.is_within(fit, self._radius):
                attempt.offer(attempt.fitter.measure(fit.x))

        branching = BranchAndBound(fitter, self._proof_cost)
        prove_sparsest(attempt, fitter, fitter.measure(attempt.best.x), self._radius, branching, offer)

    def wants_proof(self) -> bool:
        return self._is_exact and self.has_exact_fits()

    def prove(self) -> None:
        assert self.fitter is not None
        self.attempt.shortcomings = ()
        search_exact_fits(self.attempt, self.fitter, self.effort, 0.0, True, True)


STAGES = (
    Row("", _Stages.choose_subset, None, _Stages.limits_nonzeros),
    Row("minimiser", _Stages.find_minimiser, "active_set", _Stages.may_be_minimiser),
    Row("", _Stages.search, None, _Stages.comes_to_htp_first),
    Row("vertices", _Stages.search_vertices, None, _Stages.has_exact_fits),
    Row("enumeration", _Stages.search_subsets, "enumeration", _Stages.has_few_subsets),
    Row("proof", _Stages.prove, None, _Stages.wants_proof),
)
