"""Runs of HTP along the gradient of the violation, for a sparse solution where M is not monotone.

Lambda falls slowly under heavy momentum, so variables enter a few at a time. Now and then the largest entries
are tried as the support of an exact solution.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._compile import Floats, intp, link
from ..._core.attempt import Attempt, search_allowance
from ..._core.box import bounds, violation
from ..._core.knowledge import Knowledge
from ..._core.lcp import Lcp, Point, point_at
from ..._core.minors import has_crowded_row, has_negative_minor
from ..._core.problem import Candidate
from ..._core.scaling import Scaling, careful_scaling
from ..._htp.iteration import Iteration
from ..._htp.schedule import LoopEnd, StepRule, continuation
from ..._htp.threshold import lam_for_cutoff
from ..._htp.violation import DIRECTION, LONGEST_STEP, Descent
from ..._matrix.primitives import Storage, new_operand, prepare, product_rows, transposed
from ..finish import knowledge_of, polish
from ..pivoting.basis import uniform
from ..pivoting.lemke_howson import is_game
from ..support_system import ELIMINATED_ORDER, SupportSystem


class _Run(NamedTuple):
    reach: float  # as in `Descent`
    share_of_w: float
    momentum: float
    first_cutoff: float  # beside a steepest slope of 1 at the origin


# The first run finds most of what can be found. A short reach suits solutions with many tight rows, and a
# long one those with few. A thorough search goes on with runs whose numbers are these times random factors.
_RUNS = (
    _Run(1.0, 0.05, 0.9, 0.4),
    _Run(1.0, 0.1, 0.98, 0.15),
    _Run(0.1, 0.05, 0.95, 0.4),
    _Run(2.0, 0.02, 0.98, 0.4),
    _Run(100.0, 0.05, 0.95, 0.4),
    _Run(0.03, 0.01, 0.98, 0.4),
)
_SAMPLE_ORDER = 64  # of the block that is searched for a negative minor
_ITERATIONS_PER_RUN = 200  # Five times as many found hardly more.
_ITERATIONS_PER_TRY = 25
_LAST_CUTOFF = 6e-4  # The threshold falls to this level.
_BACKTRACKING = 0.5  # The line search shortens a step by this factor.
_SUPPORTS_PER_TRY = 3  # They end at the widest gaps between entries.
_SOLVES_PER_SUPPORT = 3
_LEAST_VARIABLES_PER_NONZERO = 3  # A run that is denser will not end at a sparse solution.
_MAX_NONZEROS_FACTOR = 2  # times those of the solution in hand
_LEAST_RUNS = 2  # whatever they cost, unless a solution is in hand
_FINISH_SHARE = 0.3  # One try may cost this share of the iterations of its run so far.
_FREE_FINISH_NS = 1e7


@link
def _scale(matrix: Storage, lcp: Lcp, origin: Point, scaling: Scaling) -> None:
    """Give the columns a typical length of 1, and the violation a steepest slope of 1 at the origin."""
    n, (rows, units) = len(lcp.q), careful_scaling(matrix, lcp)
    probe, image, operand = np.empty(n), np.empty(n), new_operand(matrix, n)
    for i in range(n):
        probe[i] = units[i] if uniform(intp(0), i) < 0.5 else -units[i]
    product_rows(matrix, probe, operand, prepare(matrix, probe, operand), intp(0), image, None)
    square = 0.0
    for i in range(n):
        square += (rows[i] * image[i]) ** 2
        miss = violation(origin.x[i], origin.w[i], *bounds(lcp.box, i))
        probe[i] = rows[i] * rows[i] * math.copysign(miss, origin.w[i])
    mirror, steepest = transposed(matrix), 0.0
    product_rows(mirror, probe, operand, prepare(mirror, probe, operand), intp(0), image, None)
    for i in range(n):
        steepest = max(steepest, units[i] * violation(origin.x[i], image[i], *bounds(lcp.box, i)))
    length = math.sqrt(square / n) if square > 0.0 else 1.0
    size = steepest / length**2 if steepest > 0.0 else 1.0
    for i in range(n):
        scaling.rows[i], scaling.units[i] = rows[i] / (length * size), units[i] * size


def suits_gradient(attempt: Attempt) -> bool:
    """Whether these runs are possible and of use. Games have better methods of their own."""
    problem = attempt.problem
    return problem.matrix.is_in_memory and not attempt.has_no_solution and not is_game(problem)


def is_not_monotone(attempt: Attempt) -> bool:
    """Whether M is seen to be so in any units. With a warm start, the solution is looked for near that."""
    problem, matrix = attempt.problem, attempt.problem.matrix
    if attempt.start is not None or not suits_gradient(attempt):
        return False
    if not problem.suits_htp and ((matrix.diagonal < 0) & (problem.lower > -np.inf)).any():
        return True
    storage, lcp, best = matrix.storage, problem.lcp, attempt.best
    return has_negative_minor(storage, lcp, best.x, _SAMPLE_ORDER) or has_crowded_row(
        storage, lcp, best.point
    )


def run_gradient(attempt: Attempt) -> None:
    """Make runs until one confirms the solution in hand, or the runs or the allowance of work are used up."""
    problem, scaling, cost = attempt.problem, Scaling(*np.empty((2, attempt.problem.n))), 0.0
    _scale(problem.matrix.storage, problem.lcp, problem.origin.point, scaling)
    allowance, rng = search_allowance(problem.matrix, max(attempt.effort, 1.0)), np.random.default_rng(0)
    for number in range(int(max(attempt.effort, 1.0) * len(_RUNS))):
        run = _RUNS[number % len(_RUNS)]
        if number >= len(_RUNS):
            reach, share, friction, cutoff = 2 ** rng.uniform(-1, 1, len(run))
            run = _Run(
                reach * run.reach,
                share * run.share_of_w,
                1 - friction * (1 - run.momentum),
                cutoff * run.first_cutoff,
            )
        is_confirmed, spent = _descend(attempt, scaling, run)
        attempt.confirmed, cost = attempt.best if is_confirmed else None, cost + spent
        if is_confirmed or (
            attempt.solved and (not attempt.effort or attempt.record <= attempt.fewest_possible)
        ):
            return
        if cost > allowance and (attempt.solved or number + 1 >= _LEAST_RUNS):
            if attempt.solved:
                attempt.fall_short("its allowance of work ran out")
            return


def _descend(attempt: Attempt, scaling: Scaling, run: _Run) -> tuple[bool, float]:
    """Make one run. Return whether it has ended on the solution that was in hand, and its cost."""
    problem, n = attempt.problem, attempt.problem.n
    descent = Descent(np.zeros((DIRECTION + 1, n)), float(run.reach), float(run.share_of_w))
    iteration = Iteration(problem.matrix, problem.q, problem.lcp.box, scaling, descent)
    start = problem.origin.x / scaling.units
    first, last = lam_for_cutoff(run.first_cutoff), lam_for_cutoff(_LAST_CUTOFF)
    iteration.start(start, start, first, LONGEST_STEP)
    schedule = continuation(StepRule.HEAVY_BALL, (last / first) ** (1 / _ITERATIONS_PER_RUN), n, run.momentum)
    schedule = schedule._replace(gamma=_BACKTRACKING, eps=-1.0, relative_eps=0.0)
    finisher = _Finisher(attempt, scaling)
    most = (
        min(n // _LEAST_VARIABLES_PER_NONZERO, _MAX_NONZEROS_FACTOR * attempt.record)
        + problem.origin.nonzeros
    )
    for _ in range(_ITERATIONS_PER_RUN // _ITERATIONS_PER_TRY):
        if iteration.advance(schedule, _ITERATIONS_PER_TRY, attempt.budget) != LoopEnd.PAUSED:
            break
        x = iteration.point()
        for bound in problem.lcp.box:  # the threshold has pulled x off the bounds that z is on
            x = np.where((x != 0) & (iteration.z == bound / scaling.units), bound, x)
        for found, knowledge in finisher.solutions(
            x, _FREE_FINISH_NS + _FINISH_SHARE * iteration.progress.cost
        ):
            is_known = attempt.solved and np.array_equal(found.x != 0, attempt.best.x != 0)
            if is_known or (found.nonzeros < attempt.record and attempt.offer(found, knowledge)):
                return is_known, iteration.progress.cost + finisher.cost
        if np.count_nonzero(x) > most:
            break
    return False, iteration.progress.cost + finisher.cost


class _Finisher:
    """Solves exactly on the largest entries of a point, and on no set of them twice."""

    def __init__(self, attempt: Attempt, scaling: Scaling) -> None:
        self._attempt, self._scaling, self.cost = attempt, scaling, 0.0
        self._tried: set[bytes] = set()

    def solutions(self, x: Floats, max_cost: float) -> Iterator[tuple[Candidate, Knowledge]]:
        problem, origin, before = self._attempt.problem, self._attempt.problem.origin.x, self.cost
        sizes = np.abs(x - origin) / self._scaling.units
        order = np.flatnonzero(sizes)[np.argsort(-sizes[sizes > 0], kind="stable")]
        gaps = sizes[order] / np.append(sizes[order[1:]], sizes[order[-1:]] / 2)
        for count in 1 + np.argsort(-gaps, kind="stable")[:_SUPPORTS_PER_TRY]:
            members, start = np.sort(order[:count]), origin.copy()
            if members.tobytes() not in self._tried and self.cost - before <= max_cost:
                self._tried.add(members.tobytes())
                start[members] = x[members]
                found, knowledge = self._finished(start, int(count), max_cost)
                if problem.is_solved_by(found):
                    yield found, knowledge

    def _finished(self, x: Floats, count: int, max_cost: float) -> tuple[Candidate, Knowledge]:
        problem = self._attempt.problem
        if count > ELIMINATED_ORDER or not problem.is_small:
            system = SupportSystem(problem, self._scaling, self._attempt.budget, max_cost)
            found = system.finished(x, _SOLVES_PER_SUPPORT)
            self.cost += system.spent
            return found
        point = point_at(x)
        residual, is_regular, _, cost = polish(
            problem.matrix.storage, problem.lcp, point, _SOLVES_PER_SUPPORT, False
        )
        self.cost += cost
        return Candidate.of(point, residual), knowledge_of(problem.lcp, residual, is_regular)
