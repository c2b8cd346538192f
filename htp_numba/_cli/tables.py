"""CSV, TSV and plain text: where the numbers are, among titles, headers, labels and empty rows."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from .._compile import Floats
from .._labels import Labels, Table
from .cells import FORMULA_STARTS, SEPARATORS, Dialect, decimal_mark, looks_numeric

_SAMPLED_LINES, _SAMPLED_LENGTH = 5, 2000  # of the last lines, which tell the separator
_BLANK = ' \t\f,;|"\u00a0'
_ESCAPED = tuple(f"'{start}" for start in FORMULA_STARTS)


class _Line(NamedTuple):
    number: int
    text: str


class _Layout(NamedTuple):
    """The cells first..last - 1 of each line in `body` are numbers, after its label if that is not None."""

    header: list[str] | None
    body: list[_Line]
    label: int | None
    first: int
    last: int


def read_table(text: str, decimal: str | None, length: int | None) -> Table:
    """A matrix that is square or has a last column "q"; or, if `length` is given, a vector of that length."""
    lines = [_Line(number, line) for number, line in enumerate(text.split("\n"), 1) if _has_content(line)]
    if not lines:
        raise ValueError("the file holds no numbers")
    dialect = Dialect(_separator(lines, decimal, length))
    layout = _layout(lines, dialect)
    values, rows = _values(layout, dialect, decimal), None
    if layout.label is not None:
        rows = [_leading_cells(line.text, dialect, layout.label + 1)[layout.label] for line in layout.body]
    table = _without_numbering(Table(values, rows, layout.header), layout.body[0].number, length)
    return Table(table.values, _as_labels(table.rows), _as_labels(table.columns))


def _has_content(line: str) -> bool:
    """Comments are passed over, and so is Excel's hint about the separator, but not its error values."""
    start = line.lstrip(_BLANK)[:5].lower()
    return bool(start) and (
        start.startswith(("#n/a", "#div/", "#ref!", "#num!", "#valu", "#name"))
        or not start.startswith(("#", "%", "sep="))
    )


def _separator(lines: list[_Line], decimal: str | None, length: int | None) -> str | None:
    """The one that makes the most of the last lines into numbers."""
    sample = [line.text[:_SAMPLED_LENGTH] for line in lines[-_SAMPLED_LINES:]]

    def score(separator: str | None) -> tuple[int, bool]:
        rows = [Dialect(separator).split(text) for text in sample]
        fitting = [cells for cells in rows if len(cells) > 1 or (separator is None and cells)]
        numeric = [[looks_numeric(cell) for cell in cells if cell] for cells in fitting]
        return sum(
            any(row) and all(row[1:-1]) and (row[-1] or len(text) == _SAMPLED_LENGTH)
            for row, text in zip(numeric, sample, strict=False)
        ), bool(fitting)

    best = max((s for s in SEPARATORS if s != "," or decimal != "," or '"' in sample[-1]), key=score)
    if best != "," or not all(
        looks_numeric(text.strip()) and text.count(",") <= 1 for text in sample[1:] or sample
    ):
        return best
    # Each line is one number with a decimal comma, or two numbers. The shape that is wanted decides.
    rows = [line.text.strip().split(",") for line in lines if looks_numeric(line.text.strip())]
    is_numbered = _is_numbering([row[0] for row in rows]) and all(len(row) == 2 for row in rows)
    has_header = (
        any("," in line.text for line in lines if not looks_numeric(line.text.strip()))
        or lines[0].text[0] == ","
    )
    if (
        length is None
        or "." in sample[-1]
        or (len(rows), length) == (1, 2)
        or (is_numbered and has_header)
        or decimal == "."
    ):
        return best if length is not None or len(rows) > 1 else None
    if is_numbered:
        raise ValueError(
            f"line {lines[-1].number}: {sample[-1]!r} may be one number, or a row's number and its value; say which with --decimal"
        )
    return None


def _layout(lines: list[_Line], dialect: Dialect) -> _Layout:
    """The body begins at the first line that has numbers where the last line has them."""
    cells = dialect.split(lines[-1].text)
    filled = [place for place, cell in enumerate(cells) if cell]
    label = None if looks_numeric(cells[filled[0]]) else filled[0]
    if dialect.separator is None and label is not None and not any(map(looks_numeric, cells)):
        raise ValueError(f"line {lines[-1].number}: {lines[-1].text[:60]!r} holds no numbers")
    first, last = filled[0] + (label is not None), filled[-1] + 1
    if first == last:
        raise ValueError(f"line {lines[-1].number}: {lines[-1].text[:60]!r} holds no numbers")
    start, above = 0, []
    while True:
        cells = dialect.split(lines[start].text)
        numbers = [looks_numeric(cell) for cell in cells[first:] if cell]
        # A line that is mostly numbers belongs to the body, so that a fault in it is reported.
        if 2 * sum(numbers) >= max(1, last - first) or start == len(lines) - 1:
            break
        start, above = start + 1, cells
    if start < len(lines) - 1 and (label is not None or (last - first > 1 and not cells[first])):
        # Numbers as column names show by an empty corner, or by being one cell short.
        corner = label if label is not None else first
        if not cells[corner] or (len(cells) == last - 1 and looks_numeric(cells[corner])):
            if label is None and not _names_rows(cells[first + 1 : last], lines[start + 1 :], dialect, first):
                raise ValueError(f"line {lines[start].number}: cell {first + 1} is empty")
            start, above, label, first = start + 1, cells, corner, corner + 1
    if (
        label is None
        and last - first > 1
        and above
        and not (above + [""] * last)[first]
        and any(above[first + 1 : last])
    ):
        label, first = first, first + 1  # numbers as labels, under an empty corner
    names = [cell for cell in above if cell][-(last - first) :]
    return _Layout(names if len(names) == last - first else None, lines[start:], label, first, last)


