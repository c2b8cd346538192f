import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize

from htp_numba import LowRank
from htp_numba.portfolio import efficient_frontier, max_return, max_sharpe, min_variance

from ..oracles import quadratic_minimum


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


BOUNDS = [
    (0, np.inf),
    (0, 0.12),
    (0.02, 0.3),
    (-0.2, 0.5),
    (-np.inf, 0.4),
    (np.r_[-np.inf, np.zeros(14)], np.inf),
]


@pytest.mark.parametrize(("lower", "upper"), BOUNDS)
@pytest.mark.parametrize("seed", range(2))
def test_bounds_against_a_quadratic_solver(lower, upper, seed):
    mean, cov = market(15, 60, seed)
    bounds, ones, zeros = {"lower": lower, "upper": upper}, np.ones(15), np.zeros(15)
    safest = min_variance(cov, **bounds)
    np.testing.assert_allclose(
        safest.weights, quadratic_minimum(cov, zeros, [ones], [1], lower, upper), atol=1e-6
    )

    target = mean @ safest.weights + 0.01
    expected = quadratic_minimum(cov, zeros, [ones, mean], [1, target], lower, upper)
    frontier, bold = (
        efficient_frontier(mean, cov, [target], **bounds),
        max_return(mean, cov, (expected @ cov @ expected) ** 0.5, **bounds),
    )
    np.testing.assert_allclose([frontier.weights[0], bold.weights], [expected] * 2, atol=1e-6)

    # With y = k x for a free scale k >= 0, the bounds become inequalities.
    G = np.vstack([np.c_[-np.eye(15), lower * ones], np.c_[np.eye(15), -upper * ones]])
    G, P = G[np.isfinite(G[:, -1])], np.pad(cov, (0, 1))
    y = quadratic_minimum(
        P,
        np.zeros(16),
        [np.r_[mean - 0.01, 0], np.r_[ones, -1]],
        [1, 0],
        np.r_[-np.inf * ones, 0],
        np.inf,
        G,
        0 * G[:, 0],
    )
    best = max_sharpe(mean, cov, 0.01, **bounds)
    np.testing.assert_allclose(best.weights, y[:-1] / y[-1], atol=1e-6)
    assert all(found.success for found in (safest, frontier, bold, best))
    assert ((lower <= best.weights) & (best.weights <= upper)).all()


def test_ends_of_a_bounded_frontier():
    mean, cov = [0.1, 0.2, 0.3, 0.3], np.eye(4)
    weights = efficient_frontier(mean, cov, [0.18, 0.28], upper=0.4).weights
    np.testing.assert_allclose(weights, [[0.4, 0.4, 0.1, 0.1], [0, 0.2, 0.4, 0.4]])
    np.testing.assert_allclose(max_return(mean, cov, 9, upper=0.4).weights, weights[1])


def test_factor_model_with_caps():
    rng = np.random.default_rng(0)
    cov = LowRank(rng.normal(0.5, 0.5, (100, 3)), diag=rng.uniform(0.1, 1, 100))
    np.testing.assert_allclose(
        min_variance(cov, upper=0.03).weights, min_variance(cov.toarray(), upper=0.03).weights, atol=1e-10
    )


@pytest.mark.parametrize("upper", [np.inf, 0.9])
@pytest.mark.parametrize("rate", [0.001, 0.0013, 0.003])
def test_cash_at_the_risk_free_rate_leaves_the_sharpe_ratio(rate, upper):
    history = pd.DataFrame(np.random.default_rng(0).normal(0.01, 0.05, (120, 3)))
    ratios = [
        max_sharpe(h.mean(), h.cov(), rate, upper=upper).sharpe_ratio
        for h in (history, history.assign(cash=rate))
    ]
    assert ratios[1] == pytest.approx(ratios[0])


@pytest.mark.parametrize("variance", 10.0 ** np.arange(-34, -8, 4))
def test_frontier_with_nearly_riskless_cash(variance):
    found = efficient_frontier([0, 0.1, 0.1], np.diag([variance, 0.04, 0.04]), [0.05])
    assert found.success
    np.testing.assert_allclose(found.weights, [[0.5, 0.25, 0.25]])
    np.testing.assert_array_equal(found.returns, found.weights @ [0, 0.1, 0.1])


def test_rounded_covariance_is_repaired_with_a_warning():
    _, cov = market(30, 20)
    with pytest.warns(UserWarning, match="repaired") as caught:
        found = min_variance(cov.round(3))
    assert caught[0].filename == __file__
    assert found.variance == pytest.approx(min_variance(cov).variance, abs=1e-3)
    with pytest.warns(UserWarning, match="variances are kept"):
        assert efficient_frontier(np.arange(30), cov.round(3), [29]).variances == pytest.approx(
            cov.round(3)[-1, -1]
        )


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
        (lambda: min_variance([[1, 0.5], [0, 1]]), r"0.5 at \[0, 1\] but 0 at \[1, 0\]"),
        (lambda: min_variance(pd.DataFrame([[1, np.nan], [0, 1]], [*"ab"], [*"ab"])), r"NaN .*\['a', 'b'\]"),
        (lambda: min_variance([[1, 1.2], [1.2, 1]]), r"by 0.2, more than 0.05. Estimate"),
        (lambda: min_variance(np.eye(2), upper=0.4), r"cannot sum to 1.*\[0, 0.8\]"),
        (lambda: efficient_frontier([0, 1], np.eye(2), 0.9, upper=0.7), r"span \[0.3, 0.7\]"),
        (lambda: max_return([0, 1], np.eye(2), 0.5), r"unreachable.*\[0.707\d*, 1\]"),
        (lambda: max_return([0, 1], np.ones((2, 2)), 2, lower=-np.inf), "no maximum"),
        (lambda: max_sharpe([0.1, 0.2], np.eye(2), 0.18, lower=-np.inf), "no maximum"),
        (lambda: max_sharpe([0.1, 0.2], np.eye(2), 0.18, upper=0.6), "the highest is 0.16"),
        (lambda: max_sharpe([0.1, 0.2], np.eye(2), [0, 0]), "risk_free must be one number"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
