import numpy as np
import pytest
from quantecon import game_theory
from scipy.optimize import linprog

from htp_numba._methods import game_supports
from htp_numba.games import all_equilibria, nash_equilibrium


def random_game(kind, seed):
    rng = np.random.default_rng(seed)
    m, n = rng.integers(2, 51 if seed % 4 == 0 else 12, 2)
    A, B = rng.normal(size=(2, m, n))
    if kind == "ties":
        return np.round(A), np.round(0.3 * B - A)
    if kind == "zero-sum ties":
        return np.sign(np.round(A)), -np.sign(np.round(A))
    if kind == "duplicates":
        repeated = np.ix_(rng.integers(m, size=m), rng.integers(n, size=n))
        return A[repeated], (B - 2 * A)[repeated]
    return A, B - A


@pytest.mark.parametrize("kind", ["generic", "ties", "zero-sum ties", "duplicates"])
def test_no_larger_than_quantecons_best(kind):
    for seed in range(30):
        A, B = random_game(kind, seed)
        found = nash_equilibrium(A, B)
        game = game_theory.NormalFormGame([game_theory.Player(A), game_theory.Player(B.T)])
        assert found.success
        assert game.is_nash((found.row, found.column), tol=1e-10)
        rivals = [game_theory.lemke_howson(game, label) for label in range(sum(A.shape))]
        sizes = [np.count_nonzero(np.concatenate(rival) > 1e-12) for rival in rivals if game.is_nash(rival)]
        assert np.count_nonzero(found.row) + np.count_nonzero(found.column) <= min(sizes), seed


@pytest.mark.parametrize("kind", ["generic", "ties", "zero-sum ties", "duplicates"])
def test_first_equilibrium_is_one(kind):
    for seed in range(30):
        A, B = random_game(kind, seed)
        found = nash_equilibrium(A, B, sparsify=False)
        game = game_theory.NormalFormGame([game_theory.Player(A), game_theory.Player(B.T)])
        assert found.success
        assert game.is_nash((found.row, found.column), tol=1e-8)


def test_zero_sum_game_has_the_value_of_its_linear_program():
    A = np.random.default_rng(0).uniform(1, 2, (150, 170))
    found = nash_equilibrium(A)
    assert found.method == "lemke"
    assert found.payoffs[0] == pytest.approx(-1 / linprog(-np.ones(170), A, np.ones(150)).fun)


def test_rock_paper_scissors():
    found = nash_equilibrium([[0, -1, 1], [1, 0, -1], [-1, 1, 0]])
    np.testing.assert_allclose([found.row, found.column], 1 / 3)
    assert (*found.payoffs, found.regret) == pytest.approx((0, 0, 0), abs=1e-15)


def test_pure_equilibrium_is_preferred():
    found = nash_equilibrium([[3, 0], [0, 2]], [[2, 0], [0, 3]])
    assert (found.row.tolist(), found.payoffs, found.method) == ([1, 0], (3, 2), "pure")
    assert nash_equilibrium([[1, 2, 0]]).column.tolist() == [0, 0, 1]
    assert nash_equilibrium(np.zeros((2, 3))).success


def test_payoffs_of_very_different_sizes():
    A, B = random_game("generic", 4)
    plain, stretched = nash_equilibrium(A, B), nash_equilibrium(1e12 * A - 1e13, 1e-12 * B)
    np.testing.assert_allclose(stretched.row, plain.row, atol=1e-9)

    pennies = np.array([[1, -1, 5], [-1, 2, 5], [-1e15, -1e15, -1e15]])
    found = nash_equilibrium(pennies)
    assert found.success
    np.testing.assert_allclose(found.row, [0.6, 0.4, 0])


def test_failure_is_reported_by_regret():
    found = nash_equilibrium([[3, -1], [-1, 1]], time_limit=0)
    assert not found.success
    assert found.regret == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("A", "B", "message"),
    [
        ([1, 2], None, "A must be a matrix"),
        ([[1, 2]], [[1], [2]], "B must have"),
        ([[np.nan]], None, "A must be finite"),
    ],
)
def test_bad_input_is_named(A, B, message):
    with pytest.raises(ValueError, match=message):
        nash_equilibrium(A, B)


@pytest.mark.parametrize("has_ties", [False, True])
def test_smallest_of_all_equilibria(has_ties):
    for seed in range(40):
        A, B = np.random.default_rng(seed).normal(size=(2, 7, 8))
        A, B = (np.round(2 * A), np.round(B - 2 * A)) if has_ties else (A, B - A)
        found, smallest = nash_equilibrium(A, B), all_equilibria(A, B)[0]
        assert np.count_nonzero(np.r_[found.row, found.column]) == np.count_nonzero(
            np.r_[smallest.row, smallest.column]
        )
        assert found.proved_sparsest


def test_pair_hidden_in_a_large_game():
    A, noise = np.random.default_rng(0).uniform(-1, 1, (2, 400, 400))
    B, pair = 0.1 * noise - A, np.ix_([5, 300], [70, 200])
    A[pair], B[pair] = 4 * np.eye(2), 4 - 4 * np.eye(2)
    found = nash_equilibrium(A, B)
    assert (np.count_nonzero(found.row), np.count_nonzero(found.column), found.proved_sparsest) == (
        2,
        2,
        True,
    )


def test_search_that_cannot_reach_the_equilibrium_in_hand_is_brief(monkeypatch):
    search, costs = game_supports._search, []

    def counted(*arguments):
        end = search(*arguments)
        costs.append(end.cost)
        return end

    monkeypatch.setattr(game_supports, "_search", counted)
    A, B = np.random.default_rng(0).normal(size=(2, 30, 30))
    found = nash_equilibrium(A, B - A)
    assert (found.success, found.proved_sparsest) == (True, False)
    assert 0 < sum(costs) < 0.2 * game_supports.GAME_SEARCH_NS


@pytest.mark.parametrize("shape", [(3, 30_000), (12_000, 4)])
@pytest.mark.parametrize("conflict", [1.0, 0.9])
def test_game_in_which_one_player_has_few_strategies(shape, conflict):
    """A dense M would take gigabytes."""
    A, other = np.random.default_rng(1).normal(size=(2, *shape))
    B = -conflict * A + (1 - conflict) * other
    found = nash_equilibrium(A, B, sparsify=False)
    assert found.method != "pure"
    assert (A @ found.column).max() == pytest.approx(found.row @ A @ found.column)
    assert (found.row @ B).max() == pytest.approx(found.row @ B @ found.column)
