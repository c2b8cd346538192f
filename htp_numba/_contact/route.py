"""Which method runs when: sweeps while they are cheaper, then Newton steps, with ADMM on a stall.

It is one compiled call, which returns when it has cost enough, and can be called again to go on.
"""

import math
from typing import NamedTuple

import numpy as np

from .._compile import Code, Floats, Indices, helper, intp, kernel, largest_magnitude, link
from .._core.budget import Work
from .._linalg.minimum_degree import order_by_degree
from .._matrix.csr import Csr
from .._matrix.dense import Dense
from .admm import run_admm
from .blocks import Contacts, combine, contacts_of, fill_velocities
from .elimination import graph_of, new_elimination
from .law import error_of, settle, verify
from .newton import proximal_step
from .sweeps import extrapolate, sweep


class Method(Code):
    """The method at work. `result.method` is its name in lower case."""

    GAUSS_SEIDEL = 0
    NEWTON = 1
    ADMM = 2
    ENDED = 3  # No method is left.


_SWEEP_NS_PER_BLOCK = 4.0
_SWEEP_NS_PER_CONTACT = 40.0
_NS_PER_BLOCK_PRODUCT = 12.0
_SWEEPS_BEFORE_PLANNING = 30
_LEAST_SWEEPS_PER_CHECK = 5
_SWEEPING_IN_FACTORINGS = 5.0  # The sweeps may cost a fraction of what Newton's method needs.
_MAX_SWEEPS = 200_000  # where nothing can be factored
FIRST_WEIGHT = 1e-2  # The proximal term starts with this weight, beside a diagonal of 1.
_LEAST_WEIGHT = 1e-12  # A smaller weight would be lost in rounding.
_LARGEST_WEIGHT = 1e3  # A larger weight would keep the point from moving.
_EASY_NEWTON_STEPS = 2  # A proximal step that needs no more is easy.
_EASY = 0.1  # An easy step multiplies the weight by this.
_MANAGED = 0.5  # Any other step that succeeds multiplies it by this.
_FAILED = 5.0  # A step that fails multiplies it by this.
_SETBACKS_BEFORE_ADMM = 40  # in a row
_PROGRESS = 0.8  # A step is a setback unless it lowers the least error by this factor.
_ADMM_STEPS_PER_ROUND = 1000
_MAX_ADMM_ROUNDS = 30
_PENALTIES = (0.03, 0.003, 0.3)  # The rounds take these penalties in turn, since no one suits all problems.
_LEAST_EXPONENT = -1021  # No smaller power of two keeps all of its digits.
_MARGIN = 0.9  # The methods aim at this share of tol, which leaves room for the rounding of the scaling.


METHODS = tuple(method.name.lower() for method in Method)


class Progress(NamedTuple):
    method: Method = Method.GAUSS_SEIDEL
    sweeps: int = 0
    rounds: int = 0  # of ADMM
    setbacks: int = 0
    least: float = math.inf  # of the errors since the last change of method
    weight: float = FIRST_WEIGHT


class Points(NamedTuple):
    """The points of one solve, in scaled units. The best is inside the cones."""

    r: Floats
    best: Floats
    error: Floats  # of the best, as its only entry


@helper
def new_points(count: int) -> Points:
    return Points(np.zeros((count, 3)), np.zeros((count, 3)), np.full(1, np.inf))


@link
def _offer(contacts: Contacts, points: Points) -> float:
    """Return the error of r, after keeping it if it is the best."""
    u, settled = np.empty((len(points.r), 3)), np.empty((len(points.r), 3))
    fill_velocities(contacts, points.r, u)
    settle(contacts, points.r, u, settled)
    fill_velocities(contacts, settled, u)
    error = error_of(contacts, settled, u)
    if error < points.error[0]:
        points.error[0] = error
        combine(settled, 0.0, settled, points.best)
    return error


