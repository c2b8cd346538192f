"""Limits on sectors, turnover and the number of holdings."""

import contextlib
import itertools

import numpy as np
import pandas as pd
import pytest

from htp_numba import LowRank
from htp_numba.portfolio import efficient_frontier, max_return, max_sharpe, min_variance

from ..oracles import quadratic_minimum


def market(n, seed=0):
    rng = np.random.default_rng(seed)
    cov = LowRank(0.1 * rng.normal(0.5, 1, size=(n, 3)), diag=rng.uniform(0.01, 0.05, n))
    return rng.uniform(0.02, 0.12, n), cov, 1.0 * (np.arange(n) % 3 == np.arange(3)[:, None])


@pytest.mark.parametrize("store", [LowRank.toarray, lambda cov: cov])
@pytest.mark.parametrize("n", [12, 150])
def test_sectors_and_turnover_against_piqp(store, n):
    _, cov, sectors = market(n)
    current, caps, identity, zeros = (
        np.full(n, 1 / n),
        np.array([0.25, 0.6, 0.4]),
        np.eye(n),
        np.zeros((n, n)),
    )
    found = min_variance(store(cov), G=sectors, h=caps, current=current, max_turnover=0.4)
    G = np.block(
        [[identity, -identity], [-identity, -identity], [sectors, 0 * sectors], [np.zeros(n), np.ones(n)]]
    )
    P, A = np.block([[cov.toarray(), zeros], [zeros, zeros]]), np.r_[np.ones(n), np.zeros(n)][None]
    expected = quadratic_minimum(
        P, np.zeros(2 * n), A, [1], 0, np.inf, G, np.r_[current, -current, caps, 0.4]
    )[:n]
    assert found.success
    np.testing.assert_allclose(found.weights, expected, atol=1e-5)
    assert np.array_equal(found.weights == current, np.abs(expected - current) < 1e-6)
    assert np.array_equal(found.weights == 0, expected < 1e-6)


def test_all_four_calls_agree_under_limits():
    mean, cov, sectors = market(20)
    limits = {"G": sectors, "h": 0.4, "current": np.full(20, 0.05), "max_turnover": 0.8}
    safest, best = min_variance(cov, **limits), max_sharpe(mean, cov, 0.01, **limits)
    top = max_return(mean, cov, 9, **limits)
    frontier = efficient_frontier(
        mean, cov, np.linspace(mean @ safest.weights, top.expected_return, 60), **limits
    )
    assert frontier.success
    assert best.sharpe_ratio == pytest.approx(
        ((frontier.returns - 0.01) / frontier.variances**0.5).max(), rel=1e-3
    )
    assert max_return(mean, cov, frontier.variances[30] ** 0.5, **limits).expected_return == pytest.approx(
        frontier.returns[30]
    )
    assert (frontier.weights @ sectors.T).max() < 0.4 + 1e-9
    assert np.abs(frontier.weights - 0.05).sum(axis=1).max() < 0.8 + 1e-9


GOALS = {
    "variance": lambda mean, cov, **o: (p := min_variance(cov, **o), p.variance),
    "ratio": lambda mean, cov, **o: (p := max_sharpe(mean, cov, **o), -p.sharpe_ratio),
    "return": lambda mean, cov, **o: (p := max_return(mean, cov, 0.16, **o), -p.expected_return),
    "frontier": lambda mean, cov, **o: (p := efficient_frontier(mean, cov, 0.07, **o), p.variances[0]),
}


@pytest.mark.parametrize("goal", GOALS)
@pytest.mark.parametrize("kind", ["long", "capped", "short", "sectors"])
def test_three_holdings_against_every_set(goal, kind):
    mean, cov, sectors = market(10, 1)
    cov, scores = cov.toarray(), []

    def limits(assets):
        return {
            "capped": {"upper": 0.4},
            "short": {"lower": -0.5},
            "sectors": {"G": sectors[:, assets], "h": 0.5},
        }.get(kind, {})

    for assets in map(list, itertools.combinations(range(10), 3)):
        with contextlib.suppress(ValueError):
            scores.append(GOALS[goal](mean[assets], cov[np.ix_(assets, assets)], **limits(assets))[1])
    found, score = GOALS[goal](mean, cov, max_holdings=3, **limits(slice(None)))
    assert found.success
    assert np.count_nonzero(found.weights) <= 3
    assert score == pytest.approx(min(scores), rel=1e-6)


