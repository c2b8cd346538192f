"""The search for a sparser point of a face: HTP with a slowly falling lambda and heavy momentum.

It runs on the projector onto the face's row space, which has the face's solutions and a
condition number of 1. Many short runs with different schedules recover more than a few long ones.
"""

from collections.abc import Iterator

import numpy as np

from .._budget import Budget
from .._kernels import loop
from .._kernels.jit import Floats
from .._kernels.small_finish import NOISE
from .._matrices import DenseMatrix, FactoredMatrix, Matrix
from .face import Face
from .iteration import Iteration
from .span import span_of

_MAX_RUNS = 40
_ITERATIONS = 500
_LAST_LAM = 5e-4  # beside a largest violation of 1
_SMALL_ORDER = 100  # up to here a few runs cost too little to be worth skipping
_DENSE_ORDER = 1000
_MAX_SLACKS = 200
_MAX_RANK = 1500


def search_face(face: Face, budget: Budget, max_cost: float) -> Iterator[tuple[Floats | None, float]]:
    """Yield each run's point of the face, if it found one, and its cost.

    The caller keeps `face.x` at the sparsest point that it has verified.
    """
    k, nonzeros = len(face.x), int(np.count_nonzero(face.x))
    width = 2 * nonzeros + 8
    basis = _row_space(face.equations, width)
    if k > _SMALL_ORDER and 2 * nonzeros <= basis.shape[1] and _is_isolated(basis, face.x):
        return
    while basis.shape[1] == width < min(k, _MAX_RANK):
        budget.check_time()
        width *= 2
        basis = _row_space(face.equations, width)
    if basis.shape[1] in (0, k, width):  # nothing holds x, nothing lets it move, or the rank is too high
        return
    system, units, start = _whitened(face, basis)
    matrix, target = _projector(system), system.T @ start
    q = -system @ target
    unit = -q.min()
    if not unit > 0:
        return
    run = Iteration(matrix, q / unit, threads=1)
    rng, spent = np.random.default_rng(0), 0.0
    for number in range(min(_MAX_RUNS, 4 + k // 4)):
        _run(run, number, start / unit, k, rng, budget)
        point = _point_near(run, system, target, k, generous=number % 4 == 3)
        cost = run.cost + 5e5 + system.shape[1] ** 3
        yield None if point is None else point * units, cost
        spent += cost
        nonzeros = int(np.count_nonzero(face.x))
        trusted = k > _SMALL_ORDER or number >= 3
        if spent > max_cost or nonzeros == 1:
            return
        if trusted and nonzeros < basis.shape[1] and _is_isolated(basis, face.x):
            return


def _row_space(equations: Floats, width: int) -> Floats:
    """An orthonormal basis of the row space, or of `width` random directions in it."""
    spanning = equations.T
    if width < len(equations):
        spanning = spanning @ np.random.default_rng(0).standard_normal((len(equations), width))
    return span_of(spanning).basis


def _is_isolated(basis: Floats, x: Floats) -> bool:
    """Whether no other column lies in the span of the support's columns.

    That q lies in so small a span is then no accident, and a sparser solution would need a second one.
    """
    span = span_of(basis[x > 0].T).basis
    others = basis[x == 0]
    distances = np.linalg.norm(others - (others @ span) @ span.T, axis=1)
    return bool((distances >= 1e-8 * np.linalg.norm(others, axis=1)).all())


def _whitened(face: Face, basis: Floats) -> tuple[Floats, Floats, Floats]:
    """Orthonormal columns that span the constraints on x and the slacks; x's units; the point in hand."""
    units = np.ones(len(basis))
    for _ in range(2):  # equal row norms give every variable the same step and threshold
        norms = np.linalg.norm(basis, axis=1)
        norms = np.where(norms > 1e-8, norms, 1.0)
        basis, units = span_of(basis / norms[:, None]).basis, units / norms
    slopes = face.inequalities * units
    free_part = slopes - (slopes @ basis) @ basis.T
    speeds = np.linalg.norm(free_part, axis=1)
    moving = np.flatnonzero(speeds > 1e-8 * np.linalg.norm(slopes, axis=1))
    moving = moving[np.argsort(face.slack[moving] / speeds[moving], kind="stable")[:_MAX_SLACKS]]
    start = np.concatenate([face.x / units, face.slack[moving] / speeds[moving]])
    if len(moving):
        rank, slacks = basis.shape[1], len(moving)
        blocks = [[basis, free_part[moving].T / speeds[moving]], [np.zeros((slacks, rank)), -np.eye(slacks)]]
        basis = np.linalg.qr(np.block(blocks))[0]
    return np.ascontiguousarray(basis), units, start


def _projector(system: Floats) -> Matrix:
    if len(system) <= max(_DENSE_ORDER, 3 * system.shape[1]):
        return DenseMatrix((system @ system.T).T)
    return FactoredMatrix(system, system, np.zeros(len(system)))


def _run(
    run: Iteration, number: int, known: Floats, penalised: int, rng: np.random.Generator, budget: Budget
) -> None:
    """Start from zero, from a random point or from the known one, in turn."""
    start = np.zeros(len(known))
    lam, step, momentum = 0.5, 1.0, 0.98
    if number > 0:
        start = (start, 0.5 * rng.random(len(known)), known)[number % 3]
        lam, step, momentum = (
            10 ** rng.uniform(-1.5, 0),
            rng.uniform(1, 1.33),
            1 - 10 ** rng.uniform(-2.3, -1.1),
        )
    run.start(start, start, lam, step)
    tau = (_LAST_LAM / lam) ** (1 / _ITERATIONS)
    run.advance(
        loop.Schedule(loop.COASTING, 0.0, tau, 1, penalised, 1.0, 0, momentum, 0.0, 0.0), _ITERATIONS, budget
    )


def _point_near(run: Iteration, system: Floats, target: Floats, k: int, generous: bool) -> Floats | None:
    """An exact point of the face on the run's support and the variables next in line."""
    from scipy.optimize import nnls

    if not np.isfinite(run.z).all():
        return None
    rank = system.shape[1] - (len(system) - k)
    count = max(int(np.count_nonzero(run.x[:k])), int((1.5 if generous else 0.9) * rank), 1)
    chosen = np.concatenate(
        [np.argsort((run.w - run.x)[:k], kind="stable")[:count], np.arange(k, len(system))]
    )
    try:
        values, miss = nnls(system[chosen].T, target)
    except RuntimeError:
        return None
    point = np.zeros(len(system))
    point[chosen] = np.where(values > NOISE * values.max(), values, 0.0)
    return point[:k] if miss <= 1e-9 * np.linalg.norm(target) else None
