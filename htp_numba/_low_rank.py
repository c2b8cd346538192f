"""The public form of a factored matrix."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._arrays import as_vector, real_array
from ._compile import Floats, read_only
from ._labels import Labels, aligned, aligned_vector, first_names, labels_of


def _row_labels(candidates: list[Labels]) -> Labels:
    """The first are kept if the others are a reordering of them, since the rows stay in that order."""
    names = first_names(*candidates)
    return candidates[0] if names and set(names) == set(candidates[0] or ()) else names


class LowRank:
    """The n x n matrix diag(d) + U V', which is never formed.

    Parameters
    ----------
    U : (n, rank) array_like
        A vector counts as one column. C-contiguous float64 factors are shared, not copied.
    V : (n, rank) array_like, optional
        Defaults to U.
    diag : float or (n,) array_like, optional
        Defaults to zero.

    If they are pandas objects, V and diag are aligned to U's rows, whose labels become the matrix's.

    Examples
    --------
    >>> from htp_numba import LowRank, solve
    >>> M = LowRank([[1], [1], [1]], diag=1)
    >>> solve(M, [-4, 1, 1]).x
    array([2., 0., 0.])
    """

    _labels: Labels = None  # also for the pickles of releases that had none
    __array_ufunc__ = None  # or NumPy would treat it as a scalar object

    def __init__(self, U: ArrayLike, V: ArrayLike | None = None, *, diag: ArrayLike | None = None) -> None:
        self._labels = _row_labels([axes[0] for axes in map(labels_of, (U, V, diag)) if axes])
        V = aligned(V, "V", [self._labels, *labels_of(U)[1:]], "U's")
        diag = aligned_vector(diag, "diag", self._labels, "U's rows")
        self._left = _as_factor(U, "U")
        self._right = self._left if V is None else _as_factor(V, "V")
        if self._right.shape != self._left.shape:
            raise ValueError(f"V must have U's shape {self._left.shape}, but has shape {self._right.shape}")
        n = len(self._left)
        shift = real_array(0.0 if diag is None else diag, "diag")
        self._shift = (
            np.full(n, shift) if shift.ndim == 0 else as_vector(shift, "diag", n, check_finite=False)
        )

    @property
    def U(self) -> Floats:
        return read_only(self._left)

    @property
    def V(self) -> Floats:
        return read_only(self._right)

    @property
    def diag(self) -> Floats:
        """The vector d, which is only part of the matrix's diagonal."""
        return read_only(self._shift)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self._left), len(self._left)

    def __matmul__(self, x: Any) -> Floats:
        x = real_array(x, "x")
        if x.ndim not in (1, 2) or len(x) != len(self._left):
            raise ValueError(
                f"x must be a vector or matrix of {len(self._left)} rows, not of shape {x.shape}"
            )
        return (self._shift * x.T).T + self._left @ (self._right.T @ x)

    def toarray(self) -> Floats:
        """The matrix written out, in n^2 memory."""
        array = self._left @ self._right.T
        array[np.diag_indices_from(array)] += self._shift
        return array

    def __repr__(self) -> str:
        return f"LowRank(n={len(self._left)}, rank={self._left.shape[1]})"


def _as_factor(value: ArrayLike, name: str) -> Floats:
    factor = real_array(value, name)
    if factor.ndim not in (1, 2):
        raise ValueError(f"{name} must have shape (n, rank), but has shape {factor.shape}")
    return np.ascontiguousarray(factor[:, None] if factor.ndim == 1 else factor)