def test_holdings_with_turnover():
    _, cov, _ = market(30)
    current = 0.125 * (np.arange(30) < 8)
    found = min_variance(cov, current=current, max_turnover=0.8, max_holdings=6)
    assert np.count_nonzero(found.weights) <= 6
    assert np.abs(found.weights - current).sum() < 0.8 + 1e-9


def test_labelled_limits_and_their_conflict():
    cov = pd.DataFrame(np.diag([1.0, 2, 4]), [*"abc"], [*"abc"])
    G = pd.DataFrame([[0, 0, 1], [1, 1, 0], [1, 0, 0]], ["oil", "banks", "spare"], [*"cba"])
    h = pd.Series({"banks": 1, "spare": 1, "oil": 0.1})
    assert min_variance(cov, G=G, h=h).weights["a"] == pytest.approx(0.1)
    with pytest.raises(ValueError, match=r"together: rows \['oil', 'banks'\] of G, the sum of 1$"):
        min_variance(cov, G=G, h=h.replace(1, 0.8))
    with pytest.raises(ValueError, match=r"together: .*max_turnover.*upper at \['a'\]"):
        min_variance(cov, upper=0.5, current=pd.Series({"b": 0, "c": 0, "a": 1}), max_turnover=0.2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"G": [1, 1, 0]}, "G and h must be given together"),
        ({"G": [1, 1], "h": 1}, "G must have 3 columns"),
        ({"max_turnover": 1}, "current and max_turnover must be given together"),
        ({"max_holdings": 0}, "max_holdings must be at least 1"),
        ({"max_holdings": 2, "upper": 0.4}, "max_holdings and upper conflict"),
        ({"max_holdings": 2, "lower": 0.1}, "keep 3 assets from zero"),
        ({"max_holdings": 2, "G": np.eye(3), "h": 0.4}, "no portfolio was found that meets max_holdings"),
    ],
)
def test_bad_limits_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        min_variance(np.eye(3), **options)


@pytest.mark.parametrize("current", [[0.7, 0.2, 0.1], *(np.full(n, 1 / n) for n in (6, 7, 49))])
def test_no_turnover_with_weights_that_sum_to_one_up_to_rounding(current):
    found = min_variance(np.diag(1.0 + np.arange(len(current))), current=current, max_turnover=0)
    assert (found.success, found.weights.tolist()) == (True, list(current))


def test_holdings_that_need_all_of_the_turnover():
    found = min_variance(
        np.diag([5, 5, 7, 9]), current=[0.1, 0.5, 0.1, 0.3], max_turnover=0.7, max_holdings=2
    )
    np.testing.assert_allclose(found.weights, [0, 9 / 14, 0, 5 / 14])


def test_selling_the_smallest_holdings_is_tried():
    rng = np.random.default_rng(0)
    current, variances = rng.dirichlet(np.ones(50)), rng.uniform(1, 2, 50)
    turnover = 2.001 * np.sort(current)[:30].sum()
    found = min_variance(np.diag(variances), current=current, max_turnover=turnover, max_holdings=20)
    assert (found.success, np.count_nonzero(found.weights)) == (True, 20)


def test_holdings_conflict_is_proved():
    with pytest.raises(ValueError, match="a complete search shows that they conflict"):
        min_variance(np.eye(4), current=np.full(4, 0.25), max_turnover=0.9, max_holdings=2)


@pytest.mark.parametrize("bound", [1e2, 1e6, 1e20])
def test_huge_bound_shows_no_conflict(bound):
    G, h = [[0, 2, -3, 1, 0], [3, -3, -3, 0, 1], [-3, 3, 1, 0, -3], [-1, 1, 1, 2, 2]], [0.5, 1.5, -1.5, 0.5]
    found = min_variance(np.diag([1, 4, 6, 2, 1]), lower=-bound, max_holdings=2, G=G, h=h)
    assert found.success
    assert np.count_nonzero(found.weights) <= 2
    assert (G @ found.weights <= np.add(h, 1e-9)).all()
