"""Which stage runs when. The tables in docs/methods.md and docs/sparsity.md are these two, in words."""

import contextlib
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from .._core.attempt import INDEPENDENT, SOLVED, SPARSEST, Attempt
from .._core.budget import OutOfBudget, OutOfTime
from .._core.memory import TooLarge
from .._core.structure import is_dominant
from .._methods.active_set import run_active_set
from .._methods.enumeration.finding import run_enumeration
from .._methods.gauss_seidel import run_gauss_seidel
from .._methods.htp.whole import run_whole
from .._methods.htp.working_set import run_working_sets
from .._methods.infeasibility import run_feasibility_program, try_single_rows
from .._methods.interior_point.method import run_interior_point, run_on_saddle
from .._methods.pivoting.lemke import run_brief_lemke, run_lemke, run_lemke_in_box
from .._methods.pivoting.lemke_howson import run_lemke_howson
from .._methods.principal.method import run_block_pivoting, run_principal_pivoting
from .._result import Status
from .._sparsify.early_search import run_early_search
from .._sparsify.greedy import run_greedy
from .._sparsify.matrix_free import run_operator_search
from .._sparsify.reduction import run_reduction
from .._sparsify.search import run_search
from .._sparsify.uniqueness import classify
from . import conditions as when
from .parts import run_large_parts, run_small_parts, search_parts
from .warm import finish_start, run_kept_factors, run_warm_start

_BRIEF_COST = 2e9  # nominal nanoseconds for a method that has a surer one behind it

# What `method=` can pick.
_BY_NAME: dict[str, Callable[[Attempt], object]] = {
    "htp": partial(run_whole, last_resort=True),
    "active_set": run_active_set,
    "interior_point": run_interior_point,
    "lemke": run_lemke,
    "lemke_howson": run_lemke_howson,
    "enumeration": run_enumeration,
}
METHODS = ("auto", *_BY_NAME)
_ALL_BUT_HTP = tuple(method for method in METHODS if method != "htp")


class Row(NamedTuple):
    name: str  # in `result.stages`
    run: Callable[[Attempt], object]  # offers its candidates to the attempt
    credit: str | None  # `result.method` if it finds the answer; None keeps the last finder
    applies: Callable[[Attempt], bool]
    methods: tuple[str, ...] = ("auto",)  # the values of `method` under which it may run


def _look_at_origin(attempt: Attempt) -> None:
    """Offer the origin. The rows after this one use all of M, so end the call if there is a NaN."""
    problem, tiny = attempt.problem, np.full(attempt.problem.n, np.finfo(float).tiny)
    attempt.offer(problem.origin, SPARSEST)
    if attempt.solved or not problem.matrix.has_entries:
        return
    if not (problem.has_finite_q and np.isfinite(problem.matrix.dot(tiny)).all()):
        raise OutOfBudget(Status.NON_FINITE)


def _solve_part(attempt: Attempt) -> None:
    """Run the rows that find a solution, without a record of them."""
    for row in finding_rows(attempt):
        attempt.running = row.credit or attempt.finder
        with contextlib.suppress(TooLarge, OutOfTime, MemoryError):
            row.run(attempt)


def _drop_noise(attempt: Attempt) -> None:
    knowledge = SPARSEST if is_dominant(attempt.problem.matrix) else attempt.knowledge
    attempt.offer(attempt.without_noise(attempt.best.x), knowledge)


# These run until x is verified, or infeasibility is proved. A small problem has been through `chain` first.
FINDING = (
    Row("principal_pivoting", run_principal_pivoting, "principal_pivoting", when.factoring_is_cheap),
    Row("interior_point", run_on_saddle, "interior_point", when.is_sparse_program),
    Row("warm_start", run_kept_factors, "warm_start", when.keeps_factors),
    Row("warm_start", run_warm_start, "warm_start", when.has_start, METHODS),
    Row("working_set", run_working_sets, "htp", when.suits_working_sets, ("auto", "htp")),
    Row("origin", _look_at_origin, None, when.always, METHODS),
    Row("gauss_seidel", run_gauss_seidel, "gauss_seidel", when.suits_sweeps),
    Row("principal_pivoting", run_principal_pivoting, "principal_pivoting", when.is_grid),
    Row("principal_pivoting", run_block_pivoting, "principal_pivoting", when.has_large_dense_support),
    Row("single_rows", try_single_rows, None, when.may_be_infeasible, METHODS),
    Row("active_set", partial(run_active_set, max_cost=_BRIEF_COST), "active_set", when.is_coherent),
    Row("operator_search", run_operator_search, "htp", when.searches_operator, ("auto", "htp")),
    *(Row(method, run, method, when.always, (method,)) for method, run in _BY_NAME.items()),
    Row("htp", run_whole, "htp", when.suits_htp),
    Row("search", run_early_search, "htp", when.htp_gave_way_to_search),
    Row("htp", run_whole, "htp", when.htp_gave_way_to_search),
    Row("warm_start", finish_start, "warm_start", when.has_large_start),
    Row("lemke_howson", run_lemke_howson, "lemke_howson", when.is_bimatrix_game),
    Row("enumeration", run_enumeration, "enumeration", when.is_tiny),
    Row("lemke", run_brief_lemke, "lemke", when.pivoting_comes_first),
    Row("interior_point", run_interior_point, "interior_point", when.has_entries),
    Row("htp", _BY_NAME["htp"], "htp", when.cannot_factor),
    Row("parts", run_small_parts, "enumeration", when.has_parts),
    Row("parts", partial(run_large_parts, solve_part=_solve_part), None, when.has_parts),
    Row("feasibility", run_feasibility_program, None, when.may_be_infeasible, _ALL_BUT_HTP),
    Row("lemke", run_lemke, "lemke", when.is_still_open),
    Row("enumeration", run_enumeration, "enumeration", when.is_enumerable),
    Row("lemke", run_lemke_in_box, "lemke", when.is_finite_box),
)

# These run on a solution, until nothing more can be gained.
SPARSIFYING = (
    Row("noise", _drop_noise, None, when.may_have_noise, METHODS),
    Row("reduction", run_reduction, None, when.reduces_quickly, METHODS),
    Row("lemke", run_brief_lemke, "lemke", when.may_have_sparser_vertex),
    Row("active_set", run_greedy, "active_set", when.suits_greedy, ("auto", "active_set")),
    Row("search", run_search, None, when.may_have_neighbours, METHODS),
    Row("reduction", run_reduction, None, when.may_be_dependent, METHODS),
    Row("enumeration", search_parts, "enumeration", when.has_small_parts, ("auto", "enumeration")),
)


def _is_due(row: Row, attempt: Attempt) -> bool:
    return attempt.method in row.methods and row.applies(attempt)


def finding_rows(attempt: Attempt) -> Iterator[Row]:
    """Yield the rows that are due. The caller runs each before it asks for the next."""
    return (row for row in FINDING if not attempt.decided and _is_due(row, attempt))


def sparsifying_rows(attempt: Attempt, goal: int) -> Iterator[Row]:
    """Yield the rows that are due, until as much as `goal` is known about the solution."""
    problem, has_changed = attempt.problem, True
    for row in SPARSIFYING:
        if has_changed and SOLVED <= attempt.knowledge < goal:
            is_unique = attempt.knowledge >= INDEPENDENT and is_dominant(problem.matrix)
            attempt.knowledge = (
                SPARSEST if is_unique else classify(problem.lcp, attempt.best.point, attempt.knowledge)[0]
            )
        if has_changed := SOLVED <= attempt.knowledge < goal and _is_due(row, attempt):
            yield row
