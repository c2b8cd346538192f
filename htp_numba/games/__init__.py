"""Nash equilibria of two-player games, with small supports."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._api import options
from .._api.solve import solve
from .._arrays import real_array, require_finite
from .._compile import Floats
from .._labels import aligned, labels_of
from .._result import Result
from ._strategies import TOLERANCE, find_pure, first_equilibrium, judge

__all__ = ["Equilibrium", "nash_equilibrium"]

_LCP_TOLERANCE = 0.01 * TOLERANCE
_HUGE_COST = 1e6
_TYPICAL = 0.25  # quantile of the shortfalls, which a few huge penalties do not move
_ROUNDING = 1e-14  # of the largest payoff
_SMALL_ENTRIES = 10_000  # a larger game's path may be too long for a call that cannot be interrupted
_SEARCHED_STRATEGIES = 120  # up to here, a constant-sum game with ties also gets Lemke and Howson's paths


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
    A: ArrayLike, B: ArrayLike | None = None, *, time_limit: float | None = None, sparsify: bool = True
) -> Equilibrium:
    """Find an equilibrium in which few strategies are played: a pure one whenever one exists.

    Parameters
    ----------
    A, B : (m, n) array_like
        What the row player and the column player win when they play i and j. B defaults to -A.
        A labelled B is aligned to A.
    time_limit : float, optional
        As for `solve`.
    sparsify : bool
        With False, the first mixed equilibrium that is found is returned, which is much faster.

    Examples
    --------
    >>> from htp_numba.games import nash_equilibrium
    >>> found = nash_equilibrium([[3, -1], [-1, 1]])
    >>> found.row.round(4), found.success
    (array([0.3333, 0.6667]), True)
    """
    effort = 0.0 if sparsify is False else options.effort(sparsify)
    budget = None if time_limit is None else options.budget(None, time_limit)
    if type(A) is not np.ndarray:
        B = aligned(B, "B", labels_of(A), "A's")
    A = real_array(A, "A").copy()
    if A.ndim != 2 or A.size == 0:
        raise ValueError(f"A must be a matrix with at least one row and column, but has shape {A.shape}")
    B = -A if B is None else real_array(B, "B").copy()
    if B.shape != A.shape:
        raise ValueError(f"B must have A's shape {A.shape}, but has shape {B.shape}")

    row, column = np.empty(len(A)), np.empty(A.shape[1])
    if not effort and budget is None and A.size <= _SMALL_ENTRIES:
        is_pure, *verdict = first_equilibrium(A, B, row, column)
        if verdict[-1]:
            return _equilibrium(row, column, verdict, "pure" if is_pure else "lemke_howson")
    require_finite(A, "A")
    require_finite(B, "B")
    if find_pure(A, B, row, column):
        return _equilibrium(row, column, judge(A, B, row, column), "pure")

    found = None
    for M, q, last_word in _as_problems(A, B, effort):
        seconds = None if budget is None else max(0.0, budget.seconds_left)
        result = solve(M, q, tol=_LCP_TOLERANCE, time_limit=seconds, sparsify=sparsify)
        row, column = result.x[: len(A)].copy(), result.x[len(A) :].copy()
        candidate = _equilibrium(row, column, judge(A, B, row, column), result.method)
        found = candidate if found is None else min(found, candidate, key=_rank)
        if result.status == "time_limit" or (found.success and (last_word or not _has_ties(result))):
            break
    assert found is not None
    return found


def _as_problems(A: Floats, B: Floats, effort: float) -> Iterator[tuple[Floats, Floats, bool]]:
    """LCPs whose solutions are multiples of equilibria, best first; and whether a solution ends the
    matter.
    """
    (m, n), costs = A.shape, _costs(A)
    if _is_constant_sum(A, B):
        # A linear program and its dual: one short path, where Lemke and Howson's are many and long.
        payoffs = 1 + (A / 2 - A.min() / 2) / (np.ptp(A / 2) or 1.0)
        M = np.block([[np.zeros((m, m)), -payoffs], [payoffs.T, np.zeros((n, n))]])
        yield M, np.concatenate([np.ones(m), -np.ones(n)]), not effort or m + n > _SEARCHED_STRATEGIES
    M = np.block([[np.zeros((m, m)), costs], [_costs(B.T), np.zeros((n, n))]])
    yield M, -np.ones(m + n), True
    # Huge penalties can drown the payoffs that matter. If they are never incurred, their size is irrelevant.
    if M.max() > _HUGE_COST:
        yield np.minimum(M, _HUGE_COST), -np.ones(m + n), True


def _is_constant_sum(A: Floats, B: Floats) -> bool:
    return bool(np.ptp(A / 2 + B / 2) <= _ROUNDING * np.abs(A).max())


def _has_ties(result: Result) -> bool:
    """Whether a strategy that is not played is as good as those that are."""
    return bool((result.w[result.x == 0] <= TOLERANCE).any())


def _costs(payoffs: Floats) -> Floats:
    """Positive costs with the same best replies: the shortfall in each column, plus a typical one."""
    shortfall = payoffs.max(axis=0) / 2 - payoffs / 2
    typical = np.quantile(shortfall[shortfall > 0], _TYPICAL, method="lower") if shortfall.any() else 1.0
    return 1 + shortfall / typical


def _rank(found: Equilibrium) -> tuple[float, float]:
    played = int(np.count_nonzero(found.row) + np.count_nonzero(found.column))
    return played if found.success else np.inf, found.regret


def _equilibrium(row: Floats, column: Floats, verdict: Sequence[Any], method: str) -> Equilibrium:
    row_payoff, column_payoff, regret, success = verdict
    return Equilibrium(
        row=row,
        column=column,
        payoffs=(row_payoff, column_payoff),
        regret=regret,
        success=success,
        method=method,
    )
