"""Matrix primitives for diag(d) + U V'; `storage` says what each must do."""

from typing import NamedTuple

import numpy as np

from .dense import Dense
from .jit import Floats, Indices, read_only


class Factored(NamedTuple):
    left: Floats
    right: Floats
    shift: Floats


def packed_length(matrix: Factored, n: int) -> int:
    return 2 * matrix.left.shape[1]


def prepare(matrix: Factored, x: Floats, support: Indices, packed: Floats) -> int:
    """Pack V'x, followed by |V|'|x|."""
    rank = matrix.right.shape[1]
    for r in range(2 * rank):
        packed[r] = 0.0
    signed, absolute = packed[:rank], packed[rank:]
    count = 0
    for j in range(len(x)):
        if x[j] != 0.0:
            count += 1
            for r in range(rank):
                term = matrix.right[j, r] * x[j]
                signed[r] += term
                absolute[r] += abs(term)
    return count


def product_cost(matrix: Factored, count: int) -> float:
    return (len(matrix.left) + count) * (2.0 + 0.5 * matrix.left.shape[1])


def product_rows(
    matrix: Factored,
    x: Floats,
    support: Indices,
    packed: Floats,
    count: int,
    lo: int,
    out: Floats,
    size: Floats | None,
) -> None:
    rank = matrix.left.shape[1]
    signed, absolute = packed[:rank], packed[rank:]
    for i in range(len(out)):
        row = matrix.left[lo + i]
        total = matrix.shift[lo + i] * x[lo + i]
        magnitude = abs(total)
        for r in range(rank):
            total += row[r] * signed[r]
            magnitude += abs(row[r]) * absolute[r]
        out[i] = total
        if size is not None:
            size[i] = magnitude


def restrict(matrix: Factored, members: Indices) -> Dense:
    k = len(members)
    columns = np.empty((k, k))
    for b in range(k):
        right = matrix.right[members[b]]
        for a in range(k):
            left = matrix.left[members[a]]
            total = 0.0
            for r in range(len(left)):
                total += left[r] * right[r]
            columns[b, a] = total
        columns[b, b] += matrix.shift[members[b]]
    return Dense(read_only(columns), k >= 0)