def _names_rows(names: list[str], body: list[_Line], dialect: Dialect, place: int) -> bool:
    rows = {_leading_cells(line.text, dialect, place + 1)[place] for line in body}
    return set(names) == rows or (_is_numbering(names) and len(names) in (1, len(body)))


def _leading_cells(text: str, dialect: Dialect, count: int) -> list[str]:
    if '"' in text:
        return dialect.split(text)
    return [cell.strip() for cell in text.split(dialect.separator, count)[:count]] + [""] * count


def _values(layout: _Layout, dialect: Dialect, decimal: str | None) -> Floats:
    """NumPy reads what is plain. The rest is read cell by cell, which also finds the place of a fault."""
    texts, separator = [line.text for line in layout.body], dialect.separator
    if layout.first and not any('"' in text[text.rfind('"') :][1:] or text.count('"') > 2 for text in texts):
        texts = [_after_label(text, separator, layout.first) for text in texts]
    elif layout.first:
        texts = []
    if texts and not any('"' in text for text in texts):
        if separator is not None:
            texts = [text.rstrip(separator + " ") for text in texts]
        if separator != "," and decimal is None and any("," in text for text in texts):
            decimal = decimal_mark(" ".join(texts).replace(separator or "\t", " "))
        if decimal == ",":
            texts = [] if any("." in text for text in texts) else [text.replace(",", ".") for text in texts]
        try:
            if texts and all(texts):
                values = np.loadtxt(texts, delimiter=separator, comments=None, ndmin=2)
                if values.shape == (len(layout.body), layout.last - layout.first):
                    return values
        except ValueError:
            pass
    rows = [dialect.split(line.text) for line in layout.body]
    dialect = dialect._replace(
        decimal=decimal or decimal_mark(" ".join(" ".join(row[layout.first :]) for row in rows))
    )
    return np.array(
        [_row(line, cells, layout, dialect) for line, cells in zip(layout.body, rows, strict=True)]
    )


def _after_label(text: str, separator: str | None, first: int) -> str:
    head, quote, tail = text.rpartition('"')
    if quote and head.lstrip(separator).lstrip().startswith('"'):
        return tail.lstrip(" ").removeprefix(separator or "")
    return ([*text.split(separator, first), ""][first:] or [""])[0]


def _row(line: _Line, cells: list[str], layout: _Layout, dialect: Dialect) -> list[float]:
    while cells and not cells[-1]:
        cells.pop()
    margin = layout.first if layout.label is None else layout.label
    if len(cells) != layout.last or any(cells[:margin]):
        count = sum(map(bool, cells))
        raise ValueError(
            f"line {line.number} has {count} cells, but line {layout.body[-1].number} has {layout.last - margin}"
        )
    numbers = []
    for place in range(layout.first, layout.last):
        if (number := dialect.number(cells[place])) is None:
            fault = f"{cells[place][:40]!r} is not a number" if cells[place] else "is empty"
            raise ValueError(f"line {line.number}: cell {place + 1} {fault}")
        numbers.append(number)
    return numbers


def _is_numbering(names: list[str] | list[Hashable] | Floats) -> bool:
    texts = [f"{name:g}" if isinstance(name, float) else name for name in names]
    return any(texts == [str(i) for i in range(first, first + len(texts))] for first in (0, 1))


def _without_numbering(table: Table, first_line: int, length: int | None) -> Table:
    """Numbers as labels show only by the shape: one row or column too many, which counts from 0 or 1."""
    values, rows, columns = table.values, table.rows, table.columns
    if length is None:
        has_q = columns is not None and str(columns[-1]).lower() == "q"
        if (
            rows is None
            and values.shape[1] - has_q == len(values) + 1
            and (columns is not None or _is_numbering(values[:, 0]))
        ):
            values, rows, columns = (
                values[:, 1:],
                [f"{name:.15g}" for name in values[:, 0]],
                columns and columns[1:],
            )
        elif columns is None and len(values) == values.shape[1] + 1 and _is_numbering(values[0]):
            values, rows, columns = values[1:], rows and rows[1:], [f"{name:.15g}" for name in values[0]]
        if values.shape[1] - len(values) not in (0, has_q):
            hint = "numbers can be a header or row labels only if they count from 0 or 1, or meet in an empty corner"
            raise ValueError(
                f"M must be square, but from line {first_line} on there are {len(values)} rows of {values.shape[1]} numbers; {hint}"
            )
    elif (
        rows is None and values.shape == (length, 2) and (columns is not None or _is_numbering(values[:, 0]))
    ):
        values, rows, columns = values[:, 1:], [f"{name:.15g}" for name in values[:, 0]], None
    elif (
        columns is None
        and values.shape in ((2, length), (length + 1, 1))
        and _is_numbering(values[0])
        and (values[0, 0] == 0 or length > 1 < values.shape[1])
    ):
        values, rows, columns = values[1:], rows and rows[1:], [f"{name:.15g}" for name in values[0]]
    return Table(values, rows, columns)


def _as_labels(names: Labels) -> Labels:
    """0, 1, 2, ... is what pandas writes for no labels. An apostrophe that guards a formula is dropped."""
    if names is None or (names[0] == "0" and _is_numbering(names)):
        return None
    return [str(name)[1:] if str(name).startswith(_ESCAPED) else name for name in names]
