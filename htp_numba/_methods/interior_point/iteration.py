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

SETBACKS, _PROGRESS = 12, 0.9  # iterations in a row that may lower the error by less than this
_LAG = 1.2  # the factor by which the infeasibility may fall less than the gap in one step
_FEASIBLE = 1e-8  # below this infeasibility, the gap alone is the error
_ROUNDING = 1e-14  # of a row's terms
_NEARLY_FEASIBLE = 1e-9  # of max|x|; only then can rounding be what is left
_LARGE_X_SHARE = 1e-6  # of max|x|, against which infeasibility is measured once that is above 1
_OVERSHOOT = 1.5  # of the most negative entry, by which the start is shifted
_UNCERTAIN = 1e-9  # of max|x|
_SLOWEST = 1e-30  # rate at which s or z falls, so that the reach is finite
_TO_BOUNDARY = 0.99
_SHORT_STEP, _SAFE_CENTRING = 0.1, 0.3
# The aim of a step: the products s z, the share of infeasibility to remove, and 1 for the second-order term.
_PREDICTOR = 0.0, 1.0, 0.0

_multiply = primitive(
    "multiply", {Saddle: lambda system, x, out, sizes: saddle.multiply(system, x, out, sizes)}
)
_factor = primitive("factor", {Saddle: saddle.factor})
_solve = primitive("solve", {Saddle: lambda system, shift, b, x: saddle.solve(system, shift, b, x, 0.0, 0)})


class Scaled(NamedTuple):
    """Bound k has the slack signs[k] * (x[owners[k]] - limits[k])."""

    q: Floats
    shift: Floats  # infinite for a variable whose bounds are equal, and else the proximal weight
    owners: Indices
    signs: Floats
    limits: Floats
    sides: Floats  # 1 for a QP's x and -1 for its multipliers, which take steps of their own; or empty
    owner_sides: Floats  # the same for each bound, and 1 if there are no sides


class Iterate(NamedTuple):
    x: Floats
    s: Floats
    z: Floats


class Standing(NamedTuple):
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
    """Of x in these units, as far as q and the bounds tell."""
    largest = 0.0
    for i in range(len(units)):
        largest = max(largest, abs(units[i] * lcp.q[i]), abs(origin_of(lcp.box, i)) / units[i])
    return largest if largest > 0.0 else 1.0


@link
def list_bounds(lcp: Lcp, scaling: Scaling, proximal: float, scaled: Scaled) -> int:
    """Fill in the scaled problem, which has room for two bounds of each variable. Return their number."""
    (q, shift, owners, signs, limits, sides, owner_sides), count = scaled, 0
    for i in range(len(q)):
        lower, upper = bounds(lcp.box, i)
        q[i], shift[i] = scaling.rows[i] * lcp.q[i], np.inf if lower == upper else proximal
        for sign, bound in ((1.0, lower), (-1.0, upper)):
            if lower < upper and abs(bound) < np.inf:
                owners[count], signs[count], limits[count] = i, sign, bound / scaling.units[i]
                owner_sides[count] = sides[i] if len(sides) else 1.0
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
    least, signature = _UNCERTAIN * largest_magnitude(point.x) * (len(scaled.sides) > 0), 0
    for i in range(len(x)):
        lower, upper = bounds(lcp.box, i)
        is_uncertain = abs(point.x[i]) < least and lower < 0.0 < upper
        x[i] = UNDERFLOW if is_uncertain else project(point.x[i] * units[i], lower, upper)
    for k, i in enumerate(scaled.owners):
        s, z = point.s[k], point.z[k]
        if s * previous.z[k] < z * previous.s[k] if len(previous.x) else s < z:
            x[i], signature = bounds(lcp.box, i)[intp(scaled.signs[k] < 0.0)], hashed(signature, k + 1)
    return signature


@kernel
def _dot(a: Floats, b: Floats) -> float:
    total = 0.0
    for k in range(len(a)):
        total += a[k] * b[k]
    return total


@kernel
def _size(x: Floats) -> float:
    return largest_magnitude(x)


@kernel
def _mean_size(x: Floats) -> float:
    total = 0.0
    for i in range(len(x)):
        total += abs(x[i])
    return total / len(x)


