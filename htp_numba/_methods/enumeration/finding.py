"""A first solution by branch and bound, or the finding that there is none."""

import numpy as np

from ..._compile import flag, intp, link
from ..._core.attempt import Attempt
from ..._core.box import is_finite
from ..._core.budget import SLICE_COST, Work
from ..._core.knowledge import Knowledge
from ..._core.lcp import Lcp, Point, new_point
from ..._core.memory import TooLarge
from ..._core.origin import move_to_origin
from ..._core.problem import Candidate
from ..._matrix.primitives import Storage
from ..finish import FULL_SOLVES, knowledge_of, polish
from .bounded import search_supports
from .branching import MAX_ORDER, Goal, Reach, SearchEnd

_MAX_NODES = 50_000
_LONGEST_SEARCH = 8 * SLICE_COST  # The search cannot pause for a limit or for Ctrl-C.


@link
def enumerate_supports(
    matrix: Storage, lcp: Lcp, point: Point, max_nodes: int
) -> tuple[Knowledge, float, int, float]:
    """Search all supports for any solution. Only a solution leaves `point` measured.

    Return what is known, the residual, the nodes and their cost.
    """
    limit = Work(min(_MAX_NODES, max_nodes), _LONGEST_SEARCH)
    move_to_origin(lcp, point.x)
    goal = Goal(np.inf, intp(0), Reach.EVERYWHERE)
    record, ending, nodes, cost = search_supports(matrix, lcp, point, goal, limit)
    # With finite bounds there is a solution, and only rounding can have hidden it.
    may_be_unsolvable = record == np.inf and ending == SearchEnd.COMPLETE and not is_finite(lcp.box)
    if may_be_unsolvable:  # search again, and check each empty branch in exact arithmetic
        record, ending, _, _ = search_supports(
            matrix, lcp, point, Goal(np.inf, intp(0), Reach.AS_PROOF), limit
        )
    if record < np.inf:
        residual, is_regular, _, _ = polish(matrix, lcp, point, FULL_SOLVES, flag(False))
        return knowledge_of(lcp, residual, is_regular), residual, nodes, cost
    is_proved = may_be_unsolvable and ending == SearchEnd.COMPLETE
    return Knowledge.NO_SOLUTION if is_proved else Knowledge.UNSOLVED, np.inf, nodes, cost


def run_enumeration(attempt: Attempt) -> None:
    problem, budget, point = attempt.problem, attempt.budget, new_point(attempt.problem.n)
    if problem.n > MAX_ORDER:
        raise TooLarge(f"a complete search is limited to order {MAX_ORDER}")
    nodes = budget.next_slice().iterations
    knowledge, residual, nodes, _ = enumerate_supports(problem.matrix.storage, problem.lcp, point, nodes)
    budget.spend(nodes)
    if knowledge >= Knowledge.SOLVED:
        attempt.offer(Candidate.of(point, residual), knowledge)
    attempt.has_no_solution = knowledge == Knowledge.NO_SOLUTION
    if knowledge == Knowledge.UNSOLVED:
        budget.check()
