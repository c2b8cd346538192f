"""Which stage runs when. The table in docs/methods.md is this one, in words."""

import contextlib
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from .._core.attempt import INDEPENDENT, ISOLATED, SOLVED, Attempt
from .._core.budget import OutOfTime
from .._core.memory import TooLarge
from .._core.structure import is_dominant, symmetrising_signs
from .._matrix.csr import Csr
from .._matrix.dense import Dense
from .._methods.active_set import has_nearly_parallel_columns, run_active_set, suits_active_set
from .._methods.enumeration.branching import MAX_ORDER
from .._methods.enumeration.finding import run_enumeration
from .._methods.gauss_seidel import has_ample_margin, run_gauss_seidel
from .._methods.htp.whole import run_whole
from .._methods.infeasibility import run_feasibility_program, try_single_rows
from .._methods.interior_point.method import run_interior_point, run_on_saddle
from .._methods.pivoting.lemke import run_lemke, run_lemke_in_box
from .._methods.pivoting.lemke_howson import is_game, run_lemke_howson
from .._methods.principal.method import run_block_pivoting, run_principal_pivoting
from .._methods.principal.systems import is_cheap_to_factor, is_narrow, shifted_system
from .._sparsify.early_search import run_early_search
from .._sparsify.greedy import run_greedy
from .._sparsify.matrix_free import run_operator_search
from .._sparsify.reduction import run_reduction
from .._sparsify.search import run_search
from .._sparsify.small import TINY_ORDER
from . import steps
from .parts import run_parts
from .warm import finish_start, run_kept_factors, run_warm_start

METHODS = ("auto", "htp", "active_set", "interior_point", "lemke", "lemke_howson", "enumeration")
_LOOKED_AT_ORDER = 50_000  # beyond it, a working set may be done sooner than a second pass over M
# Up to these orders pivoting beats the interior-point method, without and with the reduction after it.
_PIVOTED_PROGRAM, _PIVOTED_LCP = 60, 300
_QUICK_GROUP = 256  # a larger group is reduced only if the search leaves it dependent
_BRIEF_COST = 2e9  # nominal nanoseconds for a method that has a surer one behind it


class Row(NamedTuple):
    name: str
    run: Callable[[Attempt], object]  # offers its candidates to the attempt
    credit: str | None  # `result.method` if it finds the answer; None keeps the last finder
    applies: Callable[[Attempt], bool] | None  # when `method="auto"` runs it; None is never
    picked_by: tuple[str, ...] = ()  # the other values of `method` that run it ...
    needs: Callable[[Attempt], bool] | None = None  # ... and what it needs in any case


def is_due(row: Row, attempt: Attempt) -> bool:
    if attempt.method == "auto":
        return row.applies is not None and (row.needs is None or row.needs(attempt)) and row.applies(attempt)
    return attempt.method in row.picked_by and (row.needs is None or row.needs(attempt))


def _always(attempt: Attempt) -> bool:
    return True


def _has_entries(attempt: Attempt) -> bool:
    return attempt.problem.matrix.has_entries


def pivots_first(attempt: Attempt) -> bool:
    """A narrow band is as cheap to factor as to read, and a good start needs few solves."""
    matrix = attempt.problem.matrix
    if not (attempt.problem.suits_htp and isinstance(matrix.storage, Csr)):
        return False
    if matrix.has_dominant_rows and matrix.n > _LOOKED_AT_ORDER and not matrix.is_reused:
        return False
    is_warm = matrix.is_reused or (attempt.start is not None and not has_ample_margin(matrix))
    return is_narrow(matrix) or (is_warm and is_cheap_to_factor(matrix) and is_dominant(matrix))


def is_sparse_program(attempt: Attempt) -> bool:
    """Whether M has the shape of a QP's optimality conditions, and is too large for pivoting."""
    problem = attempt.problem
    is_large = problem.n > (_PIVOTED_PROGRAM if attempt.goal == SOLVED else _PIVOTED_LCP)
    is_candidate = is_large and problem.has_finite_q and not problem.suits_htp
    return is_candidate and problem.matrix.once(symmetrising_signs) is not None


