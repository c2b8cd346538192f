"""Conversion of array-like arguments to float64, with errors that name the argument."""

import numbers
from decimal import Decimal
from typing import Any

import numpy as np
import scipy.sparse as sp

from ._compile import Floats

_FLOAT64 = np.dtype(np.float64)
_NON_FINITE = "is_for_non_finite_entry"


def require_real(dtype: np.dtype[Any], name: str) -> None:
    if dtype.kind == "c":
        raise TypeError(f"{name} is complex; it must be real")
    if dtype.kind not in "biuf":
        raise TypeError(f"{name} is non-numeric (dtype {dtype}); it must hold real numbers")


def real_array(value: Any, name: str) -> Floats:
    """`value` as an aligned, native float64 array. One that already is so is not copied."""
    if type(value) is np.ndarray and value.dtype is _FLOAT64 and value.flags.aligned:
        return value
    if sp.issparse(value):
        require_valid_indices(value, name)
        value = value.toarray()
    if hasattr(value, "__dask_graph__"):  # whose own conversion would drop a mask
        value = value.compute()
    if hasattr(value, "isna") and hasattr(value, "iloc") and not value.isna().to_numpy().any():
        kinds = {dtype.kind for dtype in (value.dtypes if value.ndim == 2 else [value.dtype])}
        if kinds <= set("biuf"):  # nullable types would become objects
            value = value.to_numpy(float)
    rows = value if isinstance(value, list | tuple) else [value]
    if any(isinstance(row, np.ma.MaskedArray) and np.ma.is_masked(row) for row in rows):
        raise ValueError(f"{name} has masked entries; fill them first")
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name} is ragged: its rows differ in length") from error
    if array.dtype == object:
        _require_real_objects(array, name)
    else:
        require_real(array.dtype, name)
    try:
        with np.errstate(over="raise"):
            return np.require(array, np.float64, "A")
    except (OverflowError, FloatingPointError) as error:
        raise ValueError(f"{name} holds a number too large for float64") from error


def require_valid_indices(value: Any, name: str) -> None:
    """SciPy's converters trust the indices of a sparse matrix, and crash on corrupt ones."""
    try:
        if hasattr(value, "check_format"):
            value.copy().check_format(full_check=True)
        elif value.format == "coo":
            sp.coo_array((value.data, value.coords), value.shape)
    except ValueError as error:
        raise ValueError(f"{name} has corrupt {value.format.upper()} indices: {error}") from error


def _require_real_objects(array: Any, name: str) -> None:
    for item in array.flat:
        if isinstance(item, numbers.Real | Decimal | np.bool_):
            continue
        if isinstance(item, numbers.Complex):
            raise TypeError(f"{name} is complex; it must be real")
        raise TypeError(f"{name} has a missing or non-numeric entry of type {type(item).__name__}")


def non_finite_error(name: str, value: float, position: tuple[int, ...]) -> ValueError:
    place = f" at {[int(index) for index in position]}" if position else ""
    error = ValueError(f"{name} must be finite, but has {'NaN' if np.isnan(value) else value}{place}")
    vars(error)[_NON_FINITE] = True  # a subclass would show in the traceback
    return error


def is_non_finite_error(error: ValueError) -> bool:
    return _NON_FINITE in vars(error)


def require_finite(array: Floats, name: str) -> None:
    finite = np.isfinite(array)
    if np.count_nonzero(finite) < finite.size:  # faster than .all() on small arrays
        position = tuple(map(int, np.unravel_index(finite.argmin(), array.shape)))
        raise non_finite_error(name, array[position], position)


def finite_array(value: Any, name: str) -> Floats:
    array = real_array(value, name)
    require_finite(array, name)
    return array


def as_vector(value: Any, name: str, n: int, *, check_finite: bool = True) -> Floats:
    """A fresh vector of length n, from a 1-D array, a row or a column."""
    if not check_finite and type(value) is np.ndarray and value.dtype is _FLOAT64 and value.shape == (n,):
        return value.copy()
    array = value if type(value) is not np.ndarray and sp.issparse(value) else real_array(value, name)
    if array.shape not in ((n,), (n, 1), (1, n)) and not (n == 1 and array.shape == ()):
        raise ValueError(f"{name} must be a vector of length {n}, but has shape {array.shape}")
    vector = (array if type(array) is np.ndarray else real_array(array, name)).flatten()
    if check_finite:
        require_finite(vector, name)
    return vector
