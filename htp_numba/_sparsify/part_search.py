"""The search of a polyhedron, part by part. Its cost follows the freedom of each part."""

import itertools
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

import numpy as np

from .._compile import Floats, Indices
from .._core.budget import SLICE_COST, OutOfBudget
from .._core.keeper import Keeper
from .._core.lcp import SAME_COST
from .._core.stages import Row, run_rows
from .._core.task import Task
from .fitting.fitter import Fit
from .fitting.slacks import MANY_SLACKS
from .fitting.triangle import qr_cost
from .offers import Offers
from .part import Part, unproved_parts
from .polyhedra import FULL_SHARE, MAX_CALL_NS, Region, elimination_allowance
from .proofs.part_program import prove_by_program
from .search import Search, Verifier
from .steps.reweighting import cost_of_program
from .vertices.parts import NARROW_DIRECTIONS, Parts, PartsEnd, Plan, Polyhedron, new_parts, search_vertices

_NARROW_ROUNDS_PER_DIRECTION = 30.0
_NARROW_PROOF_NS = 2e5
_WIDE_ROUNDS_PER_DIRECTION = 500.0
# What HTP and the walk may spend on a wide part, in units of one linear program on it.
_HTP_PROGRAMS = 10.0
_WALK_PROGRAMS = 40.0
_PYTHON_NS = 5e5  # for each call on a part
_DROPPED = "a sparser point was found, but did not verify"
_OUT_OF_WORK = "its allowance of work ran out before every independent part had its turn"


