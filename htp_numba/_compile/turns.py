"""Lets several processes fill one cache: they take turns at a function, and share the other work out."""

import hashlib
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

_POLL_SECONDS = 0.05  # A process that waits for its turn looks again after so many seconds.
_folder: Path | None = None
_held: set[str] = set()


def join(folder: str) -> None:
    """Work together with the other processes that name this empty folder."""
    global _folder
    _folder = Path(folder)


def _mark(task: str) -> Path | None:
    return None if _folder is None else _folder / hashlib.sha256(task.encode()).hexdigest()


def claim(task: str) -> bool:
    """Say whether this process is the first to ask for the task."""
    try:
        if (mark := _mark(task)) is not None:
            mark.mkdir()
    except FileExistsError:
        return False
    return True


@contextmanager
def turn(function: str) -> Iterator[None]:
    """Wait until no other process compiles this function. Two that write its index would lose entries."""
    if (mark := _mark(function)) is None or function in _held:
        yield
        return
    while not claim(function):
        time.sleep(_POLL_SECONDS)
    _held.add(function)
    try:
        yield
    finally:
        _held.remove(function)
        mark.rmdir()
