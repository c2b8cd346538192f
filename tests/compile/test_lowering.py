"""The package's own way to LLVM computes what Python computes, and frees each array exactly once."""

import itertools
from typing import NamedTuple

import numpy as np
import pytest

from htp_numba._compile import helper, kernel, read_only


def agree(function, *cases):
    """Compare the compiled function with its source, also in what they write to their arguments."""
    compiled = kernel(function)
    compiled.digest = None  # so that it is not cached
    for case in cases:
        ours, plain = ([np.copy(each) if np.ndim(each) else each for each in case] for _ in range(2))
        assert compiled(*ours) == function(*plain), case
        np.testing.assert_equal(ours, plain)


@helper
def checksum(values):
    total = 0.0
    for i in range(len(values)):
        total += (i + 1) * values[i]
    return total


@pytest.mark.parametrize("order", ["C", "F"])
def test_entries_and_rows(order):
    def read_and_write(cube, marks, i, j):
        cube[i, j, -1] += cube[j, i, np.uint64(1)]
        cube[np.int32(i)][0, j] = 7
        marks[i] = cube[i, j, 0] > 20
        return checksum(cube[i, j]), checksum(cube[j][i]), cube[i].shape, cube[i].size, marks[j]

    cube = np.arange(60.0).reshape((3, 4, 5), order=order)
    agree(read_and_write, *((cube, np.ones(3, bool), i, j) for i in range(-3, 3) for j in range(-3, 3)))


def test_slices():
    def cut(table, lo, hi):
        row, rows = table[1], table[lo:hi]
        sums = checksum(row[lo:hi]), checksum(row[lo:]), checksum(row[:hi]), checksum(table[2, lo:hi])
        row[lo:hi] = -1.0
        return sums, checksum(row[hi:lo:-1]), rows.shape, rows.size, checksum(rows[-1]) if len(rows) else 0.0

    agree(
        cut, *((np.arange(20.0).reshape(4, 5), *ends) for ends in itertools.product(range(-7, 8), repeat=2))
    )


def test_ranges():
    def count(ends, lo, hi):
        total, last = 0, -99
        for last in range(lo, hi):
            total += 3 * last + 1
        for i in range(hi, lo, -2):
            total += i * i
        for p in range(ends[0], ends[1]):
            total += np.int64(p)
        for k, i in enumerate(range(hi)):
            total += k * i
        return total, last

    pairs = itertools.product(range(-3, 5), repeat=2)
    agree(count, *((np.abs([lo, hi]).astype(np.uint64), lo, hi) for lo, hi in pairs))


def test_new_arrays():
    def fill(x, n):
        marks, table = np.zeros(n, np.bool_), np.zeros((2, n, 3), np.uint32)
        other = np.empty((n, np.int32(2)), x.dtype)
        for i in range(n):
            marks[i], table[1, i, 2], other[i, 1] = i % 2, i + 1, i
        return marks.sum(), table.sum(), table.strides[1:], other[:, 1].sum(), other.size, other.itemsize

    agree(fill, *((np.ones(1, np.float32), n) for n in (1, 2, 9)))


@helper
def allocate(n):
    return np.empty(n)


@helper
def length(n):
    return len(allocate(n))


def test_exception_passes_through_helpers():
    compiled = kernel(lambda x, n: length(n))
    compiled.digest = None
    assert compiled(np.ones(1), 4) == 4
    with pytest.raises(MemoryError):
        compiled(np.ones(1), 2**55)


class Pair(NamedTuple):
    first: np.ndarray
    second: np.ndarray


@helper
def filled(value):
    values = np.empty(4)
    values[:] = value
    return Pair(values[1:], values[:2])


def carry_arrays(x, rounds):
    """Arrays outlive the round that made them. One that was freed too soon would be overwritten."""
    older = newer = filled(0.0)
    total = 0.0
    for k in range(rounds):
        before = newer.first
        newer = filled(k + 1.0)
        scratch = filled(-1e6)
        total += checksum(before) + checksum(read_only(older.second)) + 0 * scratch.first[0]
        if k % 3 == 0:
            older = newer
        if total > x[0]:
            return total
    return total + checksum(older.first)


def test_arrays_that_are_carried_through_a_loop():
    agree(carry_arrays, *((np.full(1, limit), rounds) for limit in (50.0, 1e9) for rounds in range(9)))


def test_every_array_is_freed(run_python):
    script = """
        import numpy as np
        from numba.core.runtime import rtsys
        from htp_numba import solve, solve_contact
        from tests import families
        from tests.compile.test_lowering import test_arrays_that_are_carried_through_a_loop
        test_arrays_that_are_carried_through_a_loop()
        for M, q, *_ in families.friction(5), families.many_solutions(100, 30, 5), families.membrane(20):
            assert solve(M, 1.1 * q, x0=solve(M, q).x).success
        assert solve_contact(np.eye(3), [-1, 3, 4], [0.5]).success
        made, freed, *_ = rtsys.get_allocation_stats()
        print(made > 100, made - freed)
    """
    assert run_python(script, NUMBA_NRT_STATS="1") == "True 0"
