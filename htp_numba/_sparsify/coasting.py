"""Runs of HTP on a face, with a slowly falling lambda and heavy momentum.

They run on the projector onto the face's row space, which has the face's solutions and a condition
number of 1. Many short runs with different schedules recover more than a few long ones.
"""

import numpy as np

from .._compile import Floats, Indices
from .._core.box import ORTHANT, Box
from .._core.budget import Budget
from .._matrix.base import Matrix
from .._matrix.dense import DenseMatrix
from .._matrix.factored import FactoredMatrix
from .._methods.htp.iteration import Iteration
from .._methods.htp.schedule import COASTING, PAUSED, Schedule, continuation
from .face import Face

ITERATIONS = 500
_LAST_LAM = 5e-4  # beside a largest violation of 1
# The first run starts with everything thresholded. A step above 4/3 shakes x while its support is near
# the rank, and calms down on a sparse one.
_FIRST_LAM, _FIRST_STEP, _FIRST_MOMENTUM = 1.5, 1.8, 0.96
# Later runs draw log lambda, the step and log(1 - momentum) from these ranges. Every third is bold like
# the first, which suits wide faces; the calm ones suit the others.
_BOLD, _CALM, _BOLD_PERIOD = (
    ((0.0, 0.5), (1.3, 2.1), (-1.7, -1.2)),
    ((-1.5, 0.0), (1.0, 1.33), (-2.3, -1.1)),
    3,
)
_RANDOM_START = 0.5
_WRITTEN_OUT_ORDER, _WRITTEN_OUT_RANKS = (
    600,
    2,
)  # a projector up to this order, or so many ranks, is made dense
# On a larger one, only every so many iterations see all variables. The others see the support and so
# many ranks of the next in line, which recovers as often.
_SCREENED_ITERATIONS, _SCREENED_RANKS = 24, 0.5


def draw_run(number: int, penalised: int, rng: np.random.Generator) -> tuple[Schedule, float, float]:
    """A run's schedule, first lambda and step."""
    lam, step, momentum = _FIRST_LAM, _FIRST_STEP, _FIRST_MOMENTUM
    if number > 0:
        log_lam, step, log_friction = (
            rng.uniform(*span) for span in (_BOLD if number % _BOLD_PERIOD == 1 else _CALM)
        )
        lam, momentum = 10**log_lam, 1 - 10**log_friction
    schedule = continuation(COASTING, (_LAST_LAM / lam) ** (1 / ITERATIONS), penalised, momentum)
    return (
        schedule._replace(eps=-1.0, relative_eps=0.0),
        lam,
        step,
    )  # x may rest until lambda has fallen further


class Coaster:
    def __init__(self, face: Face, budget: Budget) -> None:
        self._face, self._budget, self._rng = face, budget, np.random.default_rng(0)
        k, rank = face.system.shape
        self._is_screened = k > max(_WRITTEN_OUT_ORDER, _WRITTEN_OUT_RANKS * rank)
        self._was_chosen = np.ones(k, bool)
        self._q = -face.system @ face.target
        matrix = (
            _projector(face.system) if self._is_screened else DenseMatrix((face.system @ face.system.T).T)
        )
        self._whole = Iteration(matrix, self._q, face.box)

    def run(self, number: int) -> tuple[Floats, float]:
        """Start from zero, from a random point or from the known one.

        Return `Face.promise`, and the cost.
        """
        face, rng, whole = self._face, self._rng, self._whole
        schedule, lam, step = draw_run(number, len(face.members), rng)
        starts = 0 * face.known, _RANDOM_START * rng.uniform(-1, 1, len(face.known)), face.known
        start = starts[rng.integers(len(starts)) if number else 0]
        start = np.clip(start, *face.box)
        whole.start(start, start, lam, step)
        length = 1 if self._is_screened else ITERATIONS
        while (
            whole.advance(schedule, length, self._budget) == PAUSED and whole.progress.iteration < ITERATIONS
        ):
            self._advance_screened(schedule)
        return face.promise(whole.x - whole.w), whole.progress.cost

    def _advance_screened(self, schedule: Schedule) -> None:
        face, whole, k = self._face, self._whole, len(self._face.members)
        promise = np.where(whole.x != 0, np.inf, face.promise(-whole.w))
        promise[k:] = np.inf
        count = min(
            int(np.count_nonzero(promise == np.inf)) + int(_SCREENED_RANKS * face.rank) + 1, len(promise)
        )
        chosen: Indices = np.sort(np.argpartition(-promise, count - 1)[:count])
        box = face.box if face.box is ORTHANT else Box(*(bound[chosen] for bound in face.box))
        part = Iteration(_projector(face.system[chosen]), self._q[chosen], box)
        part.x[:], part.z[:], part.w[:], part.progress = (
            whole.x[chosen],
            whole.z[chosen],
            whole.w[chosen],
            whole.progress,
        )
        resting = (part.x == 0) & ~self._was_chosen[chosen]  # their momentum is from a stale w
        part.z[resting] = np.clip(-whole.progress.step * part.w, *box)[resting]
        part.advance(
            schedule._replace(penalised=int(np.searchsorted(chosen, k))), _SCREENED_ITERATIONS, self._budget
        )
        whole.z[:], self._was_chosen[:], self._was_chosen[chosen] = 0.0, False, True
        whole.x[chosen], whole.z[chosen], whole.w[chosen], whole.progress = (
            part.x,
            part.z,
            part.w,
            part.progress,
        )


def _projector(system: Floats) -> Matrix:
    return FactoredMatrix(system, system, np.zeros(len(system)))