@kernel
def _reach(scaled: Scaled, point: Iterate, step: Iterate) -> tuple[float, float]:
    """How far s and z stay positive, in a QP's primal and dual parts. It is 0 if the step is not finite."""
    primal_key, dual_key, zero = as_key(_SLOWEST), as_key(_SLOWEST), 0.0 * _mean_size(step.x)
    for k in range(len(point.s)):
        by_s, by_z, is_dual = -step.s[k] / point.s[k], -step.z[k] / point.z[k], scaled.owner_sides[k] < 0.0
        primal_key = max(primal_key, as_key(by_z if is_dual else by_s))
        dual_key = max(dual_key, as_key(by_s if is_dual else by_z))
        zero += 0.0 * by_s * by_z
    if not len(scaled.sides):
        primal_key = dual_key = max(primal_key, dual_key)
    return (1.0 / from_key(primal_key), 1.0 / from_key(dual_key)) if zero == 0.0 else (0.0, 0.0)


@kernel
def _move(
    scaled: Scaled, point: Iterate, step: Iterate, lengths: tuple[float, float], moved: Iterate
) -> float:
    """Return s'z there."""
    (primal, dual), sides = lengths, scaled.sides
    for i in range(len(point.x)):
        moved.x[i] = point.x[i] + (dual if len(sides) and sides[i] < 0.0 else primal) * step.x[i]
    for k in range(len(point.s)):
        moved.s[k] = point.s[k] + (dual if scaled.owner_sides[k] < 0.0 else primal) * step.s[k]
    for k in range(len(point.z)):
        moved.z[k] = point.z[k] + (primal if scaled.owner_sides[k] < 0.0 else dual) * step.z[k]
    return _dot(moved.s, moved.z)


@kernel
def _copy(source: Iterate, target: Iterate) -> None:
    copy_vector(source.x, target.x)
    copy_vector(source.s, target.s)
    copy_vector(source.z, target.z)


@helper
def _lengths(reach: tuple[float, float], share: float) -> tuple[float, float]:
    return min(1.0, share * reach[0]), min(1.0, share * reach[1])


@kernel
def _complete_infeasibility(
    scaled: Scaled, point: Iterate, sizes: Floats, miss: Iterate
) -> tuple[float, float]:
    """Turn M x in `miss.x` into the infeasibility of w, and write that of the slacks to `miss.s`.

    Rounding error is left out, since chasing it blocks every step where there is no interior.
    Return the largest infeasibility, and the size of x.
    """
    (q, shift, owners, signs, limits, _, _), (x, s, z), (in_w, in_s, _) = scaled, point, miss
    for k in range(len(owners)):
        i = owners[k]
        gap = signs[k] * (x[i] - limits[k]) - s[k]
        in_w[i], in_s[k] = in_w[i] - signs[k] * z[k], gap * (abs(gap) >= _ROUNDING * (abs(limits[k]) + s[k]))
    for i in range(len(x)):
        in_w[i] = in_w[i] + q[i] if shift[i] < np.inf else 0.0
    size = largest_magnitude(x)
    for i in range(len(x) if largest_magnitude(in_w) < _NEARLY_FEASIBLE * size else 0):
        in_w[i] *= abs(in_w[i]) >= _ROUNDING * (sizes[i] + abs(q[i]))
    return max(largest_magnitude(in_w), largest_magnitude(in_s)), size


@kernel
def _fill_shift(scaled: Scaled, point: Iterate, shift: Floats) -> None:
    copy_vector(scaled.shift, shift)
    for k in range(len(point.s)):
        shift[scaled.owners[k]] += point.z[k] / point.s[k]


@kernel
def _fill_right_side(
    scaled: Scaled, point: Iterate, miss: Iterate, aim: tuple[float, float, float], step: Iterate, b: Floats
) -> None:
    """`step` holds the predictor if `aim` asks for its second-order term. Its z becomes the change of s z."""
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
) -> tuple[float, float]:
    """The step for an aim, which is described above. Return its reach."""
    b = np.empty(len(shift))
    _fill_right_side(scaled, point, miss, aim, step, b)
    _solve(system, shift, b, step.x)
    _complete_step(scaled, point, miss, aim[1], step)
    return _reach(scaled, point, step)


