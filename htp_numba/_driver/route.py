"""Which stage runs when. The tables in docs/methods.md and docs/sparsity.md are these, in words."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np

from .._core.attempt import Attempt
from .._core.budget import OutOfBudget
from .._core.keeper import Refusal
from .._core.knowledge import Knowledge
from .._core.problem import Candidate, Problem
from .._core.stages import run_stage
from .._methods.active_set import run_active_set, suits_active_set
from .._methods.enumeration.finding import run_enumeration
from .._methods.game_supports import search_larger_games, search_smallest_games
from .._methods.gauss_seidel import run_gauss_seidel
from .._methods.htp.gradient import run_gradient
from .._methods.htp.handover import Handover
from .._methods.htp.whole import resume_whole, run_whole, run_whole_to_the_end
from .._methods.htp.working_set import run_working_sets
from .._methods.infeasibility import run_feasibility_program, try_single_rows
from .._methods.interior_point.method import run_interior_point, run_on_saddle
from .._methods.parts import run_large_parts, run_small_parts
from .._methods.pivoting.lemke import run_brief_lemke, run_lemke, run_lemke_in_box
from .._methods.pivoting.lemke_howson import is_game, run_lemke_howson
from .._methods.principal.method import run_block_pivoting, run_factored_pivoting, run_principal_pivoting
from .._methods.small_supports import run_small_supports
from .._result import Status
from .._sparsify.lcp.greedy import run_greedy
from .._sparsify.lcp.operator import run_operator_search
from .._sparsify.lcp.pieces import run_early_search, run_search
from .._sparsify.lcp.reduction import run_reduction
from .._sparsify.proofs.definiteness import rule_out_neighbours
from .._sparsify.proofs.one_solution import has_one_solution
from .._sparsify.proofs.small_parts import NODE_LIMIT, search_parts
from .._sparsify.proofs.uniqueness import classify
from . import conditions as when
from .warm import finish_start, run_kept_factors, run_warm_start

_BRIEF_COST = 2e9  # A method that has a surer one behind it gets so many nominal nanoseconds.


class Row(NamedTuple):
    name: str  # in `result.stages`
    run: Callable[[Attempt], object]  # offers its points to the attempt, and may return a table to run next
    credit: str | None  # `result.method` if it finds the answer; None keeps the last finder
    applies: Callable[[Attempt], bool] = when.always
    instead: "Row | None" = None  # runs if this row does not apply, or is refused
    is_repeatable: bool = True  # or else it is skipped once a row of its name has run


Table: TypeAlias = tuple[Row, ...]


def _look_at_origin(attempt: Attempt) -> None:
    """Offer the origin. The rows after this one use all of M, so end the call if there is a NaN."""
    problem, tiny = attempt.problem, np.full(attempt.problem.n, np.finfo(float).tiny)
    attempt.offer(problem.origin, Knowledge.SPARSEST)
    if attempt.solved or not problem.matrix.has_entries:
        return
    if not (problem.has_finite_q and np.isfinite(problem.matrix.dot(tiny)).all()):
        raise OutOfBudget(Status.NON_FINITE)


def _run_htp(attempt: Attempt) -> Table:
    """Run HTP on all of M. If it is slowly approaching a face, try the search there before it goes on."""
    run_whole(attempt, handover := Handover(attempt))
    if handover.nearly_tight is None:
        return ()
    return (
        Row("search", partial(run_early_search, members=handover.nearly_tight), "htp"),
        Row("htp", partial(resume_whole, handover=handover), "htp"),
    )


def _run_brief_active_set(attempt: Attempt) -> None:
    run_active_set(attempt, min(_BRIEF_COST, attempt.iterating_allowance))


def _run_large_parts(attempt: Attempt) -> None:
    run_large_parts(attempt, lambda part: Route(part).find_solution())


def _snap(attempt: Attempt) -> None:
    attempt.offer(attempt.snapped(attempt.best.x), attempt.knowledge)


_WARM_START = Row("warm_start", run_warm_start, "warm_start", when.has_start)
_WORKING_SET = Row("working_set", run_working_sets, "htp", when.suits_working_sets)
_ORIGIN = Row("origin", _look_at_origin, None)
_SINGLE_ROWS = Row("single_rows", try_single_rows, None, when.may_be_infeasible)
_OPERATOR_SEARCH = Row("operator_search", run_operator_search, "htp", when.searches_operator)
_HTP_TO_THE_END = Row("htp", run_whole_to_the_end, "htp")
_SMALL_SUPPORTS = Row(
    "small_supports", run_small_supports, "enumeration", when.is_not_monotone, is_repeatable=False
)
_GRADIENT = Row("htp_gradient", run_gradient, "htp", when.is_not_monotone, is_repeatable=False)
_LATE_GRADIENT = _GRADIENT._replace(applies=when.suits_gradient)
_FEASIBILITY = Row("feasibility", run_feasibility_program, None, when.may_be_infeasible, is_repeatable=False)

# The tables that find a solution, in their order. They run until x is verified or infeasibility is proved.

KNOWN_STRUCTURE = (
    Row("principal_pivoting", run_principal_pivoting, "principal_pivoting", when.suits_factoring),
    Row("interior_point", run_on_saddle, "interior_point", when.suits_saddle),
    Row("warm_start", run_kept_factors, "warm_start", when.keeps_factors),
)
HTP_ON_FEW_COLUMNS = _WARM_START, _WORKING_SET, _ORIGIN
# These are for a dense solution, and finding out whether they apply takes a pass over all of M.
STRUCTURE_OF_ALL_COLUMNS = (
    Row("gauss_seidel", run_gauss_seidel, "gauss_seidel", when.suits_sweeps),
    Row("principal_pivoting", run_principal_pivoting, "principal_pivoting", when.is_grid),
    Row("principal_pivoting", run_block_pivoting, "principal_pivoting", when.has_large_dense_support),
    _SINGLE_ROWS,
    Row("active_set", _run_brief_active_set, "active_set", when.is_coherent),
)
HTP_ON_ALL_COLUMNS = _OPERATOR_SEARCH, Row("htp", _run_htp, "htp", when.suits_htp)
FALLBACKS = (
    Row("principal_pivoting", run_factored_pivoting, "principal_pivoting", when.is_dominant_and_unfactored),
    Row("warm_start", finish_start, "warm_start", when.has_large_start),
    Row("game_supports", search_smallest_games, "enumeration", when.searches_game),
    Row("lemke_howson", run_lemke_howson, "lemke_howson", when.is_bimatrix_game),
    _FEASIBILITY._replace(applies=when.is_likely_infeasible),
    Row("enumeration", run_enumeration, "enumeration", when.is_tiny),
    _FEASIBILITY._replace(applies=when.may_lack_only_a_certificate),
    _SMALL_SUPPORTS,
    _GRADIENT,
    Row("lemke", run_brief_lemke, "lemke", when.pivoting_comes_first),
    Row("interior_point", run_on_saddle, "interior_point", when.is_sparse_and_symmetric),
    Row("interior_point", run_interior_point, "interior_point", when.has_entries, instead=_HTP_TO_THE_END),
    Row("parts", run_small_parts, "enumeration", when.has_parts),
)
# Each large independent part goes through all of the tables on its own, which replaces the last resorts.
LARGE_PARTS = (Row("parts", _run_large_parts, None),)
LAST_RESORTS = (
    _LATE_GRADIENT,
    _FEASIBILITY,
    Row("lemke", run_lemke, "lemke", when.is_still_open),
    Row("enumeration", run_enumeration, "enumeration", when.is_enumerable),
    Row("lemke", run_lemke_in_box, "lemke", when.is_finite_box),
)


def _alone(method: str, run: Callable[[Attempt], object]) -> Table:
    return (
        _WARM_START,
        _ORIGIN,
        _SINGLE_ROWS,
        Row(method, run, method),
        _FEASIBILITY._replace(applies=when.has_failed),
    )


# What `method=` runs in the place of all those tables.
_BY_NAME = {
    "htp": (*HTP_ON_FEW_COLUMNS, _SINGLE_ROWS, _OPERATOR_SEARCH, _GRADIENT, _HTP_TO_THE_END, _LATE_GRADIENT),
    "active_set": _alone("active_set", run_active_set),
    "interior_point": _alone("interior_point", run_interior_point),
    "lemke": _alone("lemke", run_lemke),
    "lemke_howson": _alone("lemke_howson", run_lemke_howson),
    "enumeration": _alone("enumeration", run_enumeration),
}
METHODS = ("auto", *_BY_NAME)

# The rows that run on a solution, until nothing more can be gained. Branch and bound follows them.
SPARSIFYING = (
    Row("rounding", _snap, None, when.may_have_rounding),
    Row("definiteness", rule_out_neighbours, None, when.may_be_definite),
    Row("reduction", run_reduction, None, when.reduces_quickly),
    Row("game_supports", search_larger_games, "enumeration", when.searches_game),
    _SMALL_SUPPORTS._replace(applies=when.may_have_small_support),
    _GRADIENT._replace(applies=when.may_have_distant_solution),
    Row("lemke", run_brief_lemke, "lemke", when.may_have_sparser_vertex),
    Row("active_set", run_greedy, "active_set", when.suits_greedy),
    Row("search", run_search, None, when.may_have_neighbours),
    Row("reduction", run_reduction, None, when.may_be_dependent),
)
_BRANCHING = Row("enumeration", search_parts, "enumeration", when.has_small_parts)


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


class Route:
    """Runs the tables for one attempt."""

    def __init__(self, attempt: Attempt) -> None:
        self._attempt, self._has_run = attempt, set[str]()

    def find_solution(self) -> None:
        attempt = self._attempt
        if attempt.method != "auto":
            self._run_table(_BY_NAME[attempt.method])
            return
        for table in (
            KNOWN_STRUCTURE,
            HTP_ON_FEW_COLUMNS,
            STRUCTURE_OF_ALL_COLUMNS,
            HTP_ON_ALL_COLUMNS,
            FALLBACKS,
        ):
            self._run_table(table)
        if not attempt.decided:
            self._run_table(LARGE_PARTS if when.has_parts(attempt) else LAST_RESORTS)

    def sparsify(self, goal: Knowledge, unbeaten: int | None) -> None:
        """Run the rows that apply to a solution, until as much as `goal` is known about it.

        The chain's branch and bound may have failed to beat `unbeaten` nonzeros, and is then not repeated.
        """
        attempt, has_changed = self._attempt, True
        left_by: dict[object, Candidate] = {}  # a method is not run again on the point that it has left
        for row in *SPARSIFYING, _BRANCHING:
            if has_changed and Knowledge.SOLVED <= attempt.knowledge < goal:
                _judge_solution(attempt)
            if not Knowledge.SOLVED <= attempt.knowledge < goal:
                return
            if row is _BRANCHING and attempt.record == unbeaten:
                attempt.fall_short(NODE_LIMIT)
            elif has_changed := left_by.get(row.run) is not attempt.best and self._is_due(row):
                self._run(row)
                left_by[row.run] = attempt.best

    def _run_table(self, table: Table) -> None:
        for row in table:
            if self._attempt.decided:
                return
            is_due = self._is_due(row)
            outcome = self._run(row) if is_due else None
            if not is_due or isinstance(outcome, Refusal):
                outcome = (row.instead,) if row.instead else None
            if isinstance(outcome, tuple):
                self._run_table(outcome)

    def _is_due(self, row: Row) -> bool:
        return (row.is_repeatable or row.name not in self._has_run) and row.applies(self._attempt)

    def _run(self, row: Row) -> object:
        self._has_run.add(row.name)
        return run_stage(self._attempt, row.name, partial(row.run, self._attempt), row.credit)


def _judge_solution(attempt: Attempt) -> None:
    """Note what M, the ties and the searches so far show about the solution in hand."""
    problem = attempt.problem
    if attempt.record <= attempt.fewest_possible:
        attempt.knowledge = Knowledge.SPARSEST
    elif has_one_solution(problem.matrix):
        if when.may_have_rounding(attempt):
            _snap(attempt)
        attempt.knowledge = Knowledge.SPARSEST
    else:
        attempt.knowledge = classify(problem.lcp, attempt.best.point, attempt.knowledge)[0]
