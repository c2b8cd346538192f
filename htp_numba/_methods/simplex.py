"""The optimality conditions of a linear program, solved by HiGHS's simplex method."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from .._compile import Flags, Floats
from .._core.attempt import Attempt
from .._core.box import Box
from .._core.lcp import TIGHT
from .._core.problem import Candidate, Problem
from .._core.structure import symmetrising_signs
from .._linalg.highs import solve_linear_program
from .._matrix.base import Matrix
from .._matrix.csr import as_sparse
from .refit import refitted

_MAX_ENTRIES = 5e6
_MAX_SECONDS = 300.0  # without a limit of the caller's
_SETUP_NS_PER_ENTRY = 1000.0  # HiGHS does not look at its clock before that.


def is_linear_program(attempt: Attempt) -> bool:
    """Whether M is [[0, -A'], [A, 0]] after a permutation."""
    matrix = attempt.problem.matrix
    is_candidate = matrix.is_in_memory and matrix.factors is None and matrix.entries <= _MAX_ENTRIES
    return is_candidate and not matrix.diagonal.any() and matrix.once(_primal_side) is not None


def _primal_side(matrix: Matrix) -> Flags | None:
    sparse = matrix.once(as_sparse)
    if (signs := sparse.once(symmetrising_signs)) is None:
        return None
    entries = sp.coo_array(sparse.pattern())
    return signs > 0 if (signs[entries.row] != signs[entries.col]).all() and (signs < 0).any() else None


def run_simplex(attempt: Attempt) -> None:
    problem, budget = attempt.problem, attempt.budget
    budget.check()
    budget.require_time(_SETUP_NS_PER_ENTRY * problem.matrix.entries, "the simplex method")
    M, is_primal = problem.matrix.once(as_sparse).sparse, problem.matrix.once(_primal_side)
    assert is_primal is not None
    if (x := _vertex(attempt, M, is_primal)) is None:
        budget.check()
        return
    attempt.offer(found := refitted(attempt, x))
    if not attempt.solved:
        for side in is_primal, ~is_primal:
            if not attempt.solved and (x := _least_on_face(attempt, M, side, found)) is not None:
                attempt.offer(found := refitted(attempt, x))


def _vertex(attempt: Attempt, M: Any, is_primal: Flags) -> Floats | None:
    """A dual variable's row may have w > 0 at the price of its lower bound, and w < 0 at its upper's."""
    problem, is_dual = attempt.problem, ~is_primal
    lower, upper, unit = (
        problem.lower[is_dual],
        problem.upper[is_dual],
        sp.eye_array(is_dual.sum(), format="csc"),
    )
    has_lower, has_upper = np.isfinite(lower), np.isfinite(upper)
    slacks = np.tile([0.0, np.inf], (has_lower.sum() + has_upper.sum(), 1))
    found = _solved(
        attempt,
        np.r_[problem.q[is_primal], -lower[has_lower], upper[has_upper]],
        A_eq=sp.hstack([M[is_dual][:, is_primal], -unit[:, has_lower], unit[:, has_upper]]),
        b_eq=-problem.q[is_dual],
        bounds=np.r_[np.c_[problem.lower, problem.upper][is_primal], slacks],
    )
    if not found.success:
        return None
    x = np.empty(problem.n)
    x[is_primal], x[is_dual] = found.x[: is_primal.sum()], found.eqlin.marginals
    return x


def _least_on_face(attempt: Attempt, M: Any, side: Flags, found: Candidate) -> Floats | None:
    """Make one side as small as the other allows, in the sum of its terms.

    A vertex may hold a large flow round a closed loop, which cancels in its rows. Verification cannot tell
    that from a huge x that only seems to be a solution.
    """
    problem, other, A = attempt.problem, ~side, M[~side][:, side]
    lower, upper = (end[side] for end in _room(problem, found))
    has_floor, has_ceiling = (found.x < problem.upper)[other], (found.x > problem.lower)[other]
    rows = sp.vstack([-A[has_floor], A[has_ceiling]])
    least = _solved(
        attempt,
        np.tile(abs(A).sum(axis=0), 2),
        A_ub=sp.hstack([rows, -rows]),
        b_ub=np.r_[problem.q[other][has_floor], -problem.q[other][has_ceiling]],
        bounds=np.maximum(np.c_[np.r_[lower, -upper], np.r_[upper, -lower]], 0),
    )
    if not least.success:
        return None
    x = found.x.copy()
    x[side] = np.subtract(*least.x.reshape(2, -1))
    return x


def _room(problem: Problem, found: Candidate) -> Box:
    is_held = (np.abs(found.w) > TIGHT * found.scale) & (problem.violations(found) == 0)
    return Box(np.where(is_held, found.x, problem.lower), np.where(is_held, found.x, problem.upper))


def _solved(attempt: Attempt, costs: Floats, **constraints: Any) -> Any:
    budget = attempt.budget
    seconds = budget.seconds_left if budget.has_time_limit else _MAX_SECONDS
    found = solve_linear_program(costs, seconds, budget.iterations_left, is_tight=True, **constraints)
    budget.spend(min(found.get("nit") or 0, budget.iterations_left))
    return found
