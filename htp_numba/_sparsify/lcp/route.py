"""Which stage runs when on a solution of an LCP, until nothing more can be gained."""

from functools import partial

import numpy as np

from ..._core.attempt import Attempt
from ..._core.knowledge import Knowledge, Stop
from ..._core.stages import Row, run_rows
from ..._linalg.factoring import has_full_factors
from ..._methods.game_supports import search_larger_games, searches_game
from ..._methods.htp.gradient import is_not_monotone, run_gradient
from ..._methods.small_supports import run_small_supports
from ..._methods.support_system import ELIMINATED_ORDER
from ..polyhedra import can_eliminate_full
from ..proofs.definiteness import rule_out_neighbours
from ..proofs.one_solution import has_one_solution
from ..proofs.small_parts import has_small_parts, search_parts
from ..proofs.uniqueness import classify, tight_variables
from .error_bounds import drop_rounding_entries, may_have_rounding_entries
from .full_block import run_search
from .local_search import run_local_search
from .operator import run_operator_search
from .reduction import may_be_dependent, run_reduction
from .singularity import has_full_columns
from .vertices import search_solutions

_QUICK_SUPPORT_SIZE = 256  # A larger dense support is reduced only if the search leaves it dependent.


def _may_be_definite(attempt: Attempt) -> bool:
    matrix = attempt.problem.matrix
    is_open = attempt.knowledge < (Knowledge.ISOLATED if attempt.effort else Knowledge.INDEPENDENT)
    if not (is_open and matrix.sparse is not None and attempt.nonzeros > ELIMINATED_ORDER):
        return False
    return matrix.has_positive_diagonal or bool((matrix.diagonal[tight_variables(attempt)] > 0).all())


def _reduces_quickly(attempt: Attempt) -> bool:
    """On a sparse M the search leads to a vertex by itself."""
    is_quick = (
        not attempt.effort
        if attempt.problem.matrix.sparse is not None
        else attempt.nonzeros <= _QUICK_SUPPORT_SIZE
    )
    return is_quick and may_be_dependent(attempt)


def _may_have_distant_solution(attempt: Attempt) -> bool:
    return attempt.effort > 0 and attempt.method in ("auto", "htp") and is_not_monotone(attempt)


def _may_have_small_support(attempt: Attempt) -> bool:
    return attempt.method == "auto" and _may_have_distant_solution(attempt)


def _may_have_many_solutions(attempt: Attempt) -> bool:
    """Among many, two runs would rarely end at the same. A low rank leaves no neighbours to choose."""
    if attempt.confirmed is attempt.best and attempt.effort <= 1:
        return False
    return attempt.problem.matrix.factors is None and _may_have_small_support(attempt)


def _searches_operator_longer(attempt: Attempt) -> bool:
    """The first run has been made before the solution in hand was found."""
    return attempt.effort > 1 and not attempt.problem.matrix.has_entries


def _may_have_neighbours(attempt: Attempt) -> bool:
    return (
        attempt.effort > 0 and attempt.knowledge < Knowledge.ISOLATED and attempt.problem.matrix.has_entries
    )


def _has_full_block(attempt: Attempt) -> bool:
    """Whether the tight rows are too full to eliminate, or are a dictionary, on which HTP ends sooner."""
    matrix = attempt.problem.matrix
    if not _may_have_neighbours(attempt):
        return False
    is_stored = matrix.is_in_memory and matrix.factors is None
    members = np.flatnonzero(tight_variables(attempt))
    return has_full_columns(matrix, members) and (
        not is_stored or not can_eliminate_full(matrix.n, len(members)) or matrix.is_symmetric
    )


def can_be_eliminated(attempt: Attempt) -> bool:
    matrix = attempt.problem.matrix
    return _may_have_neighbours(attempt) and matrix.is_in_memory and matrix.factors is None


def _may_have_sparser_neighbours(attempt: Attempt) -> bool:
    return can_be_eliminated(attempt) and not attempt.is_settled_nearby


def _search_polyhedron(attempt: Attempt) -> None:
    search_solutions(attempt, is_searched_whole=run_search in attempt.turns)


def _may_hide_a_proof(attempt: Attempt) -> bool:
    """The proof would come from the elimination, so there is none to hide if that is too costly."""
    if not (_may_have_sparser_neighbours(attempt) and may_have_rounding_entries(attempt)):
        return False
    matrix = attempt.problem.matrix
    return can_eliminate_full(matrix.n, attempt.nonzeros) or not has_full_factors(matrix, attempt.budget)


_searching = partial(Row, grows_with_effort=True)
_counting = partial(_searching, needs_plain_counts=True)
SPARSIFYING = (
    _counting("operator_search", run_operator_search, "htp", _searches_operator_longer),
    Row("definiteness", rule_out_neighbours, None, _may_be_definite),
    Row("reduction", run_reduction, None, _reduces_quickly),
    _counting("game_supports", search_larger_games, "enumeration", searches_game),
    _counting("small_supports", run_small_supports, "enumeration", _may_have_small_support),
    _counting("htp_gradient", run_gradient, "htp", _may_have_distant_solution),
    _searching("local_search", run_local_search, "local_search", _may_have_many_solutions),
    _searching("search", run_search, None, _has_full_block),
    Row("rounding", drop_rounding_entries, None, _may_hide_a_proof),
    _searching("vertices", _search_polyhedron, None, _may_have_sparser_neighbours),
    Row("reduction", run_reduction, None, may_be_dependent, repeats=True),
    _searching("enumeration", search_parts, "enumeration", has_small_parts, repeats=True, is_chained=True),
)
# This runs last, whatever is known about the solution.
CLOSING = (Row("rounding", drop_rounding_entries, None, may_have_rounding_entries, repeats=True),)
_NOT_MONOTONE = "M is not monotone, so a sparser solution may lie far from this one"


def sparsify(attempt: Attempt, goal: Knowledge) -> None:
    """Run the rows on a solution until as much as `goal` is known about it, or the search has stopped."""

    def is_done(attempt: Attempt) -> bool:
        if attempt.knowledge < goal and attempt.stop == Stop.OPEN:
            judge_solution(attempt)
        return attempt.knowledge >= goal or attempt.stop != Stop.OPEN

    if attempt.solved:
        run_rows(attempt, SPARSIFYING, is_done)
        if attempt.knowledge < Knowledge.SPARSEST and attempt.effort and run_gradient in attempt.turns:
            attempt.fall_short(_NOT_MONOTONE)


def judge_solution(attempt: Attempt) -> None:
    """Note what M, the ties and the searches so far show about the solution in hand."""
    problem = attempt.problem
    if attempt.is_proved:
        attempt.knowledge = Knowledge.SPARSEST
    elif has_one_solution(problem.matrix):
        if attempt.knowledge < Knowledge.INDEPENDENT:
            attempt.offer(attempt.snapped(attempt.best.x), attempt.knowledge)
        attempt.knowledge = Knowledge.SPARSEST
    else:
        attempt.knowledge = classify(problem.lcp, attempt.best.point, attempt.knowledge)[0]
