"""Integer programs by SciPy's HiGHS, without two of its faults: a stray line of output and a vague status."""

import ctypes
import os
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import IO, Any

from .._compile import off_the_clock

_STRAY_LINE = b"HighsMipSolverData::"  # HiGHS prints this from C++, even if it is asked to be silent.
_STANDARD_OUTPUT = 1


def is_infeasible(found: Any) -> bool:
    """SciPy gives status 2 also for a model that HiGHS rejects, as for bounds of 1e15."""
    return found.status == 2 and "infeasible" in found.message.lower()


def solve_integer_program(costs: Any, **arguments: Any) -> Any:
    """Call `scipy.optimize.milp`."""
    with off_the_clock():
        from scipy.optimize import milp

    with _output.filtered():
        return milp(costs, **arguments)


class _Output:
    """Holds the process's standard output back while HiGHS runs, and then passes on all but its line."""

    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), 0
        self._held: tuple[int, IO[bytes]] | None = None

    @contextmanager
    def filtered(self) -> Iterator[None]:
        with self._lock:
            self._users += 1
            if self._users == 1:
                with suppress(OSError):  # there is no standard output, or no folder for a file
                    self._hold()
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if self._users == 0 and self._held is not None:
                    self._release(*self._held)

    def _hold(self) -> None:
        original = os.dup(_STANDARD_OUTPUT)
        try:
            file = tempfile.TemporaryFile()  # noqa: SIM115
        except OSError:
            os.close(original)
            raise
        _flush_c_streams()
        os.dup2(file.fileno(), _STANDARD_OUTPUT)
        self._held = original, file

    def _release(self, original: int, file: IO[bytes]) -> None:
        _flush_c_streams()
        os.dup2(original, _STANDARD_OUTPUT)
        self._held = None
        with suppress(OSError), file, open(original, "wb") as output:
            file.seek(0)
            output.writelines(line for line in file if not line.startswith(_STRAY_LINE))


def _flush_c_streams() -> None:
    ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None).fflush(None)


_output = _Output()
