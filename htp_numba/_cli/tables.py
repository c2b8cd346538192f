"""CSV, TSV and plain text, as a matrix or a vector with its labels."""

import re

import numpy as np

from .._compile import Floats
from .._labels import Labels, Numbering, Table
from .cells import FORMULA_STARTS, Dialect, decimal_mark, is_numbering, marks_in
from .layout import (
    Layout,
    Line,
    find_layout,
    find_separator,
    is_separated_by_commas,
    records,
    with_marked_labels,
    without_comments,
    without_notes,
)

_SAMPLED_LINES = 20  # to find an ambiguous spelling
_SPACED = re.compile(r"\s*[-+]?[1-9]\d{0,2} \d{3}(?:[.,]\d+)?\s*")
_GUARDED = tuple(f"'{start}" for start in FORMULA_STARTS)


def read_table(text: str, decimal: str | None, length: int | None, commas_seen: list[bool]) -> Table:
    """A matrix that is square or has q as one more column; or, if `length` is given, a vector of that length.

    `commas_seen` tells whether the call's earlier files have decimal commas, and learns it of this one.
    """
    lines, fault = records(text), None
    if labelled := with_marked_labels(lines, decimal, length):
        try:
            table = _read_lines(labelled, decimal, length, commas_seen)
            if length is None or length in table.shape:
                return table
        except ValueError as error:  # those lines may be rows that have been commented out
            fault = error
    try:
        table = _read_lines(without_comments(lines), decimal, length, commas_seen)
    except ValueError as error:
        raise fault or error from None
    marked = [name for name in table.columns or () if name.startswith(("#", "%"))]
    if length is None and table.rows and (lost := [name for name in marked if name not in table.rows]):
        raise fault or ValueError(f"the row {lost[0]!r} is missing, or has a cell that is no number")
    return table


def _read_lines(lines: list[Line], decimal: str | None, length: int | None, commas_seen: list[bool]) -> Table:
    if decimal == "," and length is not None and is_separated_by_commas(lines):
        decimal = "."  # the flag was meant for another file
    dialect = Dialect(find_separator(lines, decimal, length))
    layout = find_layout(without_notes(lines, dialect), dialect)
    if decimal is None:
        _require_one_reading(layout, dialect, length, commas_seen)
    values = _read_plain(layout, dialect.separator, decimal)
    rows = [dialect.cell(line.text, layout.first - 1) for line in layout.body] if layout.has_labels else None
    table = Table(_read_by_cell(layout, dialect, decimal) if values is None else values, rows, layout.header)
    table = _as_matrix(table, layout.body[0].number) if length is None else _as_vector(table, length)
    return Table(table.values, _as_labels(table.rows), _as_labels(table.columns))


def _require_one_reading(
    layout: Layout, dialect: Dialect, length: int | None, commas_seen: list[bool]
) -> None:
    is_column = dialect.separator is None and length is not None and len(layout.body) > 1
    if is_column and all(_SPACED.fullmatch(line.text) for line in layout.body[:_SAMPLED_LINES]):
        number, text = layout.body[0]
        raise ValueError(
            f"line {number}: {text.strip()!r} may be one number, or a row's number and its value; "
            "remove the space, or put a semicolon there"
        )
    if dialect.separator == ",":
        return
    text = " ".join(
        " ".join(dialect.split(line.text)[layout.first :]) for line in layout.body[:_SAMPLED_LINES]
    )
    has_commas, has_points, doubtful = marks_in(text)
    if doubtful and not (has_commas or has_points) and (dialect.separator == ";" or any(commas_seen)):
        rest = (marks_in(line.text)[:2] for line in layout.body[_SAMPLED_LINES:])
        if not any(map(any, rest)):
            raise ValueError(
                f"the point in {doubtful!r} may be a decimal mark or group thousands; "
                "say which with --decimal"
            )
    commas_seen.append(has_commas)


def _read_plain(layout: Layout, separator: str | None, decimal: str | None) -> Floats | None:
    """Read a plain table at NumPy's speed. Return None if anything is unusual."""
    texts = [_from_cell(line.text, separator, layout).rstrip(f"{separator or ''} ") for line in layout.body]
    if not all(texts) or any('"' in text for text in texts):
        return None
    if decimal is None and separator != "," and any("," in text for text in texts):
        decimal = decimal_mark(" ".join(texts).replace(separator or "\t", " "))
    if decimal == ",":
        if any("." in text for text in texts):
            return None
        texts = [text.replace(",", ".") for text in texts]
    try:
        values = np.loadtxt(texts, delimiter=separator, comments=None, ndmin=2)
    except ValueError:
        return None
    return values if values.shape == (len(texts), layout.last - layout.first) else None