@helper
def _measure(system: Any, scaled: Scaled, point: Iterate, miss: Iterate) -> tuple[float, float]:
    sizes = np.empty(len(point.x))
    _multiply(system, point.x, miss.x, sizes)
    return _complete_infeasibility(scaled, point, sizes, miss)


@kernel
def _push_inside(scaled: Scaled, x: Floats, margin: float) -> None:
    """By the margin, or to the middle of a narrower box. A variable's two bounds are neighbours."""
    owners, limits = scaled.owners, scaled.limits
    for k, i in enumerate(owners):
        other = k + intp(scaled.signs[k])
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
            values[k] -= _OVERSHOOT * least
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
    _multiply(system, point.x, miss.x, shift)
    _fill_start(scaled, miss.x, margin, point)
    _fill_shift(scaled, point, shift)
    if least_margin == 0.0 and count > 0 and _factor(system, shift):
        _measure(system, scaled, point, miss)
        _newton(system, scaled, point, miss, shift, _PREDICTOR, step)
        _move(scaled, point, step, (1.0, 1.0), step)
        _shift_inside(step, point)
    return _size(point.x)


@helper
def _find_step(
    system: Any, scaled: Scaled, point: Iterate, miss: Iterate, step: Iterate, spare: Iterate
) -> tuple[float, float]:
    """Return its lengths, which are 0 if there is none."""
    shift, count, gap = np.empty(len(point.x)), len(point.s), _dot(point.s, point.z)
    _fill_shift(scaled, point, shift)
    if not _factor(system, shift):
        return 0.0, 0.0
    reach = _newton(system, scaled, point, miss, shift, _PREDICTOR, step)
    if count > 0 and reach[0] > 0.0:
        ratio = _move(scaled, point, step, _lengths(reach, 1.0), spare) / gap
        centring = min(1.0, ratio * ratio * ratio)
        # If the infeasibility fell faster than the gap, x would grow for ever where there is no interior.
        reach = _newton(system, scaled, point, miss, shift, (centring * gap / count, 1 - centring, 1.0), step)
        if min(reach) < _SHORT_STEP:  # the second-order term harms when the predictor is short
            centring = max(centring, _SAFE_CENTRING)
            aim = centring * gap / count, 1 - centring, 0.0
            other = _newton(system, scaled, point, miss, shift, aim, spare)
            if min(other) > min(reach):
                reach = other
                _copy(spare, step)
    return _lengths(reach, _TO_BOUNDARY)


@link
def advance(
    system: Any, scaled: Scaled, point: Iterate, previous: Iterate, standing: Standing, until: Any
) -> tuple[float, float, float, float, int, int]:
    """Iterate until the error is below until[0], the size above until[1], or until[2] steps are made.

    Return the fields of `Standing`, and the steps. A step that fails counts as the last setback.
    """
    (error, gap, size, least, setbacks), n, count, steps = standing, len(point.x), len(point.s), 0
    miss, step, spare = new_iterate(n, count), new_iterate(n, count), new_iterate(n, count)
    infeasibility, products = _measure(system, scaled, point, miss)[0], 0.0
    while steps == 0 or (error >= until[0] and size <= until[1] and steps < until[2] and setbacks < SETBACKS):
        lengths, steps = _find_step(system, scaled, point, miss, step, spare), steps + 1
        if not lengths[0] > 0.0:
            return error, gap, size, least, SETBACKS, steps
        _copy(point, previous)
        pace = infeasibility / (_dot(point.s, point.z) or 1.0)
        for _ in range(2):
            products = _move(scaled, previous, step, lengths, point)
            infeasibility, size = _measure(system, scaled, point, miss)
            if lengths[0] == lengths[1] or infeasibility <= products * max(_LAG * pace, 1 / count):
                break
            lengths = min(lengths), min(lengths)  # with a large P, unequal steps spoil the equations
        error = gap = products / max(1, count) / max(1.0, _mean_size(point.x))
        relative = infeasibility / max(1.0, _LARGE_X_SHARE * size)
        error = max(gap, relative) if relative > _FEASIBLE else gap
        least, setbacks = (error, 0) if error < _PROGRESS * least else (least, setbacks + 1)
    return error, gap, size, least, setbacks, steps
