"""Numba's disk cache, made to notice every edit that matters and to survive damage."""

import contextlib
import pickle
import re
import sys
import zlib
from functools import cache
from importlib.util import resolve_name
from typing import Any

from numba.core.caching import FunctionCache, IndexDataCacheFile, NullCache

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


def cache_for(function: Any, digest: int | None) -> Any:
    """A cache that never fails a call: at worst the function is compiled again."""
    if digest is not None:
        with contextlib.suppress(RuntimeError, OSError):  # no folder can be written
            return _ForgivingCache(function, digest)
    return NullCache()


class _ForgivingCache(FunctionCache):
    def __init__(self, function: Any, digest: int) -> None:
        super().__init__(function)
        self._cache_file = _CheckedFiles(self._cache_path, self._impl.filename_base, digest)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # unpickling a damaged file can raise anything
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(OSError):
            super().save_overload(sig, data)


class _CheckedFiles(IndexDataCacheFile):
    """Damaged machine code would crash, and so would an entry that a racing process has replaced."""

    def save(self, key: Any, data: Any) -> None:
        payload = self._dump(data)
        super().save(key, (key, self._source_stamp, zlib.crc32(payload), payload))

    def load(self, key: Any) -> Any:
        stored = super().load(key)
        if stored is None or stored[:3] != (key, self._source_stamp, zlib.crc32(stored[3])):
            return None
        return pickle.loads(stored[3])

    def _load_index(self) -> Any:
        try:
            return super()._load_index()
        except Exception:
            return {}
