"""Mehrotra's predictor-corrector method, for M that is monotone in some units.

Each finite bound has a slack s and a multiplier z, and w is the signed sum of a variable's
multipliers. Every step has a small proximal term, which keeps x bounded where the solutions are not.

Wright, "Primal-Dual Interior-Point Methods", 1997, chapters 8 and 10. Schwan, Jiang, Kuhn and Jones,
"PIQP: A Proximal Interior-Point Quadratic Programming Solver", 2023.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._compile import Flags, Floats
from .._core.attempt import Attempt
from .._linalg.factoring import plan_factoring, require_room_for_copies
from .._linalg.plan import MAX_FACTORING_COST, refine
from .infeasibility import try_certificate
from .support_system import offer_finished

_MAX_ITERATIONS = 200
_SETBACKS, _PROGRESS = 12, 0.9  # iterations in a row that may lower the error by less than this
_ROUNDING = 1e-14  # of a row's terms
_NEARLY_FEASIBLE = 1e-9  # of max|x|; only then can rounding be what is left
_FIRST_FINISH, _NEXT_FINISH, _LAST_FINISH = (
    1e-8,
    0.03,
    1e-3,
)  # errors: the first, its ratio to the next, on a stall
_FIRST_CERTIFICATE, _NEXT_CERTIFICATE = 1e4, 100.0  # growth of x that suggests infeasibility
_LARGE_X_SHARE = 1e-6  # of max|x|, against which infeasibility is measured once that is above 1
_LEAST_GAP, _LARGEST_X = 1e-40, 1e30
_PROXIMAL = 1e-12  # beside entries of size 1
_DECIDED_GAP = 1e-20  # below it the iterate itself may be a solution, and the finish has had its chance
_CLOSED_GAP, _LEAST_REGULARISATION = 1e-12, 1e-16
_FAR_START = 1e4  # a start that is small beside the solution jams
_OVERSHOOT = 1.5  # of the most negative entry, by which the start is shifted
_TO_BOUNDARY = 0.99
_SHORT_STEP, _SAFE_CENTRING = 0.1, 0.3
_REFINEMENTS = 3
_FIXED = 1e30  # the shift that holds a variable whose bounds are equal


class _Iterate(NamedTuple):
    x: Floats
    s: Floats
    z: Floats

    def moved(self, step: "_Iterate", length: float) -> "_Iterate":
        return _Iterate(*(value + length * change for value, change in zip(self, step, strict=True)))

    def reach(self, step: "_Iterate") -> float:
        """How far s and z stay positive."""
        return 1 / max(1 / _LARGEST_X, -(step.s / self.s).min(initial=0), -(step.z / self.z).min(initial=0))


def run_interior_point(attempt: Attempt) -> None:
    require_room_for_copies(attempt.problem.matrix, attempt.problem.n)
    method = _InteriorPoint(attempt)
    gap = method.follow(method.start(0.0))
    if gap < _CLOSED_GAP and not attempt.decided:  # the equations lag, so the regularisation was in the way
        method.drop_regularisation()
        method.follow(method.start(0.0))
        method.proximal = 0.0
    if not attempt.decided:
        method.follow(method.start(_FAR_START))


class _InteriorPoint:
    """Works on the scaled problem, with s = signs * (x[owners] - limits)."""

    def __init__(self, attempt: Attempt) -> None:
        problem, (rows, units) = attempt.problem, attempt.scaling
        self._attempt, self._matrix, self._q = attempt, problem.matrix.scaled(rows, units), rows * problem.q
        self._plan = plan_factoring(self._matrix, attempt.budget)
        self._regularisation, self.proximal = self._plan.regularisation, _PROXIMAL
        self._first, self._fixed = attempt.best.x, problem.lower == problem.upper
        below, above = (
            np.flatnonzero(np.isfinite(bound) & ~self._fixed) for bound in (problem.lower, problem.upper)
        )
        self._owners = np.concatenate([below, above])
        self._signs = np.concatenate([np.ones(len(below)), -np.ones(len(above))])
        self._bounds = np.concatenate([problem.lower[below], problem.upper[above]])
        self._limits = self._bounds / units[self._owners]

    def _slacks(self, x: Floats) -> Floats:
        return self._signs * (x[self._owners] - self._limits)

    def _summed(self, values: Floats) -> Floats:
        return np.bincount(self._owners, values, len(self._q)).astype(float, copy=False)

    def drop_regularisation(self) -> None:
        plan = self._plan.with_pivoting()
        if plan.cost <= MAX_FACTORING_COST:
            self._plan, self._regularisation = plan, _LEAST_REGULARISATION

    def start(self, least_margin: float) -> _Iterate:
        """The best point so far, pushed well inside the box."""
        attempt = self._attempt
        x = (attempt.problem.origin.x if least_margin else self._first) / attempt.scaling.units
        margin = max(1.0, least_margin, float(np.abs(x).mean()))
        lower, upper = (
            bound / attempt.scaling.units for bound in (attempt.problem.lower, attempt.problem.upper)
        )
        inset = np.minimum(margin, (upper - lower) / 2)
        x = np.clip(x, lower + inset, upper - inset)
        s = np.maximum(self._slacks(x), margin)
        w = self._signs * (self._matrix.dot(x) + self._q)[self._owners]
        point = _Iterate(x, s, (np.maximum(w, 0.0) + margin) * margin / s)
        return point if least_margin else self._centred(point)

    def _centred(self, point: _Iterate) -> _Iterate:
        """Mehrotra's start: meet the equations in one full step, then shift s and z back inside."""
        newton = self._newton(point, self._infeasibility(point))
        if newton is None or not len(point.s):
            return point
        x, s, z = point.moved(newton(-point.s * point.z, 1.0), 1.0)
        s, z = s + max(0.0, -_OVERSHOOT * s.min()), z + max(0.0, -_OVERSHOOT * z.min())
        s, z = s + s @ z / z.sum() / 2, z + s @ z / s.sum() / 2
        return _Iterate(x, s, z) if np.isfinite(x.sum() + s @ z) and min(s.min(), z.min()) > 0 else point

    def follow(self, point: _Iterate) -> float:
        """Return the last gap."""
        attempt, least, setbacks, gap = self._attempt, np.inf, 0, np.inf
        next_finish, next_certificate = _FIRST_FINISH, _FIRST_CERTIFICATE * max(1.0, np.abs(point.x).max())
        tried: Flags | None = None
        infeasibility = self._infeasibility(point)
        for _ in range(_MAX_ITERATIONS):
            attempt.budget.check()
            attempt.budget.spend(1)
            previous, point = point, self._step(point, infeasibility)
            if point is previous:
                break
            infeasibility, size = self._infeasibility(point), np.abs(point.x).max()
            error = gap = float(point.s @ point.z / max(1, len(point.s)) / max(1.0, np.abs(point.x).mean()))
            miss = max(np.abs(part).max(initial=0) for part in infeasibility) / max(
                1.0, _LARGE_X_SHARE * size
            )
            if miss > _FIRST_FINISH:  # beyond that, the gap alone goes on telling s from z
                error = max(gap, miss)
            least, setbacks = (error, 0) if error < _PROGRESS * least else (least, setbacks + 1)
            if error < _DECIDED_GAP:
                attempt.offer(attempt.without_noise(self._on_bounds(point, point.s < point.z)))
                if attempt.solved:
                    return gap
            elif error < next_finish or (setbacks == _SETBACKS and error < _LAST_FINISH):
                next_finish = _NEXT_FINISH * error
                # Whichever of s_i and z_i falls faster is the one that tends to zero.
                for active in point.s / previous.s < point.z / previous.z, point.s < point.z:
                    is_new = tried is None or not len(active) or (active != tried).any()
                    if is_new and offer_finished(attempt, self._on_bounds(point, active)):
                        return gap
                    tried = active
            if size > next_certificate:
                next_certificate = _NEXT_CERTIFICATE * size
                if try_certificate(attempt, attempt.scaling, point.x):
                    return gap
            if setbacks == _SETBACKS or 0 < gap < _LEAST_GAP or size > _LARGEST_X:
                break
        attempt.offer(attempt.problem.measure(self._on_bounds(point, point.s < point.z)))
        if not attempt.solved:
            try_certificate(attempt, attempt.scaling, point.x)
        return gap

    def _on_bounds(self, point: _Iterate, active: Flags) -> Floats:
        """x in the caller's units."""
        x = self._attempt.problem.clip(point.x * self._attempt.scaling.units)
        x[self._owners[active]] = self._bounds[active]
        return x

    def _infeasibility(self, point: _Iterate) -> tuple[Floats, Floats]:
        """In w and in the slacks, without rounding error.

        Where there is no interior, chasing that blocks every step.
        """
        x, s, z = point
        in_w, in_s = self._matrix.dot(x) + self._q - self._summed(self._signs * z), self._slacks(x) - s
        in_w[self._fixed] = 0.0
        in_s[np.abs(in_s) < _ROUNDING * (np.abs(self._limits) + s)] = 0.0
        if np.abs(in_w).max() < _NEARLY_FEASIBLE * np.abs(x).max():
            in_w[np.abs(in_w) < _ROUNDING * (self._matrix.abs_dot(np.abs(x)) + np.abs(self._q))] = 0.0
        return in_w, in_s

    def _newton(
        self, point: _Iterate, infeasibility: tuple[Floats, Floats]
    ) -> Callable[[Floats, float], _Iterate] | None:
        """The step that changes each s_i z_i as given, and removes a share of the infeasibility."""
        (_, s, z), (in_w, in_s) = point, infeasibility
        shift = self._summed(z / s) + _FIXED * self._fixed
        solve = self._plan.factor(shift + max(self._regularisation, self.proximal), self._attempt.budget)
        if solve is None:
            return None

        def newton(target: Floats, share: float) -> _Iterate:
            b = self._summed(self._signs * (target - share * z * in_s) / s) - share * in_w
            dx = refine(self._matrix, shift + self.proximal, solve, b, _REFINEMENTS)
            ds = self._signs * dx[self._owners] + share * in_s
            return _Iterate(dx, ds, (target - z * ds) / s)

        return newton

    def _step(self, point: _Iterate, infeasibility: tuple[Floats, Floats]) -> _Iterate:
        """The next iterate, or the same one if there is none."""
        (_, s, z), newton = point, self._newton(point, infeasibility)
        if newton is None:
            return point
        step, gap = newton(-s * z, 1.0), float(s @ z)
        if len(s):
            predicted = point.moved(step, min(1.0, point.reach(step)))
            centring = min(1.0, float(predicted.s @ predicted.z / gap) ** 3)
            # If the infeasibility fell faster than the gap, x would grow for ever where there is no interior.
            step = newton(centring * gap / len(s) - s * z - step.s * step.z, 1 - centring)
            if point.reach(step) < _SHORT_STEP:  # the second-order term harms when the predictor is short
                centring = max(centring, _SAFE_CENTRING)
                step = max(step, newton(centring * gap / len(s) - s * z, 1 - centring), key=point.reach)
        moved = point.moved(step, min(1.0, _TO_BOUNDARY * point.reach(step)))
        sound = np.isfinite(moved.x.sum() + moved.s @ moved.z) and (moved.s > 0).all() and (moved.z > 0).all()
        return moved if sound else point
