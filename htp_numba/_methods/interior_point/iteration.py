"""The iteration, on a scaled problem. It is compiled for a `Saddle`, and run by Python for other systems."""

from typing import Any, NamedTuple

import numpy as np

from ..._compile import (
    Floats,
    Indices,
    as_key,
    from_key,
    helper,
    intp,
    kernel,
    largest_magnitude,
    link,
    primitive,
)
from ..._core.box import bounds, origin_of, project
from ..._core.lcp import UNDERFLOW, Lcp, copy_vector
from ..._core.scaling import Scaling
from ..._linalg import saddle
from ..._linalg.saddle import Saddle
from ..finish import hashed

MAX_SETBACKS = 12  # in a row
_PROGRESS = 0.9  # An iteration is a setback unless it lowers the least error by this factor.
_FEASIBLE = 1e-8  # Below this infeasibility, the gap alone is the error.
_LARGE_X_SHARE = 1e-6  # Infeasibility is measured against this share of max|x|, once that is above 1.
_START_SHIFT_FACTOR = 1.5  # times the start's most negative entry
_UNCERTAIN = 1e-9  # An entry of the iterate below this share of max|x| has no correct digit.
_SLOWEST = 1e-30  # s and z are taken to fall at least at this rate, so that the longest step is finite.
_TO_BOUNDARY = 0.99  # A step goes this share of the way to where s or z vanishes.
# The aim of a step: the products s z, the share of infeasibility to remove, and 1 for the second-order term.
_PREDICTOR = 0.0, 1.0, 0.0

_multiply = primitive("multiply", {Saddle: lambda system, x, out: saddle.multiply(system, x, out)})
_factor = primitive("factor", {Saddle: saddle.factor})
_solve = primitive("solve", {Saddle: lambda system, shift, b, x: saddle.solve(system, shift, b, x, 0.0, 0)})


class Scaled(NamedTuple):
    """Bound k has the slack signs[k] * (x[owners[k]] - limits[k])."""

    q: Floats
    shift: Floats  # infinite for a variable whose bounds are equal, and else the proximal weight
    owners: Indices
    signs: Floats
    limits: Floats


class Iterate(NamedTuple):
    x: Floats
    s: Floats
    z: Floats


class Progress(NamedTuple):
    """Where a run stands, so that it can go on after a pause."""

    error: float = np.inf
    gap: float = np.inf
    size: float = 0.0  # of x
    least: float = np.inf  # of the errors so far
    setbacks: int = 0


@helper
def new_iterate(n: int, count: int) -> Iterate:
    return Iterate(np.empty(n), np.empty(count), np.empty(count))


@link
def typical_size(lcp: Lcp, units: Floats) -> float:
    """Estimate the size of x in these units, from q and the bounds."""
    largest = 0.0
    for i in range(len(units)):
        largest = max(largest, abs(units[i] * lcp.q[i]), abs(origin_of(lcp.box, i)) / units[i])
    return largest if largest > 0.0 else 1.0


@link
def list_bounds(lcp: Lcp, scaling: Scaling, proximal: float, scaled: Scaled) -> int:
    """Fill in the scaled problem, which has room for two bounds of each variable. Return their number."""
    (q, shift, owners, signs, limits), count = scaled, 0
    for i in range(len(q)):
        lower, upper = bounds(lcp.box, i)
        q[i], shift[i] = scaling.rows[i] * lcp.q[i], np.inf if lower == upper else proximal
        for sign, bound in ((1.0, lower), (-1.0, upper)):
            if lower < upper and abs(bound) < np.inf:
                owners[count], signs[count], limits[count] = i, sign, bound / scaling.units[i]
                count += 1
    return count


@link
def place_on_bounds(
    lcp: Lcp, units: Floats, scaled: Scaled, point: Iterate, previous: Iterate, x: Floats
) -> int:
    """Write x in the caller's units, at each bound whose s has fallen by more than its z (Tapia, 1980).

    If `previous` is empty, s must be smaller than z. Tiny entries start afresh from next to zero, or their
    errors would swamp an x that decays. Return a hash of the bounds.
    """
    least, signature = _UNCERTAIN * largest_magnitude(point.x), 0
    for i in range(len(x)):
        lower, upper = bounds(lcp.box, i)
        is_uncertain = abs(point.x[i]) < least and lower < 0.0 < upper
        x[i] = UNDERFLOW if is_uncertain else project(point.x[i] * units[i], lower, upper)
    for k, i in enumerate(scaled.owners):
        s, z = point.s[k], point.z[k]
        if s * previous.z[k] < z * previous.s[k] if len(previous.x) else s < z:
            lower, upper = bounds(lcp.box, i)
            x[i], signature = upper if scaled.signs[k] < 0.0 else lower, hashed(signature, k + 1)
    return signature


