"""The files of machine code: one for each build, which is named after all that it depends on.

They are read from a wheel of machine code and from every cache folder, and written to the first folder that
takes them. A file appears whole or not at all, so processes that share a folder need no lock.
"""

import hashlib
import json
import logging
import os
import sys
import uuid
import warnings
import zlib
from contextlib import suppress
from functools import cache
from importlib.util import find_spec
from pathlib import Path

import numba

from .digest import package_digest
from .target import Target, own_target, why_unfit

WHEEL_PACKAGE, MANIFEST = "htp_numba_machine_code", "manifest.json"
_CHECKSUM_BYTES = 4

_logger = logging.getLogger("htp_numba")
used: set[str] = set()  # the names that this process has read or written


def short_hash(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:20]


def _user_folder() -> Path:
    if sys.platform == "win32":
        return Path(os.getenv("LOCALAPPDATA") or os.path.expanduser("~"))
    if sys.platform == "darwin":
        return Path(os.path.expanduser("~/Library/Caches"))
    return Path(os.getenv("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))


@cache
def cache_folders() -> list[Path]:
    """List the folders in Numba's order of preference. A named one is used alone if it can be written."""
    own, package = short_hash(own_target()), Path(__file__).parent.parent
    folders = [_user_folder() / "numba" / "htp_numba" / own]
    if package.is_dir() and not getattr(sys, "frozen", False):  # a frozen one may be unpacked anew each time
        folders.insert(0, package / "__pycache__" / own)
    if not numba.config.CACHE_DIR:
        return folders
    named = Path(numba.config.CACHE_DIR) / "htp_numba" / own
    with suppress(OSError):
        named.mkdir(parents=True, exist_ok=True)
        if os.access(named, os.W_OK):
            return [named]
    return [named, *folders]


@cache
def _wheel_folders() -> list[Path]:
    """Return the folder of an installed wheel of machine code, if its code may run here."""
    if (spec := find_spec(WHEEL_PACKAGE)) is None or not spec.submodule_search_locations:
        return []
    folder = Path(next(iter(spec.submodule_search_locations)))
    try:
        manifest = json.loads((folder / MANIFEST).read_text())
        reason = why_unfit(Target(**manifest["target"]))
        if reason is None and manifest["sources"] != package_digest():
            reason = "it was made from other sources of htp_numba"
    except (OSError, ValueError, KeyError, TypeError) as error:
        reason = f"its manifest cannot be read: {error}"
    if reason is not None:
        _logger.info("the installed machine code is not used, as %s", reason)
    return [] if reason else [folder]


def ignore_wheel() -> None:
    _wheel_folders().clear()


def read(name: str) -> bytes | None:
    """Damaged machine code would crash, so a file counts only with the right checksum."""
    for folder in *_wheel_folders(), *cache_folders():
        with suppress(OSError):
            content = (folder / name).read_bytes()
            if content[:_CHECKSUM_BYTES] == _checksum(name, payload := content[_CHECKSUM_BYTES:]):
                used.add(name)
                return payload
    return None


def with_checksum(name: str, payload: bytes) -> bytes:
    return _checksum(name, payload) + payload


def _checksum(name: str, payload: bytes) -> bytes:
    return zlib.crc32(payload, zlib.crc32(name.encode())).to_bytes(_CHECKSUM_BYTES, "big")


def write(name: str, payload: bytes) -> None:
    for folder in cache_folders():
        draft = folder / f"{uuid.uuid4().hex}.tmp"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            draft.write_bytes(with_checksum(name, payload))
            draft.replace(folder / name)
        except OSError:
            with suppress(OSError):
                draft.unlink()
        else:
            used.add(name)
            return
    warn_that_nothing_is_stored()


@cache
def warn_that_nothing_is_stored() -> None:
    message = (
        "htp_numba cannot store the code that it compiles, so every process will compile it again. "
        "Set NUMBA_CACHE_DIR to a folder that can be written, or install a wheel of machine code."
    )
    with suppress(UserWarning):  # where warnings are errors, a call must still not fail for its cache
        warnings.warn(message, stacklevel=2)
