"""HTP on F itself, which finds a sparse solution for fewer calls of F than one Jacobian takes.

Once its support has settled, the chord method solves F = 0 there, with differences for those columns alone.
"""

from collections.abc import Iterator

import numpy as np

from .._compile import Floats, Indices
from .._core.box import at_bound, violation
from .._core.budget import Budget
from .._core.lcp import EPS, EXACT, NEGLIGIBLE
from .._core.scaling import Scaling
from .._htp.iteration import Iteration
from .._htp.schedule import LoopEnd, StepRule, continuation
from .._matrix.function import FunctionMatrix
from .model import Model

_LEAST_ORDER = 100  # A smaller Jacobian takes no more calls than HTP.
_VARIABLES_PER_NONZERO = 4  # For a denser x, a few Jacobians on the support cost what a whole one does.
_FIRST_LAM = 0.5  # beside a first step of at most 1, so that only the largest entries pass
_TAU = 0.8
_BURST_ITERATIONS = 8
_MAX_BURSTS = 16
_MAX_IDLE_BURSTS = 2  # in a row
_PROGRESS = 0.9  # A burst is idle unless it lowers the least error by this factor.
_PROBE_SHARE = 1e-3  # of the size of x0, or of 1
_MAX_FINISHES = 2
_MAX_JACOBIANS = 4  # in one finish
_MAX_CHORD_STEPS = 20  # with one Jacobian
_CHORD_GAIN = 0.5  # A step that lowers the error by less calls for a new Jacobian.
_SPAN_PROBES = 8
_IN_SPAN = 1e-4  # Differences cannot show a smaller part of a column outside a span.


def suits_thresholding(model: Model, n: int) -> bool:
    return model.columns is not None and n > _LEAST_ORDER


def sparse_points(model: Model, x0: Floats, w0: Floats, budget: Budget) -> Iterator[tuple[Floats, Floats]]:
    """Yield points that seem to be solutions, with F there."""
    finishes = 0
    for x, w in _settled_points(model, x0, w0, budget):
        if (found := _finished(model, x, w, budget)) is not None:
            yield found
        if (finishes := finishes + 1) == _MAX_FINISHES:
            return


def _inner(model: Model, x: Floats) -> Indices:
    return np.flatnonzero((x != 0) & ~at_bound(x, *model.box))


def _is_sparse(members: Indices, n: int) -> bool:
    return _VARIABLES_PER_NONZERO * len(members) <= n


def _settled_points(model: Model, x0: Floats, w0: Floats, budget: Budget) -> Iterator[tuple[Floats, Floats]]:
    """Yield x0 if it is sparse, and then each iterate whose support a burst has left as it was."""
    box, n = model.box, len(x0)
    origin = np.clip(np.zeros(n), *box)
    if not np.array_equal(x0, origin):
        if _is_sparse(_inner(model, x0), n):
            yield x0, w0
        w0 = model.function(origin)
    if not (misses := violation(origin, w0, *box)).any():
        yield origin, w0
    if (scaling := _scaling(model, origin, w0, misses, np.abs(x0).max() or 1.0)) is None:
        return
    run = Iteration(FunctionMatrix(lambda x: model.function(np.clip(x, *box)), w0), w0, box, scaling)
    start = origin / scaling.units
    run.start(
        start, np.clip(origin - scaling.units * scaling.rows * w0, *box) / scaling.units, _FIRST_LAM, 1.0
    )
    schedule, own = continuation(StepRule.ACCELERATED, _TAU, n, 1.0), Budget()  # max_iter counts Newton steps
    before, least, idle_bursts = None, np.inf, 0
    for _ in range(_MAX_BURSTS):
        own.limit(None, budget.seconds_left)
        if run.advance(schedule, _BURST_ITERATIONS, own) == LoopEnd.DIVERGED:
            return
        x, w = run.point(), run.w / scaling.rows
        members, error = _inner(model, x), np.abs(x - np.clip(x - scaling.units * run.w, *box)).max()
        least, idle_bursts = (error, 0) if error < _PROGRESS * least else (least, idle_bursts + 1)
        if before is not None and np.array_equal(members, before) and _is_sparse(members, n):
            yield x, model.function(x)
        if idle_bursts == _MAX_IDLE_BURSTS or not (_is_sparse(members, n) and np.isfinite(w).all()):
            return
        before = members


