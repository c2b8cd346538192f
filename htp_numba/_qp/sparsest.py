"""The minimiser with the fewest nonzeros in x.

All minimisers have the same P x, and go with the same multipliers. So they are the points of a polyhedron.
"""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from .._compile import Floats
from .._core.box import Box
from .._core.budget import Budget
from .._core.lcp import TIGHT
from .._core.problem import Candidate, Problem
from .._sparsify.fitting.fitter import Fit, Fitter
from .._sparsify.fitting.rectangular import rectangular
from .._sparsify.steps.pruning import pruned_within
from .._sparsify.steps.reweighting import reweighted_points
from .._sparsify.steps.runs import search_within
from .program import Program
from .solving import solve_checked

_ADDED_ROUNDS = 3  # Inequalities that a sparse fit violates become equations, at most so many times.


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
        yield from self._by_reweighting(effort, budget)

    def _by_htp(self, effort: float, budget: Budget) -> Iterator[Floats]:
        is_equation = self._is_equation.copy()
        for _ in range(_ADDED_ROUNDS):
            rows = sp.csc_array(self._rows[is_equation])
            fitter = Fitter(rectangular(rows), self._sides[is_equation], self._box, budget)
            if (fit := _sparse_exact_fit(fitter, effort)) is None:
                return
            excess = self._rows @ fit.x - self._sides - TIGHT * (abs(self._rows) @ np.abs(fit.x))
            is_violated = (excess > 0) & ~is_equation
            if not is_violated.any():
                yield fit.x
                return
            is_equation |= is_violated

    def _by_reweighting(self, effort: float, budget: Budget) -> Iterator[Floats]:
        """Solve linear programs in the positive and the negative parts of x."""
        (lower, upper), n, size = self._box, len(self._x), np.abs(self._x).max() or 1.0
        both = sp.hstack([self._rows, -self._rows], format="csr")
        sides, is_equation = self._sides / size, self._is_equation
        constraints = {
            "A_ub": both[~is_equation],
            "b_ub": sides[~is_equation],
            "A_eq": both[is_equation],
            "b_eq": sides[is_equation],
            "bounds": np.maximum(np.c_[np.r_[lower, -upper], np.r_[upper, -lower]], 0) / size,
        }
        for parts in reweighted_points(constraints, np.tile(np.arange(n), 2), np.ones(n), effort, budget):
            yield np.clip(size * (parts[:n] - parts[n:]), lower, upper)


def _sparse_exact_fit(fitter: Fitter, effort: float) -> Fit | None:
    if fitter.origin.misfit <= fitter.rounding(fitter.origin):
        return fitter.origin
    fits: list[Fit] = []

    def improve(fit: Fit) -> Fit:
        fits.append(pruned_within(fitter, fit, 0.0))
        return min(fits, key=lambda each: each.nonzeros)

    search_within(fitter, 0.0, effort, fitter.origin, improve)
    return min(fits, key=lambda each: each.nonzeros, default=None)