@helper
def _run_sweeps(contacts: Contacts, points: Points, aim: float, most: int) -> int:
    done, size, before, direction = 0, 0.0, np.empty(points.r.shape), np.zeros(points.r.shape)
    combine(points.r, 0.0, points.r, before)
    while done < most and points.error[0] > aim:
        for _ in range(min(most - done, _LEAST_SWEEPS_PER_CHECK + done // 4)):
            size = extrapolate(before, direction, size, points.r) if done else 0.0
            sweep(contacts, points.r)
            done += 1
        _offer(contacts, points)
    return done


@link
def _run_newton(
    contacts: Contacts, order: Indices, points: Points, aim: float, progress: Progress, limit: Work
) -> tuple[int, int, int, float, float, int]:
    """Take proximal steps, and rounds of ADMM when they stall.

    Return the fields of `Progress` without the sweeps, and the steps.
    """
    (method, _, rounds, setbacks, least, weight), nit, cost = progress, 0, 0.0
    system = new_elimination(graph_of(contacts), order)
    while points.error[0] > aim and nit < limit.iterations and cost < limit.cost and method != Method.ENDED:
        if setbacks < _SETBACKS_BEFORE_ADMM:
            has_moved, steps, products = proximal_step(contacts, system, points.r, weight)
            weight *= _FAILED if not has_moved else _EASY if steps <= _EASY_NEWTON_STEPS else _MANAGED
            method, weight = Method.NEWTON, min(max(weight, _LEAST_WEIGHT), _LARGEST_WEIGHT)
            error = _offer(contacts, points) if has_moved else np.inf
            least, setbacks = (error, 0) if error < _PROGRESS * least else (least, setbacks + 1)
        else:
            steps, penalty = (
                min(_ADMM_STEPS_PER_ROUND, limit.iterations - nit),
                _PENALTIES[rounds % len(_PENALTIES)],
            )
            products, rounds = run_admm(contacts, system, points.r, penalty, steps), rounds + 1
            method, least, setbacks, weight = Method.ADMM, _offer(contacts, points), 0, FIRST_WEIGHT
            method = Method.ENDED if rounds > _MAX_ADMM_ROUNDS else method
        nit, cost = nit + steps, cost + _NS_PER_BLOCK_PRODUCT * (products + steps * len(contacts.columns))
    return method, rounds, setbacks, least, weight, nit


@kernel
def _convert(units: Floats, x: Floats, r: Floats, to_scaled: bool) -> None:
    dimension = len(x) // len(r)
    for c in range(len(r)):
        for a in range(dimension):
            if to_scaled:
                r[c, a] = x[dimension * c + a] / units[c, a]
            else:
                x[dimension * c + a] = r[c, a] * units[c, a] + 0.0


@helper
def _power_of_two(size: float) -> float:
    """Round to a power of two, by which a product is exact, and whose inverse is finite."""
    return math.ldexp(1.0, max(math.frexp(size)[1] - 1, _LEAST_EXPONENT))


@helper
def _multiply(vector: Floats, factor: float, out: Floats) -> None:
    for i in range(len(vector)):
        out[i] = factor * vector[i]


@link
def advance(
    matrix: Dense | Csr,
    q: Floats,
    mu: Floats,
    x: Floats,
    w: Floats,
    points: Points,
    progress: Progress,
    limit: Work,
    tol: float,
    max_blocks: float,
) -> tuple[int, int, int, int, float, float, int, float]:
    """Go on with the methods for a limited time. x holds the start at first, and then the best point.

    Return the fields of `Progress`, the iterations and the residual. `max_blocks` limits the size of the
    factors.
    """
    # The laws hold in any unit of speed, and in this one no square overflows or underflows.
    speed, given_q, q = _power_of_two(largest_magnitude(q)), q, np.empty(len(q))
    _multiply(given_q, 1.0 / speed, q)
    _multiply(x, 1.0 / speed, x)
    contacts, aim, nit = contacts_of(matrix, q, mu), _MARGIN * tol, intp(0)
    method, sweeps, rounds, setbacks, least, weight = progress
    if points.error[0] == np.inf:
        _offer(contacts, points)  # the origin
        _convert(contacts.units, x, points.r, True)
        if _offer(contacts, points) > points.error[0]:
            combine(points.best, 0.0, points.best, points.r)
    sweep_cost = _SWEEP_NS_PER_BLOCK * len(contacts.columns) + _SWEEP_NS_PER_CONTACT * len(mu)
    most = intp(min(limit.iterations, 1 + limit.cost / sweep_cost))
    nit += _run_sweeps(contacts, points, aim, min(most, _SWEEPS_BEFORE_PLANNING - sweeps))
    if points.error[0] > aim and nit < most:
        order = np.empty(len(mu), np.intp)
        work = order_by_degree(graph_of(contacts), order, max_blocks, np.inf)[1]
        due = intp(min(_SWEEPING_IN_FACTORINGS * _NS_PER_BLOCK_PRODUCT * work / sweep_cost, _MAX_SWEEPS))
        nit += _run_sweeps(contacts, points, aim, min(most, due - sweeps) - nit)
        sweeps += nit
        if points.error[0] > aim and sweeps >= due and work == np.inf:
            method = Method.ENDED
        elif points.error[0] > aim and sweeps >= due and nit < limit.iterations:
            left = Work(limit.iterations - nit, limit.cost)
            method, rounds, setbacks, least, weight, steps = _run_newton(
                contacts, order, points, aim, progress, left
            )
            nit += steps
    else:
        sweeps += nit
    _convert(contacts.units, x, points.best, False)
    method = Method.ENDED if points.error[0] <= aim and nit == 0 and sweeps > 0 else method
    _multiply(x, speed, x)
    _multiply(x, 1.0 / speed, x)  # so that x is verified with the digits that it keeps in the caller's units
    residual = verify(matrix, contacts, q, x, w)
    _multiply(x, speed, x)
    _multiply(w, speed, w)
    return method, sweeps, rounds, setbacks, least, weight, nit, residual
