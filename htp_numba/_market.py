"""Checked, aligned means and covariance for `portfolio`."""

from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from ._arrays import as_vector, finite_array, require_finite
from ._kernels.jit import Floats, Indices
from ._low_rank import LowRank

_CHECKED_ORDER = 2000  # beyond it, only an evenly spaced block of this order is tested for definiteness
_ROUNDING = 1e-6  # of correlations; admits data that passed through float32
_NOT_PSD = "cov is not positive semidefinite"


class Market(NamedTuple):
    cov: Floats | LowRank
    variances: Floats
    mean: Floats
    labels: Any  # a pandas Index, or None

    @property
    def n(self) -> int:
        return len(self.variances)

    def variance(self, weights: Floats) -> float:
        held = np.flatnonzero(weights)
        variance = float(weights[held] @ (_among(self.cov, held) @ weights[held]))
        rounding = 1e-15 * (weights[held] @ np.sqrt(self.variances[held])) ** 2
        return variance if variance > rounding else 0.0

    def among(self, assets: Indices) -> "Market":
        return Market(_among(self.cov, assets), self.variances[assets], self.mean[assets], None)

    def labelled(self, weights: Floats, returns: Floats | None = None) -> Any:
        if self.labels is None:
            return weights
        import pandas as pd

        if returns is None:
            return pd.Series(weights, self.labels, name="weight")
        return pd.DataFrame(weights, pd.Index(returns, name="return"), self.labels)


def as_market(cov: Any, mean: Any = None) -> Market:
    """The order of the assets is that of `cov`'s rows."""
    labels = None
    if _is_pandas(cov) and cov.ndim == 2:
        labels = cov.index
        if not cov.columns.equals(labels):
            _require_same_labels(cov.columns, labels, "cov's columns")
            cov = cov.loc[:, labels]
    if _is_pandas(mean):
        mean = mean.squeeze(axis=int(mean.shape[1] == 1)) if mean.ndim == 2 else mean
        if labels is not None and not mean.index.equals(labels):
            _require_same_labels(mean.index, labels, "mean")
            mean = mean.loc[labels]
        labels = mean.index if labels is None else labels
    cov, variances = _checked_factors(cov) if isinstance(cov, LowRank) else _checked_array(cov)
    n = len(variances)
    return Market(cov, variances, np.zeros(n) if mean is None else as_vector(mean, "mean", n), labels)


def _is_pandas(value: Any) -> bool:
    return hasattr(value, "iloc") and hasattr(value, "index")


def _require_same_labels(given: Any, labels: Any, name: str) -> None:
    if not (given.is_unique and labels.is_unique):
        raise ValueError(f"{name} cannot be aligned with cov's rows: there are duplicate labels")
    unmatched = given.symmetric_difference(labels, sort=False)
    if len(unmatched):
        raise ValueError(
            f"{name} and cov's rows must have the same labels, but not both have {list(unmatched[:5])}"
        )


def _among(cov: Floats | LowRank, assets: Indices) -> Floats | LowRank:
    if isinstance(cov, LowRank):
        return LowRank(cov.U[assets], cov.V[assets], diag=cov.diag[assets])
    return cov[np.ix_(assets, assets)]


def _checked_array(value: Any) -> tuple[Floats, Floats]:
    cov = finite_array(value, "cov")
    if cov.ndim != 2 or cov.shape[0] != cov.shape[1]:
        raise ValueError(f"cov must be a square matrix, but has shape {cov.shape}")
    variances = cov.diagonal().copy()
    deviations = _deviations(variances)
    correlation = cov / deviations[:, None] / deviations
    if np.abs(correlation - correlation.T).max() > _ROUNDING:
        raise ValueError("cov is not symmetric")
    if np.abs(correlation).max() > 1 + _ROUNDING:
        raise ValueError(f"{_NOT_PSD}: it implies a correlation of size {np.abs(correlation).max():.6g}")
    sample = _sample(len(cov))
    shifted = correlation[np.ix_(sample, sample)] + _ROUNDING * np.sqrt(len(sample)) * np.eye(len(sample))
    try:
        scipy.linalg.cholesky(shifted, check_finite=False)
    except np.linalg.LinAlgError:
        raise ValueError(f"{_NOT_PSD}: some mix of the assets has a negative variance") from None
    return (cov + cov.T) / 2, variances


def _checked_factors(cov: LowRank) -> tuple[LowRank, Floats]:
    for name, part in ("U", cov.U), ("V", cov.V), ("diag", cov.diag):
        require_finite(part, f"cov's {name}")
    variances = np.einsum("ij,ij->i", cov.U, cov.V) + cov.diag
    deviations = _deviations(variances)
    if not (np.array_equal(cov.U, cov.V) and cov.diag.min() >= 0):
        probe = np.random.default_rng(0).standard_normal(len(variances)) / deviations
        skew = cov.U @ (probe @ cov.V) - cov.V @ (probe @ cov.U)
        if np.abs(skew / deviations).max() > _ROUNDING * np.sqrt(len(variances)):
            raise ValueError("cov is not symmetric")
        sample = _sample(len(variances))
        _checked_array(LowRank(cov.U[sample], cov.V[sample], diag=cov.diag[sample]).toarray())
    return cov, variances


def _deviations(variances: Floats) -> Floats:
    """Standard deviations to divide by: a riskless asset gets a tiny one."""
    if not len(variances):
        raise ValueError("cov must have at least one asset")
    if variances.min() < 0:
        raise ValueError(f"{_NOT_PSD}: asset {variances.argmin()} has the variance {variances.min():g}")
    return np.sqrt(np.maximum(variances, 1e-20 * variances.max() or 1.0))


def _sample(n: int) -> Indices:
    return np.linspace(0, n - 1, min(n, _CHECKED_ORDER)).round().astype(np.intp)
