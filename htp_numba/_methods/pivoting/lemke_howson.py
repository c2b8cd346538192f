"""The Lemke-Howson method for M = [[0, A], [B', 0]] with A, B > 0 and q < 0, in any variable order."""

from collections import deque
from typing import Any

import numpy as np

from ..._compile import Floats, Indices, helper, intp
from ..._core.attempt import Attempt
from ..._core.budget import Work
from ..._core.knowledge import Knowledge
from ..._core.lcp import NEGLIGIBLE, Lcp, Point
from ..._core.problem import Problem
from ..._core.scaling import Scaling
from ..._core.snapping import snap
from ..._matrix.base import Matrix
from ..._matrix.primitives import Storage
from ..support_system import offer_finished
from .basis import new_basis, read_point
from .lemke import require_room_for_pivoting
from .path import Path, PathEnd, follow, new_path

_OPENINGS = 2  # A path opens with one pivot for each player.
GAME_SEARCH_NS = 2e9  # for further paths, once there is an equilibrium
_FIRST_EQUILIBRIUM_NS = 1e11
_PATH_BASE_NS = 5e4
_FIRST_PIVOTS_PER_VARIABLE = 10
_PIVOT_GROWTH = 8  # The limit on a path grows by this factor with each pass over the labels.


def is_game(problem: Problem) -> bool:
    matrix = problem.matrix
    if matrix.n < 2 or problem.has_bounds or matrix.diagonal.any() or not (problem.q < 0).all():
        return False
    return matrix.once(_has_shape_of_game)


def players_of(matrix: Matrix) -> tuple[Indices, Indices]:
    """Split the variables of a game between the two players."""
    is_first = matrix.block(np.zeros(1, np.intp), np.arange(matrix.n))[0] == 0
    return np.flatnonzero(is_first), np.flatnonzero(~is_first)


def _has_shape_of_game(matrix: Matrix) -> bool:
    everything, players = np.arange(matrix.n), players_of(matrix)
    if not len(players[1]) or matrix.entries < 2 * len(players[0]) * len(players[1]):
        return False
    return all(
        (matrix.block(own, other) > 0).all()
        and not matrix.abs_dot(np.isin(everything, own).astype(float))[own].any()
        for own, other in (players, players[::-1])
    )


@helper
def follow_label(
    matrix: Storage, lcp: Lcp, scaling: Scaling, x: Floats, label: int, limit: Work, attempt: Any
) -> Path:
    """Follow the path from x = 0 on which this label is missing, and write its end to x."""
    basis = new_basis(lcp, scaling, Point(x, lcp.q, lcp.q), intp(0))
    path = follow(matrix, scaling, basis, new_path(len(x), label, intp(_OPENINGS)), limit, attempt)
    read_point(basis, lcp, scaling, x)
    return path


def run_lemke_howson(attempt: Attempt) -> None:
    """Follow the path of each label, short paths first, and offer the sparsest equilibrium."""
    require_room_for_pivoting(attempt.problem, _FIRST_EQUILIBRIUM_NS)
    problem, cost = attempt.problem, 0.0
    queue = deque((label, _FIRST_PIVOTS_PER_VARIABLE * problem.n) for label in range(problem.n))
    while queue and attempt.record > max(_OPENINGS, attempt.fewest_possible):
        if cost > (GAME_SEARCH_NS * attempt.effort if attempt.solved else _FIRST_EQUILIBRIUM_NS):
            if attempt.solved and attempt.effort:
                attempt.fall_short("not every Lemke-Howson path was followed")
            return
        (label, pivots), x = queue.popleft(), np.zeros(problem.n)
        matrix, scaling = problem.matrix.gathered.storage, Scaling(*(part.copy() for part in attempt.scaling))
        limit = Work(pivots, np.inf if attempt.budget.is_limited else _FIRST_EQUILIBRIUM_NS)
        path = follow_label(matrix, problem.lcp, scaling, x, label, limit, attempt)
        snapped, cost = x.copy(), cost + _PATH_BASE_NS + path.cost
        snap(problem.lcp.box, scaling.units, snapped, NEGLIGIBLE)
        if path.outcome == PathEnd.PAUSED:
            queue.append((label, _PIVOT_GROWTH * pivots))
        elif path.outcome == PathEnd.COMPLEMENTARY and np.count_nonzero(snapped) < attempt.record:
            offer_finished(attempt, x, Knowledge.REGULAR)
