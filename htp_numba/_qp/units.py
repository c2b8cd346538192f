"""Costs and constraints have unrelated units, so an entry of one is never rounding residue of the other.

The solver's rule for residue sees both in one vector. Where it could mistake them, the objective is rescaled.
"""

import math

import numpy as np

from .._compile import helper, link
from .._core.box import project, violation
from .._core.residue import RESIDUE
from .._matrix.csr import extent
from .._result import QpResult, Status
from .program import Conditions, Program, storage_of

_LARGEST_EXPONENT = 900  # A larger factor might overflow.
_LARGEST_REAL_LIMIT = 1e8  # A larger side or bound may be the caller's way to write infinity.


@helper
def _sizes(conditions: Conditions, first: int, last: int) -> tuple[float, float]:
    """Return the largest violation of these rows at the origin, and their least size that is not zero.

    Without a violation, the largest size stands in for it.
    """
    matrix, vectors, most, largest, least = storage_of(conditions), conditions.vectors, 0.0, 0.0, math.inf
    for i in range(first, last):
        w = vectors[0, i]
        for p in range(*extent(matrix, i)):
            w += matrix.data[p] * project(0.0, vectors[1, matrix.indices[p]], vectors[2, matrix.indices[p]])
        most = max(
            most, violation(project(0.0, vectors[1, i], vectors[2, i]), w, vectors[1, i], vectors[2, i])
        )
        for size in abs(w), abs(vectors[0, i]):
            largest, least = max(largest, size), size if 0.0 < size < least else least
    return most if most > 0.0 else largest, least


@helper
def _largest_limit(conditions: Conditions, n: int, ceiling: float) -> float:
    """Return the largest right side, or term of a constraint at a bound of x, that is below the ceiling."""
    matrix, vectors, largest = storage_of(conditions), conditions.vectors, 0.0
    for i in range(n, vectors.shape[1]):
        largest = abs(vectors[0, i]) if largest < abs(vectors[0, i]) < ceiling else largest
        for p in range(*extent(matrix, i)):
            for bound in vectors[1, matrix.indices[p]], vectors[2, matrix.indices[p]]:
                term = abs(matrix.data[p] * bound)
                largest = term if largest < term < ceiling and abs(bound) < ceiling else largest
    return largest


@link
def cost_factor(conditions: Conditions, n: int) -> float:
    """Return 1, or the power of two that makes the costs as large as the constraints' right sides."""
    costs, least_cost = _sizes(conditions, 0, n)
    sides, least_side = _sizes(conditions, n, conditions.vectors.shape[1])
    ceiling = max(_LARGEST_REAL_LIMIT, costs)
    limit = _largest_limit(conditions, n, ceiling) if sides <= RESIDUE * ceiling else 0.0
    if sides <= RESIDUE * limit:  # the origin violates the constraints only by residue
        sides, least_side = limit, 0.0
    if costs == 0.0 or sides == 0.0 or (least_cost > RESIDUE * sides and least_side > RESIDUE * costs):
        return 1.0
    exponent = math.frexp(sides)[1] - math.frexp(costs)[1]
    return math.ldexp(1.0, min(max(exponent, -_LARGEST_EXPONENT), _LARGEST_EXPONENT))


def with_costs_times(program: Program, factor: float) -> Program:
    data = factor * program.P.data
    data.flags.writeable = program.P.data.flags.writeable  # so that no kernel is compiled a second time
    q = factor * program.q
    q.flags.writeable = program.q.flags.writeable
    return program._replace(P=program.P._replace(data=data), q=q)


def in_given_costs(result: QpResult, factor: float) -> QpResult:
    result.w, result.objective = result.w / factor, result.objective / factor
    if result.status is not Status.INFEASIBLE:  # the multipliers of a proof have no unit
        result.z, result.y, result.z_box = (
            np.divide(each, factor) for each in (result.z, result.y, result.z_box)
        )
    return result
