"""How many threads a kernel may use without endangering the host program, and how they share rows."""

import multiprocessing
import os
import sys
from functools import cache
from pathlib import Path

import numba
from numba.extending import overload

from .clock import off_the_clock
from .cores import free_cores
from .decorators import helper
from .types import Kernel, intp

PARALLEL_COST = 30_000.0  # Below this many nanoseconds of work, starting threads costs more than it saves.
CHUNK = 256  # Sums are taken in chunks of this length, so that they do not depend on the number of threads.
_FORKED_WITHOUT_EXEC = 0x40  # Linux sets this bit among the flags of a forked process.


@helper
def share(n: int, part: int, parts: int) -> tuple[int, int]:
    """The range of rows, in whole chunks, that one of `parts` threads takes."""
    chunks = (n + CHUNK - 1) // CHUNK
    end = chunks * (part + 1) // parts * CHUNK
    return chunks * part // parts * CHUNK, end if end < n else n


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
        flags = Path("/proc/self/stat").read_bytes().rpartition(b")")[2].split()[6]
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
def _start_layer() -> str:
    """Cached kernels link against the layer. Numba fixes multiprocessing's start method on the way."""
    undecided = multiprocessing.get_start_method(allow_none=True) is None
    with off_the_clock():
        numba.get_num_threads()
    if undecided:
        multiprocessing.set_start_method(None, force=True)
    return numba.threading_layer()


def usable_threads() -> int:
    """Numba's thread count, as far as cores are free; or 1 where a parallel region could abort."""
    if _pool_is_inherited:
        return 1
    # workqueue aborts if two threads enter it at once, and the other may run code that is not ours.
    # Unlike `threading`, the frames also show threads that `_thread` or a C library started.
    if _start_layer() == "workqueue" and len(sys._current_frames()) > 1:
        return 1
    return min(numba.get_num_threads(), free_cores())


@overload(usable_threads, inline="always")
def _serial_in_compiled_code() -> Kernel:
    """Use one thread in compiled code, since the caller may itself be inside a `prange`."""
    return lambda: intp(1)
