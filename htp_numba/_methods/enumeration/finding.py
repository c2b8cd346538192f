"""A first solution by branch and bound, or the finding that there is none."""

import numpy as np

from ..._compile import flag, intp, link
from ..._core.attempt import NO_SOLUTION, REGULAR, SOLVED, UNSOLVED, Attempt
from ..._core.budget import SLICE_COST, Work
from ..._core.lcp import Lcp, Point, new_point
from ..._core.memory import TooLarge
from ..._core.origin import move_to_origin
from ..._core.problem import Candidate
from ..._matrix.primitives import Storage
from ..finish import FULLY, polish
from .bounded import search_supports
from .branching import AS_PROOF, EVERYWHERE, MAX_ORDER, Goal

_MOST_NODES = 50_000
_LONGEST_SEARCH = 8 * SLICE_COST  # it cannot pause, so this is how long a limit or Ctrl-C may have to wait


@link
def enumerate_supports(matrix: Storage, lcp: Lcp, point: Point, max_nodes: int) -> tuple[int, float, int]:
    """Return what is known, the residual and the nodes. Only a solution leaves `point` measured."""
    n, limit = len(lcp.q), Work(min(_MOST_NODES, max_nodes), _LONGEST_SEARCH)
    move_to_origin(lcp, point.x)
    record, is_complete, nodes = search_supports(
        matrix, lcp, point, Goal(n + 1, intp(0), intp(EVERYWHERE)), limit
    )
    if record <= n:
        residual, is_regular, _, _ = polish(matrix, lcp, point, FULLY, flag(False))
        return UNSOLVED if not residual <= lcp.tol else REGULAR if is_regular else SOLVED, residual, nodes
    if is_complete:  # the same nodes once more
        is_complete = search_supports(matrix, lcp, point, Goal(n + 1, intp(0), intp(AS_PROOF)), limit)[1]
    return NO_SOLUTION if is_complete else UNSOLVED, np.inf, nodes


def run_enumeration(attempt: Attempt) -> None:
    problem, budget, point = attempt.problem, attempt.budget, new_point(attempt.problem.n)
    if problem.n > MAX_ORDER:
        raise TooLarge(f"a complete search is limited to order {MAX_ORDER}")
    nodes = budget.next_slice().iterations
    knowledge, residual, nodes = enumerate_supports(problem.matrix.storage, problem.lcp, point, nodes)
    budget.spend(nodes)
    if knowledge >= SOLVED:
        attempt.offer(Candidate(point.x, point.w, point.scale, residual), knowledge)
    attempt.searched_completely = knowledge == NO_SOLUTION
    if knowledge == UNSOLVED:
        budget.check()
