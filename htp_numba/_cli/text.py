"""From the bytes of a text file to its lines, however it was saved."""

import bz2
import codecs
import gzip
import io
from typing import IO, Any

from .._core.memory import memory_size

_MARKS = {  # the longer first, since UTF-32's begins like UTF-16's
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_SAMPLED_BYTES = 4096  # They tell the encoding, and text from other data.
_CONTROLS = frozenset(map(chr, range(32))) - frozenset("\t\n\r\f\x1a")
_COPIES_WHILE_PARSING = 8
_BYTES_PER_MEMORY_CHECK = 1 << 24


def read_text(file: IO[bytes]) -> str | None:
    """The text of a file, without compression, byte-order mark or foreign line ends.

    It is None if the file is not text.
    """
    magic = file.read(3)
    file.seek(0)
    stream: Any = (
        gzip.GzipFile(fileobj=file)
        if magic[:2] == b"\x1f\x8b"
        else bz2.BZ2File(file)
        if magic == b"BZh"
        else file
    )
    start = stream.read(_SAMPLED_BYTES)
    encoding = _encoding(start)
    if not _CONTROLS.isdisjoint(start.decode(encoding, "ignore")):
        return None
    data, room = io.BytesIO(start), memory_size() / _COPIES_WHILE_PARSING
    data.seek(len(start))
    while piece := stream.read(_BYTES_PER_MEMORY_CHECK):
        if data.tell() + len(piece) > room:
            raise ValueError("its text is too large for memory")
        data.write(piece)
    try:
        text = str(data.getbuffer(), encoding)
    except UnicodeDecodeError:
        if not encoding.startswith("utf-8"):
            raise ValueError(f"damaged or cut short: it is not valid {encoding.upper()}") from None
        text = str(data.getbuffer(), "cp1252", "replace")
    return (text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text).rstrip("\x1a")


def _encoding(start: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows by a zero in most of its pairs of bytes.
    for half, encoding in (start[1::2], "utf-16-le"), (start[::2], "utf-16-be"):
        if 2 * half.count(0) > len(half):
            return encoding
    return "utf-8"
