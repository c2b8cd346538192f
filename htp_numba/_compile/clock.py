"""The time that a thread spends on compiling, which `time_limit` does not count, and Ctrl-C meanwhile."""

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


class _Clock(threading.local):
    seconds = 0.0  # that the calling thread has been off the clock so far
    depth = 0
    interrupted = False


compile_clock = _Clock()


@contextmanager
def off_the_clock() -> Iterator[None]:
    """For compiling, loading from the cache and importing. May be nested.

    LLVM calls back into Python, and an exception raised there is lost. So Ctrl-C is only noted,
    and takes effect when the next function starts or ends compiling.
    """
    outermost, began = compile_clock.depth == 0, time.monotonic()
    handler = _defer_interrupts() if outermost else None
    compile_clock.depth += 1
    try:
        _raise_if_interrupted()
        yield
    finally:
        compile_clock.depth -= 1
        if outermost:
            compile_clock.seconds += time.monotonic() - began
        if handler is not None:
            signal.signal(signal.SIGINT, handler)
        _raise_if_interrupted()


def _defer_interrupts() -> Any:
    """Return the handler that was replaced. A program's own handler is left alone."""
    in_main_thread = threading.current_thread() is threading.main_thread()
    if not in_main_thread or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        return None
    return signal.signal(signal.SIGINT, lambda *_: setattr(compile_clock, "interrupted", True))


def _raise_if_interrupted() -> None:
    if compile_clock.interrupted:
        compile_clock.interrupted = compile_clock.depth > 0
        raise KeyboardInterrupt