class PartSearch(Task):
    """`verify` gets the variables without the slacks, and returns them as they were accepted."""

    cost = 0.0
    least_pivot = 0.0  # of the elimination, as a share of its column; 0 until that is done
    _closed_bound = 0.0  # of what cannot move, and of the parts that the first call has proved

    def __init__(
        self,
        points: Polyhedron,
        verify: Verifier,
        keeper: Keeper[Any],
        effort: float,
        allowance: float,
        *,
        is_searched_whole: bool = False,
        wants_proof: bool = False,
        reduce: Callable[[], Floats | None] | None = None,
    ) -> None:
        """`allowance` is in nominal nanoseconds. `is_searched_whole` says that `Search` has had its turn.

        `reduce` is the caller's way to a vertex, for where the elimination is too costly. It returns the
        variables, or None if it has shown that they cannot move.
        """
        self._region, self.keeper, self.effort, size = Region(points), keeper, effort, len(points.y)
        self._allowance, self._budget, self.shows_stages = allowance, keeper.budget, False
        self._is_searched_whole, self._wants_proof, self._reduce = is_searched_whole, wants_proof, reduce
        self._offers = Offers(self._region, verify, keeper.budget)
        self._parts = [Part(points, np.arange(size), size - min(size, len(points.rows.starts) - 1))]
        self._labels: Indices = np.zeros(size, np.intp)  # the part of each variable

    def run(self) -> None:
        run_rows(self, STEPS, lambda _: not self._open_parts(is_settled_too=self._wants_proof))
        if self._open_parts() and not self._wants_proof:
            self.keeper.fall_short("not every independent part was searched completely")

    @property
    def bound(self) -> float:
        """No point of the polyhedron costs less, as far as the elimination was accurate."""
        return self._closed_bound + math.fsum(part.bound for part in self._parts)

    @property
    def is_at_vertex(self) -> bool:
        return all(part.is_at_vertex for part in self._parts)

    def _open_parts(self, *, is_settled_too: bool = False) -> list[Part]:
        return [
            part for part in self._parts if (is_settled_too or not part.is_settled) and not part.is_proved
        ]

    def _affordable(self, parts: list[Part]) -> Iterator[Part]:
        for part in parts:
            self._budget.check()
            if self.cost > self._allowance:
                if not self._wants_proof:
                    self.keeper.fall_short(_OUT_OF_WORK)
                return
            yield part

    @contextmanager
    def _offering(self) -> Iterator[None]:
        try:
            yield
        finally:  # also when a limit strikes, so that the work is not lost
            self._offer()

    def _offer(self) -> None:
        if not self._offers.accept_by_parts(self._labels):
            self.keeper.fall_short(_DROPPED)
            for part in self._parts:
                part.is_at_vertex = False

    def _call(self, points: Polyhedron, plan: Plan) -> tuple[PartsEnd, Parts]:
        parts = new_parts(len(points.y))
        end = search_vertices(
            points, plan._replace(max_cost=min(plan.max_cost, self._budget.affordable_cost)), parts
        )
        self.cost += _PYTHON_NS + end.cost
        self._budget.spend(min(1, self._budget.iterations_left))
        return end, parts

    def is_wide_dictionary(self) -> bool:
        """HTP mostly settles a dictionary sooner than an elimination could describe it."""
        (rows, y, _, _, _, variables), (part,) = self._region.points, self._parts
        count, slacks = len(rows.starts) - 1, len(y) - variables
        is_dictionary = rows.starts[-1] > FULL_SHARE * variables * count and slacks <= count - slacks
        return is_dictionary and part.directions > NARROW_DIRECTIONS and not self._is_searched_whole

    def search_whole(self) -> None:
        self._search(self._parts[0])
        self._is_searched_whole = True

    def split(self) -> None:
        """Eliminate, lead each part to a vertex, and search the narrow ones."""
        self._budget.check()
        points, effort = self._region.points, self.effort
        max_cost = elimination_allowance(points, effort)
        plan = Plan(
            NARROW_DIRECTIONS, effort * _NARROW_ROUNDS_PER_DIRECTION, effort * _NARROW_PROOF_NS, max_cost, 0
        )
        end, parts = self._call(points, plan)
        if not end.is_eliminated:
            return
        self._parts = unproved_parts(points, parts, end.parts)
        self._closed_bound = max(0.0, end.bound - math.fsum(part.bound for part in self._parts))
        self._labels, self.least_pivot = parts.labels, end.least_pivot
        self._offer()

    def needs_reduction(self) -> bool:
        return self._reduce is not None and not self.least_pivot

    def reduce(self) -> None:
        assert self._reduce is not None
        if (x := self._reduce()) is None:
            self._parts = []
        else:
            self._offers.start_at(x)

    def has_inner_points(self) -> bool:
        return self.least_pivot > 0 and not self.is_at_vertex

    def reach_vertices(self) -> None:
        """Take the parts that were too large for the first call, some inner variables at a time."""
        with self._offering():
            for part in self._affordable([part for part in self._parts if not part.is_at_vertex]):
                before = math.inf
                while (inner := part.is_inner.sum()) < before and self.cost < self._allowance:
                    self._budget.check()
                    before, members = inner, part.batch(0)
                    end = self._call_on(members, Plan(0, 0.0, 0.0, MAX_CALL_NS, 0))
                    if end.is_at_vertex and inner <= len(members):
                        part.is_at_vertex = True
                        break

    def _call_on(self, members: Indices, plan: Plan) -> PartsEnd:
        points = self._region.part(members).points
        end, _ = self._call(points, plan)
        self._region.points.y[members] = points.y
        return end

    def branch(self) -> None:
        """Give branch and bound more work than the first call could, where it has few choices."""
        with self._offering():
            for part in self._affordable([part for part in self._open_parts() if part.has_few_choices]):
                self._branch_on(part, self.effort * self._region.part(part.members).program_cost)

    def _branch_on(self, part: Part, max_cost: float) -> None:
        """Rounding can leave a branch undecided, so begin with a new tableau, and again after a gain."""
        deadline = self.cost + min(max_cost, SLICE_COST)
        while (left := deadline - self.cost) > 0:
            end = self._call_on(part.members, Plan(len(part.members), 0.0, left, 2 * SLICE_COST, 0))
            part.bound = max(part.bound, end.bound if end.is_sure else 0.0)
            if not (end.unproved and end.saved > 0):
                return

    def has_wide_parts(self) -> bool:
        return not self._is_searched_whole and any(self._is_wide(part) for part in self._open_parts())

    def _is_wide(self, part: Part) -> bool:
        if self.least_pivot:
            return part.directions > NARROW_DIRECTIONS
        # Among many inequalities every fit is dense, and a run of HTP needs several.
        points = self._region.points
        cost = qr_cost(len(points.rows.starts) - 1, int(np.count_nonzero(self._region.x)))
        return len(points.y) - points.first_slack <= MANY_SLACKS or cost <= self._allowance

    def search_wide_parts(self) -> None:
        for part in self._affordable(list(filter(self._is_wide, self._open_parts()))):
            self._search(part)

    def _search(self, part: Part, run: Callable[[Search, Fit], None] = Search.run) -> None:
        region = self._region.part(part.members)

        def verify(point: Floats) -> Floats | None:
            if not self._offer_part(part, region, region.unscaled(point)):
                return None
            return region.x / region.units

        left = self._allowance - self.cost
        points, cost = region.feasible_set(self._budget, left)
        self.cost += cost
        if not points.fitter.A.shape[0]:
            return
        program = region.program_cost
        if points.is_mostly_equations:  # with a full tableau they are a dictionary, however sparse they are
            program = max(program, cost_of_program(part.rank, part.nonzeros))
        allowance = min(self.effort * _HTP_PROGRAMS * program, left)
        search = Search(points, verify, self.keeper, self.effort, allowance)
        run(search, points.point(region.x / region.units))
        self.cost, part.is_settled = self.cost + search.cost, search.is_settled
        part.exchange_allowance = search.cost if search.has_beaten_htp else 0.0

    def _offer_part(self, part: Part, region: Region, x: Floats) -> bool:
        """Move a part to x if that is cheaper and verifies. Its copy `region` is kept up to date."""
        y = self._region.points.y
        if region.points.costs[: region.variables] @ (x != 0) >= (1 - SAME_COST) * part.record:
            return True
        region.move_to(x)
        y[part.members] = region.points.y
        is_accepted = self._offers.is_accepted()
        region.points.y[:], part.is_at_vertex = y[part.members], part.is_at_vertex and not is_accepted
        return is_accepted

    def is_eliminated(self) -> bool:
        return self.least_pivot > 0

    def walk(self) -> None:
        with self._offering():
            for part in self._affordable(self._open_parts()):
                self._walk_on(part)

    def _walk_on(self, part: Part) -> None:
        """Make runs until one for each unit of effort has gained nothing, or the part's share is spent.

        A gain shows that the walk suits the part, so the next run is longer.
        """
        spare = self.effort * _WALK_PROGRAMS * self._region.part(part.members).program_cost
        deadline, idle_runs, rounds = min(self.cost + spare, self._allowance), 0, _WIDE_ROUNDS_PER_DIRECTION
        for seed in itertools.count(1):
            self._budget.check()
            members = part.batch(seed)
            is_whole = len(members) == len(part.members)
            limit = min(SLICE_COST, deadline - self.cost)
            plan = Plan(len(members), rounds, _NARROW_PROOF_NS, MAX_CALL_NS, seed, limit)
            end = self._call_on(members, plan)
            if is_whole and end.is_sure:
                part.bound, part.is_at_vertex = max(part.bound, end.bound), end.is_at_vertex
            part.has_gained_by_walk |= end.saved > 0
            idle_runs, rounds = (idle_runs, 2 * rounds) if end.saved > 0 else (idle_runs + 1, rounds)
            if self.cost >= deadline or idle_runs >= self.effort or (is_whole and not end.unproved):
                return

    def exchange(self) -> None:
        """Exchanges reach points that no edge leads to, so they go on from what the walk has gained."""
        for part in self._affordable([part for part in self._open_parts() if part.has_gained_by_walk]):
            self._search(part, partial(Search.exchange_from, least_allowance=part.exchange_allowance))

    def wants_proof(self) -> bool:
        return self._wants_proof

    def prove(self) -> None:
        """Give the parts equal shares of the time that is left, the narrowest first."""
        parts = self._open_parts(is_settled_too=True)
        for number, part in enumerate(parts):
            self._budget.check()
            with suppress(OutOfBudget), self._budget.share(1 / (len(parts) - number)):
                self._prove(part)
        if self._open_parts(is_settled_too=True):
            self._budget.check()

    def _prove(self, part: Part) -> None:
        if self.least_pivot and (part.directions <= NARROW_DIRECTIONS or part.has_few_choices):
            with self._offering():
                self._branch_on(part, SLICE_COST)
        region = self._region.part(part.members)
        for bound in prove_by_program(
            region, partial(self._offer_part, part, region), self.keeper, part.bound
        ):
            part.bound = bound


STEPS = (
    Row("search", PartSearch.search_whole, None, PartSearch.is_wide_dictionary),
    Row("elimination", PartSearch.split),
    Row("reduction", PartSearch.reduce, None, PartSearch.needs_reduction),
    Row("vertices", PartSearch.reach_vertices, None, PartSearch.has_inner_points),
    Row("branching", PartSearch.branch, None, PartSearch.is_eliminated),
    Row("search", PartSearch.search_wide_parts, None, PartSearch.has_wide_parts),
    Row("walk", PartSearch.walk, None, PartSearch.is_eliminated),
    Row("exchanges", PartSearch.exchange),
    Row("integer_program", PartSearch.prove, None, PartSearch.wants_proof),
)
