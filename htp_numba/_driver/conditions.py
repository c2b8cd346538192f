"""When each row of the route applies, by what is known about M and about the best point so far."""

import numpy as np

from .._core.attempt import Attempt
from .._core.minors import has_negative_minor
from .._core.structure import is_dominant
from .._linalg.factoring import has_full_factors
from .._linalg.saddle import has_saddle_shape
from .._matrix.base import Matrix
from .._matrix.csr import Csr
from .._matrix.dense import Dense
from .._methods.active_set import has_nearly_parallel_columns, suits_active_set
from .._methods.enumeration.branching import MAX_ORDER
from .._methods.gauss_seidel import has_ample_margin
from .._methods.htp.gradient import is_not_monotone, suits_gradient
from .._methods.integer_program.method import MAX_BRIEF_ENTRIES
from .._methods.parts import is_triangular, ordered_parts, parts_of
from .._methods.pivoting.lemke_howson import is_game
from .._methods.principal.systems import (
    is_cheap_to_factor,
    is_dominant_in_some_units,
    is_narrow,
    shifted_system,
)
from .._methods.simplex import is_linear_program
from .._methods.support_system import ELIMINATED_ORDER
from .._sparsify.proofs.small_parts import TINY_ORDER

_HUGE_ORDER = 50_000  # Beyond this order, a working set may be done sooner than a second pass over M.
_PIVOTED_PROGRAM = 300  # Up to this order, Lemke's method beats the interior-point method on a sparse QP.


def has_entries(attempt: Attempt) -> bool:
    return attempt.problem.matrix.has_entries


def has_start(attempt: Attempt) -> bool:
    return attempt.start is not None


def factoring_is_cheap(matrix: Matrix, is_warm: bool) -> bool:
    """Whether M is a narrow band, or a sparse P-matrix for which a good start needs only a few solves."""
    if not (isinstance(matrix.storage, Csr) and matrix.suits_htp):
        return False
    if matrix.has_dominant_rows and matrix.n > _HUGE_ORDER and not matrix.is_reused:
        return False
    is_warm = matrix.is_reused or (is_warm and not has_ample_margin(matrix))
    return is_narrow(matrix) or (is_warm and is_cheap_to_factor(matrix) and is_dominant(matrix))


def suits_factoring(attempt: Attempt) -> bool:
    return factoring_is_cheap(attempt.problem.matrix, has_start(attempt))


def is_sparse_program(matrix: Matrix) -> bool:
    """Whether M has the shape of a QP's or a market's conditions, and is too large for pivoting."""
    is_candidate = isinstance(matrix.storage, Csr) and matrix.n > _PIVOTED_PROGRAM and not matrix.suits_htp
    return is_candidate and has_saddle_shape(matrix)


def suits_saddle(attempt: Attempt) -> bool:
    return attempt.problem.has_finite_q and is_sparse_program(attempt.problem.matrix)


def is_stalled_sparse_program(attempt: Attempt) -> bool:
    return suits_saddle(attempt) and is_linear_program(attempt)


def is_sparse_with_a_positive_diagonal(attempt: Attempt) -> bool:
    matrix = attempt.problem.matrix
    is_candidate = isinstance(matrix.storage, Csr) and matrix.n > _PIVOTED_PROGRAM and matrix.suits_htp
    return is_candidate and has_saddle_shape(matrix)


def keeps_factors(attempt: Attempt) -> bool:
    """Whether a `Solver` has a start whose support is large enough for a kept factorisation to pay."""
    problem, matrix = attempt.problem, attempt.problem.matrix
    if attempt.start is None or not (matrix.is_reused and matrix.is_in_memory):
        return False
    return problem.is_inner(attempt.start).sum() > ELIMINATED_ORDER and not has_ample_margin(matrix)


def suits_working_sets(attempt: Attempt) -> bool:
    """HTP moves x_i against w_i, which helps only where M_ii > 0."""
    problem = attempt.problem
    if not has_entries(attempt):
        return False
    return problem.suits_htp or bool(problem.lcp.row_sizes[problem.violations(problem.origin).argmax()] > 0)


def suits_substitution(attempt: Attempt) -> bool:
    """Sweeps end about as soon on dominant rows, and need no look at M's graph."""
    return (
        has_entries(attempt)
        and not suits_sweeps(attempt)
        and attempt.problem.matrix.once(is_triangular)
        and has_ordered_parts(attempt)
    )


def has_ordered_parts(attempt: Attempt) -> bool:
    return not attempt.has_no_solution and attempt.problem.matrix.once(ordered_parts) is not None


def suits_sweeps(attempt: Attempt) -> bool:
    return attempt.problem.suits_htp and has_ample_margin(attempt.problem.matrix)


def is_grid(attempt: Attempt) -> bool:
    """Whether M is a sparse P-matrix."""
    problem = attempt.problem
    is_sparse = problem.suits_htp and isinstance(problem.matrix.storage, Csr)
    return is_sparse and problem.matrix.once(shifted_system) is not None


