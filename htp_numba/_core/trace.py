"""What a call shows while it runs, if asked: a progress bar, and a table of stages."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

from .._compile import announcing, off_the_clock
from .._result import Stage
from .budget import Budget

HEADER = f"{'stage':<16}{'iterations':>11}{'seconds':>10}{'residual':>10}{'nonzeros':>10}  outcome"


class Log:
    """The stages of one call, which it prints as they end if it is `verbose`."""

    def __init__(self, budget: Budget, verbose: bool) -> None:
        self.stages: list[Stage] = []
        self._budget, self.is_verbose = budget, verbose
        if verbose:
            show(HEADER, budget.bar)

    def add(self, stage: Stage) -> None:
        self.stages.append(stage)
        if self.is_verbose:
            show(table_row(stage), self._budget.bar)


def table_row(stage: Stage) -> str:
    name, iterations, seconds, residual, nonzeros, outcome = stage
    return f"{name:<16}{iterations:>11}{seconds:>10.4f}{residual:>10.1e}{nonzeros:>10}  {outcome}"


def show(line: str, bar: Any) -> None:
    if bar is not None:
        bar.clear()
    print(line, flush=True)


def progress_bar(**options: Any) -> Any:
    with off_the_clock(), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # without ipywidgets tqdm warns, then draws a text bar
        from tqdm.auto import tqdm

    class Bar(tqdm):
        monitor_interval = 0  # no monitor thread, which would outlive the bar

    Bar.set_lock(threading.RLock())  # tqdm's own lock would fix multiprocessing's start method
    return Bar(miniters=0, **options)


@contextmanager
def reporting(budget: Budget, progress: bool, verbose: bool, **bar_options: Any) -> Iterator[None]:
    """Give the budget its progress bar if one is wanted, and show the pauses for compiling."""

    def announce(line: str) -> None:
        if verbose:
            show(line, budget.bar)
        if progress:
            budget.bar.set_postfix_str(line)

    with progress_bar(**bar_options) if progress else nullcontext() as budget.bar, announcing(announce):
        yield
