"""Nash equilibria of two-player games, with small supports."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from .._api import options
from .._api.solve import solve
from .._arrays import real_array, require_finite
from .._compile import Floats
from .._core.budget import Budget, OutOfBudget
from .._core.memory import TooLarge
from .._labels import aligned, labels_of
from .._matrix.base import SMALL_ORDER
from .._result import Result
from ._enumeration import extreme_pairs, needs_fractions
from ._strategies import TOLERANCE, find_pure, first_equilibrium, judge

__all__ = ["Equilibrium", "all_equilibria", "nash_equilibrium"]

_LCP_TOLERANCE = 0.01 * TOLERANCE  # The LCP is solved this accurately, so that the regret passes.
_CAPS_IN_TYPICAL_PAYOFFS = 1e4, 1e6, 1e2  # for huge penalties, each in turn
_UNCAPPING_PIVOTS_PER_ROW = 10
_TYPICAL = 0.25  # This quantile of the shortfalls is typical, since a few huge penalties do not move it.
_ROUNDING = 1e-14  # A difference below this share of the largest payoff is rounding.
_MAX_EXACT_STRATEGIES = 20  # Such a game takes only seconds in fractions, if floats cannot solve it.
_SMALL_ENTRIES = 10_000  # A larger game's path may be too long for a call that cannot be interrupted.
_DENSE_ENTRIES_PER_PAYOFF = 20  # A large M with more entries than that is stored as sparse.
_MAX_SEARCHED_STRATEGIES = 120  # Such a constant-sum game with ties also gets Lemke-Howson paths.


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
        "pure", "enumeration", or the method of `solve` that found the equilibrium.
    proved_sparsest : bool
        Whether it has been shown, up to rounding, that no equilibrium plays fewer strategies.
    """

    row: Floats
    column: Floats
    payoffs: tuple[float, float]
    regret: float
    success: bool
    method: str
    proved_sparsest: bool = False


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
    A, B = _as_payoffs(A, B)
    row, column = np.empty(len(A)), np.empty(A.shape[1])
    if not effort and budget is None and A.size <= _SMALL_ENTRIES:
        is_pure, *verdict = first_equilibrium(A, B, row, column)
        if verdict[-1]:
            return _equilibrium(row, column, verdict, "pure" if is_pure else "lemke_howson")
    require_finite(A, "A")
    require_finite(B, "B")
    if find_pure(A, B, row, column):
        return _equilibrium(row, column, judge(A, B, row, column), "pure")

    def run(M: Any, q: Floats, **options: Any) -> Result:
        seconds = None if budget is None else max(0.0, budget.seconds_left)
        options.setdefault("sparsify", sparsify)
        return solve(M, q, tol=_LCP_TOLERANCE, time_limit=seconds, **options)

    candidates = []
    for capped_A, capped_B in _with_capped_penalties(A, B):
        for M, q, is_last in _as_problems(capped_A, capped_B, effort):
            result = run(M, q)
            candidates.append(_judged(A, B, result.x, result.method))
            if (
                capped_A is A
                and candidates[-1].success
                and (result.proved_sparsest or _is_unique(M, q, result))
            ):
                candidates[-1].proved_sparsest = True
                return candidates[-1]
            if capped_A is not A and result.success and not candidates[-1].success:
                M, q, lower, start = _on_true_payoffs(A, B, candidates[-1])
                x = run(
                    M, q, lower=lower, x0=start, sparsify=False, max_iter=_UNCAPPING_PIVOTS_PER_ROW * len(q)
                ).x
                candidates.append(_judged(A, B, x, result.method))
            found = min(candidates, key=_rank)
            if result.status == "time_limit" or (found.success and (is_last or not _has_ties(result))):
                return found
    if not found.success and sum(A.shape) <= _MAX_EXACT_STRATEGIES:
        with contextlib.suppress(OutOfBudget):
            return min(_marked(_enumerated(A, B, True, budget or Budget())), key=_rank)
    return found