@kernel
def _dot(a: Floats, b: Floats) -> float:
    total = 0.0
    for k in range(len(a)):
        total += a[k] * b[k]
    return total


@kernel
def _mean_size(x: Floats) -> float:
    total = 0.0
    for i in range(len(x)):
        total += abs(x[i])
    return total / len(x)


@kernel
def _longest_step(point: Iterate, step: Iterate) -> float:
    """How far s and z stay positive along the step. It is 0 if the step is not finite."""
    fastest, zero = as_key(_SLOWEST), 0.0 * _mean_size(step.x)
    for k in range(len(point.s)):
        by_s, by_z = -step.s[k] / point.s[k], -step.z[k] / point.z[k]
        fastest, zero = max(fastest, as_key(by_s), as_key(by_z)), zero + 0.0 * by_s * by_z
    return 1.0 / from_key(fastest) if zero == 0.0 else 0.0


@kernel
def _add(vector: Floats, length: float, step: Floats, moved: Floats) -> None:
    for i in range(len(vector)):
        moved[i] = vector[i] + length * step[i]


@helper
def _copy(source: Iterate, target: Iterate) -> None:
    copy_vector(source.x, target.x)
    copy_vector(source.s, target.s)
    copy_vector(source.z, target.z)


@helper
def _move(point: Iterate, length: float, step: Iterate, moved: Iterate) -> float:
    """Write the point after the step to `moved`, and return s'z there."""
    _add(point.x, length, step.x, moved.x)
    _add(point.s, length, step.s, moved.s)
    _add(point.z, length, step.z, moved.z)
    return _dot(moved.s, moved.z)


@kernel
def _complete_infeasibility(scaled: Scaled, point: Iterate, miss: Iterate) -> tuple[float, float]:
    """Turn M x in `miss.x` into the infeasibility of w, and write that of the slacks to `miss.s`.

    Return the largest infeasibility, and the size of x.
    """
    (q, shift, owners, signs, limits), (x, s, z), (in_w, in_s, _) = scaled, point, miss
    for k, i in enumerate(owners):
        in_w[i], in_s[k] = in_w[i] - signs[k] * z[k], signs[k] * (x[i] - limits[k]) - s[k]
    for i in range(len(x)):
        in_w[i] = in_w[i] + q[i] if shift[i] < np.inf else 0.0
    return max(largest_magnitude(in_w), largest_magnitude(in_s)), largest_magnitude(x)


@kernel
def _fill_shift(scaled: Scaled, point: Iterate, shift: Floats) -> None:
    copy_vector(scaled.shift, shift)
    for k in range(len(point.s)):
        shift[scaled.owners[k]] += point.z[k] / point.s[k]


@kernel
def _fill_right_side(
    scaled: Scaled, point: Iterate, miss: Iterate, aim: tuple[float, float, float], step: Iterate, b: Floats
) -> None:
    """Write the right side of Newton's equations to b, and the change of s z to `step.z`.

    `step` holds the predictor if `aim` asks for its second-order term.
    """
    (product, share, is_corrected), (_, s, z) = aim, point
    for i in range(len(b)):
        b[i] = -share * miss.x[i]
    for k in range(len(s)):
        step.z[k] = product - s[k] * z[k] - (step.s[k] * step.z[k] if is_corrected != 0.0 else 0.0)
    for k in range(len(s)):  # a loop of its own can be vectorised
        step.s[k] = (step.z[k] - share * z[k] * miss.s[k]) / s[k]
    for k in range(len(s)):
        b[scaled.owners[k]] += scaled.signs[k] * step.s[k]


@kernel
def _complete_step(scaled: Scaled, point: Iterate, miss: Iterate, share: float, step: Iterate) -> None:
    for k in range(len(step.s)):
        step.s[k] = scaled.signs[k] * step.x[scaled.owners[k]] + share * miss.s[k]
    for k in range(len(step.z)):
        step.z[k] = (step.z[k] - point.z[k] * step.s[k]) / point.s[k]


@link
def _newton(
    system: Any, scaled: Scaled, point: Iterate, miss: Iterate, shift: Floats, aim: Any, step: Iterate
) -> float:
    """Fill in the Newton step towards an aim such as _PREDICTOR. Return how long it may be."""
    b = np.empty(len(shift))
    _fill_right_side(scaled, point, miss, aim, step, b)
    _solve(system, shift, b, step.x)
    _complete_step(scaled, point, miss, aim[1], step)
    return _longest_step(point, step)


@helper
def _measure(system: Any, scaled: Scaled, point: Iterate, miss: Iterate) -> tuple[float, float]:
    _multiply(system, point.x, miss.x)
    return _complete_infeasibility(scaled, point, miss)


