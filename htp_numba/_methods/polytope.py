"""The vertices of a best-reply polytope {x >= 0: C x <= 1}, by a search over its bases.

A second, generic right side breaks ties, so that a degenerate vertex has only a few of its bases visited.
The same code runs compiled on floats, and as Python on fractions.
"""

from fractions import Fraction
from typing import Any

import numpy as np

from .._compile import Floats, Indices, helper, intp, kernel
from .._core.budget import SLICE_COST, Budget
from .._core.memory import require_memory

ZERO = 1e-11  # A smaller float is zero, beside payoffs from 1 to 2.
_FIRST_ROOM_BASES = 512
_COMPILED_ROOM_BASES = 16
_ROOM_GROWTH_FACTOR = 8  # A search that runs out of room starts again.
_LARGEST_ROOM = 60_000  # With this much room it gives up, and returns no vertex at all.
_FRACTION_SLOWDOWN = 5000  # beside floats
_GENERIC = np.random.default_rng(0).integers(2**60, 2**61, 4096)


@helper
def _is_new(table: Indices, key: int) -> bool:
    """Put the key into a hash table, whose length is a power of 2, and say whether it was missing."""
    place = key & (len(table) - 1)
    while table[place] != 0 and table[place] != key:
        place = (place + 1) & (len(table) - 1)
    is_new, table[place] = table[place] == 0, key
    return bool(is_new)


@helper
def _pivot_to(first: Any, basis: Indices, tableau: Any, labels: Indices) -> None:
    """Write the tableau of this basis, by pivoting from the first one.

    `labels` lists the nonbasic variables by column and then the basic ones by row; slacks come after x.
    """
    rows, columns = first.shape[0], first.shape[1] - 2
    for i in range(rows):
        for j in range(columns + 2):
            tableau[i, j] = first[i, j]
    for k in range(len(labels)):
        labels[k] = k
    for j in range(columns):
        if not basis[j]:
            continue
        row = -1
        for i in range(rows):
            if not basis[labels[columns + i]] and (row < 0 or abs(tableau[i, j]) > abs(tableau[row, j])):
                row = i
        if row < 0:
            continue
        source = tableau[row]
        inverse, source[j] = 1 / source[j], 1
        for k in range(len(source)):
            source[k] *= inverse
        for i in range(rows):
            target = tableau[i]
            if i != row:
                factor, target[j] = target[j], 0
                for k in range(len(source)):
                    target[k] -= factor * source[k]
        labels[j], labels[columns + row] = labels[columns + row], labels[j]


@helper
def _leaving(tableau: Any, j: int, zero: Any) -> int:
    row, step, tie, sides = -1, zero, zero, tableau.shape[1] - 2
    for i in range(len(tableau)):
        entry = tableau[i, j]
        left = tableau[i, sides] - step * entry
        if entry > zero and (
            row < 0 or left < -zero or (left <= zero and tableau[i, sides + 1] < tie * entry)
        ):
            row, step, tie = i, tableau[i, sides] / entry, tableau[i, sides + 1] / entry
    return row


@kernel
def _search(
    first: Any,
    codes: Indices,
    bases: Any,
    keys: Indices,
    values: Any,
    done: int,
    count: int,
    last: int,
    zero: Any,
) -> tuple[int, int]:
    """Find the values and the neighbours of the bases from `done` on. Return the new `done` and `count`."""
    columns, tableau = first.shape[1] - 2, first.copy()
    labels, table = np.empty(len(codes), np.intp), np.zeros(2 * len(keys), np.int64)
    for k in range(count):
        _is_new(table, keys[k])
    while done < min(count, last) and count + columns <= len(keys):
        _pivot_to(first, bases[done], tableau, labels)
        for i in range(len(tableau)):
            values[done, labels[columns + i]] = tableau[i, -2]
        for j in range(columns):
            entering, leaving = labels[j], labels[columns + _leaving(tableau, j, zero)]
            keys[count] = keys[done] ^ codes[entering] ^ codes[leaving]
            if _is_new(table, keys[count]):
                for k in range(len(codes)):
                    bases[count, k] = (bases[done, k] and k != leaving) or k == entering
                count += 1
        done += 1
    return done, count


@helper
def all_vertices(first: Floats, codes: Indices) -> Floats:
    """Do what `vertices` does in compiled code, for a small C that is followed by two spare columns."""
    rows, columns, room = len(first), first.shape[1] - 2, _COMPILED_ROOM_BASES
    for i in range(rows):
        first[i, columns], first[i, columns + 1] = 1.0, codes[i] / 2**60
    while True:
        bases, keys = np.zeros((room, rows + columns), np.bool_), np.empty(room, np.int64)
        values, keys[0] = np.zeros((room, rows + columns)), 2**62
        for i in range(rows):
            bases[0, columns + i] = True
        done, count = _search(
            first, codes[: rows + columns], bases, keys, values, intp(0), intp(1), room, ZERO
        )
        if done == count or room >= _LARGEST_ROOM:
            return values[1:count] if done == count else values[:0]
        room *= _ROOM_GROWTH_FACTOR


def generic_codes(count: int) -> Indices:
    """Give each variable a random number, for the hash of a basis and for the second right side."""
    return (
        _GENERIC[:count] if count <= len(_GENERIC) else np.random.default_rng(0).integers(2**60, 2**61, count)
    )


def vertices(C: Any, budget: Budget) -> Any:
    """A row of x and the slacks for each basis. C is positive, and holds floats or fractions."""
    (rows, columns), is_exact = C.shape, C.dtype == object
    codes = generic_codes(rows + columns)
    first = np.ones((rows, columns + 2), C.dtype)
    first[:, :columns] = C
    first[:, -1] = [Fraction(int(code)) for code in codes[:rows]] if is_exact else codes[:rows] / 2**60
    bases, keys = np.zeros((1, len(codes)), bool), np.full(1, 2**62)
    values = np.zeros((1, len(codes)), C.dtype)
    bases[0, columns:], done, count = True, 0, 1
    search, zero = (_search.py_func, 0) if is_exact else (_search, ZERO)
    steps = 1 + int(SLICE_COST / (C.size * min(C.shape) * (_FRACTION_SLOWDOWN if is_exact else 1)))
    while done < count:
        budget.check_time()
        if count + columns > len(keys):
            room = max(_FIRST_ROOM_BASES, 2 << (count + columns).bit_length())
            require_memory(32.0 * room * len(codes), f"a list of {count} vertices")
            bases, keys, values = (
                np.concatenate([a, np.zeros((room - len(a), *a.shape[1:]), a.dtype)])
                for a in (bases, keys, values)
            )
        done, count = search(first, codes, bases, keys, values, done, count, done + steps, zero)
    return values[1:count]
