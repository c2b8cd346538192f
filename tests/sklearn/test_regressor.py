import pickle
import threading
import time
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
import sklearn
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.feature_selection import SelectFromModel
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.model_selection import (
    GridSearchCV,
    GroupKFold,
    LeaveOneGroupOut,
    cross_val_score,
    cross_validate,
)
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from htp_numba._core.budget import Budget
from htp_numba._least_squares import sharing
from htp_numba.sklearn import SparseRegressor, SparseRegressorCV


def planted(m=80, n=120, nonzeros=4, noise=0.05):
    rng = np.random.default_rng(0)
    X = rng.normal(1, 1, (m, n)) * (rng.random((m, n)) < 0.5)
    return X, 5 + X[:, :nonzeros].sum(axis=1) + noise * rng.normal(size=m)


@parametrize_with_checks(
    [SparseRegressor(), SparseRegressor(3), SparseRegressor(alpha=0.1), SparseRegressorCV()]
)
def test_conventions(estimator, check):
    check(estimator)


@pytest.mark.parametrize("store", [np.asarray, sp.csr_matrix, sp.csc_array])
@pytest.mark.parametrize("size", [None, 4])
def test_weighted_fit_with_a_constant_column(store, size):
    (X, y), weights = planted(), np.linspace(0.1, 2, 80)
    X[:, -1] = 0.1
    model = SparseRegressor(size).fit(store(X), y, weights)
    expected = LinearRegression().fit(X[:, :4], y, weights)
    np.testing.assert_allclose(model.coef_, np.pad(expected.coef_, (0, 116)))
    assert model.intercept_ == pytest.approx(expected.intercept_)


def test_path_ends_past_the_best():
    model = SparseRegressor().fit(*planted())
    assert model.sizes_.tolist() == list(range(9))
    assert (np.diff(model.misfits_) < 0).all()
    assert model.supports_[model.ebic_.argmin()].tolist() == [0, 1, 2, 3]


def test_path_does_not_end_before_many_equal_effects_show():
    model = SparseRegressor().fit(*planted(220, 400, 30))
    assert model.coef_[:30].all()
    assert model.n_nonzero_coefs_ < 40


@pytest.mark.parametrize("size", [None, 2])
def test_each_target_gets_its_own_fit(size):
    X, _ = planted()
    Y = 0.3 * X[:, :10] + 0.7 * X[:, 10:20] + 0.01 * np.random.default_rng(1).normal(size=(80, 10))
    model, threads = SparseRegressor(size, positive=True, total=1), threading.active_count()
    together = model.fit(X, Y).coef_
    assert threading.active_count() == threads
    np.testing.assert_allclose(together, [model.fit(X, y).coef_ for y in Y.T])
    np.testing.assert_allclose(together.sum(axis=1), 1, rtol=1e-14)
    assert np.flatnonzero(together[3]).tolist() == [3, 13]


def test_among_other_estimators():
    X, y = planted()
    frame = pd.DataFrame(X).add_prefix("f")
    pipeline = make_pipeline(StandardScaler(), SparseRegressor())
    search = GridSearchCV(pipeline, {"sparseregressor__n_nonzero_coefs": [1, 2, 4]}).fit(frame, y)
    assert list(search.best_params_.values()) == [4]
    selector = SelectFromModel(SparseRegressor(), threshold=1e-12).fit(frame, y)
    assert selector.get_feature_names_out().tolist() == ["f0", "f1", "f2", "f3"]


@pytest.mark.parametrize("size", [None, 4])
def test_fit_that_is_cut_short_warns(size):
    with pytest.warns(ConvergenceWarning, match="time_limit"):
        assert SparseRegressor(size, total=2, time_limit=0).fit(*planted()).coef_.sum() == 2


def test_progress_counts_the_targets(capsys):
    X, _ = planted()
    SparseRegressor(1, progress=True).fit(X, X[:, :3])
    assert "3/3" in capsys.readouterr().err