def _from_cell(text: str, separator: str | None, layout: Layout) -> str:
    """The text from the first number on. It is empty if the margin is not."""
    if not layout.has_labels:
        margin = (separator or "") * layout.first
        return text.removeprefix(margin) if text.startswith(margin) else ""
    if text.startswith('"') and text.count('"') == 2:
        return text.rpartition('"')[2].lstrip(" ").removeprefix(separator or "")
    parts = text.split(separator, layout.first)
    return parts[-1] if len(parts) > layout.first and '"' not in text else ""


def _read_by_cell(layout: Layout, dialect: Dialect, decimal: str | None) -> Floats:
    """Read a table cell by cell, which takes every spelling and finds the place of a fault."""
    rows = [dialect.split(line.text) for line in layout.body]
    dialect = dialect._replace(
        decimal=decimal or decimal_mark(" ".join(" ".join(row[layout.first :]) for row in rows))
    )
    return np.array(
        [_row(line, cells, layout, dialect) for line, cells in zip(layout.body, rows, strict=True)]
    )


def _row(line: Line, cells: list[str], layout: Layout, dialect: Dialect) -> list[float]:
    while not cells[-1]:
        cells.pop()
    margin = layout.first - layout.has_labels
    if len(cells) != layout.last or any(cells[:margin]):
        count, model = sum(map(bool, cells)), layout.body[-1].number
        raise ValueError(f"line {line.number} has {count} cells, but line {model} has {layout.last - margin}")
    numbers = []
    for place in range(layout.first, layout.last):
        if (number := dialect.number(cells[place])) is None:
            fault = (
                f"{cells[place][:40]!r} is not a number" if cells[place] else "is empty; write 0 for a zero"
            )
            if place == 0 and not cells[0] and line is layout.body[0]:
                fault += ", or if this line is a header, give its columns the labels of the rows"
            raise ValueError(f"line {line.number}: cell {place + 1} {fault}")
        numbers.append(number)
    return numbers


# Numbers as labels show only by the shape: there is one row or column too many, and it counts from 0 or 1.


def _as_matrix(table: Table, first_line: int) -> Table:
    (height, width), has_q = table.shape, table.columns is not None and table.columns[-1].lower() == "q"
    if width - has_q == height + 1 and _has_numbered_rows(table):
        return _with_numbered_rows(table)
    if height == width + 1 and _has_numbered_columns(table):
        return _with_numbered_columns(table)
    if width - height not in (0, 1):
        raise ValueError(
            f"M must be square, but from line {first_line} on there are {height} rows of {width} numbers; "
            "numbers can be a header or row labels only if they count from 0 or 1, or meet in an empty corner"
        )
    return table


def _as_vector(table: Table, length: int) -> Table:
    if bound_columns(table):
        return table
    if table.shape == (length, 2) and _has_numbered_rows(table):
        return _with_numbered_rows(table)
    is_named_0 = table.shape == (length + 1, 1) and table.values[0, 0] == 0  # as pandas saves a Series
    if (is_named_0 or table.shape == (2, length) != (2, 1)) and _has_numbered_columns(table):
        return _with_numbered_columns(table)
    return table


def bound_columns(table: Table) -> dict[str, int]:
    """The places of the columns that are headed lower and upper, if there are both."""
    places = {name.lower(): place for place, name in enumerate(table.columns or ())}
    return {name: places[name] for name in ("lower", "upper")} if {"lower", "upper"} <= places.keys() else {}


def _names(numbers: Floats) -> list[str]:
    return [f"{number:.15g}" for number in numbers]


def _has_numbered_rows(table: Table) -> bool:
    """Say whether the first column numbers the rows. Under a header, any whole numbers will do."""
    first = table.values[:, 0]
    return table.rows is None and (
        is_numbering(_names(first)) or (table.columns is not None and bool((first % 1 == 0).all()))
    )


def _has_numbered_columns(table: Table) -> bool:
    return table.columns is None and is_numbering(_names(table.values[0]))


def _with_numbered_rows(table: Table) -> Table:
    return Table(table.values[:, 1:], _names(table.values[:, 0]), table.columns and table.columns[1:])


def _with_numbered_columns(table: Table) -> Table:
    return Table(table.values[1:], table.rows and table.rows[1:], _names(table.values[0]))


def _as_labels(names: Labels) -> Labels:
    """0, 1, 2, ... is what pandas writes for no labels. An apostrophe that guards a formula is dropped."""
    if names is None or (names[0] == "0" and is_numbering(names)):
        return names and Numbering(names)
    return [name[1:] if name.startswith(_GUARDED) else name for name in names]