@kernel
def _push_inside(scaled: Scaled, x: Floats, margin: float) -> None:
    """Move x inside its bounds by the margin, or to the middle of a narrower box."""
    owners, limits = scaled.owners, scaled.limits
    for k, i in enumerate(owners):
        other = k + intp(scaled.signs[k])  # a variable's two bounds are listed side by side
        has_two = 0 <= other < len(owners) and owners[other] == i
        inset = min(margin, abs(limits[other] - limits[k]) / 2) if has_two else margin
        x[i] = max(x[i], limits[k] + inset) if scaled.signs[k] > 0.0 else min(x[i], limits[k] - inset)


@kernel
def _fill_start(scaled: Scaled, product: Floats, margin: float, point: Iterate) -> None:
    for k, i in enumerate(scaled.owners):
        point.s[k] = max(scaled.signs[k] * (point.x[i] - scaled.limits[k]), margin)
        point.z[k] = (max(scaled.signs[k] * (product[i] + scaled.q[i]), 0.0) + margin) * margin / point.s[k]


@kernel
def _shift_inside(trial: Iterate, point: Iterate) -> None:
    """Make s and z positive and of even products, and copy the result to `point` if that works."""
    (x, s, z), count = trial, len(trial.s)
    for values in (s, z):
        least = 0.0
        for value in values:
            least = min(least, value)
        for k in range(count):
            values[k] -= _START_SHIFT_FACTOR * least
    gap = _dot(s, z) / (2 * count)
    more_s, more_z = gap / _mean_size(z), gap / _mean_size(s)
    if min(more_s, more_z) > 0.0 and more_s + more_z + _mean_size(x) < np.inf:
        copy_vector(x, point.x)
        for k in range(count):
            point.s[k], point.z[k] = s[k] + more_s, z[k] + more_z


@link
def start(system: Any, scaled: Scaled, point: Iterate, least_margin: float) -> float:
    """Push `point.x` well inside the box, and choose s and z. Return the size of x.

    Without a least margin this is Mehrotra's start, which meets the equations in one full step.
    """
    n, count, margin = len(point.x), len(point.s), max(1.0, least_margin, _mean_size(point.x))
    miss, step, shift = new_iterate(n, count), new_iterate(n, count), np.empty(n)
    _push_inside(scaled, point.x, margin)
    _multiply(system, point.x, miss.x)
    _fill_start(scaled, miss.x, margin, point)
    _fill_shift(scaled, point, shift)
    if least_margin == 0.0 and count > 0 and _factor(system, shift):
        _measure(system, scaled, point, miss)
        _newton(system, scaled, point, miss, shift, _PREDICTOR, step)
        _move(point, 1.0, step, step)
        _shift_inside(step, point)
    return largest_magnitude(point.x)


@helper
def _find_step(
    system: Any, scaled: Scaled, point: Iterate, miss: Iterate, step: Iterate, spare: Iterate
) -> float:
    """Fill in the predictor and then the corrector. Return the length to go, or 0 if there is no step."""
    shift, count, gap = np.empty(len(point.x)), len(point.s), _dot(point.s, point.z)
    _fill_shift(scaled, point, shift)
    if not _factor(system, shift):
        return 0.0
    longest = _newton(system, scaled, point, miss, shift, _PREDICTOR, step)
    if count > 0 and longest > 0.0:
        ratio = _move(point, min(1.0, longest), step, spare) / gap
        centring = min(1.0, ratio * ratio * ratio)
        # If the infeasibility fell faster than the gap, x would grow for ever where there is no interior.
        aim = centring * gap / count, 1 - centring, 1.0
        longest = _newton(system, scaled, point, miss, shift, aim, step)
    return min(1.0, _TO_BOUNDARY * longest)


@link
def advance(
    system: Any, scaled: Scaled, point: Iterate, previous: Iterate, progress: Progress, until: Any
) -> tuple[float, float, float, float, int, int]:
    """Iterate until the error is below until[0], the size above until[1], or until[2] steps are made.

    Return the fields of `Progress`, and the steps. A step that fails counts as the last setback.
    """
    (error, gap, size, least, setbacks), n, count, steps = progress, len(point.x), len(point.s), 0
    miss, step, spare = new_iterate(n, count), new_iterate(n, count), new_iterate(n, count)
    _measure(system, scaled, point, miss)
    while steps == 0 or (
        error >= until[0] and size <= until[1] and steps < until[2] and setbacks < MAX_SETBACKS
    ):
        length, steps = _find_step(system, scaled, point, miss, step, spare), steps + 1
        if not length > 0.0:
            return error, gap, size, least, MAX_SETBACKS, steps
        _copy(point, previous)
        gap = _move(point, length, step, point) / max(1, count) / max(1.0, _mean_size(point.x))
        infeasibility, size = _measure(system, scaled, point, miss)
        relative = infeasibility / max(1.0, _LARGE_X_SHARE * size)
        error = max(gap, relative) if relative > _FEASIBLE else gap
        least, setbacks = (error, 0) if error < _PROGRESS * least else (least, setbacks + 1)
    return error, gap, size, least, setbacks, steps
