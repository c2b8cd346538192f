"""From X, y and the samples' weights to a plain least-squares problem."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .._arrays import finite_array
from .._compile import Floats
from .._least_squares.path import Samples
from .._sparsify.fitting.centred import CentredColumns
from .._sparsify.fitting.rectangular import DenseColumns, Rectangular, SparseColumns

_CONSTANT = 1e-13  # A column that centring shortens by this factor is constant but for rounding.
_CONSTANT_IF_SPARSE = 1e-6  # The length of a centred sparse column has only half of the digits.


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


def samples_of(X: Any, weights: Floats) -> Samples:
    """Equal rows have equal products with a random vector, apart from the last digits."""
    products = np.sort((X @ np.random.default_rng(0).uniform(1, 2, X.shape[1]))[weights > 0])
    distinct = 1 + np.count_nonzero(np.diff(products) > _CONSTANT * np.abs(products).max())
    count = np.count_nonzero(weights) if (weights % 1).any() else weights.sum()
    return Samples(float(count), int(distinct))


def design_of(X: Any, y: Any, weights: Floats, is_centred: bool) -> Design:
    y = np.asarray(y.toarray() if sp.issparse(y) else y, float).reshape(X.shape[0], -1)
    roots, shares = np.sqrt(weights), is_centred * weights / weights.sum()
    x_means, y_means = X.T @ shares, shares @ y
    targets = np.ascontiguousarray(_centred(y, y_means, roots).T)
    if not sp.issparse(X):
        return Design(DenseColumns(_centred(X, x_means, roots)), targets, x_means, y_means)
    array = sp.csc_array(sp.diags_array(roots) @ X)
    if not is_centred:
        return Design(SparseColumns(array), targets, x_means, y_means)
    lengths = CentredColumns(array, roots, x_means).measured_lengths()
    varies = lengths > _CONSTANT_IF_SPARSE * np.linalg.norm(roots) * np.abs(x_means)
    A = CentredColumns(sp.csc_array(array @ sp.diags_array(1.0 * varies)), roots, varies * x_means)
    return Design(A, targets, x_means, y_means)


def _centred(array: Floats, means: Floats, roots: Floats) -> Floats:
    centred = array - means
    centred *= roots[:, None]
    if means.any():
        centred[:, np.abs(centred).max(axis=0) <= _CONSTANT * roots.max() * np.abs(means)] = 0.0
    return centred
