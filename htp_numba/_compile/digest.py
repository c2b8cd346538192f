"""Checksums of the source that a compiled function depends on, which name its files of machine code."""

import marshal
import pkgutil
import re
import sys
import zlib
from collections.abc import Iterable, Iterator
from functools import cache
from importlib.util import resolve_name
from typing import Any

_RELATIVE_IMPORT = re.compile(r"^from (\.[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
_PACKAGE = __name__.partition(".")[0]
_SPEEDUPS = f"{_PACKAGE}._compile.speedups"  # It shapes all machine code, but is imported behind a condition.
_STABLE_MARSHAL = 2  # Later versions write other bytes if an object has more references.


@cache
def source_digest(module: str) -> int | None:
    """A checksum of a module and of all that it imports from this package. None if it cannot be read.

    Numba looks at a function's own file only, and so misses edits to a callee or a constant.
    """
    checksums: dict[str, int] = {}
    pending = [module, *([_SPEEDUPS] if _SPEEDUPS in sys.modules else [])]
    while pending:
        name = pending.pop()
        if name not in checksums:
            if (read := _read(name)) is None:  # as in a frozen application
                return package_digest() if module.startswith(f"{_PACKAGE}.") else None
            checksums[name] = read[0]
            pending += read[1]
    return zlib.crc32(repr(sorted(checksums.items())).encode())


@cache
def package_digest() -> int | None:
    """A checksum of all modules, from their sources or else from their bytecode. None if there is neither."""
    try:
        checksums = dict(_checksums(_PACKAGE, sys.modules[_PACKAGE].__path__))
    except (AttributeError, ImportError, OSError):
        return None
    return zlib.crc32(repr(sorted(checksums.items())).encode()) if checksums else None


def _checksums(package: str, path: Iterable[str]) -> Iterator[tuple[str, int]]:
    """Read the modules without importing any."""
    for finder, name, is_package in pkgutil.iter_modules(path, f"{package}."):
        spec: Any = finder.find_spec(name, None)
        source = spec.loader.get_source(name)
        content = (
            marshal.dumps(spec.loader.get_code(name), _STABLE_MARSHAL) if source is None else source.encode()
        )
        yield name, zlib.crc32(content)
        if is_package:
            yield from _checksums(name, spec.submodule_search_locations)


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
