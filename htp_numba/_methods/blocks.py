"""Some columns of M as a sparse matrix, whatever M's storage."""

import numpy as np

from .._compile import Indices, helper, link
from .._core.connections import term_scratch
from .._linalg.lines import Lines, new_lines
from .._matrix.primitives import Storage, row_terms, stored_entries


@link
def _read(matrix: Storage, members: Indices, rows: Lines) -> None:
    n, count = len(rows.starts) - 1, 0
    x, places = np.zeros(n), np.empty(n, np.intp)
    for a in range(len(members)):
        x[members[a]], places[members[a]] = 1.0, a
    _, support, operand, terms = term_scratch(matrix, x)
    for i in range(n):
        for k in range(row_terms(matrix, x, support, operand, i, terms)):
            rows.values[count], rows.places[count], count = (
                terms.values[k],
                places[terms.columns[k]],
                count + 1,
            )
        rows.starts[i + 1] = count


@helper
def columns_by_rows(matrix: Storage, n: int, members: Indices) -> Lines:
    """List the rows of M[:, members]. M must not be stored as factors."""
    rows = new_lines(n, min(stored_entries(matrix), n * len(members)))
    _read(matrix, members, rows)
    return rows
