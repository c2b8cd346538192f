"""The equilibrium of a two-player game with the fewest strategies, by a search of supports in order of size.

For each support of one player, the corners of its mixtures are found at which the other player's best replies
change. An answer is then looked for among the replies that are tied there, with at least as many strategies.
Smaller answers are met when the players swap roles. So degenerate games are searched completely too. Porter,
Nudelman and Shoham (2008) also search in order of size, and prune by conditional dominance.
"""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from .._compile import Floats, Indices, helper, kernel, link
from .._core.attempt import Attempt
from .._core.budget import SLICE_COST, OutOfBudget
from .._core.knowledge import Knowledge
from .._core.lcp import copy_vector, scatter
from .._linalg.lu import solve_in_place
from .pivoting.lemke_howson import GAME_SEARCH_NS, is_game, players_of
from .polytope import ZERO, all_vertices, generic_codes
from .support_system import offer_finished

_OPEN = "not every smaller support was searched"
_TIE = 1e-9  # Payoffs this close count as tied, beside payoffs from 1 to 2.
_SAFE_PIVOT = 1e-7  # A smaller relative pivot leaves it open whether the equations of an answer are regular.
_TRUSTED_RANGE = 1e6  # If the costs differ by a larger factor, rounding may hide a corner.
_FIRST_SIZE = 2  # Supports up to this size are searched before Lemke and Howson's paths.
_LEAST_SHARE = 0.05  # A size is not begun if the allowance pays for a smaller share of its supports.
_LIKELY_SIZE = 3  # Beyond this size, an equilibrium far smaller than those of the paths is rare.
_IDLE_NS = 1e8  # for a search there that cannot reach the equilibrium in hand
_SUPPORT_NS_PER_STRATEGY = 1200.0
_SUPPORT_NS_PER_PAYOFF = 1.5
_CORNER_NS_PER_ENTRY_AND_PIVOT = 2.2
_NS_PER_ANSWER = 500.0
_NS_PER_VERIFICATION = 3e5
_ALLOWANCE_NS_PER_ENTRY = 500.0  # of M, since Lemke and Howson's paths grow in the same way


class _Game(NamedTuple):
    """The payoffs from 1 to 2, as the player sees them whose supports are gone through."""

    theirs: Floats  # [i, k] is what the other player earns with k against i
    ours: Floats  # [k, i] is what this player earns with i against k
    codes: Indices

    @property
    def kind(self) -> str:
        return "game"


class _Outcome(NamedTuple):
    has_found: bool
    is_at_end: bool
    is_complete: bool  # no support had too many corners or answers to go through
    cost: float


@helper
def _first_subset(size: int) -> Indices:
    members = np.empty(size, np.intp)
    for a in range(size):
        members[a] = a
    return members


@kernel
def _next_subset(members: Indices, n: int) -> bool:
    """Go on to the next subset of 0..n - 1 of this size, and say whether there is one."""
    for a in range(len(members)):
        if members[a] + 1 < (members[a + 1] if a + 1 < len(members) else n):
            members[a] += 1
            return True
        members[a] = a
    return False


@helper
def _dominates(payoffs: Floats, support: Indices, k: int, other: int) -> bool:
    for i in support:  # noqa: SIM110 (Numba does not compile `any` of a generator)
        if payoffs[i, k] <= payoffs[i, other] + _TIE:
            return False
    return True


@helper
def _possible_replies(payoffs: Floats, best: Indices, support: Indices) -> Indices:
    """List the replies that beat, somewhere on the support, each other one and the mean of the best ones."""
    n = payoffs.shape[1]
    is_possible, replies = np.zeros(n, np.bool_), np.empty(n, np.intp)
    for i in support:
        mean, line = 0.0, payoffs[i]
        for j in support:
            mean += line[best[j]] / len(support)
        for k in range(n):
            is_possible[k] |= line[k] >= mean - _TIE
    count = 0
    for k in range(n):
        if not is_possible[k]:
            continue
        place = 0
        while place < count and not _dominates(payoffs, support, replies[place], k):
            place += 1
        if place == count:
            kept = 0
            for place in range(count):
                if not _dominates(payoffs, support, k, replies[place]):
                    replies[kept], kept = replies[place], kept + 1
            replies[kept], count = k, kept + 1
    return replies[:count]


