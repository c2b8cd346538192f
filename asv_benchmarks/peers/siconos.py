"""Siconos Numerics 4.4 through its C interface; Debian has it as libsiconos-numerics-dev."""

import ctypes
import ctypes.util
from ctypes import POINTER, c_bool, c_double, c_int, c_int64, c_void_p
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from . import DENSE_ORDER, Settings, as_dense

_PATH = ctypes.util.find_library("siconos_numerics")
if _PATH is None:
    raise ImportError("Siconos Numerics is not installed")
_LIBRARY = ctypes.CDLL(_PATH)

_DENSE, _SPARSE = 0, 2
_GAUSS_SEIDEL = 202
_LEMKE = 200
_DENSE_METHODS = {"Lemke": _LEMKE, "Newton min": 208, "Newton FB": 209}


class _Problem(ctypes.Structure):
    _fields_ = (("size", c_int), ("M", c_void_p), ("q", c_void_p))


class _Options(ctypes.Structure):
    """The start of SolverOptions. iparam[0] limits the iterations, and dparam[0] is the tolerance."""

    _fields_ = (
        ("solver", c_int),
        ("is_set", c_bool),
        ("iparam_size", c_int),
        ("iparam", POINTER(c_int)),
        ("dparam_size", c_int),
        ("dparam", POINTER(c_double)),
    )


_LIBRARY.NM_create.restype = _LIBRARY.NM_create_from_data.restype = c_void_p
_LIBRARY.NM_entry.argtypes = c_void_p, c_int, c_int, c_double
_LIBRARY.solver_options_create.restype = POINTER(_Options)


def settings(M: Any, q: np.ndarray) -> Settings:
    n = len(q)
    if sp.issparse(M):
        sparse = _sparse_matrix(M)
        for tol in 1e-7, 1e-9:
            yield f"sparse PGS {tol:g}", partial(_solve, sparse, q, _GAUSS_SEIDEL, tol)
    if n > DENSE_ORDER:
        return
    values = as_dense(M, "F")
    dense = _LIBRARY.NM_create_from_data(_DENSE, n, n, c_void_p(values.ctypes.data))
    for name, method in _DENSE_METHODS.items():
        yield name, partial(_solve, dense, q, method, 1e-9, values)
    for tol in 1e-7, 1e-9:
        yield f"PGS {tol:g}", partial(_solve, dense, q, _GAUSS_SEIDEL, tol, values)


def _sparse_matrix(M: Any) -> int:
    entries = M.tocoo()
    matrix = _LIBRARY.NM_create(_SPARSE, *M.shape)
    _LIBRARY.NM_triplet_alloc(c_void_p(matrix), c_int64(entries.nnz))
    for entry in zip(entries.row.tolist(), entries.col.tolist(), entries.data.tolist(), strict=True):
        _LIBRARY.NM_entry(matrix, *entry)
    return matrix


def _solve(matrix: int, q: np.ndarray, method: int, tol: float, _kept_alive: Any = None) -> np.ndarray:
    x, w, offset = np.zeros(len(q)), np.zeros(len(q)), q.copy()
    options = _LIBRARY.solver_options_create(method)
    options.contents.iparam[0] = 1_000_000 if method in (_LEMKE, _GAUSS_SEIDEL) else 1000
    options.contents.dparam[0] = tol
    problem = _Problem(len(q), matrix, offset.ctypes.data)
    _LIBRARY.linearComplementarity_driver(
        ctypes.byref(problem), c_void_p(x.ctypes.data), c_void_p(w.ctypes.data), options
    )
    _LIBRARY.solver_options_delete(options)
    return x
