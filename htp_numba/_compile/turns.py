"""Lets several processes fill one cache, by taking turns at each function."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

_POLL_SECONDS = 0.05
_folder: Path | None = None
_held: set[str] = set()


def join(folder: str) -> None:
    """Work together with the other processes that name this empty folder."""
    global _folder
    _folder = Path(folder)


@contextmanager
def turn(function: str) -> Iterator[None]:
    """Wait until no other process compiles this function. They would do the same work twice."""
    if _folder is None or function in _held:
        yield
        return
    while not _is_made(mark := _folder / function):
        time.sleep(_POLL_SECONDS)
    _held.add(function)
    try:
        yield
    finally:
        _held.remove(function)
        mark.rmdir()


def _is_made(folder: Path) -> bool:
    """Make the folder, and say whether this process was the one that did."""
    try:
        folder.mkdir()
    except (FileExistsError, PermissionError):  # Windows raises the second while the folder is deleted
        return False
    return True
