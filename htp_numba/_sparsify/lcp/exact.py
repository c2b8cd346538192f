"""What `sparsify="exact"` adds: proofs that cost more than the default call may spend."""

from contextlib import suppress

import numpy as np

from ..._core.attempt import Attempt
from ..._core.box import box_of
from ..._core.budget import OutOfBudget, OutOfTime
from ..._core.knowledge import Knowledge
from ..._core.memory import TooLarge
from ..._core.problem import Problem
from ..._core.stages import Row, run_rows
from ..._methods.integer_program.method import run_whole_program
from ..._methods.parts import is_at_rest, members_of, parts_of
from ..proofs.definiteness import is_monotone, prove_by_factoring
from ..proofs.small_parts import has_small_parts, search_parts
from .reduction import may_be_dependent, run_reduction
from .route import can_be_eliminated, judge_solution
from .vertices import search_solutions


def _has_parts(attempt: Attempt) -> bool:
    return attempt.solved and attempt.problem.matrix.is_in_memory and len(parts_of(attempt).ends) > 1


def _prove_parts(attempt: Attempt) -> None:
    """The counts of independent parts add up, and HiGHS would not take them one at a time."""
    problem, parts, x, bound = attempt.problem, parts_of(attempt), attempt.best.x.copy(), 0.0
    costs = np.ones(problem.n) if attempt.costs is None else attempt.costs
    pieces = [members_of(parts, k) for k in np.argsort(np.diff(parts.ends, prepend=0), kind="stable")]
    pieces = [members for members in pieces if costs[members] @ (x[members] != 0)]
    try:
        for number, members in enumerate(pieces):
            attempt.budget.check()
            if is_at_rest(problem.lcp, attempt.best.point, members):
                bound += costs[members] @ (x[members] != 0)
                continue
            box = box_of(problem.lcp.box, members)
            part = Problem(problem.matrix.part(members), problem.q[members], box, problem.tol)
            own = Attempt(part, attempt.budget, effort=attempt.effort)
            if attempt.costs is not None:
                own.count_by(costs[members])
            own.offer(part.measure(x[members]))
            own.offer(part.origin, Knowledge.SPARSEST)
            try:
                with attempt.budget.share(1 / (len(pieces) - number)):
                    prove_sparsest(own, _PART_ROWS)
            except OutOfBudget as stop:
                own.fall_short(f"an independent part reached its share of {stop.status}")
            x[members], bound = own.best.x, bound + own.lower_bound
            for reason in () if own.is_proved else own.shortcomings:
                attempt.fall_short(reason)
        attempt.budget.check()
    finally:  # also when a limit strikes, so that the work is not lost
        attempt.fewest_possible = max(attempt.fewest_possible, bound)
        if attempt.cost_of(x) < attempt.record:
            attempt.offer(problem.measure(x))


def _has_one_polyhedron(attempt: Attempt) -> bool:
    """If M is monotone, its solutions give tighter caps than its rows do, and fall into more parts."""
    with suppress(TooLarge, OutOfTime):
        return (
            attempt.solved
            and can_be_eliminated(attempt)
            and is_monotone(attempt.problem.matrix, attempt.budget, np.inf)
        )
    return False


def _prove_polyhedron(attempt: Attempt) -> None:
    search_solutions(attempt, 0.0, wants_proof=True)


_REDUCTION = Row("reduction", run_reduction, None, lambda each: each.solved and may_be_dependent(each), True)
_PROVING = (
    Row("definiteness", prove_by_factoring, None, lambda attempt: attempt.solved),
    Row("vertices", _prove_polyhedron, None, _has_one_polyhedron),
    Row("parts", _prove_parts, "integer_program", _has_parts),
    Row("integer_program", run_whole_program, "integer_program", lambda attempt: not _has_parts(attempt)),
    _REDUCTION,
)
_PART_ROWS = _REDUCTION, Row("enumeration", search_parts, None, has_small_parts), *_PROVING


def prove_sparsest(attempt: Attempt, rows: tuple[Row, ...] = _PROVING) -> None:
    def is_done(attempt: Attempt) -> bool:
        if attempt.solved and attempt.knowledge < Knowledge.SPARSEST:
            judge_solution(attempt)
        return attempt.knowledge == Knowledge.SPARSEST or attempt.is_infeasible or attempt.has_no_solution

    run_rows(attempt, rows, is_done)
