"""Nash equilibria of two-player games, with small supports."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ._arrays import finite_array
from ._kernels.jit import Floats
from ._solve import solve

__all__ = ["Equilibrium", "nash_equilibrium"]

_TOLERANCE = 1e-9
_HUGE_COST = 1e6


@dataclass(eq=False, kw_only=True)
class Equilibrium:
    """The outcome of `nash_equilibrium`.

    Attributes
    ----------
    row, column : ndarray
        Each player's probabilities, with exact zeros.
    payoffs : (float, float)
        The expected payoffs of the row player and the column player.
    regret : float
        The most that either player could gain by deviating alone, in units of payoff.
    success : bool
        Whether each player's regret is below 1e-9 of the payoffs at stake for that player.
    method : str
        "pure", or the method of `solve` that found the equilibrium.
    """

    row: Floats
    column: Floats
    payoffs: tuple[float, float]
    regret: float
    success: bool
    method: str


def nash_equilibrium(
    A: ArrayLike, B: ArrayLike | None = None, *, time_limit: float | None = None
) -> Equilibrium:
    """Find an equilibrium in which few strategies are played: a pure one whenever one exists.

    Parameters
    ----------
    A, B : (m, n) array_like
        What the row player and the column player win when they play i and j. B defaults to -A.
    time_limit : float, optional
        As for `solve`.

    Examples
    --------
    >>> from htp_numba.games import nash_equilibrium
    >>> found = nash_equilibrium([[3, -1], [-1, 1]])
    >>> found.row.round(4), found.success
    (array([0.3333, 0.6667]), True)
    """
    A = finite_array(A, "A")
    if A.ndim != 2 or A.size == 0:
        raise ValueError(f"A must be a matrix with at least one row and column, but has shape {A.shape}")
    B = -A if B is None else finite_array(B, "B")
    if B.shape != A.shape:
        raise ValueError(f"B must have A's shape {A.shape}, but has shape {B.shape}")

    m, n = A.shape
    pure = np.argwhere((A.max(axis=0) == A) & (B.max(axis=1, keepdims=True) == B))
    if len(pure):
        x = np.zeros(m + n)
        x[[pure[0, 0], m + pure[0, 1]]] = 1.0
        return _judged(A, B, x, "pure")
    M = np.block([[np.zeros((m, m)), _costs(A)], [_costs(B.T), np.zeros((n, n))]])
    # Huge penalties can drown the payoffs that matter. If they are never incurred, their size is irrelevant.
    for costs in [M] if M.max() < _HUGE_COST else [M, np.minimum(M, _HUGE_COST)]:
        result = solve(costs, -np.ones(m + n), tol=0.01 * _TOLERANCE, time_limit=time_limit)
        found = _judged(A, B, result.x, result.method)
        if found.success or result.status == "time_limit":
            break
    return found


def _judged(A: Floats, B: Floats, x: Floats, method: str) -> Equilibrium:
    m = len(A)
    row, column = _probabilities(x[:m]), _probabilities(x[m:])
    (row_regret, row_ok), (column_regret, column_ok) = _regret(A, row, column), _regret(B.T, column, row)
    return Equilibrium(
        row=row,
        column=column,
        payoffs=(float(row @ A @ column), float(row @ B @ column)),
        regret=max(row_regret, column_regret),
        success=row_ok and column_ok,
        method=method,
    )


def _costs(payoffs: Floats) -> Floats:
    """Positive costs with the same best replies: the shortfall in each column, plus a typical one."""
    shortfall = payoffs.max(axis=0) / 2 - payoffs / 2
    typical = np.quantile(shortfall[shortfall > 0], 0.25, method="lower") if shortfall.any() else 1.0
    return 1 + shortfall / typical


def _probabilities(x: Floats) -> Floats:
    return x / x.sum() if x.any() else np.full(len(x), 1 / len(x))


def _regret(payoffs: Floats, own: Floats, other: Floats) -> tuple[float, bool]:
    """What the best reply would gain, and whether that is negligible."""
    best = payoffs[(payoffs @ other).argmax()]
    gains = best - payoffs[own > 0]
    regret, stake = own[own > 0] @ gains @ other, (np.abs(gains) @ other).max()
    return max(float(regret), 0.0), bool(regret <= _TOLERANCE * stake)