@helper
def _corners(
    payoffs: Floats, best: Indices, support: Indices, codes: Indices
) -> tuple[Indices, Floats, float]:
    """Return the possible replies, a row for each corner, and the cost. There are no rows if it gave up.

    A row has the weights of the support, and then how far each reply is from being a best one.
    """
    replies, size = _possible_replies(payoffs, best, support), len(support)
    tableau = np.empty((len(replies), size + 2))
    for k in range(len(replies)):
        for a in range(size):
            tableau[k, a] = payoffs[support[a], replies[k]]
    corners = all_vertices(tableau, codes)
    cost = size * (
        _SUPPORT_NS_PER_STRATEGY
        + _SUPPORT_NS_PER_PAYOFF * payoffs.shape[1]
        + _CORNER_NS_PER_ENTRY_AND_PIVOT * len(corners) * tableau.size
    )
    return replies, corners, cost


@helper
def _uses_all(weights: Floats) -> bool:
    for weight in weights:  # noqa: SIM110 (Numba does not compile `any` of a generator)
        if not weight > ZERO:
            return False
    return True


@helper
def _keeps_best(payoffs: Floats, answer: Indices, weights: Floats, support: Indices) -> bool:
    """Say whether each strategy of the support is a best reply to the answer with these weights."""
    least = np.inf
    for i in support:
        earned = 0.0
        for a in range(len(answer)):
            earned += weights[a] * payoffs[answer[a], i]
        least = min(least, earned)
    for i in range(payoffs.shape[1]):
        earned = 0.0
        for a in range(len(answer)):
            earned += weights[a] * payoffs[answer[a], i]
        if earned > least + _TIE:
            return False
    return True


@helper
def _weigh_answer(
    game: _Game, best: Indices, answer: Indices, support: Indices, weights: Floats
) -> tuple[bool, bool, float]:
    """Find positive weights for the answer to which the whole support is a best reply.

    Return whether there are any, whether that is sure, and the cost.
    """
    size = len(answer)
    if size == len(support):
        columns, ones = np.empty((size, size)), np.ones(size)
        for a in range(size):
            weights[a] = 0.0
            for b in range(size):
                columns[a, b] = -game.ours[answer[a], support[b]]
        if solve_in_place(columns, _first_subset(size), ones, ones, weights) > _SAFE_PIVOT:
            return (
                _uses_all(weights) and _keeps_best(game.ours, answer, weights, support),
                True,
                _NS_PER_ANSWER,
            )
    _, corners, cost = _corners(game.ours, best, answer, game.codes)
    for corner in corners:
        copy_vector(corner[:size], weights)
        if _uses_all(weights) and _keeps_best(game.ours, answer, weights, support):
            return True, True, cost
    return False, len(corners) > 0, cost


@helper
def _find_answer(
    game: _Game, best: Indices, ties: Indices, support: Indices, most: int, out: Floats
) -> tuple[bool, bool, float]:
    """Write to `out` the smallest answer among the tied replies, within the limit on its size.

    Return whether there is one, whether that is sure, and the cost.
    """
    is_sure, cost = True, 0.0
    for size in range(len(support), min(len(ties), most) + 1):
        places, answer, weights, has_next = _first_subset(size), np.empty(size, np.intp), np.empty(size), True
        while has_next:
            for a in range(size):
                answer[a] = ties[places[a]]
            has_found, is_settled, spent = _weigh_answer(game, best, answer, support, weights)
            is_sure, cost = is_sure and is_settled, cost + spent
            if has_found:
                scatter(weights, answer, out)
                return True, is_sure, cost
            if cost > SLICE_COST:
                return False, False, cost
            has_next = _next_subset(places, len(ties))
    return False, is_sure, cost


@link
def _search(
    game: _Game, bests: tuple[Indices, Indices], support: Indices, record: int, own: Floats, other: Floats
) -> _Outcome:
    """Go on from this support for a slice of work, or up to an equilibrium smaller than `record`.

    Its weights are written to `own` and `other`, which are zero.
    `bests` holds the best reply to each strategy.
    """
    size, is_complete, cost = len(support), True, 0.0
    while cost < SLICE_COST:
        replies, corners, spent = _corners(game.theirs, bests[0], support, game.codes)
        is_complete, cost = is_complete and len(corners) > 0, cost + spent
        ties = np.empty(len(replies), np.intp)
        for corner in corners:
            if not _uses_all(corner[:size]):
                continue
            count = 0
            for k in range(len(replies)):
                if corner[size + k] <= _TIE:
                    ties[count], count = replies[k], count + 1
            has_found, is_sure, spent = _find_answer(
                game, bests[1], ties[:count], support, record - size - 1, other
            )
            is_complete, cost = is_complete and is_sure, cost + spent
            if has_found:
                scatter(corner[:size], support, own)
                return _Outcome(True, False, is_complete, cost)
        if not _next_subset(support, len(game.theirs)):
            return _Outcome(False, True, is_complete, cost)
    return _Outcome(False, False, is_complete, cost)


