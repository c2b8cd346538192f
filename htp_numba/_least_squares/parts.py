"""The sparsest minimiser for a sparse A whose columns fall into independent parts. Their counts add up."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from .._compile import Floats, Indices
from .._core.knowledge import Knowledge
from .._core.lcp import ACCURATE, NEGLIGIBLE
from .._core.trace import Log
from .._sparsify.fitting.fitter import Fit, Fitter
from .._sparsify.fitting.rectangular import SparseColumns
from .._sparsify.proofs.subset_branching import BranchAndBound
from .attempt import FitAttempt
from .minimiser import is_only_exact_fit
from .sparsest_fit import find_sparsest, prove_sparsest


def parts_that_may_gain(exact: Fitter, fit: Fit) -> list[Indices] | None:
    """List the columns of each part, unless it needs its one nonzero. None means that A is one part."""
    if type(exact.A) is not SparseColumns or exact.total is not None:
        return None
    movable = np.flatnonzero(exact.box.lower < exact.box.upper)
    block = exact.A.array[:, movable]
    labels = connected_components(sp.block_array([[None, block.T], [block, None]]), directed=False)[1]
    _, labels, sizes = np.unique(labels[: len(movable)], return_inverse=True, return_counts=True)
    if len(sizes) <= 1:
        return None
    effects = np.abs(fit.x[movable]) * exact.A.lengths[movable]
    is_tiny = (effects > 0) & (effects <= NEGLIGIBLE * exact.size)
    is_open = (np.bincount(labels, effects > 0) > 1) | (np.bincount(labels, is_tiny) > 0)
    parts = np.split(movable[np.argsort(labels, kind="stable")], np.cumsum(sizes)[:-1])
    return [parts[label] for label in np.flatnonzero(is_open)]


def search_parts(
    attempt: FitAttempt, exact: Fitter, start: Fit, parts: list[Indices], effort: float, proof_cost: float
) -> None:
    x, is_proved = start.x.copy(), True
    x[np.abs(x) * exact.A.lengths <= exact.rounding(start)] = 0.0
    x = np.clip(x, *exact.box)
    try:
        for members in parts:
            attempt.budget.check()
            part = exact.on_columns(members, x, start.remainder)[0]
            x[members], is_sparsest = _sparsest_of(part, x[members], effort, proof_cost)
            is_proved &= is_sparsest
    finally:  # also when a limit strikes, so that the work is not lost
        attempt.offer(attempt.fitter.measure(x))
    if not is_proved:
        attempt.fall_short("some independent parts have too many subsets to search them all")
    elif attempt.best.nonzeros <= np.count_nonzero(x):
        attempt.knowledge = Knowledge.SPARSEST


def _sparsest_of(part: Fitter, x: Floats, effort: float, proof_cost: float) -> tuple[Floats, bool]:
    """Return the sparsest exact fit that is found, and whether it is proved so."""
    if is_only_exact_fit(part, fit := part.measure(x)):
        return x, True
    own = FitAttempt(part, 0.0, None, ACCURATE, Log(part.budget, False))
    own.offer(fit)
    prove_sparsest(own, part, own.best, 0.0, BranchAndBound(part, proof_cost), own.offer)
    if own.knowledge < Knowledge.SPARSEST:
        find_sparsest(own, part, 0.0, own.best, effort, 0.0)
    return (own.best.x, own.knowledge == Knowledge.SPARSEST) if own.solved else (x, False)