def _is_symmetric_and_sparse(attempt: Attempt) -> bool:
    return attempt.problem.suits_htp and attempt.problem.matrix.once(symmetrising_signs) is not None


def _suits_sweeps(attempt: Attempt) -> bool:
    return attempt.problem.suits_htp and has_ample_margin(attempt.problem.matrix)


def _keeps_factors(attempt: Attempt) -> bool:
    problem = attempt.problem
    return problem.matrix.is_reused and problem.matrix.is_in_memory and attempt.start is not None


def _pivots_on_grid(attempt: Attempt) -> bool:
    problem = attempt.problem
    is_sparse = problem.suits_htp and isinstance(problem.matrix.storage, Csr)
    return is_sparse and not pivots_first(attempt) and problem.matrix.once(shifted_system) is not None


def _has_large_dense_support(attempt: Attempt) -> bool:
    problem, matrix = attempt.problem, attempt.problem.matrix
    is_dense = isinstance(matrix.storage, Dense) and not problem.is_small
    return is_dense and matrix.has_positive_diagonal and attempt.best.nonzeros > 0 and matrix.is_symmetric


def _htp_can_start(attempt: Attempt) -> bool:
    """HTP moves x_i against w_i, which helps only where M_ii > 0."""
    problem = attempt.problem
    return (
        not problem.is_small
        and _has_entries(attempt)
        and (problem.suits_htp or steps.worst_row_suits_htp(problem))
    )


def _suits_htp(attempt: Attempt) -> bool:
    return attempt.problem.suits_htp and attempt.problem.n > TINY_ORDER and _has_entries(attempt)


def _htp_gave_way_to_search(attempt: Attempt) -> bool:
    return attempt.nearly_tight is not None


def _has_start(attempt: Attempt) -> bool:
    return attempt.start is not None


def _has_large_start(attempt: Attempt) -> bool:
    return attempt.start is not None and _has_entries(attempt) and not attempt.problem.is_small


def _has_parts(attempt: Attempt) -> bool:
    return (
        attempt.problem.matrix.is_in_memory
        and not attempt.searched_completely
        and len(attempt.parts.ends) > 1
    )


def _solve_part(attempt: Attempt) -> None:
    """Run the rows that find a solution, without a record of them."""
    for row in FINDING:
        if not attempt.decided and is_due(row, attempt):
            attempt.running = row.credit or attempt.finder
            with contextlib.suppress(TooLarge, OutOfTime, MemoryError):
                row.run(attempt)


def _searches_operator(attempt: Attempt) -> bool:
    return not _has_entries(attempt) and attempt.effort > 0 and attempt.start is None


def _is_coherent(attempt: Attempt) -> bool:
    return (
        attempt.problem.matrix.is_in_memory
        and suits_active_set(attempt.problem)
        and has_nearly_parallel_columns(attempt.problem)
    )


def _may_be_infeasible(attempt: Attempt) -> bool:
    return _has_entries(attempt) and bool(np.any(attempt.problem.recession_cone))


def _cannot_factor(attempt: Attempt) -> bool:
    return not _has_entries(attempt) or any(refusal.stage == "interior_point" for refusal in attempt.refusals)


def _is_enumerable(attempt: Attempt) -> bool:
    return TINY_ORDER < attempt.problem.n <= MAX_ORDER and not attempt.searched_completely


def _is_tiny(attempt: Attempt) -> bool:
    return attempt.problem.n <= TINY_ORDER


def _is_still_open(attempt: Attempt) -> bool:
    return _has_entries(attempt) and not attempt.searched_completely


def _may_be_dependent(attempt: Attempt) -> bool:
    return attempt.knowledge < INDEPENDENT and _has_entries(attempt)


def _may_have_neighbours(attempt: Attempt) -> bool:
    return attempt.effort > 0 and attempt.knowledge < ISOLATED and _has_entries(attempt)


