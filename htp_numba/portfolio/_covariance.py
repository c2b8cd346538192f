"""Checks of a covariance matrix, and the repair of one that is slightly indefinite."""

from typing import Any

import numpy as np
import scipy.linalg

from .._arrays import finite_array, require_finite
from .._compile import Floats, Indices
from .._labels import warn
from .._low_rank import LowRank

MAX_REPAIR = 0.05  # A repair may move a correlation by this much.
_CHECKED_ORDER = 2000  # Beyond this order, only an evenly spaced block is tested for definiteness.
_ROUNDING = 1e-6  # Correlations may be off by this much, which admits data that passed through float32.
_RISKLESS = 1e-24  # A variance below this share of the largest is what rounding leaves of a constant's.
_NEGATIVE_ROUNDING = 1e-15  # A one-pass formula can leave a negative variance of this share.
_MAX_PROJECTIONS = 30
_NOT_PSD = "cov is not positive semidefinite"
_REMEDY = (
    "Estimate it from the dates that all assets share, shrink it towards its diagonal, or keep more digits"
)


def checked_array(
    value: Any, names: list[Any] | None = None, *, may_repair: bool = True
) -> tuple[Floats, Floats]:
    """A fresh symmetric semidefinite matrix, and its variances."""
    cov = finite_array(value, "cov") if names is None else _finite_with_names(value, names)
    if cov.ndim != 2 or cov.shape[0] != cov.shape[1]:
        raise ValueError(f"cov must be a square matrix, but has shape {cov.shape}")
    variances, deviations = _variances(cov.diagonal(), names)
    correlation = cov / deviations[:, None] / deviations
    skew = np.abs(correlation - correlation.T)
    if skew.max() > _ROUNDING:
        i, j = np.unravel_index(skew.argmax(), skew.shape)
        raise ValueError(
            f"cov is not symmetric: it has {cov[i, j]:g} at {_place(names, i, j)} but "
            f"{cov[j, i]:g} at {_place(names, j, i)}"
        )
    np.fill_diagonal(correlation, 1.0)
    if not _is_semidefinite(correlation):
        cov = (
            _repaired((correlation + correlation.T) / 2, names, may_repair) * deviations[:, None] * deviations
        )
    cov = (cov + cov.T) / 2 * (variances > 0) * (variances > 0)[:, None]
    np.fill_diagonal(cov, variances)
    return cov, variances


def checked_factors(cov: LowRank) -> tuple[LowRank, Floats]:
    for name, part in ("U", cov.U), ("V", cov.V), ("diag", cov.diag):
        require_finite(part, f"cov's {name}")
    variances, deviations = _variances(np.einsum("ij,ij->i", cov.U, cov.V) + cov.diag, None)
    if not (np.array_equal(cov.U, cov.V) and cov.diag.min() >= 0):
        probe = np.random.default_rng(0).standard_normal(len(variances)) / deviations
        skew = np.abs(cov.U @ (probe @ cov.V) - cov.V @ (probe @ cov.U)) / deviations
        if skew.max() > _ROUNDING * np.sqrt(len(variances)):
            raise ValueError(f"cov is not symmetric: U V' differs from V U' in row {skew.argmax()}")
        sample = _sample(len(variances))
        checked_array(
            LowRank(cov.U[sample], cov.V[sample], diag=cov.diag[sample]).toarray(), may_repair=False
        )
    risky = variances > 0
    return cov if risky.all() else LowRank(
        cov.U * risky[:, None], cov.V * risky[:, None], diag=cov.diag * risky
    ), variances


def _place(names: list[Any] | None, *position: Any) -> list[Any]:
    return [int(i) if names is None else names[i] for i in position]


def _finite_with_names(cov: Floats, names: list[Any]) -> Floats:
    if cov.shape == (len(names), len(names)) and not np.isfinite(cov).all():
        i, j = np.argwhere(~np.isfinite(cov))[0]
        value = "NaN" if np.isnan(cov[i, j]) else cov[i, j]
        raise ValueError(
            f"cov must be finite, but has {value} at {_place(None, i, j)}, for {_place(names, i, j)}"
        )
    return cov


def _variances(diagonal: Floats, names: list[Any] | None) -> tuple[Floats, Floats]:
    """Return the variances and the deviations to divide by.

    A riskless asset has a variance of exactly zero, and a tiny deviation.
    """
    if not len(diagonal):
        raise ValueError("cov must have at least one asset")
    if diagonal.min() < -_NEGATIVE_ROUNDING * diagonal.max():
        raise ValueError(
            f"{_NOT_PSD}: asset {_place(names, diagonal.argmin())[0]!r} has the variance {diagonal.min():g}"
        )
    variances = np.where(diagonal > _RISKLESS * diagonal.max(), diagonal, 0.0)
    return variances, np.sqrt(np.where(variances > 0, variances, _NEGATIVE_ROUNDING * variances.max() or 1.0))


def _sample(n: int) -> Indices:
    return np.linspace(0, n - 1, min(n, _CHECKED_ORDER)).round().astype(np.intp)


def _is_semidefinite(correlation: Floats) -> bool:
    sample = _sample(len(correlation))
    shifted = correlation[np.ix_(sample, sample)] + _ROUNDING * np.sqrt(len(sample)) * np.eye(len(sample))
    return bool(np.abs(correlation).max() <= 1 + _ROUNDING and scipy.linalg.lapack.dpotrf(shifted)[1] == 0)


def _repaired(correlation: Floats, names: list[Any] | None, is_allowed: bool) -> Floats:
    """A near correlation matrix, by Higham's alternating projections (2002), which stop early."""
    target, lowest = correlation, np.inf
    for _ in range(_MAX_PROJECTIONS):
        values, vectors = np.linalg.eigh(target)
        semidefinite = (vectors * np.maximum(values, 0)) @ vectors.T
        lowest = values[0] if lowest == np.inf else lowest
        lengths = np.sqrt(semidefinite.diagonal())
        repaired = semidefinite / lengths / lengths[:, None]
        moves = np.abs(repaired - correlation)
        if not MAX_REPAIR < moves.max() < 4 * MAX_REPAIR:  # near enough, or too far for more steps to help
            break
        target = target + np.diag(1 - semidefinite.diagonal())
    where = _place(names, *np.unravel_index(moves.argmax(), moves.shape))
    defect = f"{_NOT_PSD}: its correlations have the eigenvalue {lowest:.2g}"
    if not (is_allowed and moves.max() <= MAX_REPAIR):
        limit = f"more than {MAX_REPAIR}" if is_allowed else "and a LowRank is not repaired"
        raise ValueError(
            f"{defect}. A repair would move the one at {where} by {moves.max():.2g}, {limit}. {_REMEDY}"
        )
    warn(
        f"{defect}. They were repaired, which moved none by more than {moves.max():.2g}. The "
        "variances are kept."
    )
    return repaired
