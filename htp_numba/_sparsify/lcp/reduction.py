"""Move a solution along null vectors of M until the columns of its inner nonzeros are independent."""

import numpy as np

from ..._compile import Floats, Indices, kernel
from ..._core.attempt import Attempt
from ..._core.box import Box
from ..._core.budget import SLICE_COST, Budget, OutOfTime
from ..._core.knowledge import Knowledge
from ..._core.lcp import EXACT, NEGLIGIBLE
from ..._core.memory import TooLarge, require_memory
from ..._linalg.factoring import plan_factoring, require_room_for_copies
from ..._linalg.lines import rows_of
from ..._linalg.null_space import null_vectors
from ..._linalg.row_space import RowSpace, affordable_rank, submatrix
from ..._methods.finish import BRIEF_SOLVES, FULL_SOLVES
from ..._methods.refit import refitted
from ..._methods.support_system import offer_finished
from ..polyhedra import elimination_allowance
from ..vertices.parts import IS_AT_VERTEX, Plan, Polyhedron, new_parts, search_vertices
from .singularity import has_full_columns, singular_members

_LEAST_BATCH_VECTORS = 64
_TRUSTED_VECTORS = 8  # Eliminating more vectors can lose one to rounding, so the rest is looked at again.
_QR_NS_PER_FLOP = 0.1  # The flops are the rank times the square of the batch's width.
_ROW_SPACE_NS = 2e8  # Beyond this, the block is factored instead.
_ROW_SPACE_NS_PER_ENTRY = 1000  # of M, if that gives more


@kernel
def _purge(vectors: Floats, x: Floats, room: Box, first: int, last: int) -> None:
    """Move x along vectors[first:last] in turn, each time until an entry meets an end of its `room`.

    That entry is eliminated from the later vectors. An end at zero is preferred, then the nearer.
    """
    for v in range(first, last):
        vector, largest = vectors[v], 0.0
        for i in range(len(x)):
            largest = abs(vector[i]) if abs(vector[i]) > largest else largest
        chosen, step, end, is_zero = -1, np.inf, 0.0, False
        for sign in (1.0, -1.0):
            blocking, length, stop = -1, np.inf, 0.0
            for i in range(len(x)):
                bound = room.upper[i] if sign * vector[i] > 0.0 else room.lower[i]
                if abs(vector[i]) > NEGLIGIBLE * largest and abs(bound - x[i]) < length * abs(vector[i]):
                    blocking, length, stop = i, abs((bound - x[i]) / vector[i]), bound
            if blocking >= 0 and (length < abs(step) if is_zero == (stop == 0.0) else stop == 0.0):
                chosen, step, end, is_zero = blocking, sign * length, stop, stop == 0.0
        if chosen < 0:
            continue
        for i in range(len(x)):
            x[i] = min(max(x[i] + step * vector[i], room.lower[i]), room.upper[i])
        x[chosen] = end
        for later in range(v + 1, len(vectors)):
            line, factor = vectors[later], vectors[later, chosen] / vector[chosen]
            for i in range(len(x)):
                line[i] -= factor * vector[i]
            line[chosen] = 0.0


