"""Compiled parts of `nash_equilibrium`. On a small game, NumPy's overhead would be ten times the work."""

import numpy as np

from .._compile import Floats, helper, intp, kernel
from .._core.box import Box
from .._core.budget import LARGEST_COUNT, SLICE_COST, Work
from .._core.lcp import NEGLIGIBLE, Lcp, copy_vector
from .._core.scaling import Scaling
from .._core.snapping import snap
from .._matrix.dense import from_columns
from .._methods.pivoting.lemke_howson import follow_label

TOLERANCE = 1e-9  # A regret below this share of the payoffs at stake is negligible.


@kernel
def find_pure(A: Floats, B: Floats, row: Floats, column: Floats) -> bool:
    """Write the first pure equilibrium, if there is one."""
    m, n = A.shape
    column[:] = -np.inf
    for i in range(m):
        for j in range(n):
            column[j] = max(column[j], A[i, j])
    for i in range(m):
        best = -np.inf
        for j in range(n):
            best = max(best, B[i, j])
        for j in range(n):
            if A[i, j] == column[j] and B[i, j] == best:
                row[:] = column[:] = 0.0
                row[i] = column[j] = 1.0
                return True
    return False


@helper
def _normalise(weights: Floats) -> None:
    total = 0.0
    for weight in weights:
        total += weight
    for i in range(len(weights)):
        weights[i] = weights[i] / total if total > 0.0 else 1.0 / len(weights)


@helper
def _regret(payoffs: Floats, own: Floats, other: Floats) -> tuple[float, float, bool]:
    """A player's payoff, what the best reply would gain, and whether that is negligible."""
    best, highest, payoff = 0, -np.inf, 0.0
    for i in range(len(own)):
        value = 0.0
        for j in range(len(other)):
            value += payoffs[i, j] * other[j]
        best, highest, payoff = i if value > highest else best, max(value, highest), payoff + own[i] * value
    regret, stake, least = 0.0, 0.0, np.inf
    for i in range(len(own)):
        gain = size = 0.0
        for j in range(len(other)):
            difference = payoffs[best, j] - payoffs[i, j]
            gain, size = gain + difference * other[j], size + abs(difference) * other[j]
            least = abs(difference) if 0.0 < abs(difference) < least else least
        regret, stake = regret + own[i] * gain, max(stake, size if own[i] > 0.0 else 0.0)
    stake = max(stake, least)  # or a tiny probability would make the stake tiny too
    return payoff, max(regret, 0.0), regret <= TOLERANCE * stake and abs(payoff) < np.inf


@kernel
def judge(A: Floats, B: Floats, row: Floats, column: Floats) -> tuple[float, float, float, bool]:
    """Turn weights into probabilities. Return both payoffs, the regret and whether it is an equilibrium."""
    _normalise(row)
    _normalise(column)
    row_payoff, row_regret, row_stays = _regret(A, row, column)
    column_payoff, column_regret, column_stays = _regret(B.T, column, row)
    return row_payoff, column_payoff, max(row_regret, column_regret), row_stays and column_stays


@helper
def _write_costs(payoffs: Floats, costs: Floats) -> None:
    """Turn payoffs into costs between 1 and 2, and write their transpose."""
    least, most = np.inf, -np.inf
    for i in range(payoffs.shape[0]):
        for j in range(payoffs.shape[1]):
            least, most = min(least, payoffs[i, j]), max(most, payoffs[i, j])
    for i in range(payoffs.shape[0]):
        for j in range(payoffs.shape[1]):
            costs[j, i] = 1.0 + (most - payoffs[i, j]) / (most - least)


@helper
def _follow_first_label(A: Floats, B: Floats, row: Floats, column: Floats) -> None:
    m, order = len(row), len(row) + len(column)
    columns, x, ones = np.zeros((order, order)), np.zeros(order), np.ones(order)
    _write_costs(A, columns[m:, :m])
    _write_costs(B.T, columns[:m, m:])
    lcp, scaling = (
        Lcp(-ones, Box(np.zeros(1), np.full(1, np.inf)), ones, 0.0, np.empty(0)),
        Scaling(ones, ones),
    )
    limit = Work(intp(LARGEST_COUNT), SLICE_COST)
    follow_label(from_columns(columns), lcp, scaling, x, intp(0), limit, None)
    snap(lcp.box, scaling.units, x, NEGLIGIBLE)
    copy_vector(x[:m], row)
    copy_vector(x[m:], column)


@kernel
def first_equilibrium(
    A: Floats, B: Floats, row: Floats, column: Floats
) -> tuple[bool, float, float, float, bool]:
    """A pure one, or the end of one Lemke-Howson path. Return whether it is pure, and what `judge` does."""
    is_pure = find_pure(A, B, row, column)
    if not is_pure:
        _follow_first_label(A, B, row, column)
    row_payoff, column_payoff, regret, success = judge(A, B, row, column)
    return is_pure, row_payoff, column_payoff, regret, success
