"""An .xlsx workbook, as the text of its one sheet."""

import csv
import io
import re
import zipfile
from typing import IO, Any

from .cells import decimal_mark, looks_numeric

_RECALCULATION = re.compile(rb"fullCalcOnLoad=[\"'](?:1|true)")


def workbook_text(file: IO[bytes], decimal: str | None) -> tuple[str, str]:
    """Return the text and its decimal mark, which is that of the numbers in cells of text."""
    sheets = _values(file)
    filled = [
        title for title, rows in sheets.items() if any(cell is not None for row in rows for cell in row)
    ]
    if len(filled) > 1:
        raise ValueError(f"it has the sheets {', '.join(filled)}; save the one that is meant on its own")
    rows = sheets[filled[0]] if filled else []
    spelled = (cell.strip() for row in rows for cell in row if isinstance(cell, str))
    decimal = decimal or decimal_mark(" ".join(filter(looks_numeric, spelled)))
    text, width = io.StringIO(), max(map(len, rows), default=0)
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows(
        [repr(cell).replace(".", decimal) if isinstance(cell, float) else cell for cell in row]
        + [None] * (width - len(row))
        for row in rows
    )
    return text.getvalue(), decimal


def _values(file: IO[bytes]) -> dict[str, list[list[Any]]]:
    """Read every sheet. A formula gives the value that was saved with it."""
    try:
        import openpyxl
    except ImportError:
        raise ValueError(
            'an .xlsx workbook needs openpyxl: pip install ".[xlsx]", or save the sheet as CSV'
        ) from None
    with zipfile.ZipFile(file) as archive:  # openpyxl cannot tell this mark from its absence
        is_marked = bool(_RECALCULATION.search(archive.read("xl/workbook.xml")))
    books, sheets = (
        [openpyxl.load_workbook(file, read_only=True, data_only=flag) for flag in (True, False)],
        {},
    )
    for saved, written in zip(*(book.worksheets for book in books), strict=True):
        saved.reset_dimensions()  # some writers leave a size that is too small
        written.reset_dimensions()
        rows = [
            _without_trailing([_value(*cells, is_marked) for cells in zip(*pair, strict=True)], None)
            for pair in zip(saved.iter_rows(), written.iter_rows(), strict=True)
        ]
        sheets[saved.title] = _without_trailing(rows, [])
    return sheets


def _without_trailing(items: list[Any], empty: Any) -> list[Any]:
    """A cell that is only formatted makes the sheet as large as if it held a value."""
    while items and items[-1] == empty:
        items.pop()
    return items


def _value(saved: Any, written: Any, is_marked: bool) -> Any:
    """A writer that cannot calculate saves no value, or saves 0 and marks the workbook for recalculation."""
    is_missing = saved.data_type == "n" and (saved.value is None or (is_marked and saved.value == 0))
    if written.data_type == "f" and is_missing:
        raise ValueError(
            f"cell {written.coordinate} holds a formula that has not been calculated; "
            "open the file in a spreadsheet program and save it once"
        )
    return saved.value
