"""What a call shows while it runs, if asked: a progress bar, and a table of stages."""

import threading
import warnings
from typing import Any

from .._compile import off_the_clock
from .._result import Stage

TABLE_HEADER = f"{'stage':<16}{'iterations':>11}{'seconds':>10}{'residual':>10}{'nonzeros':>10}  outcome"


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
