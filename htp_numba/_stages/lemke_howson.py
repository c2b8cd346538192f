"""The Lemke-Howson method for M = [[0, A], [B', 0]] with A, B > 0 and q < 0, in any order of the variables."""

import numpy as np

from .._kernels import pivoting
from .._kernels.jit import Floats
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
        (matrix.block(own, other) > 0).all() and not matrix.abs_dot(np.isin(everything, own) * 1.0)[own].any()
        for own, other in (players, players[::-1])
    )


def run_lemke_howson(attempt: Attempt) -> None:
    """Follow the path of each label, short paths first, and offer the sparsest equilibrium."""
    M, q = dense_scaled_problem(attempt)
    n, cost = len(q), 0.0
    unfinished, limit = list(range(n)), 10 * n
    while unfinished:
        labels, unfinished = unfinished, []
        for label in labels:
            if cost > (_SEARCH_COST if attempt.solved else _MAX_COST):
                return
            tableau = Tableau(M, q, np.zeros(n))
            outcome = tableau.follow(label, 2, limit, attempt.budget)
            cost += (4 + tableau.pivots) * pivot_cost(n) / 2  # a pivot touches one player's rows
            if outcome == pivoting.PAUSED:
                unfinished.append(label)
            elif outcome == pivoting.COMPLEMENTARY and _is_sparser(attempt, tableau.point()):
                offer_finished(attempt, tableau.point(), "lemke_howson")
                if attempt.solved and (not attempt.sparsify or np.count_nonzero(attempt.best.x) == 2):
                    return
        limit *= 8


def _is_sparser(attempt: Attempt, x: Floats) -> bool:
    return not attempt.solved or bool(np.count_nonzero(x > 1e-13 * x.max()) < np.count_nonzero(attempt.best.x))