def all_equilibria(
    A: ArrayLike, B: ArrayLike | None = None, *, time_limit: float | None = None
) -> list[Equilibrium]:
    """Every extreme equilibrium, each once, with the smallest supports first.

    In a degenerate game the other equilibria are mixtures of these.
    The work grows exponentially with the size.

    Parameters
    ----------
    A, B : (m, n) array_like
        As for `nash_equilibrium`.
    time_limit : float, optional
        Seconds, not counting compilation.

    Raises
    ------
    TimeoutError, MemoryError
        If the list could not be completed.

    Examples
    --------
    >>> from htp_numba.games import all_equilibria
    >>> [found.row.round(2).tolist() for found in all_equilibria([[3, 0], [0, 1]], [[1, 0], [0, 3]])]
    [[1.0, 0.0], [0.0, 1.0], [0.75, 0.25]]
    """
    budget, (A, B) = options.budget(None, time_limit), _as_payoffs(A, B)
    require_finite(A, "A")
    require_finite(B, "B")
    try:
        for is_exact in (True,) if needs_fractions(A) or needs_fractions(B) else (False, True):
            found = _enumerated(A, B, is_exact, budget)
            if found and all(each.success for each in found):
                break
    except OutOfBudget:
        raise TimeoutError(
            f"time_limit = {time_limit:g} was reached before every equilibrium was found"
        ) from None
    except TooLarge as refusal:
        raise MemoryError(str(refusal)) from None
    return sorted(_marked(found), key=_played)


def _played(found: Equilibrium) -> int:
    return int(np.count_nonzero(found.row) + np.count_nonzero(found.column))


def _marked(extreme: list[Equilibrium]) -> list[Equilibrium]:
    """Mark the smallest of all extreme equilibria. Any other equilibrium is a mixture, and no smaller."""
    fewest = min(map(_played, extreme), default=0)
    for found in extreme:
        found.proved_sparsest = found.success and _played(found) == fewest
    return extreme


def _enumerated(A: Floats, B: Floats, is_exact: bool, budget: Budget) -> list[Equilibrium]:
    pairs = extreme_pairs(A, B, is_exact, budget) or []
    return [_equilibrium(*pair, judge(A, B, *pair), "enumeration") for pair in pairs]


def _as_payoffs(A: Any, B: Any) -> tuple[Floats, Floats]:
    if type(A) is not np.ndarray:
        B = aligned(B, "B", labels_of(A), "A's")
    A = real_array(A, "A").copy()
    if A.ndim != 2 or A.size == 0:
        raise ValueError(f"A must be a matrix with at least one row and column, but has shape {A.shape}")
    B = -A if B is None else real_array(B, "B").copy()
    if B.shape != A.shape:
        raise ValueError(f"B must have A's shape {A.shape}, but has shape {B.shape}")
    return A, B


def _judged(A: Floats, B: Floats, x: Floats, method: str) -> Equilibrium:
    row, column = x[: len(A)].copy(), x[len(A) : sum(A.shape)].copy()
    return _equilibrium(row, column, judge(A, B, row, column), method)


def _with_capped_penalties(A: Floats, B: Floats) -> Iterator[tuple[Floats, Floats]]:
    """Huge payoffs drown the others in rounding. Merely large ones as a rule give the same supports."""
    spreads = [payoffs - np.quantile(payoffs, 0.5, method="lower") for payoffs in (A / 2, B / 2)]
    sizes = [_typical(np.abs(spread)) for spread in spreads]
    for cap in _CAPS_IN_TYPICAL_PAYOFFS:
        if any(np.abs(spread).max() > cap * size for spread, size in zip(spreads, sizes, strict=True)):
            capped_A, capped_B = (
                np.clip(s / size, -cap, cap) for s, size in zip(spreads, sizes, strict=True)
            )
            yield capped_A, -capped_A if _is_constant_sum(A, B) else capped_B
    yield A, B


