"""The Lemke-Howson method for M = [[0, A], [B', 0]] with A, B > 0 and q < 0, in any variable order."""

from typing import Any

import numpy as np

from ..._compile import Floats, helper, intp
from ..._core.attempt import REGULAR, Attempt
from ..._core.budget import Work
from ..._core.lcp import NOISE, Lcp, Point
from ..._core.problem import Problem
from ..._core.scaling import Scaling
from ..._core.snapping import snap
from ..._matrix.primitives import Storage
from ..support_system import offer_finished
from .basis import new_basis, read_point
from .lemke import require_room_for_pivoting
from .path import COMPLEMENTARY, PAUSED, Path, follow, new_path

_OPENINGS = 2  # one for each player
# Nominal nanoseconds: for more equilibria once there is one, for finding the first, and for starting a path.
_SEARCH_COST, _FINDING_COST, _START_COST = 2e9, 1e11, 5e4
_FIRST_PIVOTS, _PIVOT_GROWTH = 10, 8  # for each variable, and from one pass over the labels to the next
_TIE_BREAKS = 4  # further paths for each label, in a degenerate game


def is_game(problem: Problem) -> bool:
    matrix = problem.matrix
    if matrix.n < 2 or problem.has_bounds or matrix.diagonal.any() or not (problem.q < 0).all():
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


@helper
def follow_label(
    matrix: Storage, lcp: Lcp, scaling: Scaling, x: Floats, label: int, seed: int, limit: Work, budget: Any
) -> Path:
    """Follow the path from x = 0 on which this label is missing, and write its end to x."""
    basis = new_basis(lcp, scaling, Point(x, lcp.q, lcp.q), seed)
    path = follow(matrix, scaling, basis, new_path(len(x), label, intp(_OPENINGS)), limit, budget)
    read_point(basis, lcp, scaling, x)
    return path


def run_lemke_howson(attempt: Attempt) -> None:
    """Follow the path of each label, short paths first, and offer the sparsest equilibrium."""
    require_room_for_pivoting(attempt.problem)
    paths, n = _Paths(attempt), attempt.problem.n
    unfinished, limit = list(range(n)), _FIRST_PIVOTS * n
    while unfinished and not paths.done:
        unfinished = [label for label in unfinished if not paths.done and not paths.follow(label, limit)]
        limit *= _PIVOT_GROWTH
    # In a degenerate game the path depends on how ties are broken.
    if not paths.done and (_has_ties(attempt.problem) or not attempt.solved):
        for seed in range(1, _TIE_BREAKS * n):
            if paths.done:
                break
            paths.follow(seed % n, _FIRST_PIVOTS * _PIVOT_GROWTH * n, seed)
    if attempt.solved and paths.cost > _SEARCH_COST * attempt.effort > 0:
        attempt.fall_short("not every Lemke-Howson path was followed")


def _has_ties(problem: Problem) -> bool:
    entries = np.sort(problem.matrix.toarray(), axis=0)
    return bool(((entries[1:] == entries[:-1]) & (entries[1:] > 0)).any())


class _Paths:
    def __init__(self, attempt: Attempt) -> None:
        self._attempt, self.cost = attempt, 0.0

    @property
    def done(self) -> bool:
        attempt = self._attempt
        if not attempt.solved:
            return self.cost > _FINDING_COST
        return self.cost > _SEARCH_COST * attempt.effort or attempt.best.nonzeros == _OPENINGS

    def follow(self, label: int, limit: int, seed: int = 0) -> bool:
        """Offer the equilibrium at the end of a path if it is the sparsest so far. Say if the path ended."""
        attempt, problem = self._attempt, self._attempt.problem
        scaling = Scaling(*(scales.copy() for scales in attempt.scaling))
        matrix, x = problem.matrix.gathered.storage, np.zeros(problem.n)
        path = follow_label(matrix, problem.lcp, scaling, x, label, seed, Work(limit, np.inf), attempt.budget)
        self.cost += _START_COST + path.cost
        without_noise = x.copy()
        snap(problem.lcp.box, scaling.units, without_noise, NOISE)
        if path.outcome == COMPLEMENTARY and np.count_nonzero(without_noise) < attempt.record:
            offer_finished(attempt, x, REGULAR)
        return path.outcome != PAUSED
