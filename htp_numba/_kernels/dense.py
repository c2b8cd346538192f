"""Matrix primitives for dense storage; `storage` says what each must do."""

from typing import NamedTuple

import numpy as np

from .jit import Floats, Indices, leaf, read_only


class Dense(NamedTuple):
    """A C-contiguous array whose lines are M's rows, or its columns if `by_columns`."""

    values: Floats
    by_columns: bool


def prepare(matrix: Dense, x: Floats, support: Indices, packed: Floats) -> int:
    count = 0
    for j in range(len(x)):
        support[count] = j
        packed[count] = x[j]
        count += x[j] != 0.0
    return count


def product_cost(matrix: Dense, count: int) -> float:
    n = len(matrix.values)
    if matrix.by_columns:
        return 0.2 * n * count
    return 0.25 * n * n if 6 * count > n else 1.5 * n * count


@leaf
def _add_columns(
    columns: Floats, support: Indices, packed: Floats, count: int, lo: int, out: Floats, size: Floats | None
) -> None:
    hi = lo + len(out)
    for i in range(len(out)):
        out[i] = 0.0
        if size is not None:
            size[i] = 0.0
    # Four columns to a pass over `out`; the last pass repeats a column with weight zero.
    for k in range(0, count, 4):
        a, xa = columns[support[k]][lo:hi], packed[k]
        b, xb = (columns[support[k + 1]][lo:hi], packed[k + 1]) if k + 1 < count else (a, 0.0)
        c, xc = (columns[support[k + 2]][lo:hi], packed[k + 2]) if k + 2 < count else (a, 0.0)
        d, xd = (columns[support[k + 3]][lo:hi], packed[k + 3]) if k + 3 < count else (a, 0.0)
        for i in range(len(out)):
            ta, tb, tc, td = a[i] * xa, b[i] * xb, c[i] * xc, d[i] * xd
            out[i] += ta + tb + tc + td
            if size is not None:
                size[i] += abs(ta) + abs(tb) + abs(tc) + abs(td)


def product_rows(
    matrix: Dense,
    x: Floats,
    support: Indices,
    packed: Floats,
    count: int,
    lo: int,
    out: Floats,
    size: Floats | None,
) -> None:
    if matrix.by_columns:
        _add_columns(matrix.values, support, packed, count, lo, out, size)
        return
    for i in range(len(out)):
        row = matrix.values[lo + i]
        total = magnitude = 0.0
        if 6 * count > len(x):  # most cache lines are needed anyway
            for j in range(len(x)):
                term = row[j] * x[j]
                total += term
                magnitude += abs(term)
        else:
            for k in range(count):
                term = row[support[k]] * packed[k]
                total += term
                magnitude += abs(term)
        out[i] = total
        if size is not None:
            size[i] = magnitude


def restrict(matrix: Dense, members: Indices) -> Dense:
    k = len(members)
    columns = np.empty((k, k))
    for a in range(k):
        line = matrix.values[members[a]]
        if matrix.by_columns:
            for b in range(k):
                columns[a, b] = line[members[b]]
        else:
            for b in range(k):
                columns[b, a] = line[members[b]]
    return Dense(read_only(columns), k >= 0)  # a literal True would be a type of its own


def mirror(matrix: Dense, block: Dense) -> tuple[Dense, bool]:
    k = len(block.values)
    worthwhile = not matrix.by_columns and k >= 8 and len(matrix.values) >= 512
    if worthwhile:
        for a in range(k - 1):
            worthwhile &= block.values[a, a + 1] == block.values[a + 1, a]
    return Dense(matrix.values, matrix.by_columns or worthwhile), worthwhile
