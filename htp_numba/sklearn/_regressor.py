"""The estimator with a given size or criterion, and what it shares with the cross-validated one."""

from __future__ import annotations

import math
import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted, validate_data

from .._api import options
from .._api.bounds import as_box
from .._compile import Floats
from .._least_squares.targets import Chosen, Request, fit_targets
from ._design import Design, as_targets, as_weights, count_samples, design_of, precisions_of, rounding_errors


class LinearModel(RegressorMixin, BaseEstimator):
    positive: bool
    fit_intercept: bool
    total: float | None
    coef_: Floats

    def _problem(self, X: Any, y: Floats, weights: Floats, precisions: Floats) -> tuple[Design, Request]:
        total = None if self.total is None else options.finite(self.total, "total")
        box = as_box(0.0 if options.flag(self.positive, "positive") else -math.inf, math.inf, X.shape[1])
        request = Request(
            box, total, count_samples(X, y, weights), errors=rounding_errors(X, weights, precisions)
        )
        return design_of(X, y, weights, options.flag(self.fit_intercept, "fit_intercept")), request

    def _keep(self, design: Design, found: list[Chosen], is_single: bool) -> None:
        coefficients = np.zeros((len(found), len(design.x_means)))
        for row, chosen in zip(coefficients, found, strict=True):
            row[chosen.support] = chosen.values
        intercepts, counts = (
            design.y_means - coefficients @ design.x_means,
            np.count_nonzero(coefficients, axis=1),
        )
        self.coef_, self.n_nonzero_coefs_ = (
            (coefficients[0], counts[0]) if is_single else (coefficients, counts)
        )
        self.intercept_ = float(intercepts[0]) if is_single else intercepts

    def predict(self, X: Any) -> Any:
        check_is_fitted(self)
        X = validate_data(self, X, accept_sparse=("csr", "csc"), reset=False)
        return X @ self.coef_.T + self.intercept_

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags


class SparseRegressor(MultiOutputMixin, LinearModel):
    """Linear regression on the subset of features that fits best.

    Parameters
    ----------
    n_nonzero_coefs : int, optional
        The most features that a target may use. By default the number with the least extended BIC is chosen.
    alpha : float
        As in `Ridge`: alpha times the sum of the squared coefficients is added to the squared residual.
    tol : float, optional
        As in `OrthogonalMatchingPursuit`: the fewest features are sought for which the squared residual,
        with that penalty, is at most this. It overrides `n_nonzero_coefs`.
    positive : bool
        Whether the coefficients must not be negative.
    fit_intercept : bool
        Whether there is an intercept. It is not counted, bounded or part of the total.
    total : float, optional
        The coefficients of each target then sum to this.
    time_limit : float, optional
        Seconds for the whole fit, not counting compilation. Reaching it gives a `ConvergenceWarning`.
    progress : bool
        Whether to show a bar that counts the targets.

    Attributes
    ----------
    coef_ : (features,) or (targets, features) ndarray
    intercept_ : float or (targets,) ndarray
    n_nonzero_coefs_ : int or (targets,) ndarray
    sizes_, misfits_, ebic_ : ndarray
        For each size that was tried: the size, the length of the weighted residual with the penalty,
        and the criterion.
    supports_ : list of ndarray
        The features of each of those sizes. If y has columns, these four are lists with one for each target.

    Examples
    --------
    >>> import numpy as np
    >>> from htp_numba.sklearn import SparseRegressor
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(50, 200))
    >>> model = SparseRegressor().fit(X, 3 + X[:, 7] - 2 * X[:, 90] + 0.01 * rng.normal(size=50))
    >>> np.flatnonzero(model.coef_), round(model.intercept_, 1)
    (array([ 7, 90]), 3.0)
    """

    # for the pickles of releases that had neither
    alpha: float = 0.0
    tol: float | None = None

    def __init__(
        self,
        n_nonzero_coefs: int | None = None,
        *,
        alpha: float = 0.0,
        tol: float | None = None,
        positive: bool = False,
        fit_intercept: bool = True,
        total: float | None = None,
        time_limit: float | None = None,
        progress: bool = False,
    ) -> None:
        self.n_nonzero_coefs = n_nonzero_coefs
        self.alpha = alpha
        self.tol = tol
        self.positive = positive
        self.fit_intercept = fit_intercept
        self.total = total
        self.time_limit = time_limit
        self.progress = progress

    def fit(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> SparseRegressor:
        """Choose the features and their coefficients.

        Parameters
        ----------
        X : (samples, features) array_like or SciPy sparse matrix
        y : (samples,) or (samples, targets) array_like
        sample_weight : (samples,) array_like, optional
            The weight of each squared error. Without `alpha` and `tol`, only their ratios matter.
        """
        budget, size, precisions = (
            options.budget(None, self.time_limit),
            self.n_nonzero_coefs,
            precisions_of(X),
        )
        count = None if size is None else options.count(size, "n_nonzero_coefs")
        noise = None if self.tol is None else math.sqrt(options.real(self.tol, "tol", zero=True))
        ridge = math.sqrt(options.real(self.alpha, "alpha", zero=True))
        X, y = validate_data(self, X, y, accept_sparse="csc", dtype=float, multi_output=True, y_numeric=True)
        design, request = self._problem(X, as_targets(y), as_weights(sample_weight, X.shape[0]), precisions)
        request = request._replace(
            nonzeros=count if noise is None else None, noise=noise, ridge=np.full(X.shape[1], ridge)
        )
        found = fit_targets(
            design.A, design.targets, request, budget, options.flag(self.progress, "progress")
        )
        self._keep(design, found, np.ndim(y) == 1)
        self._keep_paths(found, np.ndim(y) == 1)
        if cut_short := sum(chosen.is_cut_short for chosen in found):
            advice = "give n_nonzero_coefs" if self.time_limit is None else "raise time_limit"
            message = f"The search was cut short for {cut_short} of {len(found)} targets; {advice}."
            warnings.warn(message, ConvergenceWarning, stacklevel=2)
        if missed := sum(chosen.misses_noise for chosen in found):
            message = (
                f"No model fits to within tol for {missed} of {len(found)} targets; they get the closest."
            )
            warnings.warn(message, ConvergenceWarning, stacklevel=2)
        return self

    def _keep_paths(self, found: list[Chosen], is_single: bool) -> None:
        def shaped(values: Any) -> Any:
            return values[0] if is_single else values

        self.supports_ = shaped([chosen.supports for chosen in found])
        self.sizes_ = shaped([np.array([len(each) for each in chosen.supports]) for chosen in found])
        self.misfits_ = shaped([chosen.misfits for chosen in found])
        self.ebic_ = shaped([chosen.criteria for chosen in found])