class _Reduction:
    """Works on a copy of the solution in scaled units, in which no entry may cross zero."""

    def __init__(self, attempt: Attempt) -> None:
        problem, x = attempt.problem, attempt.best.x
        self._attempt, self._matrix, self._units = attempt, problem.matrix, attempt.balanced_scaling.units
        lower = np.where(x > 0, np.maximum(problem.lower, 0), problem.lower)
        upper = np.where(x < 0, np.minimum(problem.upper, 0), problem.upper)
        self._room, self._scaled_room = Box(lower, upper), Box(lower / self._units, upper / self._units)
        self._x = x / self._units

    def point(self) -> Floats:
        x, (lower, upper) = self._x, self._scaled_room
        return np.where(x == lower, self._room.lower, np.where(x == upper, self._room.upper, x * self._units))

    def _inner(self, members: Indices) -> Indices:
        x, (lower, upper) = self._x[members], self._scaled_room
        return members[(lower[members] < x) & (x < upper[members])]

    def _purge(self, vectors: Floats, members: Indices) -> None:
        x, room = self._x[members], Box(*(bound[members] for bound in self._scaled_room))
        vectors, per_slice = np.ascontiguousarray(vectors), max(1, int(SLICE_COST / max(1, vectors.size)))
        for first in range(0, len(vectors), per_slice):
            self._attempt.budget.check_time()
            _purge(vectors, x, room, first, min(first + per_slice, len(vectors)))
        self._x[members] = x

    def reduce(self, members: Indices) -> None:
        if not has_full_columns(self._matrix, members):
            members = self._inner(self._eliminate(members))
        if len(members):
            self._reduce_columns(members)

    def _eliminate(self, members: Indices) -> Indices:
        """Lead each independent part to a vertex. Return the members of those that may not be there."""
        matrix, budget, count = self._matrix, self._attempt.budget, len(members)
        if matrix.sparse is None:
            require_memory(8.0 * matrix.n * count, f"the columns of {count} nonzeros")
            rows = rows_of(matrix.block(np.arange(matrix.n), members))
        else:
            rows = rows_of(matrix.sparse[:, members])
        rows.values[:] *= self._units[members][rows.places]
        lower, upper = (bound[members] for bound in self._scaled_room)
        points = Polyhedron(rows, self._x[members], lower, upper, np.ones(count), count)
        max_cost = min(elimination_allowance(points, 1.0), budget.affordable_cost)
        end = search_vertices(points, Plan(0, 0.0, 0.0, max_cost, 0), parts := new_parts(count))
        if not end.is_sure:
            return members
        self._x[members] = points.y
        return members[np.isin(parts.labels, np.flatnonzero(parts.facts[IS_AT_VERTEX, : end.parts] == 0))]

    def _reduce_columns(self, group: Indices) -> None:
        """Find null vectors from the row space if the rank is low, and else by factoring the block."""
        matrix, budget = self._matrix, self._attempt.budget
        # For a semidefinite M, a move that keeps the variables' own rows keeps all rows.
        rows = group if matrix.is_symmetric else matrix.rows_touched_by(group)
        allowance = max(_ROW_SPACE_NS, _ROW_SPACE_NS_PER_ENTRY * matrix.entries * len(group) / matrix.n)
        rank, may_give_way = affordable_rank(len(group), allowance), True
        while len(group):
            columns = submatrix(matrix, rows, group, self._units[group])
            space = RowSpace(columns, budget)
            if space.complete(rank):
                is_last = space.rank == len(group)
                self._reduce_by_rows(space.basis, group, budget)
            else:
                require_room_for_copies(matrix, len(group))
                block = matrix.scaled(*self._attempt.balanced_scaling, group)
                plan = plan_factoring(block, budget)
                vectors, is_all, rank = null_vectors(block, plan, columns, budget, may_give_way)
                may_give_way = False
                if rank:
                    continue
                is_last = is_all and len(vectors) <= _TRUSTED_VECTORS
                self._purge(vectors, group)
            before, group = len(group), self._inner(group)
            if is_last:
                return
            if len(group) == before:
                raise TooLarge(f"no null vector was found among {before} columns that may be dependent")

    def _reduce_by_rows(self, basis: Floats, group: Indices, budget: Budget) -> None:
        """Any set of more columns than the rank has a null vector (Caratheodory). Take a batch at a time."""
        rank, kept = len(basis), np.empty(0, np.intp)
        waiting = np.argsort(-np.abs(self._x[group]), kind="stable")
        width = rank + max(_LEAST_BATCH_VECTORS, rank // 2)
        require_memory(24.0 * width**2, f"reducing a support to the rank {rank}")
        while len(waiting) and len(kept) + len(waiting) > rank and len(kept) < width:
            budget.require_time(_QR_NS_PER_FLOP * rank * width**2, f"a QR factorisation of order {width}")
            places = np.concatenate([kept, waiting[: width - len(kept)]])
            waiting = waiting[width - len(kept) :]
            self._purge(np.linalg.qr(basis[:, places].T, mode="complete")[0][:, rank:].T, group[places])
            kept = places[np.isin(group[places], self._inner(group[places]))]


def may_be_dependent(attempt: Attempt) -> bool:
    return attempt.knowledge < Knowledge.INDEPENDENT and attempt.problem.matrix.has_entries


def run_reduction(attempt: Attempt) -> None:
    problem, knowledge, x = attempt.problem, Knowledge.REGULAR, attempt.best.x
    if len(members := singular_members(attempt, problem.is_inner(x))):
        if not (problem.suits_htp and problem.matrix.is_symmetric):
            knowledge = Knowledge.INDEPENDENT  # such columns may still have a singular block
        reduction = _Reduction(attempt)
        try:
            reduction.reduce(members)
        except (TooLarge, OutOfTime) as refusal:
            attempt.fall_short(str(refusal))
            knowledge = Knowledge.SOLVED
        x = reduction.point()
    if np.array_equal(problem.is_inner(x), problem.is_inner(attempt.best.x)):
        attempt.knowledge = max(attempt.knowledge, knowledge)
        return
    candidate = attempt.snapped(x)
    candidate = candidate if problem.is_solved_by(candidate) else refitted(attempt, x)
    attempt.offer(candidate, knowledge)
    if candidate.residual > EXACT:
        offer_finished(
            attempt, candidate.x, knowledge, BRIEF_SOLVES if problem.is_solved_by(candidate) else FULL_SOLVES
        )
    if attempt.knowledge < knowledge:
        attempt.fall_short("a reduced support did not verify, because M is too ill-conditioned")
