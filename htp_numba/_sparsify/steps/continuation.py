"""Runs of HTP on the equations system' v = target, with a slowly falling lambda and heavy momentum.

`system` has orthonormal columns, so the matrix that HTP sees is a projector, with a condition number of 1.
Many short runs with different schedules recover more than a few long ones.
"""

from collections.abc import Iterator

import numpy as np

from ..._compile import Floats, Indices
from ..._core.box import Box, admissible_size, box_of
from ..._core.budget import Budget
from ..._core.problem import Problem
from ..._core.scaling import Scaling
from ..._htp.iteration import Iteration
from ..._htp.schedule import LoopEnd, Schedule, StepRule, continuation
from ..._matrix.base import Matrix
from ..._matrix.dense import DenseMatrix
from ..._matrix.factored import FactoredMatrix

ITERATIONS_PER_CHECK = 50  # where noise may end a run early
ITERATIONS_PER_RUN = 500
_LAST_LAM = 5e-4  # Lambda ends at this value, beside a largest violation of 1.
_FIRST_LAM = 1.5  # The first run starts with this lambda, which thresholds everything.
# A step above 4/3 makes x oscillate while its support is near the rank, and is stable on a sparse one.
_FIRST_STEP = 1.8
_FIRST_MOMENTUM = 0.96  # The first run has this momentum.
# Later runs with a long step draw log lambda, the step and log(1 - momentum) from these ranges.
_LONG_STEP = ((0.0, 0.5), (1.3, 2.1), (-1.7, -1.2))
# Runs with a short step draw them from these, which suit equations with few spare variables.
_SHORT_STEP = ((-1.5, 0.0), (1.0, 1.33), (-2.3, -1.1))
_RUNS_PER_LONG_STEP = 3
_RANDOM_START = 0.5  # A random start has entries up to this size.
_WRITTEN_OUT_ORDER = 600  # A projector up to this order is dense.
_WRITTEN_OUT_ORDER_PER_RANK = 2  # Up to this, factors would save nothing.
_SCREENED_ITERATIONS = 24  # On a larger projector, these follow each iteration on all variables.
_SCREENED_RANKS = 0.5  # The others see the support and this share of the rank more, which recovers as often.
_NORM_MARGIN = 1.1  # An operator's norm is estimated from below.


def draw_run(number: int, penalised: int, rng: np.random.Generator) -> tuple[Schedule, float, float]:
    """A run's schedule, first lambda and step."""
    lam, step, momentum = _FIRST_LAM, _FIRST_STEP, _FIRST_MOMENTUM
    if number > 0:
        spans = _LONG_STEP if number % _RUNS_PER_LONG_STEP == 1 else _SHORT_STEP
        log_lam, step, log_friction = (rng.uniform(*span) for span in spans)
        lam, momentum = 10**log_lam, 1 - 10**log_friction
    schedule = continuation(
        StepRule.HEAVY_BALL, (_LAST_LAM / lam) ** (1 / ITERATIONS_PER_RUN), penalised, momentum
    )
    return schedule._replace(eps=-1.0, relative_eps=0.0), lam, step  # x may rest until lambda is lower


