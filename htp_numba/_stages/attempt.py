"""What one call of `solve` has found so far, shared by its stages."""

from functools import cached_property

import numpy as np

from .._budget import Budget
from .._kernels.jit import Floats
from .._verify import Candidate, Problem
from .scaling import Scaling, equilibrate

_RESIDUE = 1e-13


class Attempt:
    def __init__(
        self,
        problem: Problem,
        budget: Budget,
        first: Candidate,
        start: Floats | None,
        method: str,
        sparsify: bool,
    ) -> None:
        self.problem, self.budget = problem, budget
        self.start, self.method, self.sparsify = start, method, sparsify
        # For supervised stages: a thread that was left behind must not enter Numba's pool.
        self.serial_problem = problem._replace(threads=1)
        # The best point and its finder are one attribute, so that such a thread cannot split the pair.
        self.found = first, "htp" if method == "auto" else method
        self.independent = False  # whether the best point's support columns are known to be independent
        self.certificate: Floats | None = None
        self.searched_completely = False
        self.refusals: list[str] = []

    @property
    def best(self) -> Candidate:
        return self.found[0]

    @property
    def solved(self) -> bool:
        return self.problem.is_solved_by(self.best)

    @property
    def decided(self) -> bool:
        """A proof that rests on rounding residue in q leaves room for a solution within tol."""
        q, y = self.problem.q, self.certificate
        return self.solved or (y is not None and q @ y < -_RESIDUE * np.abs(q).max() * y.max())

    @cached_property
    def scaling(self) -> Scaling:
        return equilibrate(self.problem.matrix, self.problem.q, self.budget)

    def offer(self, candidate: Candidate, method: str, independent: bool = False) -> bool:
        """Keep the better point: a solution, then the sparser, then the more exact. Say if it is this one."""
        better = self._rank(candidate) <= self._rank(self.best)
        if better:
            self.found, self.independent = (candidate, method), independent
        return better

    def _rank(self, candidate: Candidate) -> tuple[float, float]:
        solved = self.problem.is_solved_by(candidate)
        return (int(np.count_nonzero(candidate.x)) if solved else np.inf), candidate.residual
