"""Which stage runs when, until x is verified or infeasibility is proved."""

from collections.abc import Callable
from functools import partial

import numpy as np

from .._core.attempt import Attempt
from .._core.budget import OutOfBudget
from .._core.knowledge import Knowledge
from .._core.problem import Problem
from .._core.stages import Row, run_rows
from .._methods.active_set import run_active_set, suits_active_set
from .._methods.enumeration.finding import run_enumeration
from .._methods.game_supports import search_smallest_games, searches_game
from .._methods.gauss_seidel import run_gauss_seidel
from .._methods.htp.gradient import is_not_monotone, run_gradient, suits_gradient
from .._methods.htp.whole import resume_whole, run_whole, run_whole_to_the_end
from .._methods.htp.working_set import run_working_sets
from .._methods.infeasibility import run_feasibility_program, try_single_rows
from .._methods.integer_program.method import run_brief_program
from .._methods.interior_point.method import run_interior_point, run_on_saddle
from .._methods.parts import run_independent_parts, run_ordered_parts
from .._methods.pivoting.lemke import run_brief_lemke, run_lemke, run_lemke_in_box
from .._methods.pivoting.lemke_howson import is_game, run_lemke_howson
from .._methods.principal.method import run_block_pivoting, run_factored_pivoting, run_principal_pivoting
from .._methods.simplex import is_linear_program, run_simplex
from .._methods.small_supports import run_small_supports
from .._result import Status
from .._sparsify.lcp.full_block import run_early_search
from .._sparsify.lcp.operator import run_operator_search
from . import conditions as when
from .warm import finish_start, run_kept_factors, run_warm_start

_BRIEF_NS = 2e9  # for a method that has a surer one behind it


def _look_at_origin(attempt: Attempt) -> None:
    """Offer the origin. The rows after this one use all of M, so end the call if there is a NaN."""
    problem, tiny = attempt.problem, np.full(attempt.problem.n, np.finfo(float).tiny)
    attempt.offer(problem.origin, Knowledge.SPARSEST)
    if attempt.solved or not problem.matrix.has_entries:
        return
    if not (problem.has_finite_q and np.isfinite(problem.matrix.dot(tiny)).all()):
        raise OutOfBudget(Status.NON_FINITE)


def _run_brief_active_set(attempt: Attempt) -> None:
    run_active_set(attempt, min(_BRIEF_NS, attempt.iterating_allowance))


def _run_ordered_parts(attempt: Attempt) -> None:
    run_ordered_parts(attempt, find_solution)


def _run_independent_parts(attempt: Attempt) -> None:
    run_independent_parts(attempt, find_solution)


_searching = partial(Row, grows_with_effort=True)
_WARM_START = Row("warm_start", run_warm_start, "warm_start", when.has_start)
_WORKING_SET = Row("working_set", run_working_sets, "htp", when.suits_working_sets, is_chained=True)
_ORIGIN = Row("origin", _look_at_origin, None)
_SINGLE_ROWS = Row("single_rows", try_single_rows, None, when.may_be_infeasible)
_OPERATOR_SEARCH = _searching("operator_search", run_operator_search, "htp", when.searches_operator)

