"""A linear program with switches, in a form on which HiGHS's bound and its "infeasible" can be trusted.

HiGHS meets rows to 1e-7 and switches to 1e-6, and may lose a solution that lies exactly on a row. So it gets
rows that are wider by far more than that. They admit false solutions, whose switches are then excluded by
the cuts of Codato and Fischetti (2006), each with evidence that is checked here.
"""

import math
from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .._compile import Flags, Floats
from .._core.box import Box
from .highs import (
    LARGEST_INTEGER,
    has_reached_node_limit,
    is_infeasible,
    solve_integer_program,
    solve_linear_program,
)

WIDENING_SHARE = 1e-5  # of a row's largest term; ten times the tolerance of a switch
_LEAST_ENTRY_SHARE = 1e-7  # HiGHS may drop a smaller entry, so its row is widened by the entry instead.
# With a smaller entry, the presolve of SciPy 1.15's HiGHS can lose solutions even of the wide rows.
_PRESOLVED_SHARE = 1e-3
_ROUNDING_SHARE = 1e-13  # of its terms, by which a sum of rows must be violated to count as evidence
_BOUND_ROUNDING_SHARE = 1e-3  # of the least cost of a switch


class Ending(Enum):
    FINISHED = auto()
    TIME_LIMIT = auto()
    NODE_LIMIT = auto()
    FAILED = auto()


class Run(NamedTuple):
    ending: Ending
    nodes: int
    switches: Flags | None  # of the best solution, which may be a false one
    x: Floats | None


