"""The estimator that chooses its size and its ridge penalty by cross-validation."""

from __future__ import annotations

import warnings
from typing import Any, ClassVar

import numpy as np
from joblib import effective_n_jobs
from numpy.typing import ArrayLike
from sklearn import get_config
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import check_cv
from sklearn.utils.metadata_routing import (
    MetadataRouter,
    MethodMapping,
    get_routing_for_object,
    process_routing,
)
from sklearn.utils.validation import validate_data

from .._api import options
from .._arrays import finite_array
from .._compile import Floats
from .._least_squares.cross_validation import Fold, cross_validated, last_fit
from ._design import as_targets, as_weights, design_of, precisions_of
from ._regressor import LinearModel

_PENALTY_SHARES = 0.0, 0.01, 0.03, 0.1, 0.3, 1.0, 3.0  # of the squared length of a typical column


class SparseRegressorCV(LinearModel):
    """`SparseRegressor` with the number of features and `alpha` that predict best on samples left out.

    Parameters
    ----------
    alphas : array_like, optional
        The ridge penalties to try. By default they go from 0 to 3 times a typical column's sum of squares.
    max_nonzero_coefs : int, optional
        The largest size to try. By default the sizes go on to twice the best, and up to 768.
    standardize : bool
        Whether the penalty is that of features with a standard deviation of 1, so that the fit does not
        depend on their units. `coef_` is in the units of X in any case.
    cv : int, splitter or iterable, optional
        As for `LassoCV`; the default is 5 folds.
    n_jobs : int, optional
        The number of folds that are fitted at once, in threads. -1 takes all that Numba may use.
    positive, fit_intercept, total, time_limit
        As for `SparseRegressor`.

    Attributes
    ----------
    coef_ : (features,) ndarray
    intercept_, alpha_ : float
    n_nonzero_coefs_ : int
    alphas_, sizes_ : ndarray
        What was tried.
    mse_path_ : (alphas, sizes, folds) ndarray
        The weighted mean squared error on the samples that each fold leaves out.

    Examples
    --------
    >>> import numpy as np
    >>> from htp_numba.sklearn import SparseRegressorCV
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(100, 50))
    >>> model = SparseRegressorCV().fit(X, X[:, 7] - 2 * X[:, 30] + 0.5 * rng.normal(size=100))
    >>> model.coef_[[7, 30]].round(), bool(model.n_nonzero_coefs_ < 6)
    (array([ 1., -2.]), True)
    """

    # The estimator itself has no use for groups, so it must not claim them from an outer splitter.
    __metadata_request__fit: ClassVar = {"groups": False}

    def __init__(
        self,
        *,
        alphas: ArrayLike | None = None,
        max_nonzero_coefs: int | None = None,
        standardize: bool = True,
        cv: Any = None,
        n_jobs: int | None = None,
        positive: bool = False,
        fit_intercept: bool = True,
        total: float | None = None,
        time_limit: float | None = None,
    ) -> None:
        self.alphas = alphas
        self.max_nonzero_coefs = max_nonzero_coefs
        self.standardize = standardize
        self.cv = cv
        self.n_jobs = n_jobs
        self.positive = positive
        self.fit_intercept = fit_intercept
        self.total = total
        self.time_limit = time_limit

    def fit(
        self,
        X: Any,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        groups: ArrayLike | None = None,
        **params: Any,
    ) -> SparseRegressorCV:
        """Choose the size and the penalty, and then fit all samples.

        `groups` is for the splitter. With metadata routing, it and `params` go there if the splitter asks.
        """
        routed = self._routed(sample_weight, params)
        groups = routed.pop("groups", groups)
        budget, precisions = options.budget(None, self.time_limit), precisions_of(X)
        X, y = validate_data(self, X, y, accept_sparse="csc", dtype=float, y_numeric=True)
        weights, targets = as_weights(sample_weight, X.shape[0]), as_targets(y)
        design, request = self._problem(X, targets, weights, precisions)
        lengths = design.A.lengths
        units = (
            lengths / np.sqrt(weights.sum())
            if options.flag(self.standardize, "standardize")
            else 0 * lengths + 1
        )
        self.alphas_ = self._alphas(float(np.median(lengths / units)) ** 2)
        ridges, largest = np.sqrt(self.alphas_)[:, None] * units, min(X.shape[1], request.samples)
        if self.max_nonzero_coefs is not None:
            largest = min(largest, options.count(self.max_nonzero_coefs, "max_nonzero_coefs", 1))
        folds = self._folds(X, targets, weights, check_cv(self.cv).split(X, y, groups, **routed))
        with budget.share(0.8):  # the rest is for the last fit
            found = cross_validated(folds, ridges, request, largest, budget, effective_n_jobs(self.n_jobs))
        if found is None:
            self.mse_path_, penalty = np.empty((len(ridges), 0, len(folds))), 0
        else:
            self.mse_path_ = found.squares / [fold.roots @ fold.roots for fold in folds]
            request, penalty = request._replace(nonzeros=found.size), found.penalty
        chosen = last_fit(design.A, design.targets[0], request._replace(ridge=ridges[penalty]), budget)
        self._keep(design, [chosen], True)
        self.alpha_, self.sizes_ = float(self.alphas_[penalty]), np.arange(self.mse_path_.shape[1])
        if found is None or found.is_cut_short or chosen.is_cut_short:
            warnings.warn("The search was cut short; raise time_limit.", ConvergenceWarning, stacklevel=2)
        return self

    def get_metadata_routing(self) -> MetadataRouter:
        """Route metadata to the splitter, as `LassoCV` does."""
        mapping = MethodMapping().add(caller="fit", callee="split")
        router = MetadataRouter(owner=type(self).__name__).add_self_request(self)
        return router.add(splitter=check_cv(self.cv), method_mapping=mapping)

    def _routed(self, sample_weight: Any, params: dict[str, Any]) -> dict[str, Any]:
        """Give the metadata that the splitter has asked for."""
        if not get_config()["enable_metadata_routing"]:
            if params:
                raise TypeError(f"fit takes {', '.join(params)} only with enable_metadata_routing=True")
            return {}
        if get_routing_for_object(check_cv(self.cv)).consumes("split", ["sample_weight"]):
            params = params | {"sample_weight": sample_weight}
        return dict(process_routing(self, "fit", **params).splitter.split) if params else {}

    def _alphas(self, typical_square: float) -> Floats:
        if self.alphas is None:
            return typical_square * np.array(_PENALTY_SHARES)
        alphas = finite_array(self.alphas, "alphas")
        if alphas.ndim != 1 or not len(alphas) or alphas.min() < 0:
            raise ValueError(f"alphas must be a list of numbers that are not negative, not {self.alphas!r}")
        return alphas.copy()

    def _folds(self, X: Any, y: Floats, weights: Floats, splits: Any) -> list[Fold]:
        splits = [(kept, left) for kept, left in splits if weights[kept].any() and weights[left].any()]
        if not splits:
            raise ValueError("cv gives no fold with weight on both of its sides")
        whole, folds = sum(weights[left].sum() for _, left in splits), []
        for kept, left in splits:
            A, (b,), x_means, y_means = design_of(X[kept], y[kept], weights[kept], bool(self.fit_intercept))
            folds.append(
                Fold(A, b, X[left], x_means, y[left, 0] - y_means[0], np.sqrt(weights[left] / whole))
            )
        return folds
