"""Reading a problem from files. Every failure is a ValueError that names the file."""

import io
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .._labels import Table
from .matrix_market import BANNER, read_matrix_market
from .sizes import BYTES_PER_ORDER, require_fits
from .tables import read_table
from .text import read_text
from .variables import UNNAMED, Variables, is_mat, mat_variables, npz_variables, read_npy

_FORMATS = ".npy, .npz, MATLAB .mat, Matrix Market or text"
_HEAD = 600  # bytes that tell the format
_BOUNDS = "lower", "upper"


class Sources(NamedTuple):
    """A name of None stands for the usual one, or for the only variable of a file that holds one thing."""

    problem: Path
    q: Path | None
    m_name: str | None
    q_name: str | None
    decimal: str | None


def read_problem(sources: Sources) -> dict[str, Any]:
    """M, q and any bounds that are stored with them, by the names of `solve`'s arguments."""
    names = [sources.m_name or "M"] + [sources.q_name or "q"] * (sources.q is None)
    with _variables(sources.problem, names, sources.decimal, None) as variables:
        found = {"M": _pick(variables, sources.m_name, "M", is_alone=sources.q is not None)}
        if sources.q is None:
            if list(variables) == [UNNAMED]:
                raise ValueError("holds a single array; give q's file as a second argument")
            variables.pop(UNNAMED, None)
            found["q"] = _pick(variables, sources.q_name, "q", is_alone=False)
        found |= _bounds(variables)
    if sources.q is not None:
        with _variables(
            sources.q, [sources.q_name or "q"], sources.decimal, order_of(found["M"])
        ) as variables:
            found |= {"q": _pick(variables, sources.q_name, "q", is_alone=True), **_bounds(variables)}
    return found


def read_vector(path: Path, name: str, decimal: str | None, length: int) -> Any:
    with _variables(path, [name], decimal, length) as variables:
        return _pick(variables, None, name, is_alone=True)


def order_of(M: Any) -> int:
    return (*np.shape(M), 0)[0]


@contextmanager
def _variables(path: Path, wanted: list[str], decimal: str | None, length: int | None) -> Iterator[Variables]:
    """`length` is that of the vector that the file should hold, or None for M."""
    try:
        with (
            io.BytesIO(sys.stdin.buffer.read()) if str(path) == "-" else path.open("rb") as opened,
            warnings.catch_warnings(),
        ):
            warnings.simplefilter("ignore")
            yield _listed(opened if opened.seekable() else io.BytesIO(opened.read()), wanted, decimal, length)
    except OSError as error:
        raise ValueError(f"{path}: {error.strerror or f'damaged or cut short ({error})'}") from error
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from error
    except Exception as error:  # the readers raise many kinds on a damaged file
        raise ValueError(f"{path}: damaged or too large ({type(error).__name__}: {error})") from error


def _listed(file: IO[bytes], wanted: list[str], decimal: str | None, length: int | None) -> Variables:
    """The format is told by the content, whatever the file is called."""
    head = file.read(_HEAD)
    file.seek(0)
    if not head:
        raise ValueError("the file is empty")
    if head.startswith(b"\x93NUMPY"):
        array = read_npy(file)
        return {UNNAMED: lambda: array}
    if head.startswith((b"PK\3\4", b"PK\5\6")):
        if b"[Content_Types].xml" in head or b"xl/" in head or b"opendocument" in head:
            raise ValueError("workbooks cannot be read; save the sheet as CSV")
        return npz_variables(file)
    if head.startswith((b"MATLAB 7.3", b"\x89HDF")) or head[124:128] in (b"\x00\x02IM", b"\x02\x00MI"):
        raise ValueError(
            "MATLAB v7.3 (HDF5) files cannot be read; save it with save('file.mat', 'M', 'q', '-v7')"
        )
    if head.startswith(b"# Created by Octave"):
        raise ValueError("Octave text files cannot be read; save it with save('-v7', 'file.mat', 'M', 'q')")
    if is_mat(head):
        return mat_variables(file, wanted)
    text = read_text(file)
    if text is None:
        raise ValueError(f"not a {_FORMATS} file")
    value = read_matrix_market(text) if BANNER.match(text) else read_table(text, decimal, length)
    if isinstance(value, Table) and length is None and value.values.shape[1] > len(value.values):
        values, rows, columns = value.values, value.rows, value.columns
        M, q = Table(values[:, :-1], rows, columns and columns[:-1]), Table(values[:, -1:], rows, None)
        return {UNNAMED: lambda: M, "q": lambda: q}
    return {UNNAMED: lambda: value}


def _matches(variables: Variables, name: str) -> list[str]:
    return [name] if name in variables else [each for each in variables if each.endswith(f".{name}")]


def _pick(variables: Variables, given: str | None, usual: str, *, is_alone: bool) -> Any:
    names = [UNNAMED] if UNNAMED in variables else _matches(variables, given or usual)
    if not names and is_alone and given is None and len(variables) == 1:
        names = list(variables)
    if len(names) != 1:
        fault = f"{'more than one' if names else 'no'} variable {given or usual!r}"
        choice = f"; choose with --{usual.lower()}-name" * (usual not in _BOUNDS)
        raise ValueError(f"{fault}; variables present: {', '.join(variables) or 'none'}{choice}")
    value = variables[names[0]]()
    if sp.issparse(value):
        require_fits(BYTES_PER_ORDER * max(value.shape), value.shape)
    return value


def _bounds(variables: Variables) -> dict[str, Any]:
    named = {name: read for name, read in variables.items() if name != UNNAMED}
    found = {name: _pick(named, None, name, is_alone=False) for name in _BOUNDS if _matches(named, name)}
    return {
        name: value.reshape(()) if np.shape(value) in ((1,), (1, 1)) and not sp.issparse(value) else value
        for name, value in found.items()
    }
