"""The exact fits of a matrix with columns, as a polyhedron."""

import numpy as np
import scipy.sparse as sp

from .._compile import Floats
from .._core.knowledge import Knowledge
from .._core.lcp import NEGLIGIBLE
from .._core.memory import require_memory
from .._linalg.lines import rows_of
from .._sparsify.feasible_set import FeasibleSet
from .._sparsify.fitting.fitter import Fitter
from .._sparsify.part_search import PartSearch
from .._sparsify.polyhedra import FULL_SHARE
from .._sparsify.steps.pruning import pruned_within
from .._sparsify.vertices.parts import NARROW_DIRECTIONS, SURE_PIVOT_SHARE, Polyhedron
from .attempt import FitAttempt

_BYTES_PER_ENTRY = 100.0  # of A, for the polyhedron and its elimination


def _entries(fitter: Fitter) -> int:
    return int(fitter.A.array.nnz if sp.issparse(fitter.A.array) else np.count_nonzero(fitter.A.array))


def is_full_and_wide(fitter: Fitter) -> bool:
    (m, n), movable = fitter.A.shape, np.count_nonzero(fitter.box.lower < fitter.box.upper)
    return bool(_entries(fitter) > FULL_SHARE * m * n and movable > NARROW_DIRECTIONS)


def search_exact_fits(
    attempt: FitAttempt,
    fitter: Fitter,
    effort: float,
    allowance: float,
    is_searched_whole: bool,
    wants_proof: bool,
) -> None:
    """Offer the attempt sparser fits with the same A x, and note the bound that this shows."""
    require_memory(_BYTES_PER_ENTRY * _entries(fitter), "the elimination of A")
    lower, upper = map(fitter.cleared, fitter.box)
    members, first = np.flatnonzero(lower < upper), fitter.cleared(attempt.best.x)
    costs = np.ones(len(first)) if fitter.costs is None else fitter.costs
    rows = fitter.A.array[:, members]
    if fitter.total is not None:
        rows = sp.vstack([sp.csr_array(rows), sp.csr_array(np.ones((1, len(members))))])

    def verify(values: Floats) -> Floats | None:
        x = first.copy()
        x[members] = values
        if not attempt.is_solution(fit := attempt.fitter.measure(x)):
            fit = attempt.fitter.measure(fitter.fit(np.flatnonzero(x), x).x)
        attempt.offer(fit)
        return fitter.cleared(fit.x)[members] if attempt.is_solution(fit) else None

    points = Polyhedron(
        rows_of(rows), first[members], lower[members], upper[members], costs[members], len(members)
    )
    search = PartSearch(
        points,
        verify,
        attempt,
        effort,
        allowance,
        is_searched_whole=is_searched_whole,
        wants_proof=wants_proof,
    )
    try:
        search.run()
    finally:  # also when a limit strikes, so that the work is not lost
        # An entry that is within the error of the elimination may be counted although it is rounding.
        smallest = (np.abs(first) * fitter.A.lengths)[first != 0].min(initial=np.inf)
        if (
            search.least_pivot >= SURE_PIVOT_SHARE
            and smallest * search.least_pivot > NEGLIGIBLE * fitter.size
        ):
            bound = search.bound + costs @ ((first != 0) & (lower == upper))
            attempt.fewest_possible = max(
                attempt.fewest_possible, bound if fitter.costs is not None else round(bound)
            )
    if attempt.is_proved:
        attempt.knowledge = Knowledge.SPARSEST
    elif not is_searched_whole and fitter.is_within(best := fitter.measure(attempt.best.x), 0.0):
        attempt.offer(attempt.fitter.measure(pruned_within(FeasibleSet(fitter, 0.0), best).x))
