"""The runs of Newton's method for w = F(x): several kinds from x0, restarts, and those for a sparser x."""

from collections.abc import Iterator
from functools import partial
from itertools import cycle

import numpy as np

from .._compile import Floats
from .._core.box import violation
from .._core.budget import Budget
from .._core.evidence import falls_towards
from .._core.keeper import Keeper
from .._core.problem import Problem
from .._core.stages import run_call, run_stage
from .._core.trace import Log
from .._driver.report import report
from .._matrix.base import Matrix
from .._matrix.dense import DenseMatrix
from .._result import Result
from .descent import Descent, Iterate, LineSearch
from .directions import solve_linear
from .failure import explain
from .interior import interior_start, suits_interior_point
from .model import Model
from .thresholding import spans_no_other_column, sparse_points, suits_thresholding

# Full steps solve most models in the fewest calls. The other kinds of run solve some that they do not.
_FULL_STEPS, _NONMONOTONE = LineSearch(15, 10, 20.0), LineSearch(0, 10, 1.0)
_DAMPED, _MONOTONE = LineSearch(0, 1, 1.0, is_damped=True), LineSearch(0, 1, 1.0)
_KINDS = (_FULL_STEPS, _MONOTONE, _NONMONOTONE, _DAMPED)  # The runs take these kinds in turn.
_RANDOM_RESTARTS = 11
_ROUNDING = 1e-14  # F is zero but for rounding below this share of its row's terms.
_MAX_SPARSIFYING_ROUNDS = 3
# Differences cannot tell a singular value below this share of the largest from zero.
_DIFFERENCE_ERROR = 1e-6
_SVD_NS_PER_FLOP = 0.4  # The flops are n^3.
_RESTART_DECADES = 2.0  # by which a restart may be nearer or farther than the start's own size
_VERIFIED = "x was verified on F and on the problem linearised there."


def run_newton(model: Model, x0: Floats, w0: Floats, effort: float, budget: Budget, verbose: bool) -> Result:
    newton = _Newton(model, x0, w0, budget, Log(budget, verbose))
    if len(x0):
        run_call(newton, partial(newton.run_stages, effort))
    else:
        newton.offer(Iterate(x0, w0, None, 0.0))
    result = report(newton, newton.best.w, _VERIFIED)
    if not result.success:
        checked = model if budget.seconds_left > 0 else model._replace(is_by_differences=True)
        reasons = explain(checked, newton.best, newton.first, newton.descent.was_infeasible)
        result.message = f"{result.message} {reasons}".strip()
    return result


