"""The integer program of one part of a polyhedron, with caps that follow from the part itself."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._compile import Floats, solving_time
from ..._core.box import Box
from ..._core.budget import Budget
from ..._core.keeper import Keeper
from ..._core.lcp import SAME_COST, TIGHT
from ..._linalg.highs import solve_linear_program
from ..._linalg.switched_program import SwitchedProgram
from ..._methods.integer_program.runs import GUESS_FACTOR, MAX_CAP_FACTOR, require_room, runs_of, why_open
from ..polyhedra import Region

_CAP_MARGIN_SHARE = 1e-3  # of a cap and of a typical x; HiGHS's optimum is far more accurate than that
_LOOSE_CAP_FACTOR = 2.0  # A cap gets a program of its own if no point so far has come this near to it.
_CAPS_TIME_SHARE = 0.25


def prove_by_program(
    region: Region, offer: Callable[[Floats], bool], keeper: Keeper[Any], known: float
) -> Iterator[float]:
    """Offer cheaper points, and yield a bound on the cost after each run. `known` is the bound so far."""
    costs, budget = region.points.costs[: region.variables], keeper.budget

    def record() -> float:
        return float(costs @ (region.x != 0))

    if known >= (1 - SAME_COST) * record():
        return
    require_room(region.matrix.nnz + 4 * region.variables, budget)
    rows, sides = region.matrix @ sp.diags_array(region.units), _sides(region)
    box, x = Box(*(end / region.units for end in region.box)), region.x / region.units
    caps, guessed = _caps(rows, sides, box, x, costs > 0, budget)
    program, counted = _program(rows, sides, caps, costs), np.flatnonzero(costs)
    for run in runs_of(program, budget, is_bounded=not guessed):
        if run.switches is not None and program.cost_of(run.switches) < (1 - SAME_COST) * record():
            exact = program.point_for(run.switches, budget.seconds_left)
            point = run.x if exact is None else exact
            assert point is not None
            point[counted[~run.switches]] = 0.0
            point[np.abs(point) < TIGHT * np.abs(point).max()] = 0.0
            if program.is_refuted(run.switches) or not offer(region.unscaled(point)):
                program.exclude(run.switches)
        # A bound above a verified point shows that HiGHS has failed on this model.
        is_sound = not guessed and program.bound <= (1 + SAME_COST) * record()
        yield (bound := max(known, program.bound if is_sound else 0.0))
        if bound >= (1 - SAME_COST) * record():
            return
    keeper.fall_short(why_open(program, guessed))


def _sides(region: Region) -> Box:
    (_, y, lower, upper, _, k), values = region.points, region.matrix @ region.x
    sides = Box(values.copy(), values.copy())
    sides.lower[region.slack_rows] += lower[k:] - y[k:]
    sides.upper[region.slack_rows] += upper[k:] - y[k:]
    return sides


def _program(rows: Any, sides: Box, caps: Box, costs: Floats) -> SwitchedProgram:
    counted = np.flatnonzero(costs)
    picks, zeros = sp.eye_array(len(costs), format="csr")[counted], np.zeros(len(counted))
    highest, lowest = np.maximum(caps.upper[counted], 0), np.minimum(caps.lower[counted], 0)
    switches = sp.vstack(
        [sp.csr_array((rows.shape[0], len(counted))), sp.diags_array(-highest), sp.diags_array(-lowest)]
    )
    all_sides = Box(np.r_[sides.lower, zeros - np.inf, zeros], np.r_[sides.upper, zeros, zeros + np.inf])
    return SwitchedProgram(
        sp.vstack([rows, picks, picks]), switches, all_sides, caps, costs[counted], zeros == 0
    )


def _caps(rows: Any, sides: Box, box: Box, x: Floats, is_counted: Any, budget: Budget) -> tuple[Box, int]:
    """Limit each variable on the polyhedron by linear programs. Also count the guessed caps."""
    typical, deadline = np.abs(x).max(), solving_time() + _CAPS_TIME_SHARE * budget.seconds_left
    is_equation, (has_lower, has_upper) = sides.lower == sides.upper, map(np.isfinite, sides)
    has_lower, has_upper = has_lower & ~is_equation, has_upper & ~is_equation
    constraints = {
        "A_eq": rows[is_equation],
        "b_eq": sides.lower[is_equation] / typical,
        "A_ub": sp.vstack([rows[has_upper], -rows[has_lower]]),
        "b_ub": np.r_[sides.upper[has_upper], -sides.lower[has_lower]] / typical,
        "bounds": np.transpose(box) / typical,
    }
    # Row 0 is for -x and row 1 for x, so that both are limited from above.
    caps, seen = np.array([-box.lower, box.upper]), np.array([-x, x])

    def largest(weights: Floats) -> float:
        budget.check()
        found = solve_linear_program(-weights, budget.seconds_left, **constraints)
        if not found.success:
            return math.inf
        np.maximum(seen, typical * np.array([-found.x, found.x]), out=seen)
        return -found.fun * typical + _CAP_MARGIN_SHARE * typical * (abs(found.fun) + _CAP_MARGIN_SHARE)

    # Where the other end is finite, one program for the sum of the distances from there limits them all.
    is_far = caps > MAX_CAP_FACTOR * typical
    is_summed = (is_far | is_counted & (caps > _LOOSE_CAP_FACTOR * np.abs(seen))) & ~is_far[::-1]
    is_summed[0] &= ~is_summed[1]
    if is_summed.any():
        distance = largest(is_summed[1] - 1.0 * is_summed[0]) + caps[::-1][is_summed].sum()
        caps[is_summed] = np.minimum(caps, distance - caps[::-1])[is_summed]
    for is_far_first in True, False:
        for side, j in np.argwhere(
            caps > MAX_CAP_FACTOR * typical if is_far_first else is_counted & (caps > 0)
        ):
            if caps[side, j] > _LOOSE_CAP_FACTOR * max(seen[side, j], 0) and solving_time() < deadline:
                caps[side, j] = min(caps[side, j], largest(np.eye(1, len(x), j)[0] * (2 * side - 1)))
                if is_far_first and caps[side, j] > MAX_CAP_FACTOR * typical:
                    break  # one guess is enough to rule out a proof
    is_far = caps > MAX_CAP_FACTOR * typical
    caps[is_far] = GUESS_FACTOR * typical
    return Box(np.minimum(-caps[0], x), np.maximum(caps[1], x)), int(is_far.any(axis=0).sum())
