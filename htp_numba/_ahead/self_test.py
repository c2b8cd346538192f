"""Tries every use of Numba's private parts on a few small functions. `_compile/gate.py` runs it twice.

The phase "compile" needs an empty cache, and "load" the cache that the first has filled.
"""

import sys
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numba
import numpy as np
from numba.core import event
from numba.core.runtime import rtsys

from .._compile import Floats, helper, intp, kernel, link, parallel_kernel, read_only, store
from .._linalg.rows import padded, subtract

_IMPOSSIBLE_LENGTH = 2**55


class Pair(NamedTuple):
    first: Floats
    second: Floats


class Sums(NamedTuple):
    total: float
    rounds: int


@helper
def _weighted_sum(values: Floats) -> float:
    """It only borrows its array, so it counts no references."""
    total = 0.0
    for i in range(len(values)):
        total += (i + 1) * values[i]
    return total


@helper
def _filled(value: float, length: int) -> Pair:
    values = np.empty(length)
    for i in range(length):
        values[i] = value + i
    return Pair(values[1:], values[:2])


@helper
def _carry(older: Pair, rounds: int, length: int) -> Sums:
    """Arrays outlive the round that made them. One that was freed too soon would be overwritten."""
    total = 0.0
    for k in range(rounds):
        newer = _filled(k + 1.0, length)
        total += _weighted_sum(read_only(older.first)) + _filled(-1e6, length).second[1]
        older = newer if k % 3 == 0 else older
    return Sums(total + _weighted_sum(older.second), rounds)


@link
def linked(pair: Pair, length: int) -> Sums:
    return _carry(pair, intp(7), length)


@kernel
def serial(line: Floats, other: Floats, length: int) -> float:
    subtract(line, 0.5, other)
    sums = linked(Pair(line, other[1:]), length)
    return sums.total + sums.rounds


def _serial_in_python(line: Floats, other: Floats, length: int) -> float:
    subtract(line, 0.5, other)
    return float(sum(linked.py_func(Pair(line, other[1:]), length)))


@parallel_kernel
def parallel(line: Floats, other: Floats, threads: int) -> float:
    for i in numba.prange(threads):
        line[i] = _weighted_sum(other[i:])
    return _weighted_sum(line)


def _faults(phase: str) -> Iterator[str]:
    store.ignore_wheel()
    for function, in_python in (serial, _serial_in_python), (parallel, parallel.py_func):
        ours, plain, other = (np.arange(1.0, 1 + padded(12)) ** power for power in (2, 2, 1))
        with event.install_recorder("numba:compile") as compiled:
            if function(ours, other, 4) != in_python(plain, other, 4) or not np.array_equal(ours, plain):
                yield f"`{function.__name__}` differs from Python"
        if bool(compiled.buffer) != (phase == "compile"):
            yield f"`{function.__name__}` was not stored and loaded"
    made, freed, *_ = rtsys.get_allocation_stats()
    if made != freed or not made:
        yield f"{made} arrays were made, and {freed} were freed"
    with suppress(MemoryError):
        serial(ours, other, _IMPOSSIBLE_LENGTH)
        yield "an exception was lost"


def main(phase: str) -> None:
    for fault in _faults(phase):
        sys.exit(fault)
    print("passed")
