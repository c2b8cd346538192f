"""An .xlsx workbook, as the text of its one sheet."""

import csv
import io
from typing import IO


def workbook_text(file: IO[bytes]) -> str:
    """Formulas give the values that were saved with them."""
    try:
        import openpyxl
    except ImportError:
        raise ValueError(
            'an .xlsx workbook needs openpyxl: pip install ".[xlsx]", or save the sheet as CSV'
        ) from None

    book = openpyxl.load_workbook(file, read_only=True, data_only=True)
    sheets = {sheet.title: list(sheet.iter_rows(values_only=True)) for sheet in book.worksheets}
    filled = [
        title for title, rows in sheets.items() if any(cell is not None for row in rows for cell in row)
    ]
    if len(filled) > 1:
        raise ValueError(f"it has the sheets {', '.join(filled)}; save the one that is meant on its own")
    text = io.StringIO()
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows(sheets[filled[0]] if filled else [])
    return text.getvalue()
