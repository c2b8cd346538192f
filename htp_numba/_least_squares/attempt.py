"""What one call of `solve_least_squares` asks for, and the best fit that it has found so far."""

import numpy as np

from .._compile import Flags
from .._core.keeper import Keeper
from .._core.knowledge import Knowledge
from .._core.trace import Log
from .._sparsify.fitting.subset import Fit, Fitter


class FitAttempt(Keeper[Fit]):
    """The keeper for a fit. `noise` and `max_nonzeros` may each be None."""

    minimiser: Fit | None = None  # over all columns
    is_open = False  # whether a sparser x may well exist

    def __init__(
        self, fitter: Fitter, noise: float | None, max_nonzeros: int | None, tol: float, log: Log
    ) -> None:
        super().__init__(fitter.origin, tol, fitter.budget, log, "active_set")
        self.fitter, self.noise, self.max_nonzeros = fitter, noise, max_nonzeros
        if self.is_solution(self.best):
            self.knowledge = Knowledge.SOLVED

    def is_within_noise(self, fit: Fit) -> bool:
        return self.noise is not None and fit.misfit <= self.noise + self.fitter.rounding(fit)

    def is_minimal(self, fit: Fit) -> bool:
        return self._slope(fit, slice(None)) <= self.tol

    def is_refuted_by(self, fit: Fit) -> bool:
        """Whether the fit shows that no x is within the noise."""
        return self.noise is not None and self.is_minimal(fit) and not self.is_within_noise(fit)

    def is_solution(self, fit: Fit) -> bool:
        if self._is_too_dense(fit):
            return False
        if self.noise is not None:
            return self.is_within_noise(fit)
        # x = 0 is the best fit on its own support, but no answer if a column is allowed and would help.
        is_premature = bool(self.max_nonzeros) and not fit.nonzeros and not self.is_minimal(fit)
        return not is_premature and self.residual(fit) <= self.tol

    def residual(self, fit: Fit) -> float:
        if self.noise is None:
            return self._slope(fit, slice(None) if self.max_nonzeros is None else fit.x != 0)
        return max(0.0, fit.misfit - self.noise) / (self.fitter.size or 1.0)

    def _is_better(self, fit: Fit, knowledge: Knowledge) -> bool:
        """Within the noise the sparser fit is better. Otherwise it is the closer, beyond rounding."""
        if self._is_too_dense(fit):
            return False
        other = self.best
        is_within, other_is_within = self.is_within_noise(fit), self.is_within_noise(other)
        if is_within and other_is_within:
            return (fit.nonzeros, fit.misfit) < (other.nonzeros, other.misfit)
        if is_within or other_is_within:
            return is_within
        rounding = self.fitter.rounding(fit) + self.fitter.rounding(other)
        margin = rounding * np.sign(other.nonzeros - fit.nonzeros)
        return fit.misfit < other.misfit + margin or knowledge > self.knowledge

    def _is_too_dense(self, fit: Fit) -> bool:
        return self.max_nonzeros is not None and fit.nonzeros > self.max_nonzeros

    def _slope(self, fit: Fit, members: Flags | slice) -> float:
        largest = self.fitter.slopes(fit)[members].max(initial=0.0)
        return float(max(0.0, largest - self.fitter.rounding(fit)) / (self.fitter.size or 1.0))
