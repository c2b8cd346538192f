"""The start of the chain: from the caller's arrays to a checked problem and a first point."""

import math
from typing import NamedTuple

import numpy as np

from .._compile import Code, Floats, helper
from .._core.box import Box, bounds, project
from .._core.lcp import Lcp
from .._core.residue import excuse_residue, survey
from .._matrix.primitives import Storage, scan

NOTHING = np.empty(0)

_survey = helper(survey.py_func)  # a copy in the chain compiles sooner than a link


class Fault(Code):
    """What is wrong with the input."""

    NONE = 0
    NON_FINITE = 1  # M or q has a NaN or inf.
    BAD_START = 2
    BAD_BOUNDS = 3


class Given(NamedTuple):
    """The caller's vectors. They have the right lengths, and are only read."""

    q: Floats
    lower: Floats  # both have an entry for each variable, or one for all
    upper: Floats
    start: Floats  # empty if there is none
    row_sizes: Floats  # empty if M is dense and has not been scanned


@helper
def _box_length(given: Given) -> int:
    """1 if all variables have the same bounds, and 0 if some are out of order."""
    length = 1
    for i in range(len(given.lower)):
        lower, upper = given.lower[i], given.upper[i]
        if not (lower <= upper and lower < math.inf and upper > -math.inf):
            return 0
        length = length if lower == given.lower[0] and upper == given.upper[0] else len(given.lower)
    return length


@helper
def take_in(
    matrix: Storage, given: Given, tol: float, check_finite: bool, x: Floats
) -> tuple[Lcp, bool, Fault]:
    """Write the clipped start or the origin to x.

    Return the problem, whether it suits HTP, and what is wrong with it.
    """
    n, length = len(x), _box_length(given)
    own = np.empty((2, n))
    box, q, row_sizes = Box(given.lower[: length or 1], given.upper[: length or 1]), own[0], own[1]
    fault = Fault.BAD_BOUNDS if len(given.lower) and not length else Fault.NONE
    for i in range(n):
        lower, upper = bounds(box, i)
        start = given.start[i] if len(given.start) else 0.0
        fault = fault if abs(start) < math.inf else Fault.BAD_START
        q[i], x[i] = given.q[i], project(start, lower, upper)
        row_sizes[i] = given.row_sizes[i] if len(given.row_sizes) else 0.0
    has_finite_m = len(given.row_sizes) > 0 or scan(matrix, row_sizes, check_finite)
    lcp = Lcp(q, box, row_sizes, tol, q[:0])
    has_finite_q, may_have_residue, suits_htp = _survey(lcp)
    if fault == Fault.NONE and not (has_finite_m and has_finite_q):
        fault = Fault.NON_FINITE
    if may_have_residue and fault == Fault.NONE:
        excuse_residue(matrix, lcp)
    return lcp, suits_htp, fault


@helper
def restore_q(given: Given, lcp: Lcp, w: Floats) -> None:
    """Make w that of the caller's own q, from which `take_in` may have removed residue."""
    for i in range(len(w)):
        w[i] -= lcp.q[i] - given.q[i]
