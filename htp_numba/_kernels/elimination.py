"""LU factorisation of small unit-diagonal blocks, one row and column at a time.

Pivots stay on the diagonal. Their sizes then do not depend on units, and a changed support
keeps the factors of its unchanged leading part. LAPACK offers neither, and its threads would
spin against Numba's.
"""

from .jit import Floats, leaf

_DEPENDENT_PIVOT = 1e-11


@leaf
def extend_factors(
    columns: Floats, rows: Floats, units: Floats, factors: Floats, inverses: Floats, done: int
) -> None:
    """Factor diag(rows) A diag(units) from index `done` on: factors[0] is L, factors[1] is U'.

    A column that depends on earlier ones gets the inverse pivot 0, which leaves it out.
    """
    for i in range(done, len(columns)):
        lower, upper = factors[0, i], factors[1, i]
        pivot = rows[i] * columns[i, i] * units[i]
        for j in range(i):
            earlier_lower, earlier_upper = factors[0, j], factors[1, j]
            left, above = rows[i] * columns[j, i] * units[j], rows[j] * columns[i, j] * units[i]
            for p in range(j):
                left -= lower[p] * earlier_upper[p]
                above -= earlier_lower[p] * upper[p]
            lower[j], upper[j] = left * inverses[j], above
            pivot -= lower[j] * above
        inverses[i] = 1.0 / pivot if abs(pivot) > _DEPENDENT_PIVOT else 0.0


@leaf
def substitute(factors: Floats, inverses: Floats, b: Floats) -> None:
    """Overwrite b with the solution of L U x = b."""
    for i in range(len(b)):
        lower, value = factors[0, i], b[i]
        for p in range(i):
            value -= lower[p] * b[p]
        b[i] = value
    for i in range(len(b) - 1, -1, -1):
        upper, value = factors[1, i], b[i] * inverses[i]
        b[i] = value
        for p in range(i):
            b[p] -= upper[p] * value
