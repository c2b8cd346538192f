"""Reading a problem from files. Every failure is a ValueError that names the file."""

import io
import sys
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .._labels import Table
from .matrix_market import BANNER, read_matrix_market
from .sizes import BYTES_PER_VARIABLE, require_fits
from .tables import bound_columns, read_table
from .text import read_text
from .variables import UNNAMED, Variables, is_mat, mat_variables, npz_variables, read_npy
from .workbook import workbook_text

_FORMATS = ".npy, .npz, MATLAB .mat, Matrix Market, .xlsx or text"
_HEAD_BYTES = 600  # They tell the format.
_BOUNDS = "lower", "upper"


class Sources(NamedTuple):
    """A name of None stands for the usual one, or for the only variable of a file that holds one thing."""

    problem: Path
    q: Path | None
    m_name: str | None
    q_name: str | None
    decimal: str | None


def read_problem(sources: Sources, commas_seen: list[bool]) -> dict[str, Any]:
    """M, q and any bounds that are stored with them, by the names of `solve`'s arguments."""
    names = [sources.m_name or "M", sources.q_name or "q"] if sources.q is None else [sources.m_name or "M"]
    with _variables(sources.problem, names, sources.decimal, None, commas_seen) as variables:
        found = {"M": _pick(variables, sources.m_name, "M", is_alone=sources.q is not None)}
        if sources.q is None:
            if list(variables) == [UNNAMED]:
                raise ValueError(_why_without_q(found["M"]))
            variables.pop(UNNAMED, None)
            found["q"] = _pick(variables, sources.q_name, "q", is_alone=False)
        elif UNNAMED in variables and "q" in variables and isinstance(found["M"], Table):
            raise ValueError(
                "M must be square, but has one more column than rows; if that is q, give no second file"
            )
        found |= _bounds(variables)
    if sources.q is not None:
        with _variables(
            sources.q, [sources.q_name or "q"], sources.decimal, order_of(found["M"]), commas_seen
        ) as variables:
            found |= {"q": _pick(variables, sources.q_name, "q", is_alone=True), **_bounds(variables)}
    return found


def _why_without_q(M: Any) -> str:
    if isinstance(M, Table) and "q" in [str(label).lower() for label in M.columns or ()]:
        rows, columns = M.shape
        return (
            f"has {rows} rows, but beside q only {columns - 1} columns that hold numbers; "
            "fill in any empty column, or remove any row of totals"
        )
    return "holds a single array; give q's file as a second argument"


def read_vector(path: Path, name: str, decimal: str | None, length: int, commas_seen: list[bool]) -> Any:
    with _variables(path, [name], decimal, length, commas_seen) as variables:
        return _pick(variables, None, name, is_alone=True)


def order_of(M: Any) -> int:
    return (*np.shape(M), 0)[0]


@contextmanager
def _variables(
    path: Path, wanted: list[str], decimal: str | None, length: int | None, commas_seen: list[bool]
) -> Iterator[Variables]:
    """Open a file and list its variables. `length` is that of the wanted vector, or None for M."""
    try:
        with (
            io.BytesIO(sys.stdin.buffer.read()) if str(path) == "-" else path.open("rb") as opened,
            warnings.catch_warnings(),
        ):
            warnings.simplefilter("ignore")
            yield _listed(
                opened if opened.seekable() else io.BytesIO(opened.read()),
                wanted,
                decimal,
                length,
                commas_seen,
            )
    except OSError as error:
        raise ValueError(f"{path}: {error.strerror or f'damaged or cut short ({error})'}") from error
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from error
    except Exception as error:  # the readers raise many kinds on a damaged file
        raise ValueError(f"{path}: damaged or too large ({type(error).__name__}: {error})") from error


def _listed(
    file: IO[bytes], wanted: list[str], decimal: str | None, length: int | None, commas_seen: list[bool]
) -> Variables:
    """The format is told by the content, whatever the file is called."""
    head = file.read(_HEAD_BYTES)
    file.seek(0)
    if not head:
        raise ValueError("the file is empty")
    if head.startswith(b"\x93NUMPY"):
        array = read_npy(file)
        return {UNNAMED: lambda: array}
    if head.startswith((b"PK\3\4", b"PK\5\6")):
        with zipfile.ZipFile(file) as archive:
            members = archive.namelist()
        if "xl/workbook.xml" in members:
            return _table_variables(read_table(*workbook_text(file, decimal), length, commas_seen), length)
        if "[Content_Types].xml" in members or "mimetype" in members:
            raise ValueError(
                "of the kinds of workbook only .xlsx can be read; save the sheet as that or as CSV"
            )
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
    if BANNER.match(text):
        matrix = read_matrix_market(text)
        return {UNNAMED: lambda: matrix}
    return _table_variables(read_table(text, decimal, length, commas_seen), length)


def _table_variables(table: Table, length: int | None) -> Variables:
    values, rows, columns = table.values, table.rows, table.columns
    places = {} if length is None else bound_columns(table)
    if places and "q" in (names := [name.lower() for name in columns or ()]):
        places["q"] = names.index("q")
    variables: Variables = {name: partial(Table, values[:, [k]], rows, None) for name, k in places.items()}
    if length is None and values.shape[1] > len(values):
        k = _place_of_q(table)
        others = columns and type(columns)(name for place, name in enumerate(columns) if place != k)
        return {
            UNNAMED: partial(Table, np.delete(values, k, 1), rows, others),
            "q": partial(Table, values[:, [k]], rows, None),
        }
    return variables or {UNNAMED: lambda: table}


def _place_of_q(table: Table) -> int:
    """The column that is headed q, or the only one that names no row, or else the last."""
    columns = table.columns or []
    places = [k for k, name in enumerate(columns) if name.lower() == "q"]
    places = places or [k for k, name in enumerate(columns) if name not in (table.rows or columns)]
    return places[0] if len(places) == 1 else table.shape[1] - 1


def _matches(variables: Variables, name: str) -> list[str]:
    return [name] if name in variables else [each for each in variables if each.endswith(f".{name}")]


def _pick(variables: Variables, given: str | None, usual: str, *, is_alone: bool) -> Any:
    names = [UNNAMED] if UNNAMED in variables else _matches(variables, given or usual)
    if not names and is_alone and given is None and len(variables) == 1:
        names = list(variables)
    if len(names) != 1:
        fault = f"{'more than one' if names else 'no'} variable {given or usual!r}"
        choice = "" if usual in _BOUNDS else f"; choose with --{usual.lower()}-name"
        raise ValueError(f"{fault}; variables present: {', '.join(variables) or 'none'}{choice}")
    value = variables[names[0]]()
    if sp.issparse(value):
        require_fits(BYTES_PER_VARIABLE * max(value.shape), value.shape)
    return value


def _bounds(variables: Variables) -> dict[str, Any]:
    named = {name: read for name, read in variables.items() if name != UNNAMED}
    found = {name: _pick(named, None, name, is_alone=False) for name in _BOUNDS if _matches(named, name)}
    return {
        name: value.reshape(()) if np.shape(value) in ((1,), (1, 1)) and not sp.issparse(value) else value
        for name, value in found.items()
    }
