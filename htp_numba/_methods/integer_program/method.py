"""Runs of HiGHS on the integer program: a brief one to find a solution, and long ones for a proof."""

import math
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._core.attempt import Attempt
from ..._core.box import Box
from ..._core.knowledge import Knowledge
from ..._core.lcp import EXACT
from ..._core.memory import require_memory
from ..._linalg.highs import is_infeasible
from ..support_system import offer_finished
from .caps import derived_caps
from .model import Model

MAX_BRIEF_ENTRIES = 200_000  # On a larger M, a brief run ends before HiGHS has made its first cuts.
_BRIEF_NODES = 200
_BRIEF_SECONDS = 1.0  # HiGHS counts no work within a node, so only its clock can end a long first one.
_BRIEF_SECONDS_PER_VARIABLE = 2e-3
_FIRST_RUN_SECONDS = 1.0
# HiGHS cannot pause, so it starts again with more time. In between, progress is shown and Ctrl-C is heard.
_RUN_GROWTH_FACTOR = 4.0
_GUESS_FACTOR = 10.0  # A guessed cap is this multiple of the largest entry of a typical x.
_MAX_CAP_FACTOR = 1e5  # Under a larger multiple, a switch that HiGHS takes for 0 would let a typical x pass.
_BOUND_ROUNDING = 1e-3  # of a count
_SETUP_NS_PER_ENTRY = 3000.0  # HiGHS does not look at its clock before that.
_BYTES_PER_ENTRY = 1000.0  # of M and of the switches' rows, with HiGHS's copies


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
        self._model = Model(M, problem.q, box, Box(lower, np.maximum(lower, upper)))

    def run(self, limits: dict[str, float], *, is_relaxed: bool = False) -> Any:
        """Offer what HiGHS finds, and note its bound if no cap was guessed. Return SciPy's result."""
        attempt, budget = self._attempt, self._attempt.budget
        budget.check()
        limits["time_limit"] = min(limits["time_limit"], budget.seconds_left)
        limits["node_limit"] = int(min(limits.get("node_limit", math.inf), budget.iterations_left, 2**31 - 1))
        found = self._model.solve(limits, is_relaxed=is_relaxed)
        budget.spend(min(found.get("mip_node_count") or 1, budget.iterations_left))
        if not self.guessed:
            self._note_bound(found, is_relaxed)
        if found.x is not None and not is_relaxed and found.fun < attempt.record - 0.5:
            self._offer(found.x)
        return found

    def _note_bound(self, found: Any, is_relaxed: bool) -> None:
        attempt = self._attempt
        if is_infeasible(found) and not attempt.solved:
            attempt.has_no_solution = True
        bound = (found.fun if found.success else None) if is_relaxed else found.get("mip_dual_bound")
        # A bound above a verified solution shows that HiGHS has failed on this model.
        if bound is not None and -math.inf < bound - _BOUND_ROUNDING <= attempt.record:
            attempt.fewest_possible = max(attempt.fewest_possible, math.ceil(bound - _BOUND_ROUNDING))

    def _offer(self, values: Any) -> None:
        attempt, record = self._attempt, self._attempt.record
        for x in self._model.points(values, max(attempt.budget.seconds_left, _BRIEF_SECONDS)):
            attempt.offer(found := attempt.snapped(x))
            if found.residual > EXACT and attempt.budget.seconds_left > 0:
                offer_finished(attempt, x, Knowledge.SOLVED)
            if attempt.record < record:
                return


def run_brief_program(attempt: Attempt) -> None:
    effort = max(attempt.effort, 1.0)
    seconds = _BRIEF_SECONDS + _BRIEF_SECONDS_PER_VARIABLE * attempt.problem.n
    _Program(attempt).run({"time_limit": effort * seconds, "node_limit": effort * _BRIEF_NODES})


def run_whole_program(attempt: Attempt) -> None:
    """Go on until HiGHS has finished, or its bound meets the solution in hand."""
    program, seconds, budget = _Program(attempt), _FIRST_RUN_SECONDS, attempt.budget
    if program.guessed:
        attempt.fall_short(
            f"{program.guessed} variables have no cap that follows from the problem, so the integer program "
            f"searched only up to {_GUESS_FACTOR:g} times the size of a typical x"
        )
    else:
        program.run({"time_limit": math.inf}, is_relaxed=True)
    while attempt.fewest_possible < attempt.record and not attempt.has_no_solution:
        attempt.show_bounds()
        is_last = (1 + _RUN_GROWTH_FACTOR) * seconds > budget.seconds_left
        found = program.run({"time_limit": math.inf if is_last else seconds})
        if found.status != 1:  # which is SciPy's status for a limit
            break
        seconds *= _RUN_GROWTH_FACTOR
    attempt.show_bounds()
    if attempt.fewest_possible < attempt.record and not program.guessed:
        budget.check()
        attempt.fall_short("the integer program's answer did not verify")
