"""The pauses for compiling: they are announced, no clock counts them, and Ctrl-C is not lost in them."""

import gc
import logging
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from numba.core import event

_logger = logging.getLogger("htp_numba")


class _Clock(threading.local):
    seconds = 0.0  # that the calling thread has been off the clock so far
    depth = 0
    interrupted = False
    listeners: tuple[Callable[[str], None], ...] = ()


compile_clock = _Clock()


def solving_time() -> float:
    """Seconds on a clock that stands still while the calling thread compiles."""
    return time.perf_counter() - compile_clock.seconds


@contextmanager
def announcing(announce: Callable[[str], None]) -> Iterator[None]:
    """Pass a line to `announce` whenever this thread starts to compile."""
    previous = compile_clock.listeners
    compile_clock.listeners += (announce,)
    try:
        yield
    finally:
        compile_clock.listeners = previous


class _Announcer(event.Listener):
    """Numba reports to it when it compiles, and not when it loads from its cache."""

    def __init__(self, name: str) -> None:
        self._line, self._thread = f"compiling {name.strip('_')}", threading.get_ident()

    def on_start(self, _event: Any) -> None:
        if self._line and threading.get_ident() == self._thread:
            line, self._line = self._line, ""
            _logger.info("%s; this is done once, and `htp-numba compile` does it ahead of time", line)
            for announce in compile_clock.listeners:
                announce(line)

    def on_end(self, _event: Any) -> None:
        pass


@contextmanager
def compiling(name: str) -> Iterator[None]:
    """A context in which a function is compiled, or loaded from the cache."""
    with off_the_clock(), _without_collecting(), event.install_listener("numba:compile", _Announcer(name)):
        yield


@contextmanager
def _without_collecting() -> Iterator[None]:
    """Pause the garbage collector, whose passes over Numba's many objects take a tenth of the compiling."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@contextmanager
def off_the_clock() -> Iterator[None]:
    """A context whose time does not count as solving: compiling, loading and importing. It may be nested.

    LLVM calls back into Python, and an exception raised there is lost. So Ctrl-C is only noted,
    and takes effect when the next function starts or ends compiling.
    """
    outermost, began = compile_clock.depth == 0, time.perf_counter()
    handler = _defer_interrupts() if outermost else None
    compile_clock.depth += 1
    try:
        _raise_if_interrupted()
        yield
    finally:
        compile_clock.depth -= 1
        if outermost:
            compile_clock.seconds += time.perf_counter() - began
        if handler is not None:
            signal.signal(signal.SIGINT, handler)
        _raise_if_interrupted()


def _defer_interrupts() -> Any:
    """Make Ctrl-C only leave a note, and return the old handler. A program's own handler is left alone."""
    in_main_thread = threading.current_thread() is threading.main_thread()
    if not in_main_thread or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        return None
    return signal.signal(signal.SIGINT, lambda *_: setattr(compile_clock, "interrupted", True))


def _raise_if_interrupted() -> None:
    if compile_clock.interrupted:
        compile_clock.interrupted = compile_clock.depth > 0
        raise KeyboardInterrupt
