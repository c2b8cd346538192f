"""What Python keeps about an independent part of a polyhedron that is not yet proved."""

import math
from dataclasses import dataclass

import numpy as np

from .._compile import Flags, Indices
from .._core.box import at_bound
from .._core.lcp import SAME_COST
from .vertices.parts import (
    BOUND,
    DIRECTIONS,
    IS_AT_VERTEX,
    IS_PROVED,
    NARROW_DIRECTIONS,
    NONZEROS,
    Parts,
    Polyhedron,
)

_BATCH_ENTRIES = 500_000  # of a tableau; a larger part is walked on with some of its variables at a time
_LEAST_BATCH_DIRECTIONS = 16


@dataclass
class Part:
    whole: Polyhedron
    members: Indices
    directions: int
    nonzeros: float = math.inf  # of its tableau
    bound: float = 0.0
    is_at_vertex: bool = False
    is_settled: bool = False  # A sparser point is unlikely.
    exchange_allowance: float = 0.0  # the cost of its wide search, if other steps have beaten HTP there
    has_gained_by_walk: bool = False

    @property
    def rank(self) -> int:
        return len(self.members) - self.directions

    @property
    def record(self) -> float:
        """The cost of its nonzeros."""
        return float(self.whole.costs[self.members] @ (self.whole.y[self.members] != 0))

    @property
    def is_proved(self) -> bool:
        return self.bound >= (1 - SAME_COST) * self.record

    @property
    def has_few_choices(self) -> bool:
        """Branch and bound chooses only among the variables that count, however wide the part is."""
        return bool(np.count_nonzero(self.whole.costs[self.members]) <= NARROW_DIRECTIONS)

    @property
    def is_inner(self) -> Flags:
        y, lower, upper = (each[self.members] for each in self.whole[1:4])
        return (y != 0) & ~at_bound(y, lower, upper)

    def batch(self, seed: int) -> Indices:
        """Choose as many members as give an affordable tableau, the inner ones and the slacks first."""
        size = self.rank + max(_LEAST_BATCH_DIRECTIONS, _BATCH_ENTRIES // max(self.rank, 1))
        if size >= len(self.members):
            return self.members
        is_slack = self.members >= self.whole.first_slack
        keys = np.random.default_rng(seed).random(len(is_slack)) - 2 * self.is_inner - is_slack
        return np.sort(self.members[np.argsort(keys)[:size]])


def unproved_parts(whole: Polyhedron, parts: Parts, count: int) -> list[Part]:
    """List those of the first `count` parts that lack a proof, the narrowest first."""
    labels, facts = parts
    is_open = facts[IS_PROVED, :count] == 0
    members = np.flatnonzero(np.append(is_open, False)[labels])
    members = members[np.argsort(labels[members], kind="stable")]
    groups = np.split(members, np.flatnonzero(np.diff(labels[members])) + 1) if len(members) else []
    found = [
        Part(whole, group, int(own[DIRECTIONS]), own[NONZEROS], own[BOUND], bool(own[IS_AT_VERTEX]))
        for group, own in zip(groups, facts.T[:count][is_open], strict=True)
    ]
    return sorted(found, key=lambda part: part.directions)
