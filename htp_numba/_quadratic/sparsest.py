"""The minimiser with the fewest nonzeros in x.

All minimisers have the same P x, and go with the same multipliers. So they are the points of a polyhedron.
"""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from .._compile import Floats, off_the_clock
from .._core.box import Box
from .._core.budget import Budget
from .._core.lcp import TIGHT
from .._core.problem import Candidate, Problem
from .._driver.least_squares import run_fit
from .._driver.settings import Settings
from .._matrix.rectangular import DENSE_ENTRIES, Rectangular
from .._sparsify.fitting.subset import Fitter
from .program import Program
from .solving import solve_checked

_REWEIGHTINGS, _SMALLEST_WEIGHED = 4, 0.1  # rounds, and the share of the mean entry that is added to each
_ADDED_ROUNDS = 3  # in which inequalities that a sparse fit violates become equations
_LP_SECONDS = 60.0


def sparser_minimisers(
    program: Program, problem: Problem, best: Candidate, effort: float, budget: Budget
) -> Iterator[Candidate]:
    """Yield minimisers, each verified and sparser than the one before."""
    n, multipliers = len(program.q), best.x[len(program.q) :]
    record = np.count_nonzero(best.x[:n])
    for x in _Face(program, problem, best).sparse_points(effort, budget):
        if np.count_nonzero(x) >= record:
            continue
        found = problem.measure(np.r_[x, multipliers])
        if not problem.is_solved_by(found):
            lb, ub = (np.where(x == 0, 0.0, bound[:n]) for bound in (problem.lower, problem.upper))
            x = solve_checked(program._replace(lb=lb, ub=ub), problem.tol, budget)[0].x[:n]
            found = problem.measure(np.r_[x, multipliers])
        if problem.is_solved_by(found):
            record = np.count_nonzero(x)
            yield found


class _Face:
    """rows x <= sides, with equality where `is_equation`, within a box."""

    def __init__(self, program: Program, problem: Problem, best: Candidate) -> None:
        n, lower, upper = len(program.q), problem.lower, problem.upper
        self._x = x = best.x[:n]
        is_held = np.abs(best.w[:n]) > TIGHT * best.scale[:n]
        self._box = Box(np.where(is_held, x, lower[:n]), np.where(is_held, x, upper[:n]))
        signs = np.where(upper[n:] > 0, 1.0, np.where(lower[n:] < 0, -1.0, 0.0))
        rows = sp.vstack([program.P.to_scipy(), sp.diags_array(signs) @ program.constraints()], format="csr")
        is_equation = np.r_[np.ones(n, bool), (best.x[n:] != 0) | (np.isinf(lower[n:]) & np.isinf(upper[n:]))]
        sides = np.where(is_equation, rows @ x, np.r_[x, signs * problem.given_q[n:]])
        lengths = abs(rows).sum(axis=1)
        kept = np.flatnonzero(lengths)
        self._rows = sp.csr_array(sp.diags_array(1 / lengths[kept]) @ rows[kept])
        self._sides, self._is_equation = sides[kept] / lengths[kept], is_equation[kept]

    def sparse_points(self, effort: float, budget: Budget) -> Iterator[Floats]:
        if self._is_equation.any():
            yield from self._by_htp(effort, budget)
        yield from self._by_reweighting(budget)

    def _by_htp(self, effort: float, budget: Budget) -> Iterator[Floats]:
        is_equation = self._is_equation.copy()
        for _ in range(_ADDED_ROUNDS):
            rows = sp.csc_array(self._rows[is_equation])
            rows = rows.toarray() if rows.shape[0] * rows.shape[1] <= DENSE_ENTRIES else rows
            fitter = Fitter(Rectangular(rows), self._sides[is_equation], self._box, budget)
            fit = run_fit(fitter, 0.0, None, Settings.of("auto", effort, TIGHT))
            excess = self._rows @ fit.x - self._sides - TIGHT * (abs(self._rows) @ np.abs(fit.x))
            is_violated = (excess > 0) & ~is_equation
            if fit.success and not is_violated.any():
                yield fit.x
            if not (fit.success and is_violated.any()):
                return
            is_equation |= is_violated

    def _by_reweighting(self, budget: Budget) -> Iterator[Floats]:
        """Linear programs in the positive and negative parts of x (Candes, Wakin and Boyd, 2008)."""
        with off_the_clock():
            from scipy.optimize import linprog

        (lower, upper), n, size = self._box, len(self._x), np.abs(self._x).max() or 1.0
        both = sp.hstack([self._rows, -self._rows], format="csr")
        sides, is_equation = self._sides / size, self._is_equation
        limits = np.maximum(np.c_[np.r_[lower, -upper], np.r_[upper, -lower]], 0) / size
        weights = np.ones(n)
        for _ in range(_REWEIGHTINGS):
            budget.check_time()
            found = linprog(
                np.tile(weights, 2),
                *(part for rows in (~is_equation, is_equation) for part in (both[rows], sides[rows])),
                bounds=limits,
                options={"time_limit": min(_LP_SECONDS, budget.seconds_left)},
            )
            if not found.success:
                return
            x = found.x[:n] - found.x[n:]
            x[np.abs(x) <= TIGHT * np.abs(x).max()] = 0.0
            yield np.clip(size * x, lower, upper)
            if not x.any():
                return
            weights = 1 / (np.abs(x) + _SMALLEST_WEIGHED * np.abs(x[x != 0]).mean())