class _Newton(Keeper[Iterate]):
    _first_scale: Floats | None = None
    _is_partly_linearised = False  # at the best point

    def __init__(self, model: Model, x0: Floats, w0: Floats, budget: Budget, log: Log) -> None:
        super().__init__(Iterate(x0, w0, None, np.inf), model.tol, budget, log, "newton")
        self._model, self.first, self.descent = model, self.best, Descent(model, self._judged, budget)

    def run_stages(self, effort: float) -> None:
        if suits_thresholding(self._model, len(self.first.x)):
            run_stage(self, "htp", self._threshold, "htp")
        if not self.solved:
            self.running = "newton"
            self._find()
        if effort and self.solved and not (self._is_partly_linearised and self._is_settled(effort)):
            for _ in range(_MAX_SPARSIFYING_ROUNDS):
                if self.nonzeros <= 1 or not self._sparsify(effort):
                    break

    def _threshold(self) -> None:
        self.budget.check()
        for x, w in sparse_points(self._model, *self.first[:2], self.budget):
            linearised = self._model.linearised_on_support(x, w)
            if linearised is not None and self.is_solution(point := self._verified(linearised, x, w)):
                self._is_partly_linearised = self.offer(point)
                return
            self._first_scale = None  # which is that of x0

    def _is_settled(self, effort: float) -> bool:
        """Whether a whole Jacobian would be wasted on HTP's solution. If it would not, make it."""
        (x, w, problem, residual), model = self.best, self._model
        assert problem is not None
        tight = np.flatnonzero(np.abs(w) <= _DIFFERENCE_ERROR * problem.measure(x).scale)
        known = problem.matrix.block(np.arange(len(x)), np.flatnonzero(problem.is_inner(x)))
        if self.nonzeros <= 1 or (effort <= 1 and spans_no_other_column(model, x, w, tight, known)):
            return True
        if (whole := model.linearised(x, w)) is not None:
            self.best = Iterate(x, w, whole, residual)
        return whole is None

    def _find(self) -> None:
        x0, _, linearised, _ = self.first = self._judged(*self.first[:2])
        if linearised is not None and not self.solved and suits_interior_point(linearised):
            found = run_stage(
                self, "interior_point", partial(interior_start, self._model, linearised, x0, self.budget)
            )
            if isinstance(found, np.ndarray):
                self._run("newton", found, _NONMONOTONE)
        for start, line_search in zip(self._starts(), cycle(_KINDS)):
            if self.solved and any(stage.name == "newton" for stage in self.log.stages):
                break
            self._run("newton", start, line_search)

    def _starts(self) -> Iterator[Floats]:
        first, rng = self.first.x, np.random.default_rng(0)
        yield from (first,) * len(_KINDS)
        size = np.maximum(np.abs(first), np.abs(first).mean() or 1.0)
        for _ in range(_RANDOM_RESTARTS):
            reach = size * 10 ** rng.uniform(-_RESTART_DECADES, _RESTART_DECADES)
            centre = np.clip(first * rng.integers(2), *self._model.box)
            lower = np.maximum(self._model.box.lower, centre - reach)
            upper = np.minimum(self._model.box.upper, centre + reach)
            yield rng.uniform(lower, upper)

    def _sparsify(self, effort: float) -> bool:
        """Go on from the sparsest solution of the linearisation. Say whether that led to a sparser one."""
        (x, w, problem, _), nonzeros, error = self.best, np.count_nonzero(self.best.x), 0.0
        assert problem is not None
        if self._model.is_by_differences and problem.matrix.sparse is None:
            self.budget.require_time(_SVD_NS_PER_FLOP * len(x) ** 3, "the rank of the Jacobian")
            matrix, error = _without_difference_errors(problem.matrix.toarray()), _DIFFERENCE_ERROR
            problem = Problem(matrix, w - matrix.dot(x), self._model.box, error)
        found = solve_linear(problem, None if problem.is_small else x.copy(), effort, self.budget)
        start = problem.clip(np.where(np.abs(found.x) > error * np.abs(found.x).max(), found.x, 0.0))
        if found.success and np.count_nonzero(start) < nonzeros:
            self._run("sparsify", start, _MONOTONE)
        return bool(np.count_nonzero(self.best.x) < nonzeros)

    def _run(self, name: str, start: Floats, line_search: LineSearch) -> None:
        def descend() -> None:
            w = self.first.w if start is self.first.x else self._model.function(start)
            self.descent.run(start, w, line_search)

        run_stage(self, name, descend, "newton" if name == "newton" else None)

    def _judged(self, x: Floats, w: Floats) -> Iterate:
        """Linearise at x, and keep the point if it is the best so far."""
        model = self._model
        if x is self.first.x and self.first.linearised is not None:
            return self.first
        if (linearised := model.linearised(x, w)) is None:
            return Iterate(x, w, None, np.inf)
        self.offer(point := self._verified(linearised, x, w))
        return point

    def _verified(self, linearised: Problem, x: Floats, w: Floats) -> Iterate:
        point, model = Iterate(x, w, linearised, self._residual(linearised, x, w)), self._model
        if point.residual <= model.tol and not falls_towards(model.function, x, w, model.box, model.tol):
            return point._replace(residual=1.0)
        return point

    def _residual(self, linearised: Problem, x: Floats, w: Floats) -> float:
        """The residual of the linearisation, which distrusts an x along a null vector of the Jacobian.

        But prices without a numeraire are such an x. They pass if F is zero to rounding, and has also fallen
        to tol of the size that its terms had at the start, so that x cannot have got there by growing.
        """
        found = linearised.measure(x)
        if self._first_scale is None:
            self._first_scale = found.scale
        misses = violation(x, w, *self._model.box)
        is_met = misses <= np.minimum(_ROUNDING * found.scale, self._model.tol * self._first_scale)
        return (
            min(found.residual, float((misses / found.scale).max(initial=0)))
            if is_met.all()
            else found.residual
        )


def _without_difference_errors(jacobian: Floats) -> Matrix:
    """Differences have half the digits, and their errors would hide that the rank is low."""
    rows = np.abs(jacobian).max(axis=1, keepdims=True)
    scaled = jacobian / np.where(rows > 0, rows, 1.0)
    columns = np.abs(scaled).max(axis=0)
    left, values, right = np.linalg.svd(scaled / np.where(columns > 0, columns, 1.0))
    kept = values > _DIFFERENCE_ERROR * values[0]
    return DenseMatrix(
        jacobian if kept.all() else rows * (left[:, kept] * values[kept]) @ right[kept] * columns
    )
