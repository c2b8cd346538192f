"""Clocks and gauges shared by the benchmarks."""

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
