"""`htp-numba compile`: solve the examples, and compile all else that their kernels lead to, on all cores."""

import multiprocessing
import tempfile
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from contextlib import ExitStack
from typing import NamedTuple, TypeAlias

import numba

from .._compile import turns
from .._compile.ahead import Build, known_builds
from .._core.trace import progress_bar
from .examples import examples, storages

_MOST_PROCESSES = 8  # Each takes up to a gigabyte, and more would mostly wait for each other.
_BAR_REFRESH_SECONDS = 1.0
_BAR = "{l_bar}{bar}| {n_fmt}/{total_fmt} [{elapsed}]"  # the total grows, so no time left can be given


class _Example(NamedTuple):
    kind: str
    number: int

    def make(self) -> None:
        examples()[self.kind][self.number]()


Task: TypeAlias = _Example | Build


def compile_everything() -> None:
    """Share the work out among processes, since Numba compiles in one thread."""
    tasks: dict[Task, bool] = {
        _Example(kind, number): False for kind, calls in examples().items() for number in range(len(calls))
    }
    with ExitStack() as stack:
        folder, context = (
            stack.enter_context(tempfile.TemporaryDirectory()),
            multiprocessing.get_context("spawn"),
        )
        bar = stack.enter_context(progress_bar(total=len(tasks), desc="compiling", bar_format=_BAR))
        idle: dict[ProcessPoolExecutor, Task | None] = {
            stack.enter_context(ProcessPoolExecutor(1, context, turns.join, (folder,))): None
            for _ in range(min(numba.config.NUMBA_NUM_THREADS, _MOST_PROCESSES))
        }
        running: dict[Future[dict[Build, bool]], tuple[ProcessPoolExecutor, Task]] = {}
        while running or not all(tasks.values()):
            for process, last in list(idle.items()):
                if (task := _next_task(tasks, last, [task for _, task in running.values()])) is not None:
                    running[process.submit(_make, task)] = process, task
                    del idle[process]
            for ended in wait(running, _BAR_REFRESH_SECONDS, FIRST_COMPLETED).done:
                process, task = running.pop(ended)
                idle[process], tasks[task] = task, True
                tasks |= {
                    build: is_done or tasks.get(build, False) for build, is_done in ended.result().items()
                }
            bar.total = len(tasks)
            bar.update(sum(tasks.values()) - bar.n)


def _make(task: Task) -> dict[Build, bool]:
    task.make()
    return known_builds(storages())


def _group(task: Task | None) -> object:
    """Tasks of one group copy in the same helpers, which each process has to compile for itself."""
    return task.arguments[0] if isinstance(task, Build) else task and task.kind


def _next_task(tasks: dict[Task, bool], last: Task | None, running: list[Task]) -> Task | None:
    """Take examples first. Stay in the process's own group, or else begin one that no other process is in."""
    own, taken = _group(last), set(map(_group, running))
    waiting = (task for task, is_done in tasks.items() if not is_done and task not in running)
    return min(
        waiting,
        key=lambda task: (isinstance(task, Build), _group(task) != own, _group(task) in taken),
        default=None,
    )
