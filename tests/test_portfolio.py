import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize

from htp_numba import LowRank
from htp_numba.portfolio import efficient_frontier, max_sharpe, min_variance


def market(assets, days, seed=0):
    rng = np.random.default_rng(seed)
    returns = rng.normal(size=(days, assets)) * rng.uniform(0.5, 2, assets) + rng.normal(size=(days, 1))
    return rng.uniform(-0.1, 0.3, assets), np.cov(returns.T)


def least(objective, n, *constraints):
    equalities = [{"type": "eq", "fun": f} for f in (lambda x: x.sum() - 1, *constraints)]
    options = {"ftol": 1e-13, "maxiter": 1000}
    return minimize(
        objective, np.full(n, 1 / n), bounds=[(0, 1)] * n, constraints=equalities, options=options
    ).fun


@pytest.mark.parametrize("days", [200, 12, 4])
def test_agrees_with_a_general_optimiser(days):
    mean, cov = market(25, days)
    safest = min_variance(cov)
    assert safest.variance == pytest.approx(least(lambda x: x @ cov @ x, 25), abs=1e-8)
    assert np.count_nonzero(safest.weights) <= min(days, 24)

    targets = np.random.default_rng(0).permutation(np.linspace(mean.min(), mean.max(), 9))
    frontier = efficient_frontier(mean, cov, targets)
    expected = [least(lambda x: x @ cov @ x, 25, lambda x, r=r: mean @ x - r) for r in targets]
    assert safest.success
    assert frontier.success
    np.testing.assert_allclose(frontier.variances, expected, rtol=1e-6, atol=1e-8)
    np.testing.assert_allclose(frontier.weights @ mean, targets, atol=1e-12)
    np.testing.assert_allclose(frontier.weights.sum(axis=1), 1)
    assert frontier.weights.min() == 0


def test_max_sharpe():
    mean, cov = market(20, 100)
    best = max_sharpe(mean, cov, risk_free=0.05)
    expected = -least(lambda x: (0.05 - mean @ x) / np.sqrt(x @ cov @ x), 20)
    assert best.sharpe_ratio == pytest.approx(expected, rel=1e-7)
    assert best.expected_return == pytest.approx(mean @ best.weights)


def test_riskless_assets_and_equal_means():
    cov = np.diag([0.0, 1, 1])
    assert min_variance(cov).weights.tolist() == [1, 0, 0]
    assert max_sharpe([0.01, 0.1, 0.1], cov).sharpe_ratio == np.inf
    np.testing.assert_allclose(efficient_frontier([0, 1, 1], cov, [0, 0.5, 1]).variances, [0, 0.125, 0.5])
    np.testing.assert_allclose(efficient_frontier([1, 1], np.eye(2), 1).weights, [[0.5, 0.5]])


def test_factor_model_equals_its_dense_form():
    rng = np.random.default_rng(0)
    cov = LowRank(rng.normal(0.5, 0.5, (150, 3)), diag=rng.uniform(0.1, 1, 150))
    mean = rng.uniform(size=150)
    for optimise in (
        min_variance,
        lambda c: max_sharpe(mean, c),
        lambda c: efficient_frontier(mean, c, [0.5, 0.9]),
    ):
        np.testing.assert_allclose(optimise(cov).weights, optimise(cov.toarray()).weights, atol=1e-10)


def test_labels_are_aligned_and_kept():
    mean, cov = market(5, 50)
    names = list("abcde")
    frame, series = pd.DataFrame(cov, names, names)[list("cabed")], pd.Series(mean, names)[::-1]
    weights = max_sharpe(series, frame).weights
    np.testing.assert_allclose(weights[names], max_sharpe(mean, cov).weights)
    assert min_variance(frame).weights.index.tolist() == names
    assert efficient_frontier(series, frame, [mean.mean()]).weights.columns.tolist() == names
    with pytest.raises(ValueError, match=r"same labels.*'z'"):
        max_sharpe(series.rename({"a": "z"}), frame)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: efficient_frontier([0.1, 0.2], np.eye(2), [0.15, 0.3]), "unreachable target 0.3"),
        (lambda: efficient_frontier([0.1, 0.2], np.eye(2), [0.0]), "unreachable"),
        (lambda: max_sharpe([0.1, 0.2], np.eye(2), 0.2), "no asset's mean is above risk_free"),
        (lambda: max_sharpe([0.1], np.eye(2)), "mean must be a vector of length 2"),
        (lambda: min_variance([[1, 0.5], [0, 1]]), "not symmetric"),
        (lambda: min_variance([[1, 2], [2, 1]]), "not positive semidefinite"),
        (lambda: min_variance(1.9 * np.eye(3) - 0.9), "not positive semidefinite"),
        (lambda: min_variance(np.diag([1, -1])), "not positive semidefinite"),
        (lambda: min_variance(LowRank([1, 1], diag=-0.5)), "not positive semidefinite"),
        (lambda: min_variance(LowRank([1, 2], [2, 1], diag=9)), "not symmetric"),
        (lambda: min_variance(np.ones((2, 3))), "square"),
        (lambda: min_variance([[np.nan]]), "cov must be finite"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
