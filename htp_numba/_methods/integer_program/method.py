"""Runs of HiGHS on the integer program: a brief one to find a solution, and long ones for a proof."""

import math

import numpy as np
import scipy.sparse as sp

from ..._compile import solving_time
from ..._core.attempt import Attempt
from ..._core.box import Box
from ..._core.budget import OutOfBudget
from ..._core.knowledge import Knowledge
from ..._core.lcp import EXACT
from ..._core.memory import require_memory
from ..._linalg.switched_program import Ending, Run
from ..support_system import offer_finished
from .caps import derived_caps
from .model import complementarity_program, placed

MAX_BRIEF_ENTRIES = 200_000  # On a larger M, a brief run ends before HiGHS has made its first cuts.
_BRIEF_NODES = 200
_BRIEF_SECONDS = 1.0  # HiGHS counts no work within a node, so only its clock can end a long first one.
_BRIEF_SECONDS_PER_VARIABLE = 2e-3
_FIRST_RUN_SECONDS = 1.0
# HiGHS cannot pause, so it starts again with more time. In between, progress is shown and Ctrl-C is heard.
_RUN_GROWTH_FACTOR = 4.0
_GUESS_FACTOR = 10.0  # A guessed cap is this multiple of the largest entry of a typical x.
_MAX_CAP_FACTOR = 1e5  # Under a larger multiple, a switch that HiGHS takes for 0 would let a typical x pass.
_SETUP_NS_PER_ENTRY = 3000.0  # HiGHS does not look at its clock before that.
_BYTES_PER_ENTRY = 1000.0  # of M and of the switches' rows, with HiGHS's copies
_TOO_WIDE = "the data spans too many decades for the integer program to rule out every support"


class _Program:
    """The model of an attempt, and what its answers show."""

    def __init__(self, attempt: Attempt) -> None:
        self._attempt, problem, matrix = attempt, attempt.problem, attempt.problem.matrix
        entries = (matrix.n**2 if matrix.factors is not None else matrix.entries) + 10 * matrix.n
        require_memory(_BYTES_PER_ENTRY * entries, f"an integer program with {entries} entries")
        attempt.budget.require_time(_SETUP_NS_PER_ENTRY * entries, "the integer program")
        M = sp.csr_array(matrix.toarray()) if matrix.sparse is None else matrix.sparse.copy()
        M.eliminate_zeros()
        box, units = Box(problem.lower, problem.upper), attempt.scaling.units
        lower, upper = derived_caps(M, problem.q, box)
        x = attempt.best.x if attempt.solved else np.abs(attempt.scaling.rows * problem.q) * units
        typical = units * (np.abs(np.r_[x, problem.origin.x] / np.tile(units, 2)).max() or 1.0)
        is_low, is_high = lower < -_MAX_CAP_FACTOR * typical, upper > _MAX_CAP_FACTOR * typical
        self.guessed = int(np.count_nonzero(is_low | is_high))
        lower = np.where(is_low, np.minimum(upper, 0) - _GUESS_FACTOR * typical, lower)
        upper = np.where(is_high, np.maximum(lower, 0) + _GUESS_FACTOR * typical, upper)
        self._model = complementarity_program(M, problem.q, box, Box(lower, np.maximum(lower, upper)))
        self._box, self._earlier_bound = box, attempt.fewest_possible

    @property
    def is_in_doubt(self) -> bool:
        return self._model.is_in_doubt

    def run(self, seconds: float, nodes: float = math.inf, **options: bool) -> tuple[Run, bool]:
        """Run HiGHS once, offer its point, and note its bound. Also say whether the point was a false one."""
        budget = self._attempt.budget
        budget.check()
        run = self._model.run(
            min(seconds, budget.seconds_left), min(nodes, budget.iterations_left), **options
        )
        budget.spend(run.nodes)
        is_false = run.switches is not None and not self._is_matched(run)
        if is_false and run.switches is not None:
            self._model.exclude(run.switches)
        if not self.guessed:
            self._note_bound(self._model.bound)
        if run.ending is Ending.NODE_LIMIT and not budget.iterations_left:
            budget.check()
        return run, is_false

    def _is_matched(self, run: Run) -> bool:
        """Offer what the switches lead to. Say whether a solution is now in hand that is as sparse."""
        assert run.switches is not None
        attempt, count = self._attempt, self._model.cost_of(run.switches)
        if attempt.record <= count:
            return True
        exact = self._model.point_for(run.switches, max(attempt.budget.seconds_left, _BRIEF_SECONDS))
        for x in (placed(each, run.switches, self._box) for each in (exact, run.x) if each is not None):
            attempt.offer(found := attempt.snapped(x))
            if found.residual > EXACT and attempt.budget.seconds_left > 0:
                offer_finished(attempt, x, Knowledge.SOLVED)
            if attempt.record <= count:
                return True
        return False

    def _note_bound(self, bound: float) -> None:
        attempt = self._attempt
        if bound == math.inf and not attempt.solved:
            attempt.has_no_solution = bool(np.any(attempt.problem.recession_cone))  # a finite box has one
        # A bound above a verified solution shows that HiGHS has failed on this model.
        attempt.fewest_possible = max(self._earlier_bound, int(bound) if bound <= attempt.record else 0)

    def explain(self, ending: Ending) -> None:
        """Say why the runs have left the question open."""
        attempt = self._attempt
        if attempt.has_no_solution or attempt.fewest_possible >= attempt.record:
            return
        if self.guessed:
            reason = (
                f"{self.guessed} variables have no cap that follows from the problem, so the integer program "
                f"searched only up to {_GUESS_FACTOR:g} times the size of a typical x"
            )
        elif ending in (Ending.NODE_LIMIT, Ending.TIME_LIMIT):
            reason = f"the integer program reached its {ending.name.lower().replace('_', ' ')}"
        else:
            reason = _TOO_WIDE if self._model.is_in_doubt else "HiGHS failed on the integer program"
        (attempt.fall_short if attempt.solved else attempt.note_cause)(reason)


