"""Equations A dr + B W dr = b, where A and B have one block for each contact.

This is `ldu` with blocks in place of numbers, and it shares that module's order and pattern. A contact whose
B is zero is left out, so its entry of dr must be zero.
"""

from typing import NamedTuple

import numpy as np

from .._compile import Flags, Floats, Indices, helper, intp, kernel, link, read_only
from .._linalg import ldu
from .._matrix.csr import Csr
from .blocks import Contacts


class Elimination(NamedTuple):
    pattern: ldu.Factors  # its values are the numbers of W's blocks
    lower: Floats
    upper: Floats
    inverses: Floats
    is_in: Flags  # in the order of elimination


@helper
def graph_of(contacts: Contacts) -> Csr:
    numbers = np.empty(len(contacts.columns))
    for p in range(len(numbers)):
        numbers[p] = p
    return Csr(
        read_only(numbers),
        read_only(contacts.columns.view(np.uint32)),
        read_only(contacts.starts.view(np.uint32)),
    )


@helper
def new_elimination(graph: Csr, order: Indices) -> Elimination:
    pattern = ldu.analyse(graph, order, False)
    size, count = len(pattern.lower), len(order)
    return Elimination(
        pattern,
        np.empty((size, 3, 3)),
        np.empty((size, 3, 3)),
        np.empty((count, 3, 3)),
        np.empty(count, np.bool_),
    )


@helper
def _add_product(sign: float, A: Floats, i: int, B: Floats, j: int, out: Floats, k: int) -> None:
    b00, b01, b02, b10, b11, b12 = B[j, 0, 0], B[j, 0, 1], B[j, 0, 2], B[j, 1, 0], B[j, 1, 1], B[j, 1, 2]
    b20, b21, b22 = B[j, 2, 0], B[j, 2, 1], B[j, 2, 2]
    for a in range(3):
        a0, a1, a2 = sign * A[i, a, 0], sign * A[i, a, 1], sign * A[i, a, 2]
        out[k, a, 0] += a0 * b00 + a1 * b10 + a2 * b20
        out[k, a, 1] += a0 * b01 + a1 * b11 + a2 * b21
        out[k, a, 2] += a0 * b02 + a1 * b12 + a2 * b22


@helper
def _move_block(source: Floats, i: int, target: Floats, k: int) -> None:
    """Copy a 3 by 3 block, and leave zeros in its place."""
    for a in range(3):
        for b in range(3):
            target[k, a, b], source[i, a, b] = source[i, a, b], 0.0


@helper
def _invert(A: Floats, i: int, out: Floats, k: int) -> None:
    for a in range(3):
        for b in range(3):
            a1, a2, b1, b2 = (a + 1) % 3, (a + 2) % 3, (b + 1) % 3, (b + 2) % 3
            out[k, b, a] = A[i, a1, b1] * A[i, a2, b2] - A[i, a1, b2] * A[i, a2, b1]
    inverse = 1 / (A[i, 0, 0] * out[k, 0, 0] + A[i, 0, 1] * out[k, 1, 0] + A[i, 0, 2] * out[k, 2, 0])
    for a in range(3):
        for b in range(3):
            out[k, a, b] *= inverse


@kernel
def _eliminate(
    contacts: Contacts, system: Elimination, A: Floats, B: Floats, column: Floats, row: Floats
) -> int:
    """L has a unit diagonal, and U holds the pivots. `column` and `row` are zero. Count the products."""
    (pattern, lower, upper, inverses, is_in), blocks, products = system, contacts.blocks, 0
    order, given, rows, (starts, indices, _) = pattern.order, pattern.given, pattern.rows, pattern.columns
    for k in range(len(order)):
        c = order[k]
        is_in[k] = B[c, 0, 0] != 0.0
        if not is_in[k]:
            continue
        _add_product(1.0, B, c, blocks, intp(contacts.starts[c]), A, c)
        for p in range(given.starts[k], given.starts[k + 1]):
            j, block = intp(given.indices[p]), intp(pattern.values[p])
            if is_in[j] and given.places[p]:
                _add_product(1.0, B, order[j], blocks, block, column, j)
            elif is_in[j]:
                _add_product(1.0, B, c, blocks, block, row, j)
        for entry in range(rows.starts[k], rows.starts[k + 1]):
            j, place = intp(rows.indices[entry]), intp(rows.places[entry])
            if not is_in[j]:
                continue
            _move_block(column, j, upper, place)
            _move_block(column, j, lower, place)
            _add_product(1.0, row, j, inverses, j, lower, place)
            _move_block(column, j, row, j)
            for p in range(starts[j], place):
                if is_in[indices[p]]:
                    _add_product(-1.0, lower, p, upper, place, column, intp(indices[p]))
                    _add_product(-1.0, lower, place, upper, p, row, intp(indices[p]))
                    products += 2
            _add_product(-1.0, lower, place, upper, place, A, c)
            products += 3
        _invert(A, c, inverses, k)
    return products


@link
def factor(contacts: Contacts, system: Elimination, A: Floats, B: Floats) -> int:
    """A is overwritten. Return the number of products of blocks."""
    return _eliminate(contacts, system, A, B, np.zeros((len(A), 3, 3)), np.zeros((len(A), 3, 3)))


@helper
def _product(A: Floats, p: int, y: Floats, c: int, a: int) -> float:
    return A[p, a, 0] * y[c, 0] + A[p, a, 1] * y[c, 1] + A[p, a, 2] * y[c, 2]


@kernel
def substitute(system: Elimination, b: Floats) -> None:
    """Overwrite b with the solution, at the contacts that take part."""
    pattern, lower, upper, inverses, is_in = system
    order, (starts, indices, _) = pattern.order, pattern.columns
    for k in range(len(order)):
        if not is_in[k]:
            continue
        for p in range(starts[k], starts[k + 1]):
            if is_in[indices[p]]:
                for a in range(3):
                    b[order[indices[p]], a] -= _product(lower, p, b, order[k], a)
    for k in range(len(order) - 1, -1, -1):
        if not is_in[k]:
            continue
        c = order[k]
        for p in range(starts[k], starts[k + 1]):
            if is_in[indices[p]]:
                for a in range(3):
                    b[c, a] -= _product(upper, p, b, order[indices[p]], a)
        b[c, 0], b[c, 1], b[c, 2] = (
            _product(inverses, k, b, c, 0),
            _product(inverses, k, b, c, 1),
            _product(inverses, k, b, c, 2),
        )
