"""The search of a polyhedron, part by part. Its cost follows the freedom of each part."""

import itertools
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .._compile import Floats, Indices
from .._core.box import at_bound
from .._core.budget import SLICE_COST, OutOfBudget
from .._core.keeper import Keeper
from .._core.lcp import SAME_COST
from .._core.stages import Row, run_rows
from .._core.task import Task
from .fitting.fitter import Fit
from .polyhedra import Region
from .proofs.part_program import prove_by_program
from .search import Search, Verifier
from .steps.reweighting import cost_of_program
from .vertices.parts import (
    BOUND,
    DIRECTIONS,
    IS_AT_VERTEX,
    IS_PROVED,
    NARROW_DIRECTIONS,
    NONZEROS,
    Parts,
    PartsEnd,
    Plan,
    Polyhedron,
    new_parts,
    search_vertices,
)

FULL_SHARE = 0.25  # With more nonzeros in its rows, a polyhedron has one part, and a dense tableau.
_ELIMINATION_BASE_NS = 5e7
_ELIMINATION_NS_PER_ENTRY = 2000.0  # three times what the slowest of Netlib's programs takes
_FULL_ELIMINATION_NS_PER_TERM = 0.7  # The terms are the rows times the square of the columns.
_MAX_CALL_NS = 5 * SLICE_COST  # Ctrl-C has to wait for a call.
_NARROW_ROUNDS_PER_DIRECTION = 30.0
_NARROW_PROOF_NS = 2e5
_WIDE_ROUNDS_PER_DIRECTION = 500.0
# What HTP and the walk may spend on a wide part, in units of one linear program on it.
_HTP_PROGRAMS = 10.0
_WALK_PROGRAMS = 50.0
_BATCH_ENTRIES = 500_000  # of a tableau; a larger part is walked on with some of its variables at a time
_LEAST_BATCH_DIRECTIONS = 16
_PYTHON_NS = 5e5  # for each call on a part
_MAX_REJECTIONS = 30  # Each has cost a refit.
_DROPPED = "a sparser point was found, but did not verify"
_OUT_OF_WORK = "its allowance of work ran out before every independent part had its turn"


@dataclass
class _Part:
    members: Indices
    directions: int
    nonzeros: float = math.inf  # of its tableau
    bound: float = 0.0
    is_at_vertex: bool = False
    is_settled: bool = False  # A sparser point is unlikely.
    has_gained_by_walk: bool = False