class Continuation:
    """Only the first `penalised` variables count as nonzeros. The largest entry of system target is 1."""

    def __init__(
        self,
        system: Floats,
        target: Floats,
        box: Box,
        penalised: int,
        budget: Budget,
        weights: Floats | None = None,
    ) -> None:
        """`weights` are each variable's factor on lambda."""
        self._weights = weights
        self._system, self._box, self._penalised, self._budget = system, box, penalised, budget
        (k, rank), self._rng = system.shape, np.random.default_rng(0)
        self._is_screened = k > max(_WRITTEN_OUT_ORDER, _WRITTEN_OUT_ORDER_PER_RANK * rank)
        self._was_chosen, self._q = np.ones(k, bool), -system @ target
        matrix = _projector(system) if self._is_screened else DenseMatrix((system @ system.T).T)
        self._whole = Iteration(matrix, self._q, box, weights=weights)

    @property
    def cost(self) -> float:
        """The cost of the latest run."""
        return self._whole.progress.cost

    @property
    def x(self) -> Floats:
        return self._whole.x

    @property
    def preference(self) -> Floats:
        """How large the next step would make each penalised variable, without the threshold."""
        return admissible_size(self._whole.x - self._whole.w, self._box)[: self._penalised]

    def run(
        self, number: int, origin: Floats, known: Floats, period: int = ITERATIONS_PER_RUN
    ) -> Iterator[Floats]:
        """Start from the origin, from a random point or from the known one. Yield x once in each period."""
        rng, whole, last_look = self._rng, self._whole, 0
        schedule, lam, step = draw_run(number, self._penalised, rng)
        starts = origin, origin + _RANDOM_START * rng.uniform(-1, 1, len(known)), known
        start = np.clip(starts[rng.integers(len(starts)) if number else 0], *self._box)
        whole.start(start, start, lam, step)
        while whole.advance(schedule, 1 if self._is_screened else period, self._budget) == LoopEnd.PAUSED:
            if whole.progress.iteration >= last_look + period:
                last_look = whole.progress.iteration
                yield whole.x
            if whole.progress.iteration >= ITERATIONS_PER_RUN:
                return
            if self._is_screened:
                self._advance_screened(schedule)

    def _advance_screened(self, schedule: Schedule) -> None:
        whole, k = self._whole, self._penalised
        priority = np.where(whole.x != 0, np.inf, admissible_size(-whole.w, self._box))
        priority[k:] = np.inf
        count = int(np.count_nonzero(priority == np.inf)) + int(_SCREENED_RANKS * self._system.shape[1]) + 1
        chosen: Indices = np.sort(np.argpartition(-priority, min(count, len(priority)) - 1)[:count])
        box = box_of(self._box, chosen)
        weights = None if self._weights is None else self._weights[chosen]
        part = Iteration(_projector(self._system[chosen]), self._q[chosen], box, weights=weights)
        part.x[:], part.z[:], part.w[:] = whole.x[chosen], whole.z[chosen], whole.w[chosen]
        part.progress = whole.progress
        resting = (part.x == 0) & ~self._was_chosen[chosen]  # their momentum is from a stale w
        part.z[resting] = np.clip(-whole.progress.step * part.w, *box)[resting]
        penalised = int(np.searchsorted(chosen, k))
        part.advance(schedule._replace(penalised=penalised), _SCREENED_ITERATIONS, self._budget)
        whole.z[:], self._was_chosen[:], self._was_chosen[chosen] = 0.0, False, True
        whole.x[chosen], whole.z[chosen], whole.w[chosen] = part.x, part.z, part.w
        whole.progress = part.progress


def _projector(system: Floats) -> Matrix:
    return FactoredMatrix(system, system, np.zeros(len(system)))


def operator_scaling(problem: Problem) -> Scaling:
    largest, norm = problem.violations(problem.origin).max(), _NORM_MARGIN * problem.matrix.norm  # type: ignore[attr-defined]
    return Scaling(np.full(problem.n, 1 / largest), np.full(problem.n, largest / norm))


def operator_run(
    problem: Problem,
    number: int,
    budget: Budget,
    period: int = ITERATIONS_PER_CHECK,
    penalised: int | None = None,
    weights: Floats | None = None,
) -> Iterator[Floats]:
    """Make the run of this number on M itself, and yield x once in each period."""
    scaling = operator_scaling(problem)
    schedule, lam, step = draw_run(number, penalised or problem.n, np.random.default_rng(number))
    run = Iteration(problem.matrix, problem.q, problem.lcp.box, scaling, weights=weights)
    start = problem.origin.x / scaling.units
    run.start(start, start, lam, step)
    while (
        run.progress.iteration < ITERATIONS_PER_RUN
        and run.advance(schedule, period, budget) == LoopEnd.PAUSED
    ):
        yield run.point()


def weights_of(costs: Floats | None) -> Floats | None:
    """Turn costs into factors on lambda, which are 1 for a typical variable that counts."""
    return None if costs is None else costs / (np.median(costs[costs > 0]) if costs.any() else 1.0)
