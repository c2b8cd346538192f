"""How many threads a kernel may use without endangering the host program."""

import multiprocessing
import os
import sys
import threading
from functools import cache
from pathlib import Path

import numba

_FORKED_WITHOUT_EXEC = 0x40  # among a Linux process's flags


def _layer_started() -> bool:
    try:
        numba.threading_layer()
    except ValueError:
        return False
    return True


def _is_forked_child() -> bool:
    if sys.platform != "linux":
        return False
    try:
        flags = Path("/proc/self/stat").read_text().rpartition(")")[2].split()[6]
    except OSError:
        return True
    return bool(int(flags) & _FORKED_WITHOUT_EXEC)


def _note_fork() -> None:
    global _pool_is_inherited
    _pool_is_inherited = _layer_started()


# GNU OpenMP aborts a child that enters a pool started by its parent. The fork may precede this import.
_pool_is_inherited = _layer_started() and _is_forked_child()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_note_fork)


@cache
def start_layer() -> None:
    """Cached kernels link against the layer. Numba fixes multiprocessing's start method on the way."""
    undecided = multiprocessing.get_start_method(allow_none=True) is None
    numba.get_num_threads()
    if undecided:
        multiprocessing.set_start_method(None, force=True)


def usable_threads() -> int:
    """Numba's thread count for the calling thread, or 1 where a parallel region could abort."""
    if _pool_is_inherited:
        return 1
    start_layer()
    # workqueue aborts if two threads enter it at once, and the other may run code that is not ours.
    if numba.threading_layer() == "workqueue" and threading.active_count() > 1:
        return 1
    return numba.get_num_threads()
