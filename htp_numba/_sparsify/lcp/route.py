"""Which stage runs when on a solution of an LCP, until nothing more can be gained."""

from ..._core.attempt import Attempt
from ..._core.knowledge import Knowledge, Stop
from ..._core.stages import Row, run_rows
from ..._methods.game_supports import search_larger_games, searches_game
from ..._methods.htp.gradient import is_not_monotone, run_gradient
from ..._methods.pivoting.lemke import run_brief_lemke
from ..._methods.small_supports import run_small_supports
from ..._methods.support_system import ELIMINATED_ORDER
from ..proofs.definiteness import rule_out_neighbours
from ..proofs.one_solution import has_one_solution
from ..proofs.small_parts import has_small_parts, search_parts
from ..proofs.uniqueness import classify, tight_variables
from .error_bounds import drop_rounding_entries, may_have_rounding_entries
from .local_search import run_local_search
from .operator import run_operator_search
from .pieces import run_search
from .reduction import may_be_dependent, run_reduction

_QUICK_SUPPORT_SIZE = 256  # A larger dense support is reduced only if the search leaves it dependent.


def _may_be_definite(attempt: Attempt) -> bool:
    matrix = attempt.problem.matrix
    is_open = attempt.knowledge < (Knowledge.ISOLATED if attempt.effort else Knowledge.INDEPENDENT)
    if not (is_open and matrix.sparse is not None and attempt.record > ELIMINATED_ORDER):
        return False
    return matrix.has_positive_diagonal or bool((matrix.diagonal[tight_variables(attempt)] > 0).all())


def _reduces_quickly(attempt: Attempt) -> bool:
    is_quick = attempt.problem.matrix.sparse is not None or attempt.record <= _QUICK_SUPPORT_SIZE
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


def _may_have_sparser_vertex(attempt: Attempt) -> bool:
    """The interior-point method ends in the middle of the solutions, and pivoting near the origin."""
    is_central = attempt.method == "auto" and attempt.finder == "interior_point"
    return is_central and attempt.problem.is_small and _may_have_neighbours(attempt)


SPARSIFYING = (
    Row("operator_search", run_operator_search, "htp", _searches_operator_longer),
    Row("definiteness", rule_out_neighbours, None, _may_be_definite),
    Row("reduction", run_reduction, None, _reduces_quickly),
    Row("game_supports", search_larger_games, "enumeration", searches_game),
    Row("small_supports", run_small_supports, "enumeration", _may_have_small_support),
    Row("htp_gradient", run_gradient, "htp", _may_have_distant_solution),
    Row("lemke", run_brief_lemke, "lemke", _may_have_sparser_vertex),
    Row("local_search", run_local_search, "local_search", _may_have_many_solutions),
    Row("search", run_search, None, _may_have_neighbours),
    Row("reduction", run_reduction, None, may_be_dependent, repeats=True),
    Row("enumeration", search_parts, "enumeration", has_small_parts, repeats=True),
)
# This runs last, whatever is known about the solution.
CLOSING = (Row("rounding", drop_rounding_entries, None, may_have_rounding_entries),)
_NOT_MONOTONE = "M is not monotone, so a sparser solution may lie far from this one"


def sparsify(attempt: Attempt, goal: Knowledge) -> None:
    """Run the rows on a solution until as much as `goal` is known about it, or the search has stopped."""

    def is_done(attempt: Attempt) -> bool:
        if attempt.knowledge < goal and attempt.stop == Stop.OPEN:
            judge_solution(attempt)
        return attempt.knowledge >= goal or attempt.stop != Stop.OPEN

    if attempt.solved:
        run_rows(attempt, SPARSIFYING, is_done)
        if attempt.knowledge < Knowledge.SPARSEST and attempt.effort and run_gradient in attempt.tried:
            attempt.fall_short(_NOT_MONOTONE)


def judge_solution(attempt: Attempt) -> None:
    """Note what M, the ties and the searches so far show about the solution in hand."""
    problem = attempt.problem
    if attempt.record <= attempt.fewest_possible:
        attempt.knowledge = Knowledge.SPARSEST
    elif has_one_solution(problem.matrix):
        if attempt.knowledge < Knowledge.INDEPENDENT:
            attempt.offer(attempt.snapped(attempt.best.x), attempt.knowledge)
        attempt.knowledge = Knowledge.SPARSEST
    else:
        attempt.knowledge = classify(problem.lcp, attempt.best.point, attempt.knowledge)[0]
