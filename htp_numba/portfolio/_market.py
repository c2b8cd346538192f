"""Checked, aligned means, covariance and bounds."""

from typing import Any, NamedTuple

import numpy as np

from .._api.bounds import as_box
from .._arrays import as_vector, real_array
from .._compile import Floats, Indices
from .._labels import is_pandas, labels_of, order
from .._low_rank import LowRank
from ._covariance import checked_array, checked_factors

_ROUNDING = 1e-15  # of a portfolio's variance, beside what it would be with all correlations 1
_TYPICAL, _NEGLIGIBLE = (
    0.1,
    1e-8,
)  # the unit is this quantile of the variances above that share of the largest


class Market(NamedTuple):
    cov: Floats | LowRank
    variances: Floats
    mean: Floats
    lower: Floats
    upper: Floats
    labels: Any  # a pandas Index, a list, or None

    @property
    def n(self) -> int:
        return len(self.variances)

    @property
    def is_long_only(self) -> bool:
        """With no floor, and no cap that could bind."""
        return not self.lower.any() and self.upper.min() >= 1

    @property
    def unit(self) -> float:
        """A variance that is typical of the assets which a careful portfolio holds, cash aside."""
        risky = self.variances[self.variances > _NEGLIGIBLE * self.variances.max()]
        return float(np.quantile(risky, _TYPICAL, method="lower")) if len(risky) else 1.0

    @property
    def unit_cov(self) -> Floats | LowRank:
        cov, unit = self.cov, self.unit
        return (
            LowRank(cov.U / unit**0.5, cov.V / unit**0.5, diag=cov.diag / unit)
            if isinstance(cov, LowRank)
            else cov / unit
        )

    def variance(self, weights: Floats) -> float:
        held = np.flatnonzero(weights)
        variance = float(weights[held] @ (_among(self.cov, held) @ weights[held]))
        return variance if variance > _ROUNDING * (np.abs(weights) @ np.sqrt(self.variances)) ** 2 else 0.0

    def labelled(self, weights: Floats, returns: Floats | None = None) -> Any:
        if self.labels is None:
            return weights
        import pandas as pd

        if returns is None:
            return pd.Series(weights, self.labels, name="weight")
        return pd.DataFrame(weights, pd.Index(returns, name="return"), self.labels)


def as_market(cov: Any, mean: Any, lower: Any, upper: Any) -> Market:
    """The assets are in the order of the first argument that has labels."""
    assets = _Assets(getattr(cov, "_labels", None))
    if is_pandas(cov) and cov.ndim == 2:
        frame, cov = cov, real_array(cov, "cov")
        assets.places(frame, 0, "cov's rows")
        places = assets.places(frame, 1, "cov's columns")
        cov = cov if places is None else cov[:, places]
    cov, variances = checked_factors(cov) if isinstance(cov, LowRank) else checked_array(cov, assets.names)
    n = len(variances)
    mean = np.zeros(n) if mean is None else as_vector(assets.aligned(mean, "mean"), "mean", n)
    box = as_box(assets.aligned(lower, "lower"), assets.aligned(upper, "upper"), n)
    return Market(
        cov, variances, mean, np.broadcast_to(box.lower, n), np.broadcast_to(box.upper, n), assets.index
    )


class _Assets:
    def __init__(self, names: list[Any] | None) -> None:
        self.names, self.index, self._source = names, names, "cov's rows"

    def places(self, value: Any, axis: int, name: str) -> list[int] | None:
        labels, index = labels_of(value)[axis], value.axes[axis]
        if self.names is not None:
            return order(labels, self.names, name, self._source, strict=True)
        if self.index is not None and labels is not None and set(labels) == set(self.index):
            return order(
                labels, list(self.index), name, self._source, strict=True
            )  # numbers in another order
        if labels is not None or self.index is None:
            self.names, self.index, self._source = labels, index, name
        return None

    def aligned(self, value: Any, name: str) -> Any:
        if not is_pandas(value):
            return value
        axis = int(value.shape[0] == 1 < value.size)
        places, values = self.places(value, axis, name), real_array(value, name)
        return values if places is None else values.take(places, axis)


def _among(cov: Floats | LowRank, assets: Indices) -> Floats | LowRank:
    if isinstance(cov, LowRank):
        return LowRank(cov.U[assets], cov.V[assets], diag=cov.diag[assets])
    return cov[np.ix_(assets, assets)]
