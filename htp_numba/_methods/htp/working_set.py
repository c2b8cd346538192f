"""HTP on a growing set of violated rows. A sparse solution needs only a few columns of M."""

import math

import numpy as np

from ..._compile import Floats, helper, link
from ..._core.attempt import Attempt
from ..._core.budget import Work
from ..._core.knowledge import Knowledge
from ..._core.lcp import EXACT, Lcp, Point, point_at, scatter
from ..._core.problem import Candidate
from ..._core.residual import measure
from ..._matrix.base import SMALL_ORDER
from ..._matrix.primitives import Storage, assuming_symmetry, has_sparse_blocks, product_cost, restrict
from ..finish import knowledge_of
from .block import MAX_SUPPORT, solve_block
from .selection import Violations, choose, gather, score_rows

_FIRST_CUTOFF = 0.3  # The threshold starts at this share of the largest scaled violation.
_MAX_ROUNDS = 60
_ROWS_PER_FIRST_MEMBER = 8  # of a dense M
_LEAST_QUOTA_ROWS = 48
_MAX_QUOTA_ROWS = 128
_LEAST_ROWS_PER_MEMBER = 4  # With more members, iterating on all of a sparse M is no slower.
_MAX_SPARSE_MEMBERS = 250_000  # for the same reason
_NEARLY_FULL = 0.9  # A warm start that leads to a larger share of nonzeros is followed by a cold one.
_ROUND_NS_PER_ROW = 10.0
_SLICE_NS = 4e8  # between two looks at the clock
_MAX_NS = 8e9
_LEAST_COST = 2e4  # HTP gives way to pivoting once it has cost as much, which is at least this.
_PIVOTING_NS_PER_ENTRY = 1.0  # of M
_PIVOTING_NS_PER_FLOP = 0.15  # The flops are n times the square of the members.


@helper
def _quota(matrix: Storage, n: int, violations: Violations) -> int:
    """How many violated rows join in this round. It is negative if the working set has outgrown its use."""
    if has_sparse_blocks(matrix):
        fits = violations.nonzeros + violations.violated <= min(
            n // _LEAST_ROWS_PER_MEMBER, _MAX_SPARSE_MEMBERS
        )
        return violations.violated if fits else n if n <= SMALL_ORDER else -1
    room = MAX_SUPPORT - violations.nonzeros
    wanted = max(
        violations.nonzeros, min(max(_LEAST_QUOTA_ROWS, n // _ROWS_PER_FIRST_MEMBER), _MAX_QUOTA_ROWS)
    )
    return min(wanted, room) if room >= (violations.violated > 0) else -1


@link
def solve_working_sets(
    matrix: Storage, lcp: Lcp, point: Point, limit: Work, can_pivot: bool
) -> tuple[Knowledge, float, int, bool]:
    """Improve `point`, and leave it measured.

    Return what is known, the residual, the iterations, and whether it was only `limit.cost` that ended it.
    """
    n = len(lcp.q)
    members, scores = np.empty(n, np.uint64), np.empty(n)
    # M' stands in for M if it looks the same and is quicker to read. The last round is checked on M itself.
    stand_in, is_transposed = matrix, False
    knowledge, nit, cost, rounds, fresh, polished = Knowledge.SOLVED, 0, 0.0, 0, True, False
    while True:
        residual = measure(stand_in, lcp, point)
        violations = Violations(*score_rows(lcp, point, scores))
        quota = _quota(matrix, n, violations)
        exact = violations.violated == 0 and (residual <= EXACT or not fresh)
        solved = residual <= lcp.tol and (exact or polished)
        stuck = knowledge == Knowledge.UNSOLVED or exact or not violations.largest > 0.0 or quota < 0
        ended = solved or stuck or rounds == _MAX_ROUNDS or nit >= limit.iterations
        if ended or cost > limit.cost:
            if not is_transposed:
                break
            stand_in, is_transposed, fresh = matrix, False, True
            continue
        polished = residual <= lcp.tol
        chosen = members[: choose(lcp, point, scores[: violations.violated], quota, members)]
        block = restrict(matrix, chosen)
        part, scaling, inner = gather(lcp, point.x, chosen, violations.largest)
        affordable = _LEAST_COST + n * (
            _PIVOTING_NS_PER_ENTRY * n + _PIVOTING_NS_PER_FLOP * len(chosen) * len(chosen)
        )
        allowed = Work(limit.iterations - nit, min(limit.cost, affordable - cost if can_pivot else np.inf))
        cutoff = 0.0 if fresh and violations.nonzeros > 0 else _FIRST_CUTOFF
        knowledge, iterations, spent = solve_block(block, part, scaling, inner, cutoff, allowed)
        scatter(inner.x, chosen, point.x)
        if fresh and violations.nonzeros == 0:
            stand_in, is_transposed = assuming_symmetry(matrix, block)
        nit, rounds, fresh = nit + iterations, rounds + 1, False
        cost += spent + product_cost(stand_in, len(chosen)) + _ROUND_NS_PER_ROW * n
    return knowledge_of(lcp, residual, knowledge == Knowledge.REGULAR), residual, nit, not ended


def run_working_sets(attempt: Attempt) -> None:
    """Start from x0. Start again from the origin if there is no x0, or if it has led to a nearly full x."""
    problem = attempt.problem
    if attempt.start is not None:
        _run_from(attempt, attempt.start.copy())
    if attempt.start is None or (attempt.effort and attempt.best.nonzeros > _NEARLY_FULL * problem.n):
        _run_from(attempt, problem.clip(np.zeros(problem.n)))


def _run_from(attempt: Attempt, x: Floats) -> None:
    """On a dense M, give way once pivoting would be cheaper. But that follows only if M is symmetric."""
    matrix = attempt.problem.matrix
    can_pivot = attempt.method == "auto" and matrix.sparse is None and matrix.is_in_memory
    _run(attempt, x, can_pivot)
    if can_pivot and not attempt.solved and not matrix.is_symmetric:
        _run(attempt, x.copy(), False)


def _run(attempt: Attempt, x: Floats, can_pivot: bool) -> None:
    """Improve x in place, and offer it."""
    problem, budget, point = attempt.problem, attempt.budget, point_at(x)
    allowance = min(_MAX_NS, attempt.iterating_allowance)
    for _ in range(math.ceil(allowance / _SLICE_NS)):
        limit = Work(budget.allowance, min(_SLICE_NS, allowance))
        knowledge, residual, nit, paused = solve_working_sets.py_func(
            problem.matrix.storage, problem.lcp, point, limit, can_pivot
        )
        budget.spend(nit)
        if not paused:
            break
    attempt.offer(Candidate.of(point, residual), knowledge)