class PartSearch(Task):
    """`verify` gets the variables without the slacks, and returns them as they were accepted."""

    cost = 0.0
    least_pivot = 0.0  # of the elimination, as a share of its column; 0 until that is done
    _closed_bound = 0.0  # of what cannot move, and of the parts that the first call has proved
    _labels: Indices | None = None  # the part of each variable
    _rejections = 0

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
    ) -> None:
        """`allowance` is in nominal nanoseconds. `is_searched_whole` says that `Search` has had its turn."""
        self._region, self._verify, self.keeper, self.effort = Region(points), verify, keeper, effort
        self._allowance, self._budget, self.shows_stages = allowance, keeper.budget, False
        self._is_searched_whole, self._wants_proof = is_searched_whole, wants_proof
        self._accepted, size = points.y.copy(), len(points.y)
        self._parts = [_Part(np.arange(size), size - min(size, len(points.rows.starts) - 1))]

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

    def _cost_of(self, members: Indices) -> float:
        points = self._region.points
        return float(points.costs[members] @ (points.y[members] != 0))

    def _open_parts(self, *, is_settled_too: bool = False) -> list[_Part]:
        return [
            part
            for part in self._parts
            if (is_settled_too or not part.is_settled)
            and part.bound < (1 - SAME_COST) * self._cost_of(part.members)
        ]

    def _affordable(self, parts: list[_Part]) -> Iterator[_Part]:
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

    def _offer(self) -> bool:
        """Have the point verified. If it fails, keep the changes of as many parts as pass."""
        y, wanted = self._region.points.y, self._region.points.y.copy()
        if np.array_equal(y, self._accepted) or self._is_accepted():
            return True
        groups = [[members for members in self._all_members() if (wanted[members] != y[members]).any()]]
        while groups and self._rejections < _MAX_REJECTIONS and self._budget.seconds_left > 0:
            half = len(group := groups.pop()) // 2
            for each in (group[:half], group[half:]) if half else ():
                members = np.concatenate(each)
                y[members] = wanted[members]
                groups += [] if self._is_accepted() else [each]
        self.keeper.fall_short(_DROPPED)
        for part in self._parts:
            part.is_at_vertex = False
        return False

    def _is_accepted(self) -> bool:
        region, y = self._region, self._region.points.y
        if (x := self._verify(region.x.copy())) is None:
            y[:], self._rejections = self._accepted, self._rejections + 1
            return False
        if not np.array_equal(x, region.x):
            region.move_to(x)
        self._accepted[:] = y
        return True

    def _all_members(self) -> list[Indices]:
        return [part.members for part in self._parts] if self._labels is None else _grouped(self._labels)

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
        end, (labels, facts) = self._call(points, plan)
        if not end.is_eliminated:
            return
        is_open = facts[IS_PROVED, : end.parts] == 0
        numbers = sorted(np.flatnonzero(is_open), key=lambda k: facts[DIRECTIONS, k])
        members = dict(
            zip(
                np.flatnonzero(is_open),
                _grouped(np.where(np.append(is_open, False)[labels], labels, -1)),
                strict=True,
            )
        )
        self._parts = [
            _Part(
                members[k],
                int(facts[DIRECTIONS, k]),
                facts[NONZEROS, k],
                facts[BOUND, k],
                bool(facts[IS_AT_VERTEX, k]),
            )
            for k in numbers
        ]
        self._closed_bound = max(0.0, end.bound - math.fsum(part.bound for part in self._parts))
        self._labels, self.least_pivot = labels, end.least_pivot
        self._offer()

    def has_inner_points(self) -> bool:
        return self.least_pivot > 0 and not self.is_at_vertex

    def reach_vertices(self) -> None:
        """Take the parts that were too large for the first call, some inner variables at a time."""
        with self._offering():
            for part in self._affordable([part for part in self._parts if not part.is_at_vertex]):
                before = math.inf
                while (
                    (inner := self._count_inner(part)) < before
                    and not part.is_at_vertex
                    and self.cost < self._allowance
                ):
                    self._budget.check()
                    before, (members, is_whole) = inner, self._batch(part, 0)
                    end = self._call_on(members, Plan(0, 0.0, 0.0, _MAX_CALL_NS, 0))
                    part.is_at_vertex = end.is_at_vertex and (is_whole or inner <= len(members))

    def _is_inner(self, members: Indices) -> Any:
        _, y, lower, upper, _, _ = self._region.points
        return (y[members] != 0) & ~at_bound(y[members], lower[members], upper[members])

    def _count_inner(self, part: _Part) -> int:
        return int(np.count_nonzero(self._is_inner(part.members)))

    def _batch(self, part: _Part, seed: int) -> tuple[Indices, bool]:
        """Choose members whose tableau is affordable: inner ones first. Also say whether these are all."""
        rank = len(part.members) - part.directions
        size = rank + max(_LEAST_BATCH_DIRECTIONS, _BATCH_ENTRIES // max(rank, 1))
        if size >= len(part.members):
            return part.members, True
        is_slack = part.members >= self._region.variables
        keys = np.random.default_rng(seed).random(len(is_slack)) - 2 * self._is_inner(part.members) - is_slack
        return np.sort(part.members[np.argsort(keys)[:size]]), False

    def _call_on(self, members: Indices, plan: Plan) -> PartsEnd:
        points = self._region.part(members).points
        end, _ = self._call(points, plan)
        self._region.points.y[members] = points.y
        return end

    def _has_few_choices(self, part: _Part) -> bool:
        """Branch and bound chooses only among the variables that count, however wide the part is."""
        return bool(np.count_nonzero(self._region.points.costs[part.members]) <= NARROW_DIRECTIONS)

    def branch(self) -> None:
        with self._offering():
            for part in self._affordable(list(filter(self._has_few_choices, self._open_parts()))):
                self._branch_on(part, self.effort * _program_cost(self._region.part(part.members)))

    def _branch_on(self, part: _Part, max_cost: float) -> None:
        """Rounding can leave a branch undecided, so begin with a new tableau, and again after a gain."""
        deadline = self.cost + min(max_cost, SLICE_COST)
        while (left := deadline - self.cost) > 0:
            end = self._call_on(part.members, Plan(len(part.members), 0.0, left, 2 * SLICE_COST, 0))
            part.bound = max(part.bound, end.bound if end.is_sure else 0.0)
            if not (end.unproved and end.saved > 0):
                return

    def has_wide_parts(self) -> bool:
        return not self._is_searched_whole and any(self._is_wide(part) for part in self._open_parts())

    def _is_wide(self, part: _Part) -> bool:
        return part.directions > NARROW_DIRECTIONS or not self.least_pivot

    def search_wide_parts(self) -> None:
        for part in self._affordable(list(filter(self._is_wide, self._open_parts()))):
            self._search(part)

    def _search(self, part: _Part, run: Callable[[Search, Fit], None] = Search.run) -> None:
        region = self._region.part(part.members)

        def verify(point: Floats) -> Floats | None:
            if not self._offer_part(part, region, region.unscaled(point)):
                return None
            return region.x / region.units

        left = self._allowance - self.cost
        points = region.feasible_set(self._budget, left)
        if not points.fitter.A.shape[0]:
            return
        program = _program_cost(region)
        if points.is_mostly_equations:  # with a full tableau they are a dictionary, however sparse they are
            program = max(program, cost_of_program(len(part.members) - part.directions, part.nonzeros))
        allowance = min(self.effort * _HTP_PROGRAMS * program, left)
        search = Search(points, verify, self.keeper, self.effort, allowance)
        run(search, points.point(region.x / region.units))
        self.cost, part.is_settled = self.cost + search.cost, search.is_settled

    def _offer_part(self, part: _Part, region: Region, x: Floats) -> bool:
        """Move a part to x if that is cheaper and verifies. Its copy `region` is kept up to date."""
        y = self._region.points.y
        if region.points.costs[: region.variables] @ (x != 0) >= (1 - SAME_COST) * self._cost_of(
            part.members
        ):
            return True
        region.move_to(x)
        y[part.members] = region.points.y
        is_accepted = self._is_accepted()
        region.points.y[:], part.is_at_vertex = y[part.members], part.is_at_vertex and not is_accepted
        return is_accepted

    def is_eliminated(self) -> bool:
        return self.least_pivot > 0

    def walk(self) -> None:
        with self._offering():
            for part in self._affordable(self._open_parts()):
                self._walk_on(part)

    def _walk_on(self, part: _Part) -> None:
        """Make runs until one for each unit of effort has gained nothing, or the part's share is spent.

        A gain shows that the walk suits the part, so the next run is longer.
        """
        spare = self.effort * _WALK_PROGRAMS * _program_cost(self._region.part(part.members))
        deadline, idle_runs, rounds = min(self.cost + spare, self._allowance), 0, _WIDE_ROUNDS_PER_DIRECTION
        for seed in itertools.count(1):
            self._budget.check()
            members, is_whole = self._batch(part, seed)
            limit = min(SLICE_COST, deadline - self.cost)
            plan = Plan(len(members), rounds, _NARROW_PROOF_NS, _MAX_CALL_NS, seed, limit)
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
            self._search(part, Search.exchange_from)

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

    def _prove(self, part: _Part) -> None:
        if self.least_pivot and (part.directions <= NARROW_DIRECTIONS or self._has_few_choices(part)):
            with self._offering():
                self._branch_on(part, SLICE_COST)
        region = self._region.part(part.members)
        for bound in prove_by_program(
            region, partial(self._offer_part, part, region), self.keeper, part.bound
        ):
            part.bound = bound


def can_eliminate_full(rows: int, columns: int) -> bool:
    return _FULL_ELIMINATION_NS_PER_TERM * rows * columns**2 <= _MAX_CALL_NS


def elimination_allowance(points: Polyhedron, effort: float) -> float:
    entries = int(points.rows.starts[-1])
    return min(_MAX_CALL_NS, effort * (_ELIMINATION_BASE_NS + _ELIMINATION_NS_PER_ENTRY * entries))


def _grouped(labels: Indices) -> list[Indices]:
    """List the variables of each label from 0 on that occurs."""
    members = np.flatnonzero(labels >= 0)
    members = members[np.argsort(labels[members], kind="stable")]
    return np.split(members, np.flatnonzero(np.diff(labels[members])) + 1) if len(members) else []


def _program_cost(region: Region) -> float:
    rows = region.points.rows
    return cost_of_program(len(rows.starts) - 1, rows.starts[-1])


STEPS = (
    Row("search", PartSearch.search_whole, None, PartSearch.is_wide_dictionary),
    Row("elimination", PartSearch.split),
    Row("vertices", PartSearch.reach_vertices, None, PartSearch.has_inner_points),
    Row("branching", PartSearch.branch, None, PartSearch.is_eliminated),
    Row("search", PartSearch.search_wide_parts, None, PartSearch.has_wide_parts),
    Row("walk", PartSearch.walk, None, PartSearch.is_eliminated),
    Row("exchanges", PartSearch.exchange),
    Row("integer_program", PartSearch.prove, None, PartSearch.wants_proof),
)
