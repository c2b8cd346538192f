"""Checked, aligned means, covariance and bounds."""

from typing import Any, NamedTuple

import numpy as np

from .._api import options
from .._api.bounds import as_box
from .._arrays import as_vector, finite_array, real_array, require_finite
from .._compile import Floats, Indices
from .._labels import aligned_vector, are_names, is_pandas, labels_of, order
from .._low_rank import LowRank
from ._covariance import checked_array, checked_factors

_ROUNDING = 1e-15  # A variance is zero below this share of what it would be with all correlations 1.
SUM_ROUNDING = 1e-12  # A sum of weights may be off by this much.
_TYPICAL = 0.1  # The unit of variance is this quantile of the variances.
_NEGLIGIBLE = 1e-8  # Variances below this share of the largest do not count towards it.


def room(limit: Any, used: Any, terms: Any = 1.0) -> Any:
    """Subtract, and take a difference that is only the rounding of weights for zero."""
    return np.where(np.abs(limit - used) <= SUM_ROUNDING * terms, 0.0, limit - used)


class Limits(NamedTuple):
    """G w <= h, and sum |w - current| <= turnover, which may be infinite."""

    G: Floats
    h: Floats
    row_names: list[Any]
    current: Floats
    turnover: float


class Market(NamedTuple):
    cov: Floats | LowRank
    variances: Floats
    mean: Floats
    lower: Floats
    upper: Floats
    labels: Any  # a pandas Index, a list, or None
    limits: Limits | None = None

    def among(self, assets: Indices) -> "Market":
        """The market in which the other assets have no weight."""
        limits = self.limits
        if limits is not None:
            sold = np.abs(np.delete(limits.current, assets)).sum()
            limits = limits._replace(
                G=limits.G[:, assets],
                current=limits.current[assets],
                turnover=float(room(limits.turnover, sold)),
            )
        vectors = (vector[assets] for vector in (self.variances, self.mean, self.lower, self.upper))
        return Market(_among(self.cov, assets), *vectors, None, limits)  # type: ignore[call-arg, arg-type]

    @property
    def n(self) -> int:
        return len(self.variances)

    @property
    def is_long_only(self) -> bool:
        """Whether there is no floor, no cap that could bind, and no other limit."""
        return self.limits is None and not self.lower.any() and self.upper.min() >= 1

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


def as_market(
    cov: Any, mean: Any, lower: Any, upper: Any, G: Any, h: Any, current: Any, max_turnover: Any
) -> Market:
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
    limits = _as_limits(assets, n, G, h, current, max_turnover)
    lower, upper = (np.broadcast_to(bound, n) for bound in box)
    return Market(cov, variances, mean, lower, upper, assets.index, limits)


def _as_limits(assets: "_Assets", n: int, G: Any, h: Any, current: Any, max_turnover: Any) -> Limits | None:
    if (G is None) != (h is None):
        raise ValueError("G and h must be given together")
    if (current is None) != (max_turnover is None):
        raise ValueError("current and max_turnover must be given together")
    if G is None and current is None:
        return None
    axes = labels_of(G)
    names = axes[0] if len(axes) == 2 else None
    places = assets.places(G, G.ndim - 1, "G's columns") if axes else None
    G = np.zeros((0, n)) if G is None else np.array(finite_array(G, "G"), ndmin=2)
    if G.ndim != 2 or G.shape[1] != n:
        raise ValueError(f"G must have {n} columns, one for each asset, but has shape {G.shape}")
    h = real_array(0.0 if h is None else aligned_vector(h, "h", names, "G's rows"), "h")
    h = np.full(len(G), h) if h.ndim == 0 else as_vector(h, "h", len(G), check_finite=False)
    require_finite(np.where(h == np.inf, 0.0, h), "h")
    return Limits(
        G if places is None else G[:, places],
        h,
        names or list(range(len(G))),
        np.zeros(n) if current is None else as_vector(assets.aligned(current, "current"), "current", n),
        np.inf if current is None else options.real(max_turnover, "max_turnover", zero=True, below=None),
    )


class _Assets:
    def __init__(self, names: list[Any] | None) -> None:
        self.names, self.index, self._source = names, names, "cov's rows"

    def places(self, value: Any, axis: int, name: str) -> list[int] | None:
        labels, index = labels_of(value)[axis], value.axes[axis]
        places = order(labels, self.names, name, self._source, strict=True)
        if places is None and (self.names is None or (are_names(labels) and not are_names(self.names))):
            self.names, self.index, self._source = labels, index, name
        return places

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
