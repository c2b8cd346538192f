"""Many fits on one matrix, which share the cores and one time limit."""

import threading
import time
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from typing import TypeVar

import numba
import numpy as np

from .._compile import usable_threads
from .._core.budget import Budget
from .._core.threaded_work import run_in_threads
from .._core.trace import progress_bar

Task = TypeVar("Task")
Answer = TypeVar("Answer")


class _Share(Budget):
    """The budget of one fit. Its time is up as soon as another thread has met an error or Ctrl-C."""

    def __init__(self, errors: list[BaseException]) -> None:
        self._errors = errors

    @property
    def seconds_left(self) -> float:
        return 0.0 if self._errors else super().seconds_left


def shared_out(
    fit: Callable[[Task, Budget], Answer],
    tasks: Sequence[Task],
    budget: Budget,
    progress: bool,
    threads: int | None = None,
) -> list[Answer | None]:
    """Give None for a task that time has not reached. `max_iter` holds for each task.

    The first task always runs, and compiles and makes what is shared before any thread starts.
    """
    answers: list[Answer | None] = [None] * len(tasks)
    errors: list[BaseException] = []
    waiting, lock, caller = iter(range(1, len(tasks))), threading.Lock(), threading.get_ident()

    def run(number: int, own: Budget) -> None:
        with np.errstate(all="ignore"):
            answers[number] = fit(tasks[number], own)
        if bar is not None:
            bar.update()

    def work() -> None:
        # Numba's count holds for each thread, and the cores are already shared out.
        if threading.get_ident() != caller:
            numba.set_num_threads(1)
        while not errors and (seconds := deadline - time.perf_counter()) > 0:
            with lock:
                if (number := next(waiting, None)) is None:
                    return
            (own := _Share(errors)).limit(budget.max_iter, seconds if budget.has_time_limit else None)
            run(number, own)

    with progress_bar(total=len(tasks), desc="targets") if progress else nullcontext() as bar:
        if len(tasks):
            run(0, budget)
        deadline = time.perf_counter() + budget.seconds_left
        run_in_threads(work, min(usable_threads(), threads or len(tasks), len(tasks) - 1), errors)
    return answers
