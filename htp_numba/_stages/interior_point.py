"""Mehrotra's predictor-corrector method, for M that is monotone in some units.

Wright, "Primal-Dual Interior-Point Methods", 1997, chapters 8 and 10.
"""

import numpy as np

from .._kernels.jit import Floats
from .._matrices import Matrix
from .attempt import Attempt
from .factoring import Plan, plan_factoring, refine, require_room_for_copies
from .finish import offer_finished
from .infeasibility import try_certificate

_MAX_ITERATIONS = 200
_PATIENCE = 12
_ROUNDING = 1e-14


def run_interior_point(attempt: Attempt) -> None:
    problem, scaling = attempt.serial_problem, attempt.scaling
    require_room_for_copies(problem.matrix, problem.matrix.n)
    matrix, q = problem.matrix.scaled(*scaling), scaling.rows * problem.q
    plan = plan_factoring(matrix)
    x, w = _start(attempt, matrix, q)
    _follow(attempt, matrix, q, plan, x, w)
    if not attempt.decided:  # a start that is small beside the solution jams
        _follow(attempt, matrix, q, plan, np.full(len(q), 1e4), np.maximum(1e4, np.abs(q)))


def _start(attempt: Attempt, matrix: Matrix, q: Floats) -> tuple[Floats, Floats]:
    """The best point so far, pushed well inside the orthant."""
    x = attempt.best.x / attempt.scaling.units
    margin = max(1.0, float(x.mean()))
    return x + margin, np.maximum(matrix.dot(x) + q, 0.0) + margin


def _follow(attempt: Attempt, matrix: Matrix, q: Floats, plan: Plan, x: Floats, w: Floats) -> None:
    budget, scaling = attempt.budget, attempt.scaling
    least, setbacks = np.inf, 0
    next_finish, next_certificate, tried = 1e-8, 1e4 * x.max(), np.zeros(len(q), bool)
    for _ in range(_MAX_ITERATIONS):
        budget.check()
        budget.spend(1)
        stepped = _step(matrix, q, plan, x, w)
        if stepped is None:
            break
        # Whichever of x_i and w_i falls faster is the one that tends to zero.
        rising = stepped[0] / x > stepped[1] / w
        x, w = stepped
        gap = x @ w / len(q) / max(1.0, x.mean())
        error = max(gap, np.abs(_infeasibility(matrix, q, x, w)).max() / max(1.0, 1e-6 * x.max()))
        if error < 1e-8:  # as feasible as it gets, but the gap goes on telling x from w
            error = gap
        least, setbacks = (error, 0) if error < 0.9 * least else (least, setbacks + 1)
        if error < next_finish or (setbacks == _PATIENCE and error < 1e-3):
            next_finish = 0.03 * error
            for support in rising, x > w:
                if (support != tried).any() and offer_finished(attempt, support * x, "interior_point"):
                    return
                tried = support
        if x.max() > next_certificate:
            next_certificate = 100 * x.max()
            if try_certificate(attempt, scaling, x):
                return
        if setbacks == _PATIENCE or gap < 1e-40 or x.max() > 1e30:
            break
    attempt.offer(attempt.serial_problem.measure(np.where(x > w, x * scaling.units, 0.0)), "interior_point")
    if not attempt.solved:
        try_certificate(attempt, scaling, x)


def _infeasibility(matrix: Matrix, q: Floats, x: Floats, w: Floats) -> Floats:
    """M x + q - w without its rounding error. Where there is no interior, chasing that blocks every step."""
    miss = matrix.dot(x) + q - w
    if np.abs(miss).max() < 1e-9 * x.max():
        miss[np.abs(miss) < _ROUNDING * (matrix.abs_dot(x) + np.abs(q))] = 0.0
    return miss


def _step(matrix: Matrix, q: Floats, plan: Plan, x: Floats, w: Floats) -> tuple[Floats, Floats] | None:
    shift = w / x
    solve = plan.factor(shift + plan.regularisation)
    if solve is None:
        return None
    infeasibility, gap = _infeasibility(matrix, q, x, w), float(x @ w)

    def direction(target: Floats) -> tuple[Floats, Floats, float]:
        """The Newton step that changes each x_i w_i by `target`, and how far it stays in the orthant."""
        dx = refine(matrix, shift, solve, target / x - infeasibility, np.zeros(len(x)), 3)
        dw = (target - w * dx) / x
        return dx, dw, 1 / max(1e-30, -(dx / x).min(), -(dw / w).min())

    dx, dw, reach = direction(-x * w)
    length = min(1.0, reach)
    centring = min(1.0, float(((x + length * dx) @ (w + length * dw) / gap) ** 3))
    target = centring * gap / len(x) - x * w
    dx, dw, reach = direction(target - dx * dw)
    if reach < 0.1:  # the second-order term misleads when the predictor is short
        plain = direction(max(centring, 0.3) * gap / len(x) - x * w)
        if plain[2] > reach:
            dx, dw, reach = plain
    length = min(1.0, 0.99 * reach)
    x, w = x + length * dx, w + length * dw
    return (x, w) if np.isfinite(x @ w) and x.min() > 0 and w.min() > 0 else None
