"""Newton's method for w = F(x), over the linear solver.

Each step heads for the solution of the linearised LCP (Josephy, 1979), which puts entries exactly on
their bounds. Where that fails to lower the Fischer-Burmeister merit, it takes that function's own
Newton step, and where both fail it restarts. Every trial point is projected onto the box.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from .._compile import Floats
from .._core.box import Box
from .._core.budget import Budget, OutOfBudget, OutOfTime
from .._core.lcp import EXACT
from .._core.memory import TooLarge
from .._core.problem import Problem
from .._core.trace import Log
from .._linalg.factoring import plan_factoring
from .._linalg.krylov import solve_by_products
from .._matrix.base import Matrix
from .._matrix.dense import DenseMatrix
from .._methods.evidence import falls_towards
from .._methods.merit import Merit, fischer_burmeister
from .._result import MESSAGES, Result, Status
from .run import Settings, run_route

_STARTS, _STEPS = 12, 100  # runs, and the steps of each
_SPARSE_ROUNDS = 3
_HALVINGS, _LCP_HALVINGS = 40, 12  # of a step; if it must be shorter, the linearised LCP is no guide
_SUFFICIENT = 1e-4  # Armijo's share of the expected decrease
_SLOW_PROGRESS, _SETBACKS = 0.99, 8  # so many steps in a row that keep this share of the merit end a run
_POLISH_GAIN = 0.25  # once within tol, steps go on while they lower the residual by this much
_LCP_ITERATIONS, _LCP_ITERATIONS_PER_ROW = 5000, 10  # a linearisation is not worth more
_LEAST_FACTOR = 1e-12  # of dw in the merit's linearisation
_KRYLOV_ACCURACY, _KRYLOV_PRODUCTS = 1e-6, 300
_DIFFERENCE_NOISE, _SVD_COST = 1e-6, 0.4  # of the largest singular value; nominal nanoseconds for n^3
_RESTART_DECADES = 2.0  # a restart is up to so many powers of ten nearer or farther than the start's own size


class Model(NamedTuple):
    function: Callable[[Floats], Floats]
    jacobian: Callable[[Floats, Floats], Matrix | None]  # of x and F(x); None where it is not finite
    is_by_differences: bool
    box: Box
    tol: float


class _Iterate(NamedTuple):
    x: Floats
    w: Floats
    linearised: Problem | None
    residual: float


def run_newton(model: Model, x0: Floats, w0: Floats, effort: float, budget: Budget, verbose: bool) -> Result:
    newton = _Newton(model, _Iterate(x0, w0, None, np.inf), budget, verbose)
    status, note = Status.STALLED, ""
    try:
        for start in newton.starts():
            newton.run("newton", start)
            if newton.solved:
                break
        for _ in range(
            _SPARSE_ROUNDS if effort and newton.solved and np.count_nonzero(newton.best.x) > 1 else 0
        ):
            if not newton.sparsify(effort):
                break
    except OutOfBudget as stop:
        status, note = (
            stop.status,
            f" The search for a sparser solution was cut short by {stop.status}." * newton.solved,
        )
    except (TooLarge, OutOfTime, MemoryError) as refusal:
        status, note = Status.TOO_LARGE, f" Declined: {refusal or 'memory ran out'}."
    best, status = newton.best, Status.SOLVED if newton.solved else status
    message = (
        "x was verified on F and on the problem linearised there." if newton.solved else MESSAGES[status]
    )
    result = Result(
        x=best.x,
        w=best.w,
        status=status,
        message=message + note,
        nit=budget.nit,
        residual=best.residual,
        method="newton",
    )
    result._stages = newton.log.stages
    return result


class _Newton:
    def __init__(self, model: Model, first: _Iterate, budget: Budget, verbose: bool) -> None:
        self._model, self._budget, self.log, self.best = model, budget, Log(budget, verbose), first

    @property
    def solved(self) -> bool:
        return self.best.residual <= self._model.tol

    def starts(self) -> Iterator[Floats]:
        first, rng = self.best.x, np.random.default_rng(0)
        yield first
        size = np.maximum(np.abs(first), np.abs(first).mean() or 1.0)
        for _ in range(_STARTS - 1):
            reach = size * 10 ** rng.uniform(-_RESTART_DECADES, _RESTART_DECADES)
            centre = np.clip(first * rng.integers(2), *self._model.box)
            lower, upper = (
                np.maximum(self._model.box.lower, centre - reach),
                np.minimum(self._model.box.upper, centre + reach),
            )
            yield rng.uniform(lower, upper)

    def sparsify(self, effort: float) -> bool:
        """Go on from the sparsest solution of the linearisation. Say whether that led to a sparser one."""
        nonzeros = np.count_nonzero(self.best.x)
        x, w, problem, _ = self.best
        assert problem is not None
        if self._model.is_by_differences:
            self._budget.require_time(_SVD_COST * len(x) ** 3, "the rank of the Jacobian")
            matrix = _without_noise(problem.matrix.toarray())
            problem = Problem(matrix, w - matrix.dot(x), self._model.box, _DIFFERENCE_NOISE)
        found = self._solve_linear(problem, None, effort)
        if found is not None and self._model.is_by_differences:
            found = problem.clip(
                np.where(np.abs(found) > _DIFFERENCE_NOISE * np.abs(found).max(), found, 0.0)
            )
        if found is not None and np.count_nonzero(found) < nonzeros:
            self.run("sparsify", found)
        return bool(np.count_nonzero(self.best.x) < nonzeros)

    def run(self, name: str, start: Floats) -> None:
        with self.log.stage(name, self._standing):
            self._descend(start)

    def _standing(self) -> tuple[float, int, str]:
        return self.best.residual, int(np.count_nonzero(self.best.x)), "solved" if self.solved else "unsolved"

    def _descend(self, x: Floats) -> None:
        w, previous, slow_steps, rows = self._model.function(x), np.inf, 0, None
        for _ in range(_STEPS):
            point = self._judged(x, w)
            is_polished = (
                point.residual <= self._model.tol and not EXACT < point.residual < _POLISH_GAIN * previous
            )
            if point.linearised is None or is_polished or slow_steps == _SETBACKS:
                return
            self._budget.check()
            self._budget.spend(1)
            rows, previous = _row_weights(point.linearised.matrix) if rows is None else rows, point.residual
            merit = fischer_burmeister(x, rows * w, self._model.box)
            for direction, halvings in self._directions(point.linearised, x, rows, merit):
                if (moved := self._line_search(x, direction, rows, merit, halvings)) is not None:
                    x, w, kept = moved
                    slow_steps = slow_steps + 1 if kept > _SLOW_PROGRESS else 0
                    break
            else:
                return

    def _judged(self, x: Floats, w: Floats) -> _Iterate:
        """Linearise at x, and keep the point if it is the best so far."""
        matrix = self._model.jacobian(x, w) if np.isfinite(w).all() else None
        if matrix is None:
            return _Iterate(x, w, None, np.inf)
        linearised = Problem(matrix, w - matrix.dot(x), self._model.box, self._model.tol)
        point, model = _Iterate(x, w, linearised, linearised.measure(x).residual), self._model
        if point.residual <= model.tol and not falls_towards(model.function, x, w, model.box, model.tol):
            point = point._replace(residual=1.0)
        self.best = min(point, self.best, key=self._rank)
        return point

    def _rank(self, point: _Iterate) -> tuple[float, float]:
        return int(np.count_nonzero(point.x)) if point.residual <= self._model.tol else np.inf, point.residual

    def _solve_linear(self, problem: Problem, start: Floats | None, effort: float) -> Floats | None:
        budget = Budget()
        budget.limit(
            None if effort else _LCP_ITERATIONS + _LCP_ITERATIONS_PER_ROW * problem.n,
            self._budget.seconds_left,
        )
        result = run_route(problem, start, Settings.of("auto", effort, problem.tol), budget)
        self._budget.check_time()
        return result.x if result.success else None

    def _directions(
        self, linearised: Problem, x: Floats, rows: Floats, merit: Merit
    ) -> Iterator[tuple[Floats, int]]:
        """Points to head for, best first, and how often the way there may be halved."""
        if (target := self._solve_linear(linearised, x.copy(), 0.0)) is not None:
            yield target, _LCP_HALVINGS
        matrix, factors = linearised.matrix, np.maximum(merit.by_w, _LEAST_FACTOR)
        shift, b = merit.by_x / factors, -merit.values / factors
        if not matrix.has_entries:
            step = solve_by_products(
                lambda v: merit.by_x * v + merit.by_w * rows * matrix.dot(v),
                -merit.values,
                False,
                _KRYLOV_ACCURACY,
                _KRYLOV_PRODUCTS,
            )
            yield x + step, _HALVINGS
            return
        try:
            plan = plan_factoring(matrix.scaled(rows, np.ones(len(x))), self._budget)
            if (solve := plan.factor(shift + plan.regularisation, self._budget)) is not None:
                yield x + solve(b), _HALVINGS
        except (TooLarge, OutOfTime):
            pass  # the gradient needs no factorisation
        gradient = merit.by_x * merit.values + matrix.dot(rows * merit.by_w * merit.values, transposed=True)
        yield x - gradient * (merit.values @ merit.values) / (gradient @ gradient), _HALVINGS

    def _line_search(
        self, x: Floats, target: Floats, rows: Floats, merit: Merit, halvings: int
    ) -> tuple[Floats, Floats, float] | None:
        """The first point that lowers the merit enough, F there, and the share of the merit that it keeps."""
        size, length = np.linalg.norm(merit.values), 1.0
        for _ in range(halvings if np.isfinite(target).all() else 0):
            self._budget.check_time()
            trial = np.clip(target if length == 1 else x + length * (target - x), *self._model.box)
            w = self._model.function(trial)
            if np.isfinite(w).all():
                kept = np.linalg.norm(fischer_burmeister(trial, rows * w, self._model.box).values) / size
                if kept <= 1 - _SUFFICIENT * length:
                    return trial, w, float(kept)
            length /= 2
        return None


def _without_noise(jacobian: Floats) -> Matrix:
    """Differences have half the digits, and their errors would hide that the rank is low."""
    rows = np.abs(jacobian).max(axis=1, keepdims=True)
    scaled = jacobian / np.where(rows > 0, rows, 1.0)
    columns = np.abs(scaled).max(axis=0)
    left, values, right = np.linalg.svd(scaled / np.where(columns > 0, columns, 1.0))
    kept = values > _DIFFERENCE_NOISE * values[0]
    return DenseMatrix(
        jacobian if kept.all() else rows * (left[:, kept] * values[kept]) @ right[kept] * columns
    )


def _row_weights(matrix: Matrix) -> Floats:
    """They give w the units of x."""
    sizes = matrix.abs_dot(np.ones(matrix.n)) if matrix.has_entries else matrix.diagonal
    return 1 / np.where(sizes > 0, sizes, sizes.max() or 1.0)