FINDING = (
    # Structure that is known without a pass over M, or from an earlier call.
    Row("principal_pivoting", run_principal_pivoting, "principal_pivoting", when.suits_factoring),
    Row("interior_point", run_on_saddle, "interior_point", when.suits_saddle),
    Row("simplex", run_simplex, "simplex", when.is_stalled_sparse_program),
    Row("warm_start", run_kept_factors, "warm_start", when.keeps_factors),
    # HTP on a few columns, which finds a sparse solution without reading all of M.
    _WARM_START,
    _WORKING_SET,
    _ORIGIN,
    # Methods for a dense solution. Finding out whether they apply takes a pass over all of M.
    Row("substitution", _run_ordered_parts, "substitution", when.suits_substitution),
    Row("gauss_seidel", run_gauss_seidel, "gauss_seidel", when.suits_sweeps),
    Row("principal_pivoting", run_principal_pivoting, "principal_pivoting", when.is_grid),
    Row("principal_pivoting", run_block_pivoting, "principal_pivoting", when.has_large_dense_support),
    _SINGLE_ROWS,
    Row("active_set", _run_brief_active_set, "active_set", when.is_coherent),
    # HTP on all columns.
    _OPERATOR_SEARCH,
    Row("htp", run_whole, "htp", when.suits_htp),
    Row("search", run_early_search, "htp", when.is_near_a_face),
    Row("htp", resume_whole, "htp", when.is_near_a_face),
    # Fallbacks, the cheapest first.
    Row("principal_pivoting", run_factored_pivoting, "principal_pivoting", when.is_dominant_and_unfactored),
    Row("warm_start", finish_start, "warm_start", when.can_finish_start, is_chained=True),
    _searching("game_supports", search_smallest_games, "enumeration", searches_game),
    Row("lemke_howson", run_lemke_howson, "lemke_howson", when.is_bimatrix_game),
    Row("feasibility", run_feasibility_program, None, when.is_likely_infeasible),
    Row("enumeration", run_enumeration, "enumeration", when.is_tiny),
    Row("feasibility", run_feasibility_program, None, when.may_lack_only_a_certificate),
    _searching("small_supports", run_small_supports, "enumeration", is_not_monotone),
    _searching("htp_gradient", run_gradient, "htp", is_not_monotone),
    Row("substitution", _run_ordered_parts, "substitution", when.has_ordered_parts),
    Row("lemke", run_brief_lemke, "lemke", when.pivoting_comes_first),
    Row("interior_point", run_on_saddle, "interior_point", when.is_sparse_with_a_positive_diagonal),
    Row("interior_point", run_interior_point, "interior_point", when.has_entries),
    Row("simplex", run_simplex, "simplex", is_linear_program),
    Row("htp", run_whole_to_the_end, "htp", when.cannot_be_factored),
    # Last resorts. A large independent part goes through this whole table on its own.
    Row("parts", _run_independent_parts, "enumeration", when.has_parts),
    _searching("htp_gradient", run_gradient, "htp", when.suits_late_gradient),
    Row("feasibility", run_feasibility_program, None, when.may_be_infeasible_as_a_whole),
    Row("lemke", run_lemke, "lemke", when.is_open_as_a_whole),
    Row("enumeration", run_enumeration, "enumeration", when.is_enumerable),
    Row("lemke", run_lemke_in_box, "lemke", when.is_one_finite_box),
    _searching("integer_program", run_brief_program, "integer_program", when.suits_integer_program),
)


def _alone(method: str, run: Callable[[Attempt], None]) -> tuple[Row, ...]:
    proof = Row("feasibility", run_feasibility_program, None, when.has_failed)
    return _WARM_START, _ORIGIN, _SINGLE_ROWS, Row(method, run, method), proof


TABLES = {
    "auto": FINDING,
    "htp": (
        _WARM_START,
        _WORKING_SET,
        _ORIGIN,
        _SINGLE_ROWS,
        _OPERATOR_SEARCH,
        _searching("htp_gradient", run_gradient, "htp", is_not_monotone),
        Row("htp", run_whole_to_the_end, "htp"),
        _searching("htp_gradient", run_gradient, "htp", suits_gradient),
    ),
    "active_set": _alone("active_set", run_active_set),
    "interior_point": _alone("interior_point", run_interior_point),
    "lemke": _alone("lemke", run_lemke),
    "lemke_howson": _alone("lemke_howson", run_lemke_howson),
    "enumeration": _alone("enumeration", run_enumeration),
}
METHODS = tuple(TABLES)


def find_solution(attempt: Attempt) -> None:
    run_rows(attempt, TABLES[attempt.method], lambda attempt: attempt.decided)


def require_suitable(problem: Problem, method: str) -> None:
    if method not in ("auto", "htp") and not problem.matrix.has_entries:
        raise ValueError(
            f"method {method!r} needs M's entries, but M is a large LinearOperator; use 'auto' or 'htp'"
        )
    if method == "lemke_howson" and not is_game(problem):
        raise ValueError(
            "method 'lemke_howson' needs x >= 0, q < 0 and M = [[0, A], [B, 0]] with A > 0 and B > 0"
        )
    if method == "active_set" and not suits_active_set(problem):
        raise ValueError("method 'active_set' needs a symmetric positive semidefinite M")
