"""Limits on time, iterations and memory, and the progress bar that shows their use."""

from __future__ import annotations

import contextlib
import contextvars
import math
import os
import threading
import time
import traceback
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from numba.core import event

from ._options import LARGEST_COUNT
from ._result import Status

T = TypeVar("T")

# Nominal nanoseconds of compiled work between two looks at the clock and at Ctrl-C.
SLICE_COST = 1e8
_SUPERVISED_ORDER = 300


class OutOfBudget(Exception):
    """The caller's time or iteration limit is reached."""

    def __init__(self, status: Status) -> None:
        self.status = status


class TooLarge(Exception):
    """A stage would need more memory or work than it may use; the message says what for."""


class Budget:
    """Use as a context manager. Stages call `spend` often, which is where a limit stops them."""

    def __init__(
        self, max_iter: int | None = None, time_limit: float | None = None, progress: bool = False
    ) -> None:
        self.nit = 0
        self.max_iter = LARGEST_COUNT if max_iter is None else max_iter
        self._deadline = math.inf if time_limit is None else time.monotonic() + time_limit
        self._compile_clock = None if time_limit is None else _CompileClock()
        self._bar = progress_bar(desc="htp", unit="it") if progress else None

    def __enter__(self) -> Budget:
        if self._compile_clock is not None:
            event.register("numba:compile", self._compile_clock)
        return self

    def __exit__(self, *_: object) -> None:
        self._deadline = -math.inf  # ends a supervised stage that was left behind
        if self._compile_clock is not None:
            event.unregister("numba:compile", self._compile_clock)
        if self._bar is not None:
            self._bar.close()

    @property
    def iterations_left(self) -> int:
        return max(0, self.max_iter - self.nit)

    @property
    def seconds_left(self) -> float:
        """Compiling is not counted: a limit should mean the same on the first call as on later ones."""
        compiling = 0.0 if self._compile_clock is None else self._compile_clock.elapsed()
        return self._deadline + compiling - time.monotonic()

    def announce(self, stage: str, total: int | None = None) -> None:
        if self._bar is not None:
            self._bar.total = total
            self._bar.set_description_str(stage)

    def spend(self, iterations: int) -> None:
        self.nit += iterations
        if self._bar is not None:
            self._bar.update(iterations)

    def check_time(self) -> None:
        if self.seconds_left <= 0:
            raise OutOfBudget(Status.TIME_LIMIT)

    def check(self) -> None:
        """Call before an iteration."""
        self.check_time()
        if self.nit >= self.max_iter:
            raise OutOfBudget(Status.MAX_ITER)

    def supervise(self, stage: Callable[[], T], order: int) -> T:
        """Run a stage that calls LAPACK, SuperLU or HiGHS, none of which can be interrupted.

        On a large problem it runs in a thread. A limit or Ctrl-C then returns at once, and the
        thread ends at its next look at this budget. The whole stage goes there, not just the
        call, because SciPy leaks a SuperLU object that is freed by another thread than its maker.
        """
        self.check_time()
        if order < _SUPERVISED_ORDER:
            return stage()
        values: list[T] = []
        errors: list[BaseException] = []

        def work() -> None:
            try:
                values.append(stage())
            except BaseException as error:
                traceback.clear_frames(error.__traceback__)
                errors.append(error)

        worker = threading.Thread(target=contextvars.copy_context().run, args=[work], daemon=True)
        worker.start()
        worker.join(0.1)
        while worker.is_alive():
            self.check_time()
            if self._bar is not None:
                self._bar.refresh()
            worker.join(0.1)
        if errors:
            raise errors[0]
        return values[0]


class _CompileClock(event.Listener):
    def __init__(self) -> None:
        self.seconds = self._start = 0.0
        self._depth = 0

    def elapsed(self) -> float:
        return self.seconds + (time.monotonic() - self._start if self._depth else 0.0)

    def on_start(self, _: Any) -> None:
        if self._depth == 0:
            self._start = time.monotonic()
        self._depth += 1

    def on_end(self, _: Any) -> None:
        if self._depth == 1:
            self.seconds += time.monotonic() - self._start
        self._depth = max(0, self._depth - 1)


def progress_bar(**options: Any) -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # without ipywidgets tqdm warns, then draws a text bar
        from tqdm.auto import tqdm

    class Bar(tqdm):
        monitor_interval = 0  # no monitor thread, which would outlive the bar

    return Bar(miniters=0, **options)


def memory_size() -> float:
    """Bytes of physical memory, or the container's limit if that is lower."""
    size = 8e9
    with contextlib.suppress(AttributeError, ValueError, OSError):
        size = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    for path in "/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes":
        with contextlib.suppress(ValueError, OSError):
            size = min(size, int(Path(path).read_text()))
    return size


def require_memory(size: float, purpose: str) -> None:
    if size > 1e8 and size > 0.4 * memory_size():
        raise TooLarge(f"{purpose} needs {size / 1e9:.3g} GB, more than 40% of memory")
