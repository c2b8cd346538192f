"""Entries that are within their own error bound. Until they are gone or cleared, no count is proved."""

from typing import Any

import numpy as np

from ..._compile import Floats, Indices, helper, intp, kernel, largest_magnitude, link
from ..._core.attempt import Attempt
from ..._core.box import origin_of
from ..._core.knowledge import Knowledge
from ..._core.lcp import EPS, EXACT, Lcp, Point, copy_point, count_nonzeros, list_inner, new_point
from ..._core.problem import Candidate
from ..._core.scaling import Scaling, diagonal_scaling, rough_scaling
from ..._core.structure import structure_of
from ..._matrix.primitives import Storage
from ..._methods.finish import BRIEF_SOLVES, eliminate, finish, finish_by_elimination
from ..._methods.pivoting.basis import uniform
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
    problem, best, is_clear = attempt.problem, attempt.best, True
    if may_have_rounding_entries(attempt) and not _is_clear_by_dominance(attempt):
        system = SupportSystem(problem, attempt.balanced_scaling, attempt.budget, _MAX_FACTORING_NS)
        storage, point = problem.matrix.storage, best.copied_point()
        residual, is_clear = _cleared(storage, problem.lcp, system.scaling, point, best.residual, system)
        if np.count_nonzero(point.x) < best.nonzeros:
            attempt.running = attempt.finder
            attempt.offer(Candidate.of(point, residual), max(attempt.knowledge, Knowledge.SOLVED))
    if is_clear:
        attempt.cleared = attempt.best
    else:
        attempt.fall_short(IN_DOUBT)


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


@helper
def _fill_error_bounds(
    matrix: Storage, scaling: Scaling, point: Point, members: Indices, system: Any, errors: Floats
) -> bool:
    """Estimate |M^-1| times the errors of the rows. Equal signs give it exactly for an M-matrix."""
    probe = new_point(len(errors))
    for pattern in range(_SIGN_PATTERNS):
        _fill_probe(point, members, pattern, probe)
        if system is None:
            eliminate(matrix, scaling, probe, members)
        elif not system.divide(probe, members):
            return False
        _raise_to(errors, probe.x)
    return bool(largest_magnitude(errors) < np.inf)


@kernel
def _fill_probe(point: Point, members: Indices, pattern: int, probe: Point) -> None:
    for i in range(len(point.x)):
        probe.x[i] = 0.0
    for i in members:
        sign = -1.0 if pattern > 0 and uniform(pattern, intp(i)) < 0.5 else 1.0
        probe.w[i] = sign * _SAFETY_FACTOR * (abs(point.w[i]) + EPS * point.scale[i])


@kernel
def _raise_to(errors: Floats, found: Floats) -> None:
    for i in range(len(errors)):
        errors[i] = errors[i] if abs(found[i]) <= errors[i] else abs(found[i])


@kernel
def _fill_without(lcp: Lcp, x: Floats, errors: Floats, share: float, out: Floats) -> int:
    """Copy x without the entries that are within this share of their error bounds, and count those."""
    count = 0
    for i in range(len(x)):
        is_dropped = 0.0 < abs(x[i]) <= share * errors[i] and origin_of(lcp.box, i) == 0.0
        out[i], count = 0.0 if is_dropped else x[i], count + is_dropped
    return count


@helper
def _cleared(
    matrix: Storage, lcp: Lcp, scaling: Scaling, point: Point, residual: float, system: Any
) -> tuple[float, bool]:
    """Drop entries while the rest is as exact. Return the residual, and whether none is left in doubt.

    `system` is a `SupportSystem`, or None for `eliminate`.
    """
    n, is_sparser = len(lcp.q), True
    members, trial = np.empty(n, np.uint64), new_point(n)
    while is_sparser and has_suspect_entries(lcp, point):
        errors, is_sparser = np.zeros(n), False
        if not _fill_error_bounds(
            matrix, scaling, point, members[: list_inner(lcp, point.x, members)], system, errors
        ):
            return residual, False
        for turn in range(2 * BRIEF_SOLVES):
            share, solves = 1.0 if turn < BRIEF_SOLVES else _RETRY_SHARE, 1 + turn % BRIEF_SOLVES
            if _fill_without(lcp, point.x, errors, share, trial.x) == 0:
                return residual, turn == 0
            if system is None:
                found = finish_by_elimination(matrix, lcp, scaling, trial, solves)[0]
            else:
                found = finish(matrix, lcp, scaling, trial, system, solves)[0]
            is_sparser = found <= max(EXACT, residual) and count_nonzeros(trial.x) < count_nonzeros(point.x)
            if is_sparser and found <= lcp.tol:
                copy_point(trial, point)
                residual = found
                break
            is_sparser = False
    return residual, is_sparser


@link
def clear_rounding_entries(
    matrix: Storage, lcp: Lcp, point: Point, residual: float, use_diagonal: bool
) -> tuple[float, bool]:
    """Do `drop_rounding_entries` for a small support."""
    scaling = diagonal_scaling(lcp.row_sizes) if use_diagonal else rough_scaling(matrix, len(lcp.q))
    return _cleared(matrix, lcp, scaling, point, residual, None)