def searches_game(attempt: Attempt) -> bool:
    return attempt.effort > 0 and attempt.method == "auto" and is_game(attempt.problem)


def search_smallest_games(attempt: Attempt) -> None:
    """Look for an equilibrium with one or two strategies for a player, which most random games have."""
    with suppress(OutOfBudget), attempt.budget.share(0.5):  # a path must still have time to find any
        _Search(attempt).run(1, _FIRST_SIZE)


def search_larger_games(attempt: Attempt) -> None:
    """Go on with the supports that could still beat the equilibrium in hand."""
    if attempt.fewest_possible > 2 * _FIRST_SIZE:
        _Search(attempt).run(_FIRST_SIZE + 1, _FIRST_SIZE)
    else:
        attempt.fall_short(_OPEN)


class _Search:
    def __init__(self, attempt: Attempt) -> None:
        problem, self._attempt = attempt.problem, attempt
        self._players = players_of(problem.matrix)
        # Row k of M divided by -q_k holds what strategy k costs its player against each of the other's.
        self._costs = [
            np.ascontiguousarray(problem.matrix.block(other, own).T / -problem.q[other])
            for own, other in (self._players, self._players[::-1])
        ]
        self._payoffs = [2 - (costs - costs.min()) / (np.ptp(costs) or 1.0) for costs in self._costs]
        self._is_complete = all(costs.max() <= _TRUSTED_RANGE * costs.min() for costs in self._costs)
        self._allowance = attempt.effort * (GAME_SEARCH_NS + _ALLOWANCE_NS_PER_ENTRY * problem.matrix.entries)

    def run(self, size: int, last_without_solution: int) -> None:
        """Search the supports from this size on, for as long as a smaller equilibrium may exist."""
        attempt = self._attempt
        while 2 * size < attempt.record and (attempt.solved or size <= last_without_solution):
            if size > min(map(len, self._players)):
                if self._is_complete and attempt.solved:
                    attempt.fewest_possible = attempt.record
                return
            if size > _LIKELY_SIZE and not self._can_finish(size):
                self._allowance = min(self._allowance, attempt.effort * _IDLE_NS)
            if not (self._go_through(0, size) and self._go_through(1, size)):
                if attempt.solved:
                    attempt.fall_short(_OPEN)
                return
            size += 1
            if self._is_complete:
                attempt.fewest_possible = min(2 * size, attempt.record)

    def _can_finish(self, first: int) -> bool:
        """Say whether the allowance may pay for all sizes that could beat the equilibrium in hand."""
        sizes = range(first, (self._attempt.record + 1) // 2)
        strategies = sum(size * math.comb(len(own), size) for size in sizes for own in self._players)
        return strategies <= self._allowance / _SUPPORT_NS_PER_STRATEGY

    def _go_through(self, player: int, size: int) -> bool:
        """Search this player's supports of one size. Say whether that was done within the allowance."""
        attempt, (own, other) = self._attempt, (self._players[player], self._players[1 - player])
        game = _Game(self._payoffs[player], self._payoffs[1 - player], generic_codes(attempt.problem.n))
        if (
            size > _FIRST_SIZE
            and _LEAST_SHARE * math.comb(len(own), size) * size * _SUPPORT_NS_PER_STRATEGY > self._allowance
        ):
            return False
        support, bests = np.arange(size), (game.theirs.argmax(axis=1), game.ours.argmax(axis=1))
        # The first player's turn has covered the equilibria with equal numbers of strategies.
        while 2 * size + player < attempt.record:
            if self._allowance <= 0:
                return False
            attempt.budget.check_time()
            weights = np.zeros(len(own)), np.zeros(len(other))
            end = _search(game, bests, support, attempt.record, *weights)
            self._allowance -= end.cost
            self._is_complete &= end.is_complete
            if end.has_found and not self._is_taken(weights[::-1] if player else weights):
                self._is_complete = False
                end = end._replace(is_at_end=not _next_subset(support, len(own)))
            if end.is_at_end:
                break
        return True

    def _is_taken(self, weights: tuple[Floats, ...]) -> bool:
        """Scale each player's weights to make the other's least cost 1, and offer them."""
        attempt, x, record = self._attempt, np.zeros(self._attempt.problem.n), self._attempt.record
        for members, costs, mixture in zip(self._players, self._costs, weights, strict=True):
            x[members] = mixture / (mixture[mixture > 0] @ costs[mixture > 0]).min()
        attempt.offer(found := attempt.problem.measure(x), Knowledge.INDEPENDENT)
        if not attempt.problem.is_solved_by(found):
            offer_finished(attempt, x)
        self._allowance -= _NS_PER_VERIFICATION
        return attempt.record < record
