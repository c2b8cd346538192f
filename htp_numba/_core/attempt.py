"""What one call of `solve` has found so far, shared by its stages."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._compile import Floats, Indices
from .._matrix.base import Matrix
from .budget import Budget
from .certificate import refutation
from .lcp import point_at
from .parts import Parts, find_parts
from .problem import Candidate, Problem
from .scaling import Scaling, equilibrate, unit_diagonal
from .snapping import measure_serially_without_noise, measure_without_noise

_RESIDUE = 1e-13  # of max|q|: a proof by so little may rest on rounding in the caller's q

# What is known about a point, from least to most. Compiled code uses these too.
NO_SOLUTION = -1  # a complete search has found none; only a search returns this
UNSOLVED = 0
SOLVED = 1
INDEPENDENT = 2  # and the columns of its inner nonzeros are linearly independent
REGULAR = 3  # and so is their principal block
ISOLATED = 4  # and no solution near it is sparser
SEARCHED = 5  # the search has done all that it will, and a sparser solution may remain
INHERITED = 6  # the search is skipped, as the point is no denser than a warm start that was nearly right
SPARSEST = 7  # no solution is sparser, unless it is far away in a large part that is not monotone


def _diagonal_scaling(matrix: Matrix) -> Scaling:
    return Scaling(*(1 / np.sqrt(matrix.diagonal),) * 2)


class Refusal(NamedTuple):
    stage: str
    reason: str
    is_for_time: bool  # or else for size


class Attempt:
    """Stages `offer` points, and it keeps the best. Defaults stand on the class, where they cost nothing."""

    best = Candidate(np.empty(0), np.empty(0), np.empty(0), np.nan)  # any offer beats it
    knowledge = UNSOLVED
    running = "htp"  # the method that is credited with what is offered now
    certificate: Floats | None = None
    certificate_is_firm = False
    nearly_tight: Indices | None = None  # the rows of the face to whose search HTP has given way
    searched_completely = False
    unbeaten_record = -1  # nonzeros that the chain's branch and bound has failed to beat within its limit
    has_given_up = False  # because an independent part has been through every method in vain
    refusals: tuple[Refusal, ...] = ()
    shortcomings: tuple[str, ...] = ()  # why the search for a sparser solution was skipped or cut short

    def __init__(
        self,
        problem: Problem,
        budget: Budget,
        start: Floats | None = None,
        method: str = "auto",
        effort: float = 0.0,
    ) -> None:
        """`effort` multiplies the work of the search for a sparser solution; 0 turns it off."""
        self.problem, self.start, self.method = problem, start, method
        self.effort, self.budget = effort, budget
        self.finder = "htp" if method == "auto" else method  # the method that found `best`

    @property
    def solved(self) -> bool:
        return self.knowledge >= SOLVED

    @property
    def record(self) -> int:
        """The nonzeros to beat."""
        return self.best.nonzeros if self.solved else self.problem.n + 1

    @property
    def decided(self) -> bool:
        return self.knowledge >= SOLVED or self.certificate_is_firm or self.has_given_up

    @cached_property
    def parts(self) -> Parts:
        return find_parts(self.problem.matrix.storage, self.problem.n)

    @cached_property
    def scaling(self) -> Scaling:
        return equilibrate(self.problem, self.budget)

    @property
    def diagonal_scaling(self) -> Scaling:
        """The scaling that turns a positive diagonal into ones. It does not depend on q."""
        return self.problem.matrix.once(_diagonal_scaling)

    @cached_property
    def quick_scaling(self) -> Scaling:
        """Spares the sweeps of `scaling` where the diagonal tells the units."""
        return unit_diagonal(self.problem) if self.problem.matrix.has_positive_diagonal else self.scaling

    @cached_property
    def balanced_scaling(self) -> Scaling:
        """`scaling`, or the quick one where that is as good."""
        return self.quick_scaling if self.problem.matrix.is_symmetric else self.scaling

    def without_noise(self, x: Floats) -> Candidate:
        problem, point = self.problem, point_at(np.array(x, float))
        units = (self.diagonal_scaling if problem.matrix.has_positive_diagonal else self.scaling).units
        measure = measure_serially_without_noise if problem.is_small else measure_without_noise
        return Candidate.of(point, measure(problem.matrix.storage, problem.lcp, units, point))

    def offer(self, candidate: Candidate, knowledge: int = SOLVED) -> bool:
        """Keep the better point: a solution, then the sparser, then the more exact. Say if it is this one.

        `knowledge` is what holds for the candidate if it is a solution.
        """
        if not self.problem.is_solved_by(candidate):
            knowledge = UNSOLVED
        if self._rank(candidate, knowledge) > self._rank(self.best, self.knowledge):
            return False
        self.best, self.knowledge, self.finder = candidate, knowledge, self.running
        return True

    @staticmethod
    def _rank(candidate: Candidate, knowledge: int) -> tuple[float, int, float]:
        return (
            candidate.nonzeros if knowledge >= SOLVED else np.inf,
            -knowledge,
            candidate.residual if candidate.residual >= 0 else np.inf,
        )

    def offer_certificate(self, y: Floats) -> bool:
        """Keep y if it proves infeasibility.

        A proof that is not firm leaves room for a solution within tol.
        """
        margin = refutation(self.problem, y)
        if margin > 0:
            self.certificate = y
            self.certificate_is_firm = bool(
                margin > _RESIDUE * np.abs(self.problem.q).max() * np.abs(y).max()
            )
        return margin > 0

    def fall_short(self, reason: str) -> None:
        if reason not in self.shortcomings:
            self.shortcomings += (reason,)
