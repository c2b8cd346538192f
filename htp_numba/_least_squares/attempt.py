"""What one call of `solve_least_squares` asks for, and the best fit that it has found so far."""

import math

import numpy as np

from .._compile import Floats
from .._core.box import Box
from .._core.keeper import Keeper
from .._core.knowledge import Knowledge
from .._core.lcp import EXACT
from .._core.trace import Log
from .._sparsify.fitting.fitter import Fit, Fitter, length_of
from .optimality import proof_of_misfit


class FitAttempt(Keeper[Fit]):
    """The keeper for a fit. `noise` and `max_nonzeros` may each be None.

    The attribute `max_nonzeros` includes the columns that cost nothing, since they are members of every fit.
    """

    refutation: Floats | None = None  # shows that no x is within the noise
    is_best_subset = False  # by a complete search
    has_lowered_rank = False  # by leaving out columns that are dependent up to rounding

    def __init__(
        self, fitter: Fitter, noise: float | None, max_nonzeros: int | None, tol: float, log: Log
    ) -> None:
        super().__init__(fitter.origin, tol, fitter.budget, log, "active_set")
        self.fitter, self.noise, self.costs, self.max_counted = fitter, noise, fitter.costs, max_nonzeros
        kept = 0 if fitter.costs is None else np.count_nonzero(fitter.origin.x[fitter.costs == 0])
        self.max_nonzeros = None if max_nonzeros is None else max_nonzeros + int(kept)
        self._judged, self._residual = fitter.origin, self._measured_residual(fitter.origin)
        if self.is_solution(self.best):
            self.knowledge = Knowledge.SOLVED

    @property
    def nonzeros(self) -> int:
        return int(np.count_nonzero(self.fitter.cleared(self.best.x)))

    def is_within_noise(self, fit: Fit) -> bool:
        return self.noise is not None and self.fitter.is_within(fit, self.noise)

    def is_minimal(self, fit: Fit) -> bool:
        """Whether no x within the bounds fits better."""
        return self._slope(fit, self.fitter.box) <= self.tol and self._is_proved_least(fit, self.fitter.box)

    def refute_by(self, fit: Fit) -> None:
        """Keep the fit as the answer if it leads to a proof that no x is within the noise."""
        fitter = self.fitter
        if self.noise is None or self.is_within_noise(fit) or fit.misfit == math.inf:
            return
        least = self.noise + EXACT * fitter.size
        if (y := proof_of_misfit(fitter, fit, fitter.box, least)) is not None:
            unit = y / length_of(y)
            if unit @ fit.remainder - np.abs(unit) @ fitter.row_errors(fit) >= least:
                self.best, self.refutation, self.is_infeasible = fit, y, True

    def is_solution(self, fit: Fit) -> bool:
        if self._is_too_dense(fit) or fit.misfit == math.inf:
            return False
        if self.noise is not None:
            return self.is_within_noise(fit)
        return self.residual(fit) <= self.tol and self._is_proved_least(fit, self._box_for(fit))

    def residual(self, fit: Fit) -> float:
        if fit is not self._judged:
            self._judged, self._residual = fit, self._measured_residual(fit)
        return self._residual

    def _measured_residual(self, fit: Fit) -> float:
        if self.noise is not None or fit.misfit == math.inf:
            return max(0.0, fit.misfit - (self.noise or 0.0)) / (self.fitter.size or 1.0)
        return self._slope(fit, self._box_for(fit))

    def _box_for(self, fit: Fit) -> Box:
        """With `max_nonzeros`, a fit must be the best on its support. For x = 0, no column may help."""
        box, is_member = self.fitter.box, fit.x != 0
        least_change = 1 if self.fitter.total is None else 2  # columns that can replace x = 0
        if self.max_nonzeros is None or (self.max_nonzeros >= least_change and not is_member.any()):
            return box
        return Box(np.where(is_member, box.lower, 0.0), np.where(is_member, box.upper, 0.0))

    def _is_proved_least(self, fit: Fit, box: Box) -> bool:
        least = fit.misfit - self.tol * self.fitter.size - self.fitter.rounding(fit)
        return least <= 0 or proof_of_misfit(self.fitter, fit, box, least) is not None

    def _is_better(self, fit: Fit, knowledge: Knowledge) -> bool:
        """Prefer a solution. Among those within the noise prefer the sparser, and else the closer fit."""
        other = self.best
        if self._is_too_dense(fit) or (knowledge >= Knowledge.SOLVED) != self.solved:
            return knowledge >= Knowledge.SOLVED
        if self.solved and self.noise is not None and self.size(fit) != self.size(other):
            return self.size(fit) < self.size(other)
        rounding = self.fitter.rounding(fit) + self.fitter.rounding(other)
        return fit.misfit < other.misfit + (rounding if self.size(fit) < self.size(other) else -rounding)

    def _is_too_dense(self, fit: Fit) -> bool:
        return self.max_nonzeros is not None and fit.nonzeros > self.max_nonzeros

    def _slope(self, fit: Fit, box: Box) -> float:
        largest = self.fitter.slopes(fit, box).max(initial=0.0)
        return float(max(0.0, largest - self.fitter.slope_rounding(fit)) / (self.fitter.size or 1.0))