def test_total_out_of_reach():
    with pytest.raises(ValueError, match="total is -1"):
        SparseRegressor(positive=True, total=-1).fit(*planted())


def test_units_of_the_weights_change_nothing():
    (X, y), weights = planted(noise=1), np.random.default_rng(0).integers(1000, 5000, 80)
    first, *others = (SparseRegressor().fit(X, y, factor * weights).coef_ for factor in (1, 7, 1e-3 / 3))
    np.testing.assert_allclose(others, [first, first])
    assert np.count_nonzero(first) <= 5


@pytest.mark.parametrize("noise", [0, 0.05])
def test_discrete_data_with_many_equal_rows_get_every_effect(noise):
    rng = np.random.default_rng(0)
    X = np.eye(12)[rng.integers(12, size=3000)]
    y = (X @ np.arange(1, 13) + noise * rng.normal(size=3000)).round(1)
    np.testing.assert_allclose(
        SparseRegressor(fit_intercept=False).fit(X, y).coef_, np.arange(1, 13), atol=0.05
    )


def test_copies_of_continuous_rows_are_no_evidence():
    X, y = np.random.default_rng(0).normal(size=(40, 100)), np.random.default_rng(1).normal(size=40)
    once, copied = (SparseRegressor().fit(np.tile(X, (k, 1)), np.tile(y + 3 * X[:, 0], k)) for k in (1, 9))
    np.testing.assert_allclose(copied.coef_, once.coef_)