def is_dominant_and_unfactored(attempt: Attempt) -> bool:
    """Whether M is a sparse P-matrix that was left to iterations, since they are usually faster on it."""
    matrix = attempt.problem.matrix
    if not isinstance(matrix.storage, Csr) or matrix.once(shifted_system) is not None:
        return False
    return is_dominant(matrix) or matrix.once(is_dominant_in_some_units)


def has_large_dense_support(attempt: Attempt) -> bool:
    problem, matrix = attempt.problem, attempt.problem.matrix
    is_dense = isinstance(matrix.storage, Dense) and not problem.is_small
    return is_dense and matrix.has_positive_diagonal and attempt.best.nonzeros > 0 and matrix.is_symmetric


def may_be_infeasible(attempt: Attempt) -> bool:
    return has_entries(attempt) and not is_finite_box(attempt)


def has_failed(attempt: Attempt) -> bool:
    """Whether the method has run in vain, which suggests infeasibility. A refusal to run suggests nothing."""
    return not attempt.refusals and may_be_infeasible(attempt)


def is_likely_infeasible(attempt: Attempt) -> bool:
    """A tiny monotone problem is either solved at once or infeasible."""
    problem = attempt.problem
    if not (is_tiny(attempt) and may_be_infeasible(attempt)):
        return False
    return not has_negative_minor(problem.matrix.storage, problem.lcp, attempt.best.x, TINY_ORDER)


def may_lack_only_a_certificate(attempt: Attempt) -> bool:
    return attempt.has_no_solution and may_be_infeasible(attempt)


def is_coherent(attempt: Attempt) -> bool:
    problem = attempt.problem
    if is_tiny(attempt):  # branch and bound is surer
        return False
    return problem.matrix.is_in_memory and suits_active_set(problem) and has_nearly_parallel_columns(problem)


def searches_operator(attempt: Attempt) -> bool:
    return not has_entries(attempt) and attempt.effort > 0 and not has_start(attempt)


def suits_htp(attempt: Attempt) -> bool:
    """If M is small and not monotone, pivoting is surer."""
    if not attempt.problem.suits_htp or not has_entries(attempt) or is_tiny(attempt):
        return False
    return not (attempt.problem.is_small and is_not_monotone(attempt))


def is_near_a_face(attempt: Attempt) -> bool:
    return attempt.nearly_tight is not None


def can_finish_start(attempt: Attempt) -> bool:
    return has_start(attempt) and has_entries(attempt)


def is_bimatrix_game(attempt: Attempt) -> bool:
    return is_game(attempt.problem)


def is_tiny(attempt: Attempt) -> bool:
    return attempt.problem.n <= TINY_ORDER


def pivoting_comes_first(attempt: Attempt) -> bool:
    """Whether a factorisation would be dense, or M is that of friction, where pivoting gives a sparser x."""
    problem, matrix = attempt.problem, attempt.problem.matrix
    if problem.n <= MAX_ORDER or not matrix.is_in_memory:
        return False
    if problem.is_small and is_not_monotone(attempt):
        return True
    if problem.suits_htp:
        return False
    pattern = matrix.pattern()
    is_one_sided = pattern is not None and ((pattern != 0) != (pattern.T != 0)).nnz > 0
    return is_one_sided or (not problem.is_small and has_full_factors(matrix, attempt.budget))


def cannot_be_factored(attempt: Attempt) -> bool:
    return not has_entries(attempt) or any(each.stage == "interior_point" for each in attempt.refusals)


def has_parts(attempt: Attempt) -> bool:
    is_open = attempt.problem.matrix.is_in_memory and not attempt.has_no_solution
    return is_open and len(parts_of(attempt).ends) > 1


def is_open_as_a_whole(attempt: Attempt) -> bool:
    return has_entries(attempt) and not attempt.has_no_solution and not has_parts(attempt)


def suits_late_gradient(attempt: Attempt) -> bool:
    return is_open_as_a_whole(attempt) and suits_gradient(attempt)


def may_be_infeasible_as_a_whole(attempt: Attempt) -> bool:
    return may_be_infeasible(attempt) and not has_parts(attempt)


def is_enumerable(attempt: Attempt) -> bool:
    return attempt.problem.n <= MAX_ORDER and is_open_as_a_whole(attempt)


def is_one_finite_box(attempt: Attempt) -> bool:
    return is_finite_box(attempt) and is_open_as_a_whole(attempt)


def suits_integer_program(attempt: Attempt) -> bool:
    matrix = attempt.problem.matrix
    entries = matrix.entries if matrix.factors is None else matrix.n**2
    return entries <= MAX_BRIEF_ENTRIES and is_open_as_a_whole(attempt)


def is_finite_box(attempt: Attempt) -> bool:
    return not np.any(attempt.problem.recession_cone)
