"""A tabu search over exchanges of one column for another (Glover, 1989).

Each step takes the best exchange that is not banned, even if the fit gets worse. A column that has just left
or entered is banned from changing again for some steps, unless that would set a record.
"""

from typing import NamedTuple

import numpy as np

from ..._compile import Floats, helper, intp, link
from ..._core.budget import Work
from ..._core.lcp import copy_vector
from ..._methods.pivoting.basis import uniform
from .updates import (
    LEAST_GAIN,
    Subset,
    explained,
    gain,
    grow,
    load,
    loss,
    make_free,
    may_leave,
    place_of,
    refit,
    remove,
    step_cost,
)

_STEPS_OUT = 5, 20  # A column that has left stays out for a random number of steps between these.
_STEPS_IN = 1, 5  # The same for one that has entered.
_RECORD_SHARE = 1e-9  # A record must lower the squared misfit by this share.
_BASE_STEPS_PER_RELOAD = 64  # A reload clears the rounding errors. Each member adds two steps.


class Course(NamedTuple):
    """How far a search is to go."""

    members: int
    whole: float  # |b|²
    goal: float  # the value of `explained` at which it ends
    patience: int  # the steps without a record after which it ends
    seed: int


class TabuEnd(NamedTuple):
    record: float  # what the best point explains
    steps: int
    cost: float
    is_done: bool


@helper
def _fill_gains(subset: Subset, i: int, gains: Floats) -> float:
    """Write what each column would gain once member i has left, and return what its leaving loses."""
    place, x = place_of(subset, i), subset.x[i]
    slopes, outside, lower, upper = subset.slopes, subset.outside, subset.lower, subset.upper
    if place < subset.rank[0]:
        row, opened = subset.coefficients[place], 1.0 / subset.inverse[place, place]
        for j in range(len(gains)):
            along = opened * row[j]
            gains[j] = gain(slopes[j] + x * along, outside[j] + along * row[j], lower[j], upper[j])
        return loss(subset, i)
    for j in range(len(gains)):  # a member at a bound is judged as if the others did not adjust
        gains[j] = gain(slopes[j] + x * subset.gram[i, j], 1.0, lower[j], upper[j])
    return x * (2.0 * slopes[i] + x)


@helper
def _best_exchange(subset: Subset, now: int, to_record: float, gains: Floats) -> tuple[int, int, bool]:
    """Return the member that should leave, the column that should enter, and whether there is such a pair."""
    leaving, entering, most = 0, 0, -np.inf
    for i in range(len(gains)):
        if not may_leave(subset, i):
            continue
        lost = _fill_gains(subset, i, gains)
        bar = max(most + lost, LEAST_GAIN)
        for j in range(len(gains)):
            if gains[j] > bar and subset.x[j] == 0.0:
                is_banned = max(subset.banned_until[i], subset.banned_until[j]) > now
                if not is_banned or gains[j] - lost > to_record:
                    leaving, entering, most, bar = i, j, gains[j] - lost, gains[j]
    return leaving, entering, most > -np.inf


@helper
def _drawn(span: tuple[int, int], seed: int, number: int) -> int:
    return span[0] + int(uniform(seed, number) * (span[1] - span[0] + 1))


@link
def tabu_search(subset: Subset, course: Course, best: Floats, limit: Work) -> TabuEnd:
    """Search from the subset's point, and write the best point on the way to `best`."""
    record, now, cost, gains = explained(subset), intp(0), 0.0, np.empty(len(best))
    last_record, last_load = now, now
    copy_vector(subset.x, best)
    while record < course.goal and now - last_record < course.patience:
        if now >= limit.iterations or cost >= limit.cost:
            return TabuEnd(record, now, cost, False)
        now += 1
        margin = LEAST_GAIN * course.whole + _RECORD_SHARE * abs(course.whole - record)
        leaving, entering, exists = _best_exchange(subset, now, record + margin - explained(subset), gains)
        cost += 2 * step_cost(subset)
        if not exists:
            continue
        remove(subset, leaving)
        make_free(subset, entering)
        cost += refit(subset)
        subset.banned_until[leaving] = now + 1 + _drawn(_STEPS_OUT, course.seed, 2 * now)
        subset.banned_until[entering] = now + 1 + _drawn(_STEPS_IN, course.seed, 2 * now + 1)
        cost += grow(
            subset, course.members, course.goal, now, limit
        ).cost  # a bound may have made others leave
        if now - last_load > _BASE_STEPS_PER_RELOAD + 2 * course.members:
            copy_vector(subset.x, gains)
            load(subset, gains)
            last_load = now
        if explained(subset) > record + margin:
            record, last_record = explained(subset), now
            copy_vector(subset.x, best)
    return TabuEnd(record, now, cost, True)
