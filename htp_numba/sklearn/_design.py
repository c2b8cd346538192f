"""From X, y and the samples' weights to a plain least-squares problem."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .._arrays import finite_array
from .._compile import Floats
from .._sparsify.fitting.centred import CentredColumns
from .._sparsify.fitting.rectangular import DenseColumns, Rectangular, SparseColumns, rectangular

_CONSTANT = 1e-13  # A column that centring shortens by this factor is constant but for rounding.
_ROUNDINGS = 2.0  # A column that was computed from others is off by about this multiple of its type's eps.


class Design(NamedTuple):
    A: Rectangular
    targets: Floats  # a row for each
    x_means: Floats
    y_means: Floats


def as_weights(sample_weight: Any, count: int) -> Floats:
    weights = finite_array(1.0 if sample_weight is None else sample_weight, "sample_weight")
    if weights.shape not in ((), (count,)):
        raise ValueError(f"sample_weight must have shape {(count,)}, but has shape {weights.shape}")
    if weights.min() < 0 or not weights.any():
        raise ValueError("sample_weight must not be negative, and its weights must not all be zero")
    return np.broadcast_to(weights, count)


def as_targets(y: Any) -> Floats:
    """Give y a column for each target."""
    return np.asarray(y.toarray() if sp.issparse(y) else y, float).reshape(y.shape[0], -1)


def precisions_of(X: Any) -> Floats:
    """Give the eps of the type in which each column of the caller's X is stored, or one for all."""
    types = list(X.dtypes) if hasattr(X, "dtypes") else [getattr(X, "dtype", None)]
    names = (str(each).lower() for each in types)
    return np.array([np.finfo(name).eps if name in ("float16", "float32") else 0.0 for name in names], float)


def rounding_errors(X: Any, weights: Floats, precisions: Floats) -> Floats | None:
    """Give the length of the rounding error of each weighted column, or None if all are float64."""
    if not precisions.any():
        return None
    lengths = rectangular(sp.diags_array(np.sqrt(weights)) @ X).lengths
    return np.maximum(_ROUNDINGS * precisions, _CONSTANT) * lengths


def count_samples(X: Any, y: Floats, weights: Floats) -> int:
    """Count the rows that have a weight, whatever it is.

    Copies of a row count once, as one row with a larger weight does. But where no feature tells most rows
    apart, the data are discrete, and equal rows are samples of their own.
    """
    rows = np.flatnonzero(weights)
    if len(np.unique(y[rows, 0])) == len(rows):
        return len(rows)
    products = (_fingerprints(X) + _fingerprints(y))[rows]
    order = np.argsort(products)
    distinct = rows[order[np.diff(products[order], prepend=-np.inf) > _CONSTANT * np.abs(products).max()]]
    if len(distinct) == len(rows):
        return len(rows)
    entries = sp.coo_array(X[distinct])
    columns = np.unique(entries.col + 1j * entries.data).real.astype(int)
    return len(distinct) if 2 * np.bincount(columns, minlength=1).max() > len(distinct) else len(rows)


def _fingerprints(array: Any) -> Floats:
    """Equal rows have equal products with a random vector, apart from the last digits."""
    largest = abs(array).max(axis=0)
    largest = largest.toarray().ravel() if sp.issparse(largest) else largest
    return array @ (
        np.random.default_rng(len(largest)).uniform(1, 2, len(largest)) / (largest + (largest == 0))
    )


def design_of(X: Any, y: Floats, weights: Floats, is_centred: bool) -> Design:
    roots, shares = np.sqrt(weights), is_centred * weights / weights.sum()
    x_means, y_means = X.T @ shares, shares @ y
    targets = np.ascontiguousarray(_centred(y, y_means, roots).T)
    if not sp.issparse(X):
        return Design(DenseColumns(_centred(X, x_means, roots)), targets, x_means, y_means)
    array = sp.csc_array(sp.diags_array(roots) @ X)
    if not is_centred:
        return Design(SparseColumns(array), targets, x_means, y_means)
    # Where the mean outweighs the rest, centring by products would lose digits. Such a column is mostly full.
    is_full = np.sqrt(2 * weights.sum()) * np.abs(x_means) > SparseColumns(array).measured_lengths()
    full = sp.csc_array(_centred(X[:, is_full].toarray(), x_means[is_full], roots))
    places = np.argsort(np.argsort(is_full, kind="stable"))
    array = sp.hstack([array[:, ~is_full], full], format="csc")[:, places]
    return Design(CentredColumns(array, roots, np.where(is_full, 0.0, x_means)), targets, x_means, y_means)


def _centred(array: Floats, means: Floats, roots: Floats) -> Floats:
    centred = array - means
    centred *= roots[:, None]
    if means.any():
        centred[:, np.abs(centred).max(axis=0) <= _CONSTANT * roots.max() * np.abs(means)] = 0.0
    return centred
