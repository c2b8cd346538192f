"""The Lemke-Howson method for M = [[0, A], [B', 0]] with A, B > 0 and q < 0, in any variable order."""

import numpy as np

from .._kernels import pivoting
from .._kernels.jit import Indices
from .._verify import Problem
from .attempt import Attempt
from .finish import offer_finished
from .tableau import Tableau, dense_scaled_problem, pivot_cost

# Nominal nanoseconds: for more equilibria once there is one, and for finding the first.
_SEARCH_COST = 2e9
_MAX_COST = 1e11


def is_game(problem: Problem) -> bool:
    matrix = problem.matrix
    if matrix.n < 2 or matrix.diagonal.any() or not (problem.q < 0).all():
        return False
    everything = np.arange(matrix.n)
    first_player = matrix.block(everything[:1], everything)[0] == 0
    players = np.flatnonzero(first_player), np.flatnonzero(~first_player)
    if not len(players[1]) or matrix.entries < 2 * len(players[0]) * len(players[1]):
        return False
    return all(
        (matrix.block(own, other) > 0).all()
        and not matrix.abs_dot(np.isin(everything, own).astype(float))[own].any()
        for own, other in (players, players[::-1])
    )


def run_lemke_howson(attempt: Attempt) -> None:
    """Follow the path of each label, short paths first, and offer the sparsest equilibrium."""
    paths = _Paths(attempt)
    n = attempt.problem.matrix.n
    unfinished, limit = list(range(n)), 10 * n
    while unfinished and not paths.done:
        unfinished = [label for label in unfinished if not paths.done and not paths.follow(label, limit)]
        limit *= 8
    # In a degenerate game the path depends on how ties are broken, which is by the order of the variables.
    if _has_ties(attempt.problem) or not attempt.solved:
        rng = np.random.default_rng(0)
        for _ in range(4 * n):
            if paths.done:
                break
            paths.follow(0, 80 * n, rng.permutation(n))


def _has_ties(problem: Problem) -> bool:
    entries = np.sort(problem.matrix.toarray(), axis=0)
    return bool(((entries[1:] == entries[:-1]) & (entries[1:] > 0)).any())


class _Paths:
    def __init__(self, attempt: Attempt) -> None:
        self._attempt, self._cost = attempt, 0.0
        self._M, self._q = dense_scaled_problem(attempt)

    @property
    def done(self) -> bool:
        attempt = self._attempt
        if not attempt.solved:
            return self._cost > _MAX_COST
        return self._cost > _SEARCH_COST or not attempt.sparsify or np.count_nonzero(attempt.best.x) == 2

    def follow(self, label: int, limit: int, order: Indices | None = None) -> bool:
        """Offer the equilibrium at the end of a path if it is the sparsest so far. Say if the path ended."""
        attempt, n = self._attempt, len(self._q)
        M, q = (self._M, self._q) if order is None else (self._M[np.ix_(order, order)], self._q[order])
        tableau = Tableau(M, q, np.zeros(n))
        outcome = tableau.follow(label, 2, limit, attempt.budget)
        self._cost += (4 + tableau.pivots) * pivot_cost(n)
        if outcome == pivoting.COMPLEMENTARY:
            x = tableau.point() if order is None else tableau.point()[np.argsort(order)]
            if not attempt.solved or np.count_nonzero(x > 1e-50) < np.count_nonzero(attempt.best.x):
                offer_finished(attempt, x, "lemke_howson")
        return outcome != pivoting.PAUSED
