"""Entries that are within their own error bound. Until they are gone or cleared, no count is proved."""

import numpy as np

from ..._compile import Floats, Indices
from ..._core.attempt import Attempt
from ..._core.knowledge import Knowledge
from ..._core.lcp import EPS, EXACT
from ..._core.structure import structure_of
from ..._methods.finish import BRIEF_SOLVES
from ..._methods.support_system import SupportSystem
from ..proofs.suspects import has_suspect_entries, mark_suspects

IN_DOUBT = "some entries may be rounding errors, and the problem is not solved without them"
_SAFETY_FACTOR = 4.0  # Random signs give the size of an error, and not the worst case.
_SIGN_PATTERNS = 3
_RETRY_SHARE = 0.01  # Errors are mostly this far below their bounds, and real entries may lie between.
_MAX_FACTORING_NS = 4e9


def must_check_rounding(effort: float, knowledge: Knowledge) -> bool:
    """The check costs a factorisation, which a call without a search pays only to keep a proof."""
    return effort > 0 or knowledge == Knowledge.SPARSEST


def may_have_rounding_entries(attempt: Attempt) -> bool:
    problem = attempt.problem
    return problem.matrix.has_entries and has_suspect_entries(problem.lcp, attempt.best.point)


def drop_rounding_entries(attempt: Attempt) -> None:
    """Set such entries to zero where the rest still solves the problem, and note if none is left in doubt."""
    while may_have_rounding_entries(attempt) and not _is_clear_by_dominance(attempt):
        best, members = attempt.best, np.flatnonzero(attempt.problem.is_inner(attempt.best.x))
        system = SupportSystem(attempt.problem, attempt.balanced_scaling, attempt.budget, _MAX_FACTORING_NS)
        if (bounds := _error_bounds(attempt, system, members)) is None:
            attempt.fall_short(IN_DOUBT)
            return
        bounds[attempt.problem.origin.x[members] != 0] = 0.0
        if (np.abs(best.x[members]) > bounds).all():
            break
        doubtful = (members[np.abs(best.x[members]) <= share * bounds] for share in (1.0, _RETRY_SHARE))
        if not any(len(each) and _solves_without(attempt, system, each) for each in doubtful):
            attempt.fall_short(IN_DOUBT)
            return
    attempt.cleared = attempt.best


def _row_errors(attempt: Attempt, members: Indices) -> Floats:
    return np.abs(attempt.best.w[members]) + EPS * attempt.best.scale[members]


def _is_clear_by_dominance(attempt: Attempt) -> bool:
    """Bound all errors at once by the margin of the diagonal (Varah, 1975), which needs no factorisation."""
    problem, best = attempt.problem, attempt.best
    if not (margin := problem.matrix.once(structure_of).margin) > 0:
        return False
    marks, members = np.empty(problem.n, bool), np.flatnonzero(problem.is_inner(best.x))
    mark_suspects(problem.lcp, best.point, marks)
    bound = _SAFETY_FACTOR * (_row_errors(attempt, members) / problem.matrix.diagonal[members]).max() / margin
    return bool(np.abs(best.x[marks]).min(initial=np.inf) > bound)


def _error_bounds(attempt: Attempt, system: SupportSystem, members: Indices) -> Floats | None:
    """Estimate |M^-1| times the errors of the rows. Equal signs give it exactly for an M-matrix."""
    if (solve := system.solver(members)) is None:
        return None
    rows, units = (scales[members] for scales in system.scaling)
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (_SIGN_PATTERNS, len(members)))
    signs[0], errors = 1.0, rows * _row_errors(attempt, members)
    bounds = _SAFETY_FACTOR * units * np.max([np.abs(solve(each * errors)) for each in signs], axis=0)
    return bounds if np.isfinite(bounds).all() else None


def _solves_without(attempt: Attempt, system: SupportSystem, dropped: Indices) -> bool:
    """Offer the solution on the other variables, if it is as exact."""
    x, aim = attempt.best.x.copy(), max(EXACT, attempt.best.residual)
    x[dropped] = 0.0
    for solves in 1, BRIEF_SOLVES:
        found = system.finished(x, solves)[0]
        if found.residual <= aim and found.nonzeros < attempt.record:
            attempt.running = attempt.finder
            return attempt.offer(found, attempt.knowledge)
    return False
