"""Work that several of Python's threads share, none of which outlives the call."""

import threading
from collections.abc import Callable
from contextlib import suppress


def run_in_threads(work: Callable[[], None], count: int, errors: list[BaseException]) -> None:
    """Run `work` in the calling thread and in up to `count - 1` others, and raise the first error.

    Errors and Ctrl-C are added to `errors` at once. `work` should return as soon as it sees one there.
    """

    def run() -> None:
        try:
            work()
        except BaseException as error:
            errors.append(error)

    others = []
    with suppress(RuntimeError):  # no thread can start once the interpreter is shutting down
        for _ in range(count - 1):
            (thread := threading.Thread(target=run)).start()
            others.append(thread)
    run()
    for thread in others:
        try:
            thread.join()
        except KeyboardInterrupt as error:
            errors.append(error)
            thread.join()
    if errors:
        raise errors[0]