def run_brief_program(attempt: Attempt) -> None:
    """Begin with the exact rows, on which false solutions are rare. Only the wide ones can show a claim."""
    effort, program = max(attempt.effort, 1.0), _Program(attempt)
    deadline = solving_time() + effort * (_BRIEF_SECONDS + _BRIEF_SECONDS_PER_VARIABLE * attempt.problem.n)
    nodes, is_wide = effort * _BRIEF_NODES, False
    while True:
        run, is_false = program.run(deadline - solving_time(), nodes, is_wide=is_wide)
        ending, nodes = run.ending, nodes - run.nodes
        if ending in (Ending.NODE_LIMIT, Ending.TIME_LIMIT) or (is_wide and not is_false):
            break
        if attempt.solved and not attempt.effort:
            break
        if nodes <= 0 or solving_time() >= deadline:
            ending = Ending.NODE_LIMIT if nodes <= 0 else Ending.TIME_LIMIT
            break
        is_wide = True
    if not attempt.solved:
        attempt.budget.check()
        program.explain(ending)


def run_whole_program(attempt: Attempt) -> None:
    """Go on until HiGHS has finished, or its bound meets the solution in hand."""
    program, seconds, budget, ending = _Program(attempt), _FIRST_RUN_SECONDS, attempt.budget, Ending.FINISHED
    try:
        if not program.guessed:
            program.run(math.inf, is_relaxed=True)
        while attempt.fewest_possible < attempt.record and not attempt.has_no_solution:
            attempt.show_bounds()
            is_last = (1 + _RUN_GROWTH_FACTOR) * seconds > budget.seconds_left
            run, is_false = program.run(math.inf if is_last else seconds)
            if (ending := run.ending) is Ending.TIME_LIMIT:
                seconds *= _RUN_GROWTH_FACTOR
            elif not is_false:
                break
    except OutOfBudget:
        if program.guessed or program.is_in_doubt:
            program.explain(Ending.FINISHED)
        raise
    attempt.show_bounds()
    program.explain(ending)
