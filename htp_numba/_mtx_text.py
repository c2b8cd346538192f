"""Matrix Market text, made fit for SciPy's reader, which takes "4,5" for 4 and "1D3" for 1."""

import bz2
import codecs
import gzip
import re
from typing import IO, Any

_WHOLE = rb"[-+]?\d+(?:\.0*)?"
_REAL = rb"[-+]?(?:(?:\d+(?:\.\d*)?|\.\d+)(?:e[-+]?\d+)?|inf|infinity|nan)"
_VALUES = {"pattern": [], "integer": [_WHOLE], "complex": [_REAL, _REAL]}
_HEADER = re.compile(rb"(?:[ \t]*(?:%.*)?\n)*.*")  # the comments and the line of sizes


def plain_text(file: IO[bytes]) -> bytes:
    """Without compression, byte-order mark or foreign line ends."""
    magic = file.read(3)
    file.seek(0)
    stream: Any = file
    if magic[:2] == b"\x1f\x8b":
        stream = gzip.GzipFile(fileobj=file, mode="rb")
    elif magic == b"BZh":
        stream = bz2.BZ2File(file)
    start = stream.read(4096)
    wide = start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    if b"MatrixMarket" not in start.replace(b"\0", b""):
        return start
    text = start + stream.read()
    text = text.decode("utf-16").encode() if wide else text.removeprefix(codecs.BOM_UTF8)
    return text.replace(b"\r\n", b"\n").replace(b"\r", b"\n").strip() + b"\n"


def with_checked_entries(text: bytes, layout: str, field: str) -> bytes:
    """Fortran's exponents are rewritten. Any other line that is not exactly one entry is an error."""
    body = _HEADER.sub(b"", text, count=1)
    header, entries = text[: len(text) - len(body)], body.lower().replace(b"d", b"e")
    words = [rb"\d+"] * (2 if layout == "coordinate" else 0) + _VALUES.get(field, [_REAL])
    fault = re.search(rb"\n(?![ \t]*(?:%s[ \t]*)?(?:\n|\Z))(.*)" % rb"[ \t]+".join(words), entries)
    if fault:
        number = header.count(b"\n") + entries.count(b"\n", 0, fault.start()) + 2
        line = body[fault.start(1) : fault.end(1)][:60].decode(errors="replace")
        raise ValueError(f"line {number}: {line!r} is not one {field} {layout} entry")
    return header + entries