class SwitchedProgram:
    """Minimise costs's with sides.lower <= A x + B s <= sides.upper, x in a finite box, s in {0, 1}."""

    exclusions = 0
    _bound_of_highs = 0.0
    _least_doubtful_cost = math.inf  # of the switches that were excluded without evidence

    def __init__(self, A: Any, B: Any, sides: Box, box: Box, costs: Floats, may_be_on: Flags) -> None:
        sizes = np.maximum(-box.lower, box.upper)
        self._units = np.where(sizes > 0, sizes, 1.0)
        self._box, self._costs, self._may_be_on = Box(*(end / self._units for end in box)), costs, may_be_on
        A, B = sp.csr_array(A @ sp.diags_array(sizes)), sp.csr_array(B @ sp.diags_array(1.0 * may_be_on))
        largest = np.max([_row_maxima(A), *(np.where(np.isfinite(side), abs(side), 0) for side in sides)], 0)
        largest = np.where(largest > 0, largest, _row_maxima(B))
        weights = 1 / np.where(largest > 0, largest, 1.0)
        self._rows = sp.csr_array(sp.diags_array(weights) @ sp.hstack([A, B]))
        self._rows.eliminate_zeros()
        self._sides = Box(weights * sides.lower, weights * sides.upper)
        self._cost_unit = costs[costs > 0].min(initial=math.inf) if costs.any() else 1.0
        self._evidence: tuple[Flags, Flags] | None = None  # some switches, and those of which one must change

    @property
    def bound(self) -> float:
        """No true solution costs less. It is infinite if there is none."""
        return min(self._bound_of_highs, self._least_doubtful_cost)

    @property
    def is_in_doubt(self) -> bool:
        """Whether the bound is held down by switches that could neither be used nor be ruled out."""
        return self._least_doubtful_cost < self._bound_of_highs

    def cost_of(self, switches: Flags) -> float:
        return math.fsum(self._costs[switches])

    def run(self, seconds: float, nodes: float, *, is_relaxed: bool = False, is_wide: bool = True) -> Run:
        """Run HiGHS once, and note its bound. Relaxed, the switches may lie between 0 and 1.

        Rows that are not wide admit fewer false solutions, but give no bound.
        """
        n, nodes = len(self._units), int(min(nodes, LARGEST_INTEGER))
        kept = sp.csr_array(self._rows.multiply(abs(self._rows) >= _LEAST_ENTRY_SHARE))
        margin = abs(self._rows - kept).sum(axis=1) + WIDENING_SHARE * is_wide
        found = solve_integer_program(
            np.r_[np.zeros(n), self._costs / self._cost_unit],
            integrality=(np.arange(n + len(self._costs)) >= n) & (not is_relaxed),
            bounds=(np.r_[self._box.lower, 0 * self._costs], np.r_[self._box.upper, self._may_be_on]),
            constraints=(kept, self._sides.lower - margin, self._sides.upper + margin),
            options={
                "presolve": not is_wide or bool(abs(self._rows.data).min(initial=1) >= _PRESOLVED_SHARE),
                "time_limit": max(seconds, 0.0),
                "node_limit": nodes,
                "mip_rel_gap": 0.0,
            },
        )
        switches = None if found.x is None or is_relaxed else found.x[n:] > 0.5
        if is_wide:
            self._bound_of_highs = max(self._bound_of_highs, self._bound_shown_by(found, switches))
        ending = _ending_of(found)
        # SciPy gives no count of nodes until HiGHS has a solution.
        used = nodes if ending is Ending.NODE_LIMIT else min(nodes, found.get("mip_node_count") or 1)
        return Run(ending, used, switches, None if switches is None else found.x[:n] * self._units)

    def _bound_shown_by(self, found: Any, switches: Flags | None) -> float:
        if is_infeasible(found):
            return math.inf
        bound = found.fun if found.success else found.get("mip_dual_bound")
        if bound is None or not math.isfinite(bound):
            return 0.0
        cost = math.inf if switches is None else self.cost_of(switches)
        if found.success and cost <= (bound + _BOUND_ROUNDING_SHARE) * self._cost_unit:
            return cost
        bound = (bound - _BOUND_ROUNDING_SHARE) * self._cost_unit
        return math.ceil(bound) if (self._costs % 1 == 0).all() else bound

    def point_for(self, switches: Flags, seconds: float) -> Floats | None:
        """Find the x that violates the true rows least with these switches, if HiGHS can.

        The multipliers of that program add the rows up to one. If no x in the box meets that row, it is the
        evidence for `exclude`, whatever the accuracy of the multipliers.
        """
        n, (has_lower, has_upper) = len(self._units), map(np.isfinite, self._sides)
        rows = sp.vstack([self._rows[has_upper], -self._rows[has_lower]], format="csr")
        sides = np.r_[self._sides.upper[has_upper], -self._sides.lower[has_lower]]
        found = solve_linear_program(
            np.r_[np.zeros(n), np.ones(len(sides))],
            seconds,
            is_tight=True,
            A_ub=sp.hstack([rows[:, :n], -sp.eye_array(len(sides))]),
            b_ub=sides - rows[:, n:] @ switches,
            bounds=np.r_[np.transpose(self._box), np.tile([0, np.inf], (len(sides), 1))],
        )
        if not found.success:
            return None
        y = np.maximum(-found.ineqlin.marginals, 0.0)
        slopes = y @ rows
        least = slopes @ np.r_[np.where(slopes[:n] > 0, *self._box), switches]
        if least - y @ sides > _ROUNDING_SHARE * (y @ (abs(rows).sum(axis=1) + np.abs(sides))):
            self._evidence = switches, np.where(switches, slopes[n:] > 0, slopes[n:] < 0)
        return found.x[:n] * self._units

    def is_refuted(self, switches: Flags) -> bool:
        return self._evidence is not None and self._evidence[0] is switches

    def exclude(self, switches: Flags) -> None:
        """Keep HiGHS from finding these switches again."""
        self.exclusions += 1
        if self._evidence is not None and self.is_refuted(switches):
            members = self._evidence[1]
        else:
            members = self._may_be_on
            self._least_doubtful_cost = min(self._least_doubtful_cost, self.cost_of(switches))
        cut = np.r_[np.zeros(len(self._units)), members * np.where(switches, -1.0, 1.0)]
        self._rows = sp.vstack([self._rows, sp.csr_array(cut[None])], format="csr")
        least = 1.0 - np.count_nonzero(members & switches)
        self._sides = Box(np.r_[self._sides.lower, least], np.r_[self._sides.upper, np.inf])


def _row_maxima(array: Any) -> Floats:
    return abs(array).max(axis=1).toarray().ravel()


def _ending_of(found: Any) -> Ending:
    if found.success or is_infeasible(found):
        return Ending.FINISHED
    if has_reached_node_limit(found):
        return Ending.NODE_LIMIT
    return Ending.TIME_LIMIT if found.status == 1 else Ending.FAILED
