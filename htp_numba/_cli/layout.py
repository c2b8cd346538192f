"""Where a text table's numbers are, among titles, headers, labels and empty rows."""

import re
from typing import NamedTuple

from .cells import SEPARATORS, Dialect, is_numbering, looks_numeric

_TAIL_LINES = 5  # They are surely numbers, and they tell the layout.
_SAMPLED_CHARACTERS = 2000  # of a line, which tell its separator
_BLANK = ' \t\f,;|"\u00a0'
_COMMENTS = "#", "%", "sep="  # the last is Excel's hint about the separator
_EXCEL_ERRORS = "#n/a", "#div/", "#ref!", "#num!", "#valu", "#name"
_MISSING = (*_EXCEL_ERRORS, "n/a")
_OPEN_QUOTE = re.compile(r'(?:^|[,;|\s])"(?:[^"]|"")*$')
_MAX_QUOTED_LINES = 20  # A quote that stays open for longer is taken for an ordinary character.
_SAMPLED_END_CHARACTERS = 20  # A row of numbers has a digit among them.
_FOOTER = re.compile(r"(?:source|quelle|note|data)s?\s*:", re.IGNORECASE)


class Line(NamedTuple):
    number: int
    text: str


class Layout(NamedTuple):
    """Cells first..last - 1 of each line in `body` are numbers.

    The cell before is a label if `has_labels`.
    """

    header: list[str] | None
    body: list[Line]
    has_labels: bool
    first: int
    last: int


def records(text: str) -> list[Line]:
    """Split the text into the lines that are not blank. A line break within quotes belongs to its cell."""
    lines, found, number = text.split("\n"), [], 0
    while number < len(lines):
        first, line, number = number + 1, lines[number], number + 1
        if line.count('"') % 2 and _OPEN_QUOTE.search(line) and not line.lstrip().startswith(_COMMENTS):
            joined = line
            for last in range(number, min(len(lines), number + _MAX_QUOTED_LINES)):
                if (joined := f"{joined}\n{lines[last]}").count('"') % 2 == 0:
                    line, number = joined, last + 1
                    break
        if line.strip(_BLANK):
            found.append(Line(first, line))
    return found


def _is_comment(line: Line) -> bool:
    start = line.text.lstrip(_BLANK)[: len("#div/")].lower()
    return start.startswith(_COMMENTS) and not start.startswith(_EXCEL_ERRORS)


def without_comments(lines: list[Line]) -> list[Line]:
    if not (kept := [line for line in lines if not _is_comment(line)]):
        raise ValueError("the file holds no numbers")
    return kept


def with_marked_labels(lines: list[Line], decimal: str | None, length: int | None) -> list[Line] | None:
    """Keep the lines that start like a comment, but have the cells of a labelled row or of its header.

    Return None if there are none.
    """
    plain = [line for line in lines if not _is_comment(line)]
    if len(plain) == len(lines):
        return None
    numbered = [line for line in lines if any(map(str.isdigit, line.text[-_SAMPLED_END_CHARACTERS:]))]
    sure = [line for line in numbered if not _is_comment(line)]
    dialect = Dialect(find_separator(sure if len(sure) > 1 else numbered or lines, decimal, length))
    cells = {line: dialect.split(line.text) for line in lines if _is_comment(line)}
    model = dialect.split(plain[-1].text) if plain else cells[lines[-1]]
    labels = {dialect.cell(line.text, 0) for line in lines}
    has_labels = not looks_numeric(next(filter(None, model), "")) or not sure

    def belongs(row: list[str]) -> bool:
        names = [cell for cell in row if cell]
        if (
            has_labels
            and len(row) == len(model) > 1
            and len(names) > 1
            and all(map(looks_numeric, names[1:]))
        ):
            return True
        has_corner = len(row) == len(model) and not row[0]
        return has_corner or (
            len(names) > 1 and len(row) - len(model) in (0, -1) and labels >= set(names[1:])
        )

    kept = [line for line in lines if line not in cells or belongs(cells[line])]
    return kept if len(kept) > len(plain) else None


def is_separated_by_commas(lines: list[Line]) -> bool:
    """Whether the last line has a comma that cannot be a decimal mark."""
    text = lines[-1].text
    cells = text.split(",")
    is_plain = len(cells) > 1 and not any(mark in text for mark in ';\t|"')
    return (
        is_plain
        and (len(cells) > 2 or "." in cells[-1] or not looks_numeric(cells[0].strip()))
        and " " not in cells[-2].strip()
    )


def without_notes(lines: list[Line], dialect: Dialect) -> list[Line]:
    """Drop a footer such as "Source: ...", and a last column that holds text and no number."""
    while len(lines) > 1 and _FOOTER.match(lines[-1].text.lstrip(_BLANK)):
        lines = lines[:-1]
    if dialect.separator is None or not any(
        map(str.isalpha, "".join(line.text[-20:] for line in lines[1:]).replace("e", ""))
    ):
        return lines
    rows = [dialect.split(line.text) for line in lines]
    last = max((k for cells in rows for k, cell in enumerate(cells) if looks_numeric(cell)), default=-1)
    if last < 0 or not any(any(cells[last + 1 :]) and looks_numeric(cells[last]) for cells in rows):
        return lines
    notes = {cells[last + 1] for cells in rows[1:] if len(cells) > last + 1} - {""}
    if len(notes) > 1 and any(notes <= set(cells[: last + 1]) for cells in rows):
        raise ValueError("its last column may hold notes, or the labels of the rows; put labels first")
    for line, cells in zip(lines, rows, strict=True):
        if any(cell.lower().startswith(_MISSING) for cell in cells[last + 1 :]):
            raise ValueError(f"line {line.number}: a value is missing after cell {last + 1}")
    quoted = (
        [f'"{cell}"' if dialect.separator in cell else cell for cell in cells[: last + 1]] for cells in rows
    )
    return [
        Line(line.number, dialect.separator.join(cells))
        for line, cells in zip(lines, quoted, strict=True)
        if any(cells)
    ]


