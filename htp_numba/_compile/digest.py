"""A checksum of the source that a compiled function depends on, which names its files in Numba's cache."""

import re
import sys
import zlib
from functools import cache
from importlib.util import resolve_name
from typing import Any

_RELATIVE_IMPORT = re.compile(r"^from (\.[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


@cache
def source_digest(module: str) -> int | None:
    """A checksum of a module and of all that it imports from this package. None if there is no source.

    Numba looks at a function's own file only, and so misses edits to a callee or a constant.
    """
    checksums: dict[str, int] = {}
    pending = [module]
    while pending:
        name = pending.pop()
        if name not in checksums:
            if (read := _read(name)) is None:
                return None
            checksums[name] = read[0]
            pending += read[1]
    return zlib.crc32(repr(sorted(checksums.items())).encode())


@cache
def _read(name: str) -> tuple[int, list[str]] | None:
    """A module's checksum and relative imports. Its loader can also read from a zip file."""
    module: Any = sys.modules[name]
    try:
        source = module.__loader__.get_source(name)
    except (AttributeError, ImportError):
        source = None
    if source is None:
        return None
    imported = []
    for relative, names in _RELATIVE_IMPORT.findall(source):
        parent = resolve_name(relative, module.__package__)
        imported += [parent, *(f"{parent}.{child}" for child in re.findall(r"\w+", names))]
    return zlib.crc32(source.encode()), [each for each in imported if each in sys.modules]
