"""`htp-numba compile`: solve the examples, and compile all else that their kernels lead to, on all cores."""

import multiprocessing
import os
import shutil
import tempfile
import threading
from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numba

from .._compile import store, turns
from .._core.memory import memory_size
from .._core.trace import progress_bar
from .builds import Build, known_builds
from .examples import examples, storages
from .inventory import EVERYTHING, Inventory, file_name, is_complete, keep_inventory
from .wheel import write_wheel

_MAX_WORKERS = 8  # More would mostly wait for each other.
_BYTES_PER_WORKER = 1.2e9
_WATCH_SECONDS = 0.5
_STOP = "stop"  # A file of this name in the shared folder ends the workers.
_BAR_REFRESH_SECONDS = 1.0
_BAR = "{l_bar}{bar}| {n_fmt}/{total_fmt} [{elapsed}]"  # the total grows, so no time left can be given


class _Example(NamedTuple):
    kind: str
    number: int

    def make(self) -> None:
        examples()[self.kind][self.number]()


Task: TypeAlias = _Example | Build


def compile_everything(environment: dict[str, str] | None = None, wheel: Path | None = None) -> Path | None:
    """Share the work out among processes, since Numba compiles in one thread.

    They get these variables, which may name another processor. Return the wheel, if a folder is given for it.
    """
    if wheel is None and is_complete():
        return None
    with ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory())
        stack.enter_context(_variables(environment or {}))
        settings = 1, multiprocessing.get_context("spawn"), _start_worker, (folder, wheel is not None)
        workers = [stack.enter_context(ProcessPoolExecutor(*settings)) for _ in range(_affordable_workers())]
        try:
            if not workers[0].submit(is_complete).result():
                workers[0].submit(keep_inventory, EVERYTHING, _share_out(workers)).result()
            return None if wheel is None else workers[0].submit(write_wheel, wheel).result()
        except BaseException:
            Path(folder, _STOP).touch()  # the others may be waiting for the turn of a worker that has died
            raise


@contextmanager
def _variables(environment: dict[str, str]) -> Iterator[None]:
    """A spawned process can only inherit its variables, and Numba reads them when it is imported."""
    before = {name: os.environ.get(name) for name in environment}
    os.environ.update(environment)
    try:
        yield
    finally:
        for name, value in before.items():
            os.environ.pop(name) if value is None else os.environ.update({name: value})


def _affordable_workers() -> int:
    import psutil

    memory = min(memory_size(), psutil.virtual_memory().available)
    return max(1, min(numba.config.NUMBA_NUM_THREADS, _MAX_WORKERS, int(memory / _BYTES_PER_WORKER)))


def _start_worker(folder: str, ignores_wheel: bool) -> None:
    turns.join(folder)
    if ignores_wheel:  # a new wheel must hold only code for its own target
        store.ignore_wheel()
    threading.Thread(target=_exit_with_parent, args=(folder,), daemon=True).start()


def _exit_with_parent(folder: str) -> None:
    parent = multiprocessing.parent_process()
    while parent is not None and parent.is_alive() and not Path(folder, _STOP).exists():
        parent.join(_WATCH_SECONDS)
    if parent is not None and not parent.is_alive():
        shutil.rmtree(folder, ignore_errors=True)
    os._exit(1)


def _share_out(workers: list[ProcessPoolExecutor]) -> Inventory:
    tasks: dict[Task, bool] = {
        _Example(kind, number): False for kind, calls in examples().items() for number in range(len(calls))
    }
    idle: dict[ProcessPoolExecutor, Task | None] = dict.fromkeys(workers)
    running: dict[Future[tuple[dict[Build, bool], set[str]]], tuple[ProcessPoolExecutor, Task]] = {}
    files: set[str] = set()
    with progress_bar(total=len(tasks), desc="compiling", bar_format=_BAR) as bar:
        while running or not all(tasks.values()):
            for process, last in list(idle.items()):
                if (task := _next_task(tasks, last, [task for _, task in running.values()])) is not None:
                    running[process.submit(_make, task)] = process, task
                    del idle[process]
            for ended in wait(running, _BAR_REFRESH_SECONDS, FIRST_COMPLETED).done:
                process, task = running.pop(ended)
                idle[process], tasks[task] = task, True
                builds, used = ended.result()
                tasks |= {build: is_done or tasks.get(build, False) for build, is_done in builds.items()}
                files |= used
            bar.total = len(tasks)
            bar.update(sum(tasks.values()) - bar.n)
    return Inventory(
        [task for task in tasks if isinstance(task, Build)], sorted(files - {file_name(EVERYTHING)})
    )


def _make(task: Task) -> tuple[dict[Build, bool], set[str]]:
    task.make()
    if isinstance(task, Build):
        task.find_calls()
    return known_builds(storages()), store.used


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