def find_separator(lines: list[Line], decimal: str | None, length: int | None) -> str | None:
    """The one that makes the most of the last lines into numbers. `length` is that of a wanted vector."""
    tail = [
        line.text if len(line.text) < _SAMPLED_CHARACTERS else line.text[:_SAMPLED_CHARACTERS] + "0"
        for line in lines[-_TAIL_LINES:]
    ]

    def score(separator: str | None) -> tuple[int, bool]:
        rows = [cells for cells in map(Dialect(separator).split, tail) if separator is None or len(cells) > 1]
        filled = [[cell for cell in cells if cell] for cells in rows]
        noted = [
            cells[:-1] if len(cells) > 2 and separator and not any(map(str.isdigit, cells[-1])) else cells
            for cells in filled
        ]
        return sum(all(map(looks_numeric, cells[1:] or cells)) for cells in noted), bool(rows)

    best = max((each for each in SEPARATORS if each != decimal or not decimal or '"' in tail[-1]), key=score)
    is_column = best == "," and decimal != "." and length is not None and _is_one_column(lines, length)
    return None if is_column else best


def _is_one_column(lines: list[Line], length: int) -> bool:
    """Whether lines such as 1,5 are one number each, rather than two."""
    rows = [line.text.strip().split(",") for line in lines if looks_numeric(line.text.strip())]
    headers = [line.text for line in lines if line.text[0] == "," or not looks_numeric(line.text.strip())]
    if headers and {"lower", "upper"} <= set(Dialect(",").split(headers[-1].lower())):
        return False
    if len(rows) < length or any(len(row) > 2 or "." in row[-1] for row in rows):
        return False
    if not (all(len(row) == 2 for row in rows) and is_numbering([row[0] for row in rows[-length:]])):
        return True
    if headers and "," in headers[-1]:
        return False
    number, text = lines[-1]
    raise ValueError(
        f"line {number}: {text!r} may be one number, or a row's number and its value; say "
        "which with --decimal"
    )


def find_layout(lines: list[Line], dialect: Dialect) -> Layout:
    _require_no_blanks(lines, dialect)
    margin, last, has_labels = _extent(lines, dialect)
    start, above = 0, []
    # A line that is mostly numbers belongs to the body, so that a fault in it is reported.
    while (
        2 * sum(map(looks_numeric, (cells := dialect.split(lines[start].text))[margin + has_labels :]))
        < last - margin - has_labels
    ):
        if start == len(lines) - 1:
            raise ValueError(f"line {lines[start].number} has too few numbers")
        start, above = start + 1, cells
    # Numbers as column names show by an empty corner, or by being one cell short.
    is_short = _filled(cells)[-1] == last - 2 and looks_numeric(cells[margin])
    if start < len(lines) - 1 and (is_short or not cells[margin]):
        names, below = [cell for cell in cells if cell], lines[start + 1 :]
        if has_labels or _name_the_rows(names, below, dialect, margin):
            start, above, has_labels = start + 1, cells, True
    elif above[margin : margin + 1] == [""] and any(above[margin + 1 : last]):
        has_labels = True  # numbers as labels, under an empty corner
    count = last - margin - has_labels
    names = [cell for cell in above if cell][-count:]
    return Layout(
        names if len(names) == count else None, lines[start:], has_labels, margin + has_labels, last
    )


def _require_no_blanks(lines: list[Line], dialect: Dialect) -> None:
    """A square of numbers with blanks for its zeros could pass for a title above a smaller table."""
    first = dialect.split(lines[0].text)
    if (
        len(first) - len(lines) in (0, 1)
        and first[0]
        and "" in first[: len(lines)]
        and all(map(looks_numeric, filter(None, first)))
    ):
        raise ValueError(f"line {lines[0].number}: cell {first.index('') + 1} is empty; write 0 for a zero")


def _filled(cells: list[str]) -> list[int]:
    return [place for place, cell in enumerate(cells) if cell]


def _extent(lines: list[Line], dialect: Dialect) -> tuple[int, int, bool]:
    """The cells that the last lines fill, and whether the first of those is a label."""
    rows = [dialect.split(line.text) for line in lines[-_TAIL_LINES:]]
    if not any(map(looks_numeric, rows[-1])):
        raise ValueError(f"line {lines[-1].number}: {lines[-1].text[:60]!r} holds no numbers")
    last = _filled(rows[-1])[-1] + 1
    if len(rows[-1]) > last and any(len(cells) > last and looks_numeric(cells[last]) for cells in rows):
        raise ValueError(f"line {lines[-1].number}: cell {last + 1} is empty; write 0 for a zero")
    rows = [cells for cells in rows if len(cells) >= last and looks_numeric(cells[last - 1])] or rows[-1:]
    margin = min(_filled(cells)[0] for cells in rows)
    return (
        margin,
        last,
        last > margin + 1
        and any(
            cells[margin] and not looks_numeric(cells[margin]) for cells in rows[-max(1, len(rows) - 1) :]
        ),
    )


def _name_the_rows(names: list[str], body: list[Line], dialect: Dialect, place: int) -> bool:
    rows = {dialect.cell(line.text, place) for line in body}
    has_q = len(names) == len(body) + 1 and set(names[:-1]) == rows
    return set(names) == rows or has_q or (is_numbering(names) and len(names) in (1, len(body)))