def _assembled(blocks: list[list[Any]], payoffs: Floats) -> Any:
    """Join the blocks of M, of which None is zero. If one player has few strategies, most of M is zero."""
    order = sum(payoffs.shape)
    if order > SMALL_ORDER and order**2 > _DENSE_ENTRIES_PER_PAYOFF * payoffs.size:
        parts = [[block if block is None else sp.coo_array(block) for block in row] for row in blocks]
        return sp.block_array(parts, format="csr")
    ends = np.cumsum([next(len(block) for block in row if block is not None) for row in blocks])
    M, spans = np.zeros((ends[-1], ends[-1])), list(map(slice, [0, *ends], ends))
    for rows, row in zip(spans, blocks, strict=True):
        for columns, block in zip(spans, row, strict=True):
            M[rows, columns] = 0.0 if block is None else block
    return M


def _on_true_payoffs(A: Floats, B: Floats, near: Equilibrium) -> tuple[Any, Floats, Floats, Floats]:
    """M, q, lower and a start, with both players' payoffs as free variables, so that no entry is shifted."""
    (m, n), order = A.shape, sum(A.shape)
    first, second = np.outer(np.ones(m), [1, 0]), np.outer(np.ones(n), [0, 1])
    M = _assembled([[None, -A, first], [-B.T, None, second], [first.T, second.T, None]], A)
    start = np.concatenate([near.row, near.column, np.array(near.payoffs)])
    return M, np.append(np.zeros(order), [-1.0, -1.0]), np.append(np.zeros(order), [-np.inf, -np.inf]), start


def _as_problems(A: Floats, B: Floats, effort: float) -> Iterator[tuple[Any, Floats, bool]]:
    """LCPs whose solutions are multiples of equilibria, best first; and whether to be content with one."""
    m, n = A.shape
    if _is_constant_sum(A, B):
        # A linear program and its dual: one short path, where Lemke and Howson's are many and long.
        payoffs = 1 + (A / 2 - A.min() / 2) / (np.ptp(A / 2) or 1.0)
        M = _assembled([[None, -payoffs], [payoffs.T, None]], A)
        yield M, np.concatenate([np.ones(m), -np.ones(n)]), not effort or m + n > _MAX_SEARCHED_STRATEGIES
    yield _assembled([[None, _costs(A)], [_costs(B.T), None]], A), -np.ones(m + n), True


def _is_constant_sum(A: Floats, B: Floats) -> bool:
    return bool(np.ptp(A / 2 + B / 2) <= _ROUNDING * np.abs(A).max())


def _has_ties(result: Result) -> bool:
    """Whether a strategy that is not played is as good as those that are."""
    return bool((result.w[result.x == 0] <= TOLERANCE).any())


def _is_unique(M: Any, q: Floats, result: Result) -> bool:
    """Whether this is the linear program of a constant-sum game, and has no other solution."""
    if q[0] < 0 or _has_ties(result):
        return False
    block = M[np.ix_(result.support, result.support)]
    return bool(np.linalg.matrix_rank(block.toarray() if sp.issparse(block) else block) == block.shape[0])


def _costs(payoffs: Floats) -> Floats:
    """Positive costs with the same best replies: the shortfall in each column, plus a typical one."""
    shortfall = payoffs.max(axis=0) / 2 - payoffs / 2
    return 1 + shortfall / _typical(shortfall)


def _typical(sizes: Floats) -> float:
    return float(np.quantile(sizes[sizes > 0], _TYPICAL, method="lower")) if sizes.any() else 1.0


def _rank(found: Equilibrium) -> tuple[float, float]:
    return _played(found) if found.success else np.inf, found.regret


def _equilibrium(row: Floats, column: Floats, verdict: Sequence[Any], method: str) -> Equilibrium:
    row_payoff, column_payoff, regret, success = verdict
    return Equilibrium(
        row=row,
        column=column,
        payoffs=(row_payoff, column_payoff),
        regret=regret,
        success=success,
        method=method,
        proved_sparsest=success and method == "pure",
    )
