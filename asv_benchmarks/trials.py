"""One solver on one problem: every setting is run in a child process, and judged by one test."""

import multiprocessing
import os
import time
from importlib import import_module
from itertools import count, islice
from multiprocessing.connection import Connection
from typing import Any, NamedTuple

import numpy as np

from .benchmarks import families
from .benchmarks.measuring import seconds

TOLERANCE = 1e-6
_COMPILED_BY_NUMBA = ("ours", "quantecon_lemke")


class Trial(NamedTuple):
    """The residual is infinite if the solver gave no answer; `setting` then says why."""

    setting: str
    seconds: float = np.inf
    residual: float = np.inf
    nonzeros: int = 0

    @property
    def passed(self) -> bool:
        return self.residual <= TOLERANCE


def judge(M: Any, q: np.ndarray, x: np.ndarray) -> tuple[float, int]:
    """The residual |min(s x, M x + q)| over |q|, in the max norm with s = max |M_ij|, and the nonzeros."""
    if not np.isfinite(x).all():
        return np.inf, 0
    residual = np.abs(np.minimum(abs(M).max() * x, M @ x + q)).max() / np.abs(q).max()
    return float(residual), int(np.count_nonzero(x > 1e-9 * x.max()))


def best_trial(solver: str, problem: str, time_limit: float) -> Trial | None:
    """The best of a solver's settings, or None if it cannot take the problem."""
    trials: list[Trial] = []
    for number in count():
        fastest = min((trial.seconds for trial in trials if trial.passed), default=np.inf)
        trial = _supervise(solver, problem, number, min(time_limit, 1 + 2 * fastest))
        if trial is None:
            break
        trials.append(trial)
    return min(trials, key=_rank, default=None)


def _rank(trial: Trial) -> tuple[int, float]:
    """The fastest that passes; else one that ran out of time and might have passed; else the closest."""
    if trial.passed:
        return 0, trial.seconds
    return (1, 0.0) if trial.setting.startswith("over") else (2, trial.residual)


def _supervise(solver: str, problem: str, number: int, time_limit: float) -> Trial | None:
    """A child can be stopped in the middle of C code, and its threads disturb no other solver."""
    context = multiprocessing.get_context("spawn")
    receiver, sender = context.Pipe(duplex=False)
    child = context.Process(target=_run, args=(solver, problem, number, sender), daemon=True)
    child.start()
    sender.close()
    prepared = False
    try:
        prepared = receiver.recv()
        if not prepared:
            return None
        if not receiver.poll(time_limit):
            return Trial(f"over {time_limit:g} s")
        receiver.recv()
        return receiver.recv()
    except EOFError:
        if not prepared:
            raise RuntimeError(f"{solver} failed while preparing {problem}") from None
        return Trial("crashed")
    finally:
        child.kill()
        child.join()


def _run(solver: str, problem: str, number: int, pipe: Connection) -> None:
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # Siconos prints when it fails
    np.seterr(all="ignore")
    settings = import_module(f"{__package__}.peers.{solver}").settings
    if solver in _COMPILED_BY_NUMBA:
        for _, call in settings(*families.by_name(_miniature(problem))):
            call()
    M, q = families.by_name(problem)
    chosen = next(islice(settings(M, q), number, None), None)
    pipe.send(chosen is not None)
    if chosen is None:
        return
    name, call = chosen
    began = time.perf_counter()
    x = call()
    first = time.perf_counter() - began
    pipe.send("answered")
    pipe.send(Trial(name, seconds(call) if first < 3 else first, *judge(M, q, x)))


def _miniature(problem: str) -> str:
    """A small problem of the same family, on which a Numba solver compiles."""
    return f"{problem.split('-')[0]}-400"