def _may_have_sparser_vertex(attempt: Attempt) -> bool:
    """The interior-point method ends in the middle of the solutions, and pivoting near the origin."""
    return attempt.finder == "interior_point" and attempt.problem.is_small and _may_have_neighbours(attempt)


def _is_searchable(attempt: Attempt) -> bool:
    return attempt.effort > 0 and steps.has_small_parts(attempt)


_ANY = METHODS[1:]

# A small problem has been through `chain` first. These run until x is verified, or infeasibility is proved.
FINDING = (
    Row("principal_pivoting", run_principal_pivoting, "principal_pivoting", pivots_first),
    Row("interior_point", run_on_saddle, "interior_point", is_sparse_program),
    Row("warm_start", run_kept_factors, "warm_start", _keeps_factors),
    Row("warm_start", run_warm_start, "warm_start", _always, _ANY, _has_start),
    Row("working_set", steps.run_large_working_sets, "htp", _always, ("htp",), _htp_can_start),
    Row("origin", steps.look_at_origin, None, _always, _ANY),
    Row("gauss_seidel", run_gauss_seidel, "gauss_seidel", _suits_sweeps),
    Row("principal_pivoting", run_principal_pivoting, "principal_pivoting", _pivots_on_grid),
    Row("principal_pivoting", run_block_pivoting, "principal_pivoting", _has_large_dense_support),
    Row("single_rows", try_single_rows, None, _always, _ANY, _may_be_infeasible),
    Row("active_set", partial(run_active_set, max_cost=_BRIEF_COST), "active_set", _is_coherent),
    Row("operator_search", run_operator_search, "htp", _always, ("htp",), _searches_operator),
    Row("htp", run_whole, "htp", _suits_htp),
    Row("search", run_early_search, "htp", _htp_gave_way_to_search),
    Row("htp", run_whole, "htp", _htp_gave_way_to_search),
    Row("warm_start", finish_start, "warm_start", _has_large_start),
    Row("lemke_howson", run_lemke_howson, "lemke_howson", lambda a: is_game(a.problem), ("lemke_howson",)),
    Row("enumeration", run_enumeration, "enumeration", _is_tiny, ("enumeration",)),
    Row("lemke", steps.run_brief_lemke, "lemke", steps.pivoting_comes_first),
    Row("interior_point", run_on_saddle, "interior_point", _is_symmetric_and_sparse),
    Row("interior_point", run_interior_point, "interior_point", _has_entries, ("interior_point",)),
    Row("htp", partial(run_whole, last_resort=True), "htp", _cannot_factor, ("htp",)),
    Row("active_set", run_active_set, "active_set", None, ("active_set",)),
    Row("lemke", run_lemke, "lemke", None, ("lemke",)),
    Row("parts", steps.run_small_parts, "enumeration", _has_parts),
    Row("parts", partial(run_parts, solve_part=_solve_part), None, _has_parts),
    Row("feasibility", run_feasibility_program, None, _always, _ANY[1:], _may_be_infeasible),
    Row("lemke", run_lemke, "lemke", _is_still_open),
    Row("enumeration", run_enumeration, "enumeration", _is_enumerable),
    Row("lemke", run_lemke_in_box, "lemke", lambda attempt: not np.any(attempt.problem.recession_cone)),
)

# These run on a solution, until nothing more can be gained.
SPARSIFYING = (
    Row("noise", steps.drop_noise, None, _always, _ANY, lambda a: a.knowledge < INDEPENDENT),
    Row(
        "reduction",
        partial(run_reduction, largest_group=_QUICK_GROUP),
        None,
        _always,
        _ANY,
        _may_be_dependent,
    ),
    Row("lemke", steps.run_brief_lemke, "lemke", _may_have_sparser_vertex),
    Row("active_set", run_greedy, "active_set", _is_coherent, ("active_set",), _may_have_neighbours),
    Row("search", run_search, None, _always, _ANY, _may_have_neighbours),
    Row("reduction", run_reduction, None, _always, _ANY, _may_be_dependent),
    Row("enumeration", steps.search_parts, "enumeration", _always, ("enumeration",), _is_searchable),
)
