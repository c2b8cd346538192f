"""Reading M and q from files. Every failure is a ValueError that names the file. Nothing is unpickled."""

import io
import math
import warnings
import zipfile
from collections.abc import Callable, Collection
from pathlib import Path
from typing import IO, Any

import numpy as np
import scipy.io
import scipy.sparse as sp

from ._budget import memory_size
from ._mtx_text import plain_text, with_checked_entries

_SPARSE_MEMBERS = {"format", "shape", "data"}
_FORMATS = ".npy, .npz, MATLAB .mat or Matrix Market"
_BYTES_PER_ORDER = 64  # what solving takes for each variable, however sparse M is


def read_problem(
    problem: Path, q_file: Path | None, m_name: str | None, q_name: str | None
) -> tuple[Any, Any]:
    """A name of None stands for the usual one, or for the only variable of a file that holds one thing."""
    if q_file is None:
        M, q = _read(problem, [(m_name, "M"), (q_name, "q")])
        return M, q
    return _read(problem, [(m_name, "M")])[0], _read(q_file, [(q_name, "q")])[0]


Wanted = list[tuple[str | None, str]]


def _read(path: Path, wanted: Wanted) -> list[Any]:
    """The format is told by the content, whatever the file is called."""
    try:
        with path.open("rb") as file, warnings.catch_warnings():
            warnings.simplefilter("ignore")
            head = file.read(600)
            file.seek(0)
            values = _reader(head)(file, wanted)
        for value in values:
            if sp.issparse(value):
                _require_fits(_BYTES_PER_ORDER * max(value.shape), value.shape)
        return values
    except OSError as error:
        raise ValueError(f"{path}: {error.strerror or f'damaged or cut short ({error})'}") from error
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from error
    except Exception as error:  # the readers raise many kinds on a damaged file
        raise ValueError(f"{path}: damaged or too large ({type(error).__name__}: {error})") from error


def _reader(head: bytes) -> Callable[[IO[bytes], Wanted], list[Any]]:
    if not head:
        raise ValueError("the file is empty")
    if head.startswith(b"\x93NUMPY"):
        return lambda file, wanted: _alone(wanted, lambda: _read_npy(file))
    if head.startswith(b"PK"):
        return _read_npz
    if head.startswith((b"MATLAB 7.3", b"\x89HDF")) or head[124:128] in (b"\x00\x02IM", b"\x02\x00MI"):
        raise ValueError(
            "MATLAB v7.3 (HDF5) files cannot be read; save it with save('file.mat', 'M', 'q', '-v7')"
        )
    if head.startswith(b"# Created by Octave"):
        raise ValueError("Octave text files cannot be read; save it with save('-v7', 'file.mat', 'M', 'q')")
    if head.startswith(b"MATLAB") or head[126:128] in (b"IM", b"MI") or head[2:4] == head[6:8] == b"\0\0":
        return _read_mat
    return lambda file, wanted: _alone(wanted, lambda: _read_matrix_market(file))


def _alone(wanted: Wanted, read: Callable[[], Any]) -> list[Any]:
    value = read()
    if len(wanted) > 1:
        raise ValueError("holds a single array; give q's file as a second argument")
    return [value]


def _names(wanted: Wanted, present: Collection[str]) -> list[str]:
    names = []
    for given, usual in wanted:
        name = given or (next(iter(present)) if len(wanted) == len(present) == 1 else usual)
        if name not in present:
            listed = ", ".join(present) or "none"
            raise ValueError(
                f"no variable {name!r}; variables present: {listed}; choose with --{usual.lower()}-name"
            )
        names.append(name)
    return names


def _require_fits(size: float, shape: tuple[int, ...]) -> None:
    if size > memory_size():
        claim = " x ".join(map(str, shape))
        raise ValueError(f"its header claims {claim}, too large for memory ({size / 1e9:.3g} GB needed)")


def _check_npy_header(file: IO[bytes]) -> None:
    formats = np.lib.format
    read_header = (
        formats.read_array_header_1_0 if formats.read_magic(file) == (1, 0) else formats.read_array_header_2_0
    )
    shape, _, dtype = read_header(file)
    if dtype.hasobject:
        raise ValueError(
            "holds pickled objects, which are never loaded; save numeric arrays, or sparse M by save_npz"
        )
    _require_fits(math.prod(shape) * max(8, dtype.itemsize), shape)
    file.seek(0)


def _read_npy(file: IO[bytes]) -> Any:
    _check_npy_header(file)
    return np.lib.format.read_array(file, allow_pickle=False)


def _read_npz(file: IO[bytes], wanted: Wanted) -> list[Any]:
    with zipfile.ZipFile(file) as archive:
        present = [name.removesuffix(".npy") for name in archive.namelist() if name.endswith(".npy")]

        def member(name: str, read: Callable[[IO[bytes]], Any]) -> Any:
            with archive.open(f"{name}.npy") as stream:
                return read(stream)

        if not _SPARSE_MEMBERS.issubset(present):
            return [member(name, _read_npy) for name in _names(wanted, present)]
        for name in present:
            member(name, _check_npy_header)
        # SciPy's sparse layout, to which q may have been added as one more array.
        others = [
            member(given or usual, _read_npy) for given, usual in wanted[1:] if (given or usual) in present
        ]
    file.seek(0)
    return [*_alone(wanted[len(others) :], lambda: sp.load_npz(file)), *others]


def _read_mat(file: IO[bytes], wanted: Wanted) -> list[Any]:
    variables = {name: (shape, kind) for name, shape, kind in scipy.io.whosmat(file)}
    names = _names(wanted, variables)
    for name in names:
        shape, kind = variables[name]
        if kind in ("cell", "struct", "char", "object", "function", "opaque"):
            raise ValueError(f"variable {name!r} is a {kind}, not a numeric matrix")
        # A logical variable may be sparse, which the listing does not tell.
        _require_fits(
            _BYTES_PER_ORDER * max(shape) if kind in ("sparse", "logical") else 8 * math.prod(shape), shape
        )
    file.seek(0)
    loaded = scipy.io.loadmat(file, variable_names=names)
    return [loaded[name] for name in names]


def _read_matrix_market(file: IO[bytes]) -> Any:
    text = plain_text(file)
    if not text.startswith(b"%%MatrixMarket"):
        raise ValueError(f"not a {_FORMATS} file")
    rows, columns, entries, layout, field, _ = scipy.io.mminfo(io.BytesIO(text))
    size = 8 * rows * columns if layout == "array" else 16 * entries + _BYTES_PER_ORDER * max(rows, columns)
    _require_fits(size, (rows, columns))
    return scipy.io.mmread(io.BytesIO(with_checked_entries(text, layout, field)))
