"""Files of named variables: NumPy's and MATLAB's. Nothing is unpickled."""

import math
import struct
import zipfile
from collections.abc import Callable, Iterator
from functools import partial
from typing import IO, Any, TypeAlias

import numpy as np
import scipy.io
import scipy.sparse as sp
from scipy.io.matlab import varmats_from_mat

from .sizes import BYTES_PER_VARIABLE, require_fits

Variables: TypeAlias = dict[str, Callable[[], Any]]  # each is read only if it is wanted
UNNAMED = ""  # the one array of a file that gives it no name

_SPARSE_MEMBERS = {"format", "shape", "data"}
_SPARSE_INDICES = {"indices", "indptr", "row", "col", "coords", "offsets", "_is_array"}
_NOT_NUMERIC = "cell", "struct", "char", "object", "function", "opaque"
_VERSION_4_TYPES = 2000  # A file's first number is below this for IEEE floats of either byte order.
_LONGEST_NAME = 64  # MATLAB allows no longer name.


def read_npy(file: IO[bytes]) -> Any:
    _check_npy_header(file)
    return np.lib.format.read_array(file, allow_pickle=False)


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
    require_fits(math.prod(shape) * max(8, dtype.itemsize), shape)
    file.seek(0)


def npz_variables(file: IO[bytes]) -> Variables:
    with zipfile.ZipFile(file) as archive:
        names = [name.removesuffix(".npy") for name in archive.namelist() if name.endswith(".npy")]

    def member(name: str, read: Callable[[IO[bytes]], Any] = read_npy) -> Any:
        with zipfile.ZipFile(file) as archive, archive.open(f"{name}.npy") as stream:
            return read(stream)

    def sparse() -> Any:
        for name in names:
            member(name, _check_npy_header)
        file.seek(0)
        return sp.load_npz(file)

    if not _SPARSE_MEMBERS.issubset(names):
        return {name: partial(member, name) for name in names}
    # SciPy's sparse layout, to which q may have been added as one more array.
    return {UNNAMED: sparse} | {
        name: partial(member, name) for name in names if name not in _SPARSE_MEMBERS | _SPARSE_INDICES
    }


def is_mat(head: bytes) -> bool:
    if head[124:128] in (b"\x00\x01IM", b"\x01\x00MI") or (head.startswith(b"MATLAB") and b"\0" in head):
        return True
    for byte_order in "<>" if len(head) >= struct.calcsize("5i") else "":
        kind, rows, columns, is_complex, name_length = struct.unpack_from(f"{byte_order}5i", head)
        if (
            0 <= kind < _VERSION_4_TYPES
            and min(rows, columns) >= 0
            and is_complex in (0, 1)
            and 0 < name_length <= _LONGEST_NAME
        ):
            return True
    return False


def mat_variables(file: IO[bytes], wanted: list[str]) -> Variables:
    """A struct's fields are listed as "lcp.M", if a wanted name is not at the top."""
    files = _one_file_each(file)
    listed = {
        name: (shape, kind) for part in set(files.values()) for name, shape, kind in scipy.io.whosmat(part)
    }

    def load(name: str) -> Any:
        shape, kind = listed[name]
        # A logical variable may be sparse, which the listing does not tell.
        require_fits(
            BYTES_PER_VARIABLE * max(shape) if kind in ("sparse", "logical") else 8 * math.prod(shape), shape
        )
        files[name].seek(0)
        return scipy.io.loadmat(files[name], variable_names=[name])[name]

    def numeric(name: str) -> Any:
        if listed[name][1] in _NOT_NUMERIC:
            raise ValueError(f"variable {name!r} is a {listed[name][1]}, not a numeric matrix")
        return load(name)

    variables: Variables = {name: partial(numeric, name) for name in listed}
    for name, (shape, kind) in listed.items():
        if kind == "struct" and math.prod(shape) == 1 and not set(wanted).issubset(listed):
            del variables[name]
            variables.update(_fields(name, load(name)))
    return variables


def _one_file_each(file: IO[bytes]) -> dict[str, IO[bytes]]:
    """SciPy cannot list a file that holds one of MATLAB's objects, such as a string or a table."""
    if _can_be_listed(file):
        return dict.fromkeys((name for name, _, _ in scipy.io.whosmat(file)), file)
    file.seek(0)
    return {name: part for name, part in varmats_from_mat(file) if name and _can_be_listed(part)}


def _can_be_listed(file: IO[bytes]) -> bool:
    try:
        scipy.io.whosmat(file)
    except TypeError:
        return False
    return True


def _fields(name: str, value: Any) -> Iterator[tuple[str, Callable[[], Any]]]:
    if isinstance(value, np.ndarray) and value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _fields(f"{name}.{field}", value[field].item())
    else:
        yield name, lambda: value
