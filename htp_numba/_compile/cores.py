"""How many cores other processes leave free.

Threads wait for each other several times in an iteration. If one has to share its core, each wait lasts
a time slice of the operating system, and a single thread is far faster. Results do not depend on the count.
"""

import os
import time
from typing import NamedTuple

from .clock import off_the_clock

_INTERVAL_SECONDS = 0.05  # The system counts busy time in steps of 0.01 s.


class _Look(NamedTuple):
    time: float
    busy: float  # seconds that the cores have worked for other processes
    free: int


_last: _Look | None = None


def free_cores() -> int:
    global _last
    now, last = time.monotonic(), _last
    if last is None or now - last.time > _INTERVAL_SECONDS:
        cores, busy = _busy_seconds()
        taken = 0 if last is None else max(0, round((busy - last.busy) / (now - last.time)))
        last = _last = _Look(now, busy, max(1, cores - taken) if taken else 2**30)
    return last.free


def _busy_seconds() -> tuple[int, float]:
    with off_the_clock():
        import psutil

    try:
        times = psutil.cpu_times(percpu=True)
    except OSError:
        return 1, 0.0
    allowed = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else range(len(times))
    own = [each for core, each in enumerate(times) if core in allowed]
    return len(own), sum(
        each.user + each.system + getattr(each, "nice", 0.0) for each in own
    ) - time.process_time()


def _forget() -> None:
    global _last
    _last = None


if hasattr(os, "register_at_fork"):  # a child's own time starts again from zero
    os.register_at_fork(after_in_child=_forget)
