"""Clocks and gauges shared by the benchmarks."""

import importlib
import os
import statistics
import time
import tracemalloc
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from htp_numba import solve

T = TypeVar("T")

# CI sets this to run every benchmark's code once, on small problems.
SMALL = bool(os.environ.get("HTP_BENCH_SMALL"))


def sized(full: T, small: T) -> T:
    return small if SMALL else full


def solved(M: Any, q: np.ndarray, **options: Any) -> Any:
    """`solve`, but a failure fails the benchmark instead of passing for a fast run."""
    result = solve(M, q, **options)
    if not result.success:
        raise RuntimeError(result.message)
    return result


def seconds(call: Callable[[], Any]) -> float:
    """The median over half a second of calls, and at least three, after one call that warms up."""
    time.sleep(sized(0.3, 0))  # the threads of an earlier call spin for a while
    call()
    times: list[float] = []
    while len(times) < 3 or sum(times) < sized(0.5, 0):
        began = time.perf_counter()
        call()
        times.append(time.perf_counter() - began)
    return statistics.median(times)


def ratio(ours: Callable[[], Any], theirs: Callable[[], Any]) -> float:
    """The median over turns of at least 20 ms, so that a change in the machine's load hits both sides."""
    ours(), theirs()
    ratios, began = [], time.perf_counter()
    while not ratios or time.perf_counter() - began < sized(1.5, 0):
        ratios.append(_mean_seconds(ours) / _mean_seconds(theirs))
    return statistics.median(ratios)


def _mean_seconds(call: Callable[[], Any]) -> float:
    calls, began = 0, time.perf_counter()
    while (elapsed := time.perf_counter() - began) < 0.02 or not calls:
        call()
        calls += 1
    return elapsed / calls


def peer(name: str) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise NotImplementedError from error  # asv's word for "skip"


def extra_bytes(call: Callable[[], Any]) -> int:
    """The peak of what NumPy and Numba allocate during a call. SuperLU's factors are not seen."""
    call()
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def with_unit(unit: str) -> Callable[[T], T]:
    def label(benchmark: Any) -> Any:
        benchmark.unit = unit
        return benchmark

    return label
