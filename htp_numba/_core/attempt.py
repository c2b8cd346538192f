"""What one call of `solve` has found so far, shared by its stages."""

from functools import cached_property
from typing import Any

import numpy as np

from .._compile import Floats, Indices
from .._matrix.base import Matrix
from .budget import Budget
from .certificate import refutation
from .keeper import Keeper
from .knowledge import Knowledge, Stop
from .lcp import point_at
from .problem import Candidate, Problem
from .scaling import Scaling, equilibrate, unit_diagonal
from .snapping import measure_snapped, measure_snapped_serially
from .structure import band_cost, low_rank_cost
from .task import Task
from .trace import Log

_RESIDUE = 1e-13  # A proof by less than this share of max|q| may rest on rounding in the caller's q.

# The interior-point method needs about 25 factorisations, and up to three methods may run before it.
_ITERATING_SOLVES = 8.0
_LOW_RANK_OVERHEAD_NS = 1e7  # For a low rank, its steps in Python add this to each share.
SEARCH_BASE_NS = 1.5e9
_SEARCH_NS_PER_ENTRY = 100.0  # of M
NO_POINT = Candidate(np.empty(0), np.empty(0), np.empty(0), np.nan)  # any offer beats it


def search_allowance(matrix: Matrix, effort: float) -> float:
    """Return the nominal nanoseconds that one search for a sparser solution may spend."""
    return effort * (SEARCH_BASE_NS + _SEARCH_NS_PER_ENTRY * matrix.entries)


def _diagonal_scaling(matrix: Matrix) -> Scaling:
    return Scaling(*(1 / np.sqrt(matrix.diagonal),) * 2)


class Attempt(Keeper[Candidate], Task):
    """The keeper for an LCP. It also holds what has been proved about a problem without a solution."""

    certificate: Floats | None = None
    cleared: Candidate | None = None  # a point none of whose entries is within its own error bound
    confirmed: Candidate | None = None  # a solution at which two different runs have ended
    has_no_solution = False  # as a complete search has shown
    nearly_tight: Indices | None = None  # the rows of a face that HTP was slowly approaching
    is_settled_nearby = False  # HTP has made a sparser solution on the same tight rows unlikely.
    htp_cost = 0.0  # of the last run on all columns

    def __init__(
        self,
        problem: Problem,
        budget: Budget,
        start: Floats | None = None,
        method: str = "auto",
        effort: float = 0.0,
        log: Log | None = None,
    ) -> None:
        """Begin without a point. `effort` multiplies the work of the search for a sparser solution."""
        super().__init__(NO_POINT, problem.tol, budget, log, "htp" if method == "auto" else method)
        self.problem, self.start, self.method, self.effort = problem, start, method, effort

    @property
    def keeper(self) -> "Attempt":  # type: ignore[override]
        return self

    @property
    def record(self) -> Any:
        """The size to beat. With plain counts it is a whole number even before there is a solution."""
        return super().record if self.solved or self.costs is not None else self.problem.n + 1

    def count_by(self, costs: Floats) -> None:
        """Give the nonzeros costs from now on, and forget what was argued from plain counts."""
        self.problem, self.costs, self.fewest_possible = self.problem.with_costs(costs), costs, 0
        if self.knowledge > Knowledge.REGULAR and not np.array_equal(self.best.x, self.problem.origin.x):
            self.knowledge = Knowledge.SOLVED
        self.stop, self.shortcomings = Stop.OPEN, ()

    def show_bounds(self) -> None:
        if self.budget.bar is not None:
            best = self.record if self.solved else "none"
            self.budget.bar.set_postfix_str(f"best {best}, at least {self.fewest_possible}")

    def _is_better(self, point: Candidate, knowledge: Knowledge) -> bool:
        """One row without a correct digit makes the residual 1, so ties of failures need a finer measure."""
        if knowledge < Knowledge.SOLVED and not self.solved and point.residual == self.best.residual:
            return not self._natural_error(point) > self._natural_error(self.best)
        return super()._is_better(point, knowledge)

    def _natural_error(self, point: Candidate) -> float:
        """Measure x - project(x - w), in the units that give M a unit diagonal."""
        sizes = np.abs(self.problem.lcp.row_sizes)
        sizes = np.where(sizes > 0, sizes, 1.0)
        return float((np.abs(point.x - self.problem.clip(point.x - point.w / sizes)) * np.sqrt(sizes)).sum())

    @cached_property
    def iterating_allowance(self) -> float:
        """What a method that may fail can spend, given that the interior-point method will follow."""
        matrix = self.problem.matrix
        if self.method == "auto" and matrix.factors is not None:
            return _LOW_RANK_OVERHEAD_NS + _ITERATING_SOLVES * low_rank_cost(*matrix.factors[0].shape)
        if self.method == "auto" and matrix.sparse is not None and not matrix.has_dominant_rows:
            return _ITERATING_SOLVES * band_cost(matrix)
        return np.inf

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

    @property
    def units(self) -> Floats:
        """Those in which entries of x are compared, to tell which are rounding errors."""
        return (self.diagonal_scaling if self.problem.matrix.has_positive_diagonal else self.scaling).units

    def snapped(self, x: Floats) -> Candidate:
        """Measure x with exact zeros and exact bounds in place of rounding errors."""
        problem, point = self.problem, point_at(np.array(x, float))
        measure = measure_snapped_serially if problem.is_small else measure_snapped
        return Candidate.of(point, measure(problem.matrix.storage, problem.lcp, self.units, point))

    def offer_certificate(self, y: Floats) -> bool:
        """Keep y if it proves infeasibility.

        A proof that is not firm leaves room for a solution within tol.
        """
        margin = refutation(self.problem, y)
        if margin > 0:
            self.certificate = y
            self.is_infeasible = bool(margin > _RESIDUE * np.abs(self.problem.q).max() * np.abs(y).max())
        return margin > 0
