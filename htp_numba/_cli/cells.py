"""How a table's lines split into cells, and how its numbers are spelled."""

import csv
import io
import re
from typing import NamedTuple

SEPARATORS = "\t", ";", "|", ",", None  # in order of preference; None is any run of spaces
FORMULA_STARTS = "=", "+", "-", "@", "\t", "\r"
_MAX_LABEL_CHARACTERS = 1000
_SPACES = "[ \u00a0\u202f\u2009'\u2019]"  # that group digits
_PLAIN = re.compile(r"[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?|inf|infinity|nan)", re.IGNORECASE | re.ASCII)
_LOOKS_NUMERIC = re.compile(
    rf"\(?[-+]?(?:[.,]?\d(?:[\d.,]|{_SPACES}(?=\d{{3}}(?!\d)))*(?:[ed][-+]?\d+)?|inf|infinity|nan)\)?",
    re.IGNORECASE | re.ASCII,
)
_UNIT = re.compile(r"(?<![\d.,])[$\u20ac\u00a3\u00a5]\s*|\s*[$\u20ac\u00a3\u00a5%](?=\)?$)")
_TYPESET = str.maketrans({"\u2212": "-", "\u2013": "-", "\u221e": "inf"})
_THOUSANDS = re.compile(r"(?<![\d.,])-?[1-9]\d{0,2}(?:\.\d{3})+(?![\d.,eEdD])")
_WORD = re.compile(r'"(?:[^"]|"")*"|\S+')
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+") for mark in ",."}
_DECIMAL = {  # spellings that only this mark explains
    mark: re.compile(
        rf"(?<![\d.,])(?:0?|\d{{4,}})[{mark}]\d|[{mark}](?:\d{{1,2}}|\d{{4,}})(?![\d.,])|[{other}]\d{{3}}[{mark}]\d|[{mark}]\d+[eEdD]"
    )
    for mark, other in (",.", ".,")
}


class Dialect(NamedTuple):
    separator: str | None
    decimal: str = "."

    def split(self, line: str) -> list[str]:
        if self.separator is None:
            words = _WORD.findall(line) if '"' in line else line.split()
            return [word[1:-1].replace('""', '"') if word[0] == '"' == word[-1] else word for word in words]
        cells = (
            next(csv.reader(io.StringIO(line), delimiter=self.separator, skipinitialspace=True))
            if '"' in line
            else line.split(self.separator)
        )
        return [cell.strip() for cell in cells]

    def cell(self, line: str, place: int) -> str:
        """One cell of a line, found without splitting the rest of it."""
        head = line[: line.rfind('"') + 1] + line[line.rfind('"') + 1 :][:_MAX_LABEL_CHARACTERS]
        cells = self.split(head)
        return cells[place] if place < len(cells) else ""

    def number(self, cell: str) -> float | None:
        """Read a number, also with grouped digits, a dash, Fortran's exponent, brackets or a unit."""
        divisor, cell = 100.0 if "%" in cell else 1.0, _bare(cell)
        if not looks_numeric(cell) or cell.startswith("(") != cell.endswith(")"):
            return None
        text = re.sub(_SPACES, "", cell.replace("(", "-").removesuffix(")"))
        whole, mark, fraction = text.partition(self.decimal)
        grouping = "," if self.decimal == "." else "."
        if grouping in whole and _GROUPED[grouping].fullmatch(whole):
            whole = whole.replace(grouping, "")
        elif grouping in text:
            return None
        text = (whole + ("." if mark else "") + fraction).lower().replace("d", "e")
        return float(text) / divisor if _PLAIN.fullmatch(text) else None


def _bare(cell: str) -> str:
    """Remove a currency or percent sign, and spell the minus sign and infinity plainly."""
    if cell.isascii() and "$" not in cell and "%" not in cell:
        return cell
    return _UNIT.sub("", cell, count=1).translate(_TYPESET)


def looks_numeric(cell: str) -> bool:
    return _LOOKS_NUMERIC.fullmatch(_bare(cell)) is not None


def is_numbering(names: list[str]) -> bool:
    return any(names == [str(first + i) for i in range(len(names))] for first in (0, 1))


def decimal_mark(numbers: str) -> str:
    """The mark of a table's numbers, which are given with spaces between them."""
    if "," not in numbers:
        return "."
    comma, point = _DECIMAL[","].search(numbers), "." in numbers and _DECIMAL["."].search(numbers)
    if comma and point:
        examples = " and ".join(repr(_word_at(numbers, found.start())) for found in (point, comma))
        raise ValueError(f"its numbers have both decimal points and decimal commas, as in {examples}")
    if not (comma or point):
        example = _word_at(numbers, numbers.index(","))
        raise ValueError(
            f"the comma in {example!r} may be a decimal mark or group thousands; say which with --decimal"
        )
    return "," if comma else "."


def marks_in(text: str) -> tuple[bool, bool, str | None]:
    """Whether a number surely has a decimal comma, or a decimal point; and one such as 2.000."""
    found = _THOUSANDS.search(text)
    return (
        "," in text and bool(_DECIMAL[","].search(text)),
        bool(_DECIMAL["."].search(text)),
        found and found.group(),
    )


def _word_at(text: str, place: int) -> str:
    return text[text.rfind(" ", 0, place + 1) + 1 : place + 40].split()[0]