def _scaling(model: Model, origin: Floats, w: Floats, misses: Floats, size: float) -> Scaling | None:
    """Make the largest violation 1, and the slope of F in its own variable too, if that is positive."""
    if not (np.isfinite(w).all() and misses.any()):
        return None
    j, probe = misses.argmax(), origin.copy()
    probe[j] -= np.sign(w[j]) * _PROBE_SHARE * size
    probe = np.clip(probe, *model.box)
    slope = (model.function(probe)[j] - w[j]) / (probe[j] - origin[j])
    if not 0 < slope < np.inf:
        return None
    return Scaling(np.full(len(w), 1 / misses[j]), np.full(len(w), misses[j] / slope))


def _finished(model: Model, x: Floats, w: Floats, budget: Budget) -> tuple[Floats, Floats] | None:
    """Solve on the support. Variables leave it at their bounds, and the most violated rows join it."""
    assert model.columns is not None
    members = _inner(model, x)
    for _ in range(_MAX_JACOBIANS):
        if not (_is_sparse(members, len(x)) and np.isfinite(columns := model.columns(x, w, members)).all()):
            return None
        if len(members):
            x, w = _chord_steps(model, x, w, members, columns, budget)
        terms = np.abs(columns) @ np.abs(x[members])
        misses = violation(x, w, *model.box) - min(model.tol, NEGLIGIBLE) * (
            terms + np.abs(w - columns @ x[members])
        )
        if not (misses > 0).any():
            return x, w
        members = _inner(model, x)
        if not (misses[members] > 0).any():
            violated = np.argsort(-misses)[: min(np.count_nonzero(misses > 0), len(members) // 2 + 1)]
            members = np.union1d(members, violated)
    return None


def _chord_steps(
    model: Model, x: Floats, w: Floats, members: Indices, columns: Floats, budget: Budget
) -> tuple[Floats, Floats]:
    """Take Newton steps with one Jacobian. An entry that reaches a bound or rounding level stays there."""
    block, is_free, previous = columns[members], np.ones(len(members), bool), np.inf
    budget.check()
    budget.spend(1)
    for _ in range(_MAX_CHORD_STEPS):
        budget.check_time()
        free, trial = members[is_free], x.copy()
        if not len(free) or not 0 < (error := np.abs(w[free]).max()) < _CHORD_GAIN * previous:
            break
        trial[free] -= np.linalg.lstsq(block[np.ix_(is_free, is_free)], w[free], rcond=EPS**0.5)[0]
        trial = np.clip(np.where(np.abs(trial) > EXACT * np.abs(trial).max(), trial, 0.0), *model.box)
        if not np.isfinite(found := model.function(trial)).all():
            break
        x, w, is_free = trial, found, np.isin(members, _inner(model, trial))
        previous = error if np.count_nonzero(is_free) == len(free) else np.inf
    return x, w


def spans_no_other_column(model: Model, x: Floats, w: Floats, tight: Indices, known: Floats) -> bool:
    """Whether the support's columns are independent on the tight rows, and a few other tight ones stick out.

    Then x is far below the rank, and a sparser solution is unlikely. `known` holds the support's columns.
    """
    assert model.columns is not None
    others = np.random.default_rng(0).permutation(tight[x[tight] == 0])[:_SPAN_PROBES]
    columns = np.c_[known, model.columns(x, w, others)][tight]
    lengths = np.linalg.norm(columns, axis=0)
    if not (np.isfinite(columns).all() and lengths.all() and len(tight) >= columns.shape[1]):
        return False
    triangle = np.asarray(np.linalg.qr(columns / lengths, mode="r"))
    return bool(np.abs(triangle.diagonal()).min(initial=1.0) > _IN_SPAN)
