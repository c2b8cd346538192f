"""Matrix Market text.

SciPy's reader takes "4,5" for 4, pads a short file and doubles a full symmetric one.
"""

import io
import re
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse as sp

from .sizes import BYTES_PER_VARIABLE, require_fits

BANNER = re.compile(r"\s*%+\s*MatrixMarket", re.IGNORECASE)
_WHOLE = r"[-+]?\d+(?:\.0*)?"
_REAL = r"[-+]?(?:(?:\d+(?:\.\d*)?|\.\d+)(?:e[-+]?\d+)?|inf|infinity|nan)"
_VALUES = {"pattern": [], "integer": [_WHOLE], "unsigned-integer": [_WHOLE], "complex": [_REAL, _REAL]}
_HEADER = re.compile(r"(?:[ \t]*(?:%.*)?\n)*.*")  # the comments and the line of sizes
_MIRROR_SIGNS = {"symmetric": 1, "hermitian": 1, "skew-symmetric": -1}


def read_matrix_market(text: str) -> Any:
    body = _HEADER.sub("", text, count=1)
    header = text[: len(text) - len(body)]
    words = BANNER.sub("", header, count=1).partition("\n")[0].lower().split()
    sizes = header.rpartition("\n")[2].partition("%")[0]
    rows, columns, count, layout, field, symmetry = scipy.io.mminfo(_file(words, sizes, "\n"))
    require_fits(
        8 * rows * columns if layout == "array" else 16 * count + BYTES_PER_VARIABLE * max(rows, columns),
        (rows, columns),
    )
    entries = _checked_entries(body, header.count("\n"), layout, field)

    sign, listed = _MIRROR_SIGNS.get(symmetry), len(entries.split()) // max(1, _width(layout, field))
    if layout == "array" and sign:
        count = rows * (rows + sign) // 2
    if listed != count:
        both = (
            f"; a {symmetry} file lists one triangle, not both" if sign and listed == rows * columns else ""
        )
        fault = "cut short" if listed < count else "too long"
        raise ValueError(f"{fault}: its header calls for {count} entries, but it lists {listed}{both}")
    if not rows * columns:  # SciPy's reader would divide by zero, and kill the process
        return np.zeros((rows, columns))
    if layout == "coordinate" and sign:
        _require_one_triangle(scipy.io.mmread(_file([*words[:3], "general"], sizes, entries)), symmetry)
    return scipy.io.mmread(_file(words, sizes, entries))


def _file(words: list[str], sizes: str, entries: str) -> io.BytesIO:
    return io.BytesIO(f"%%MatrixMarket {' '.join(words)}\n{sizes.strip()}{entries}\n".encode())


def _width(layout: str, field: str) -> int:
    return (2 if layout == "coordinate" else 0) + len(_VALUES.get(field, [_REAL]))


def _checked_entries(body: str, lines_above: int, layout: str, field: str) -> str:
    """The entries, rewritten without comments, plus signs and Fortran's exponents.

    A line that is not exactly one entry is an error.
    """
    entries = (re.sub(r"%.*", "", body) if "%" in body else body).lower().replace("d", "e")
    words = [r"\+?\d+"] * (2 if layout == "coordinate" else 0) + _VALUES.get(field, [_REAL])
    entry = r"[ \t]+".join(words)
    if fault := re.search(rf"\n(?![ \t]*(?:{entry}[ \t]*)?(?:\n|\Z))", entries, re.ASCII):
        above = entries.count("\n", 0, fault.end())
        line = body.split("\n", above + 1)[above][:60]
        raise ValueError(f"line {lines_above + above + 1}: {line!r} is not one {field} {layout} entry")
    return entries.replace("+", "")


def _require_one_triangle(listed: Any, symmetry: str) -> None:
    pattern = sp.csr_array((listed.row != listed.col, (listed.row, listed.col)), shape=listed.shape)
    for i, j in zip(*pattern.multiply(pattern.T).nonzero(), strict=True):
        raise ValueError(
            f"a {symmetry} file lists one triangle, but this has both ({i + 1}, {j + 1}) and "
            f"({j + 1}, {i + 1}); "
            'if it lists both triangles, call it "general"'
        )
