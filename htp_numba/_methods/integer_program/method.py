"""The integer program of an LCP: a brief run to find a solution, and long ones for a proof."""

import math

import numpy as np

from ..._compile import solving_time
from ..._core.attempt import Attempt
from ..._core.box import Box, is_finite
from ..._core.knowledge import Knowledge
from ..._core.lcp import EXACT, SAME_COST
from ..._linalg.switched_program import Ending, Run
from ..._matrix.csr import as_sparse
from ..support_system import offer_finished
from .caps import derived_caps
from .model import complementarity_program, placed
from .runs import GUESS_FACTOR, MAX_CAP_FACTOR, require_room, run_within, runs_of, why_open

MAX_BRIEF_ENTRIES = 200_000  # On a larger M, a brief run ends before HiGHS has made its first cuts.
_BRIEF_NODES = 200
_BRIEF_SECONDS = 1.0  # HiGHS counts no work within a node, so only its clock can end a long first one.
_BRIEF_SECONDS_PER_VARIABLE = 2e-3
# Wide rows can be far harder than exact ones, and after these have finished they can add only the proof.
_CONFIRMING_SECONDS = 0.5


class _Program:
    """The model of an attempt, and what its answers show."""

    def __init__(self, attempt: Attempt) -> None:
        self._attempt, problem, matrix = attempt, attempt.problem, attempt.problem.matrix
        require_room(
            (matrix.n**2 if matrix.factors is not None else matrix.entries) + 10 * matrix.n, attempt.budget
        )
        M = as_sparse(matrix).sparse.copy()
        M.eliminate_zeros()
        self._box, units = Box(problem.lower, problem.upper), attempt.scaling.units
        lower, upper = derived_caps(M, problem.q, self._box)
        x = attempt.best.x if attempt.solved else np.abs(attempt.scaling.rows * problem.q) * units
        typical = units * (np.abs(np.r_[x, problem.origin.x] / np.tile(units, 2)).max() or 1.0)
        is_low, is_high = lower < -MAX_CAP_FACTOR * typical, upper > MAX_CAP_FACTOR * typical
        self.guessed, self._earlier_bound = int(np.count_nonzero(is_low | is_high)), attempt.fewest_possible
        lower = np.where(is_low, np.minimum(upper, 0) - GUESS_FACTOR * typical, lower)
        upper = np.where(is_high, np.maximum(lower, 0) + GUESS_FACTOR * typical, upper)
        costs = np.ones(problem.n) if attempt.costs is None else attempt.costs
        self.model = complementarity_program(
            M, problem.q, self._box, Box(lower, np.maximum(lower, upper)), costs
        )

    def use(self, run: Run) -> bool:
        """Offer the run's point, and note its bound. Say whether its switches had to be excluded."""
        is_false = run.switches is not None and not self._is_matched(run)
        if is_false and run.switches is not None:
            self.model.exclude(run.switches)
        if not self.guessed:
            self._note_bound(self.model.bound)
        return is_false

    def _is_matched(self, run: Run) -> bool:
        """Offer what the switches lead to. Say whether a solution is now in hand that is as sparse."""
        assert run.switches is not None
        attempt, cost = self._attempt, (1 + SAME_COST) * self.model.cost_of(run.switches)
        if attempt.record <= cost:
            return True
        exact = self.model.point_for(run.switches, max(attempt.budget.seconds_left, _BRIEF_SECONDS))
        for x in (placed(each, run.switches, self._box) for each in (exact, run.x) if each is not None):
            attempt.offer(found := attempt.snapped(x))
            if found.residual > EXACT and attempt.budget.seconds_left > 0:
                offer_finished(attempt, x, Knowledge.SOLVED)
            if attempt.record <= cost:
                return True
        return False

    def _note_bound(self, bound: float) -> None:
        attempt = self._attempt
        if bound == math.inf and not attempt.solved:
            attempt.has_no_solution = not is_finite(attempt.problem.lcp.box)
        # A bound above a verified solution shows that HiGHS has failed on this model.
        is_sound = bound <= (1 + SAME_COST) * attempt.record and bound < math.inf
        attempt.fewest_possible = max(self._earlier_bound, bound if is_sound else 0)

    def explain(self) -> None:
        if not _is_decided(attempt := self._attempt):
            (attempt.fall_short if attempt.solved else attempt.note_cause)(why_open(self.model, self.guessed))


def _is_decided(attempt: Attempt) -> bool:
    return attempt.has_no_solution or attempt.is_proved


def run_brief_program(attempt: Attempt) -> None:
    """Begin with the exact rows, on which false solutions are rare. Only the wide ones can show a claim."""
    effort, program, budget = max(attempt.effort, 1.0), _Program(attempt), attempt.budget
    deadline = solving_time() + effort * (_BRIEF_SECONDS + _BRIEF_SECONDS_PER_VARIABLE * attempt.problem.n)
    nodes, is_wide, limit = effort * _BRIEF_NODES, False, None
    while limit is None:
        run = run_within(program.model, budget, deadline - solving_time(), nodes, is_wide=is_wide)
        is_false, nodes = program.use(run), nodes - run.nodes
        if run.ending is Ending.NODE_LIMIT or (is_false and nodes <= 0):
            limit = "nodes"
        elif run.ending is Ending.TIME_LIMIT or (is_false and solving_time() >= deadline):
            limit = "time"
        elif (is_wide and not is_false) or (attempt.solved and (program.guessed or not attempt.effort)):
            break
        elif attempt.solved and not (is_wide or is_false):
            deadline = min(deadline, solving_time() + effort * _CONFIRMING_SECONDS)
        is_wide = True
    if not (attempt.solved or attempt.has_no_solution):
        budget.check()
        if limit is None:
            program.explain()
        else:
            attempt.note_cause(f"the integer program reached its limit of {limit}")


def run_whole_program(attempt: Attempt) -> None:
    """Go on until HiGHS has finished, or its bound meets the solution in hand."""
    program = _Program(attempt)
    try:
        for run in runs_of(program.model, attempt.budget, is_bounded=not program.guessed):
            program.use(run)
            attempt.show_bounds()
            if _is_decided(attempt):
                return
        program.explain()
    finally:  # a limit is not the only cause then
        if program.guessed or program.model.is_in_doubt:
            program.explain()
