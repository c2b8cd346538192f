import threading

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from sklearn.exceptions import ConvergenceWarning
from sklearn.feature_selection import SelectFromModel
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from htp_numba.sklearn import SparseRegressor


def planted(m=80, n=120, nonzeros=4, noise=0.05):
    rng = np.random.default_rng(0)
    X = rng.normal(1, 1, (m, n)) * (rng.random((m, n)) < 0.5)
    return X, 5 + X[:, :nonzeros].sum(axis=1) + noise * rng.normal(size=m)


@parametrize_with_checks([SparseRegressor(), SparseRegressor(3)])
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