@pytest.mark.parametrize("store", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("unit", [1, 1e9])
def test_time_stamps_are_a_feature_like_any_other(store, unit):
    X, y = planted()
    seconds = np.random.default_rng(1).uniform(0, 3600, 80)
    X[:, 7], X[:, 8] = unit * (1.7e9 + seconds), np.where(np.arange(80) % 9, X[:, 8], 1e20)
    model = SparseRegressor().fit(store(X), y + seconds / 1000)
    assert np.flatnonzero(model.coef_).tolist() == [0, 1, 2, 3, 7]


@pytest.mark.parametrize("wrap", [np.asarray, sp.csr_array, lambda X: pd.DataFrame(X).astype({0: float})])
def test_columns_that_differ_by_their_rounding_are_dependent(wrap):
    X, y = planted(n=6, noise=1)
    model = SparseRegressor(9).fit(wrap(np.c_[X, 2.54 * X].astype(np.float32)), y)
    assert model.n_nonzero_coefs_ == 6
    assert np.abs(model.coef_).max() < 2


@pytest.mark.parametrize("store", [np.asarray, sp.csr_array])
def test_alpha_is_that_of_ridge(store):
    (X, y), weights = planted(n=9, noise=1), np.linspace(0.1, 2, 80)
    model = SparseRegressor(3, alpha=20).fit(store(X), y, weights)

    def ridge_on(columns):
        fit = Ridge(20).fit(X[:, columns], y, weights)
        return (
            weights @ (fit.predict(X[:, columns]) - y) ** 2 + 20 * fit.coef_ @ fit.coef_,
            columns,
            fit.coef_,
        )

    value, columns, coefficients = min(map(ridge_on, combinations(range(9), 3)))
    np.testing.assert_allclose(model.coef_[list(columns)], coefficients)
    assert model.misfits_[0] ** 2 == pytest.approx(value)


def test_alpha_with_a_total_and_without_a_size():
    model = SparseRegressor(alpha=0.01, total=4, positive=True).fit(*planted())
    assert np.flatnonzero(model.coef_).tolist() == [0, 1, 2, 3]
    assert model.coef_.sum() == pytest.approx(4, rel=1e-13)


def test_tol_gives_the_smallest_model_that_fits_so_well():
    X, y = planted()
    assert np.flatnonzero(SparseRegressor(9, tol=80 * 0.06**2).fit(X, y).coef_).tolist() == [0, 1, 2, 3]
    with pytest.warns(ConvergenceWarning, match="within tol"):
        closest = SparseRegressor(tol=1e-6).fit(X[:, :6], y)
    np.testing.assert_allclose(closest.coef_, LinearRegression().fit(X[:, :6], y).coef_)


def test_cross_validation_does_not_depend_on_units_storage_or_threads():
    (X, y), units = planted(noise=1), 10.0 ** np.random.default_rng(0).integers(-6, 7, 120)
    threads, model = threading.active_count(), SparseRegressorCV().fit(X, y)
    np.testing.assert_allclose(
        SparseRegressorCV(n_jobs=-1).fit(sp.csr_array(X * units), y).coef_ * units, model.coef_
    )
    assert threading.active_count() == threads
    assert model.coef_[:4].all()
    assert model.n_nonzero_coefs_ < 12
    assert model.alpha_ > 0


def test_path_of_errors_is_that_of_ridge_on_each_fold():
    X, y = planted(n=5, noise=1)
    model = SparseRegressorCV(alphas=[1, 30], standardize=False, cv=4).fit(X, y)
    expected = [-cross_val_score(Ridge(a), X, y, cv=4, scoring="neg_mean_squared_error") for a in (1, 30)]
    np.testing.assert_allclose(model.mse_path_[:, 5], expected)


def test_cross_validation_reaches_large_models():
    model = SparseRegressorCV(alphas=[0]).fit(*planted(900, 200, 110))
    assert model.coef_[:110].all()


def test_cross_validation_keeps_a_total_and_warns_if_cut_short():
    X, y = planted()
    assert SparseRegressorCV(total=4, positive=True).fit(X, y).coef_.sum() == pytest.approx(4, rel=1e-13)
    with pytest.warns(ConvergenceWarning, match="time_limit"):
        SparseRegressorCV(time_limit=0).fit(X, y)


def test_error_in_one_target_ends_the_others(monkeypatch):
    def fit(number, budget):
        if number == 2:
            raise KeyboardInterrupt
        while number and budget.seconds_left > 0:
            time.sleep(1e-3)

    monkeypatch.setattr(sharing, "usable_threads", lambda: 2)
    threads = threading.active_count()
    with pytest.raises(KeyboardInterrupt):
        sharing.shared_out(fit, range(50), Budget(), False)
    assert threading.active_count() == threads


def test_pickle_without_alpha_and_tol_is_fitted_again():
    old = SparseRegressor(4)
    del old.alpha, old.tol
    stored = pickle.dumps(old)
    assert b"_regressor" not in stored
    assert clone(pickle.loads(stored)).fit(*planted()).n_nonzero_coefs_ == 4


@pytest.mark.parametrize("inner", [3, GroupKFold(3)])
@pytest.mark.parametrize("is_requested", [False, True])
def test_groups_are_routed_to_whichever_splitter_wants_them(inner, is_requested):
    X, groups = np.random.default_rng(0).standard_normal((60, 8)), np.arange(60) // 6
    with sklearn.config_context(enable_metadata_routing=True):
        model = SparseRegressorCV(cv=inner)
        model = model.set_fit_request(groups=True) if is_requested and inner != 3 else model
        scores = cross_validate(
            model, X, X[:, 1], params={"groups": groups}, cv=GroupKFold(3), error_score="raise"
        )
    assert min(scores["test_score"]) > 0.99


def test_splitter_gets_groups_under_an_alias():
    X, sites = np.random.default_rng(0).standard_normal((60, 8)), np.arange(60) // 15
    with sklearn.config_context(enable_metadata_routing=True):
        model = SparseRegressorCV(cv=LeaveOneGroupOut().set_split_request(groups="sites"))
        assert model.fit(X, X[:, 1], sites=sites).mse_path_.shape[2] == 4
    with pytest.raises(TypeError, match="sites only with enable_metadata_routing"):
        SparseRegressorCV().fit(X, X[:, 1], sites=sites)
