"""Points of an LCP whose violation in each row is within that row's noise."""

import numpy as np
import scipy.linalg

from ..._compile import Floats, Indices
from ..._core.attempt import Attempt
from ..._core.box import box_of
from ..._core.problem import Candidate
from ..._methods.support_system import ProductSystem, SupportSystem
from ..fitting.fitter import Fitter
from ..fitting.rectangular import DenseColumns
from ..fitting.slacks import best_length
from ..steps.pruning import elimination_order, most_dropped

_AIM = 0.999  # The steps aim at this share of the noise, so that a finite number of them ends inside it.
_LEAST_NOISE = 1e-10  # A row that is given as exact gets this share of its scale.
_MAX_NEWTON_STEPS = 100
_STALLED = 0.999  # A step that keeps this share of the squared excess is the last.
_DENSE_COST = 1e9  # The support's columns are copied if the rows times their number squared is at most this.
_MAX_REFIT_PRODUCTS = 600  # on an operator
_NEARLY_TIGHT_NOISES = 30.0  # A row within this multiple of its noise may be tight for the true q.


class NoisyRows:
    def __init__(self, attempt: Attempt, noise: Floats) -> None:
        self._attempt, self._problem, self.noise = attempt, attempt.problem, noise

    def verified(self, x: Floats) -> Candidate:
        """Measure x with the q within the noise that suits it best."""
        problem, found = self._problem, self._problem.measure(x)
        shift = np.sign(found.w) * np.minimum(problem.violations(found), self.noise)
        if not np.isfinite(shift).all():
            return found
        return found._replace(residual=problem.with_q(problem.given_q - shift).measure(x).residual)

    def widths(self, found: Candidate) -> Floats:
        return np.maximum(self.noise, _LEAST_NOISE * found.scale)

    def nearly_tight(self, found: Candidate) -> Indices:
        problem = self._problem
        widths, rows = self.widths(found), self._attempt.quick_scaling.rows
        widths = np.maximum(widths, np.median(rows * widths) / rows)  # x passes on the noise of other rows
        is_near = (np.abs(found.w) <= _NEARLY_TIGHT_NOISES * widths) | (problem.violations(found) > 0)
        return np.flatnonzero((is_near | problem.is_inner(found.x)) & (problem.lower < problem.upper))

    def refitted(self, x: Floats) -> Floats | None:
        """A point within the noise that has no other nonzeros than x, if one is found."""
        problem, members = self._problem, np.flatnonzero(self._problem.is_inner(x))
        self._attempt.budget.check()
        self._attempt.budget.spend(1)
        if (rows := self._copyable_rows(members)) is None:
            x = self._solved_on(members, x)
        elif len(members):
            x = self._least_excess(rows, members, x.copy())
        found = problem.measure(x)
        return x if (problem.violations(found) <= self.widths(found)).all() else None

    def _copyable_rows(self, members: Indices) -> Indices | None:
        matrix = self._problem.matrix
        rows = matrix.rows_touched_by(members) if matrix.has_entries else None
        return rows if rows is not None and len(rows) * len(members) ** 2 <= _DENSE_COST else None

    def _solved_on(self, members: Indices, x: Floats) -> Floats:
        problem, point = self._problem, self._problem.measure(x).point
        arguments = problem, self._attempt.quick_scaling, self._attempt.budget
        system = (
            SupportSystem(*arguments)
            if problem.matrix.has_entries
            else ProductSystem(*arguments, _MAX_REFIT_PRODUCTS)
        )
        system.step(point, members.astype(np.uint64))
        return problem.clip(point.x)

    def _least_excess(self, rows: Indices, members: Indices, x: Floats) -> Floats:
        """Newton's method on the sum of squares of what the rows exceed their noise by (Han, 1980).

        A plain least-squares fit often leaves a row outside, although some point on the support does not.
        """
        problem, found = self._problem, self._problem.measure(x)
        widths, (lower, upper) = self.widths(found)[rows], (problem.lower[rows], problem.upper[rows])
        block = problem.matrix.block(rows, members) / widths[:, None]
        lengths, w, previous = np.linalg.norm(block, axis=0), found.w[rows] / widths, np.inf
        block /= (lengths := np.where(lengths > 0, lengths, 1.0))
        for _ in range(_MAX_NEWTON_STEPS):
            self._attempt.budget.check_time()
            low, high = np.where(x[rows] < upper, -_AIM, -np.inf), np.where(x[rows] > lower, _AIM, np.inf)
            excess, is_free = w - np.clip(w, low, high), problem.is_inner(x)[members]
            is_improving = is_free.any() and excess @ excess < _STALLED * previous
            if np.abs(excess).max() <= 1 - _AIM or not is_improving:
                break
            step, previous = np.zeros(len(members)), float(excess @ excess)
            system = block[excess != 0][:, is_free]
            step[is_free] = scipy.linalg.lstsq(
                system, -excess[excess != 0], lapack_driver="gelsy", check_finite=False
            )[0]
            moved = x[members] + best_length(w, block @ step, low, high) * step / lengths
            moved = np.clip(moved, problem.lower[members], problem.upper[members])
            if not problem.is_inner(_with(x, members, moved))[members][is_free].all():
                previous = np.inf  # the rows' limits have changed
            w, x[members] = w + block @ (lengths * (moved - x[members])), moved
        return x

    def pruned(self, x: Floats) -> Floats:
        """Drop nonzeros of a point within the noise for as long as it stays so."""

        def without(dropped: Indices) -> Floats | None:
            return self.refitted(_with(x, dropped, 0.0))

        while (sparser := most_dropped(self._elimination_order(x), without)) is not None:
            x = sparser
        return x

    def _elimination_order(self, x: Floats) -> Indices:
        problem, support, found = self._problem, np.flatnonzero(x), self._problem.measure(x)
        if not len(support) or (rows := self._copyable_rows(support)) is None:
            is_counted = True if self._attempt.costs is None else self._attempt.costs[support] > 0
            support = support[(problem.origin.x[support] == 0) & is_counted]
            sizes = np.abs(x * problem.lcp.row_sizes) / self.widths(found)
            return support[np.argsort(sizes[support], kind="stable")]
        rows = np.intersect1d(rows, np.union1d(self.nearly_tight(found), support))
        block = DenseColumns(problem.matrix.block(rows, support) / self.widths(found)[rows, None])
        costs, box = self._attempt.costs, box_of(problem.lcp.box, support)
        fitter = Fitter(
            block,
            block.dot(x[support]),
            box,
            self._attempt.budget,
            None,
            None if costs is None else costs[support],
        )
        return support[elimination_order(fitter, x[support])]


def _with(x: Floats, members: Indices, values: Floats | float) -> Floats:
    x = x.copy()
    x[members] = values
    return x
