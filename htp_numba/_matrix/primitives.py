"""The primitives through which every kernel reads M, chosen by storage type at compile time."""

from typing import Any, TypeAlias

import numpy as np
from numba import prange

from .._compile import PARALLEL_COST, Floats, Indices, helper, intp, parallel_kernel, primitive, share
from . import csr, dense, factored
from .base import Operand
from .csr import Csr, TransposedCsr
from .dense import Dense
from .factored import Factored

Storage: TypeAlias = Dense | Csr | Factored


def _for_each(name: str, for_transposed_csr: Any = None) -> Any:
    versions = {Dense: getattr(dense, name), Csr: getattr(csr, name), Factored: getattr(factored, name)}
    return primitive(name, versions | {TransposedCsr: for_transposed_csr})


def _for_one(name: str, versions: dict[type, Any], default: Any) -> Any:
    return primitive(name, dict.fromkeys((Dense, Csr, Factored), default) | versions)


# (matrix, x, operand) -> count: note x's support in the scratch arrays, once for all rows.
prepare = _for_each("prepare", lambda matrix, x, operand: len(x))

# (matrix, x, operand, count, lo, out, size): rows lo, lo + 1, ... of M x into `out`, and of
# |M| |x| into `size` unless that is None.
product_rows = _for_each("product_rows", csr.add_rows)

# (matrix, count): nominal nanoseconds for one product. Budgets use it, so results never depend on a clock.
product_cost = _for_each("product_cost", csr.product_cost)

# (matrix): M' without a copy, as a storage for the three primitives above.
transposed = _for_each("transposed")

# (matrix, x, support, operand, i, terms) -> count: list the nonzero terms of row i, after `prepare`.
row_terms = _for_each("row_terms")

# (matrix): how many rows and variables `row_terms` knows beyond n; and whether there is a `row_terms` at all.
inner_rows = _for_one("inner_rows", {Factored: factored.inner_rows}, lambda matrix: 0)
has_terms = _for_one("has_terms", {}, lambda matrix: True)

# (matrix, j, out) -> nominal nanoseconds: write column j to `out`.
column = _for_each("column")

# (matrix, rows, units, zeros): rescale once, so that the magnitudes of each row and column sum to about 1.
balance = _for_each("balance")

# (matrix, members): the principal block, in the storage that is best to iterate on.
restrict = _for_each("restrict")

# (matrix, members, columns): write the principal block's columns.
_fill_block = _for_each("fill_block")

# (matrix): whether `restrict` gives sparse blocks, which are cheap even if large.
has_sparse_blocks = _for_one("has_sparse_blocks", {Csr: lambda matrix: True}, lambda matrix: False)

# (matrix, i, x): what other parts of x add to row i. Parts that depend on others are only solved in CSR form.
inflow = _for_one("inflow", {Csr: csr.inflow}, lambda matrix, i, x: 0.0)

# (block, diagonal, x): whether the block on x's support is known to be diagonally dominant, hence regular.
is_dominant = _for_one("is_dominant", {Csr: csr.is_dominant}, lambda matrix, diagonal, x: False)

# (matrix, block) -> (storage, whether it is M'): M' if the block looks symmetric and M' is faster to read.
assuming_symmetry = _for_one(
    "assuming_symmetry", {Dense: dense.assuming_symmetry}, lambda matrix, _: (matrix, False)
)

# (matrix, row_sizes, check_finite) -> bool: see `dense.scan`. Other storages come scanned.
scan = _for_one("scan", {Dense: dense.scan}, lambda matrix, row_sizes, check_finite: True)

# (matrix): how many entries a sparse storage holds, and else a number that is too large to matter.
stored_entries = _for_one("stored_entries", {Csr: lambda matrix: len(matrix.data)}, lambda matrix: 2**62)
_packed_length = _for_one("packed_length", {Factored: factored.packed_length}, lambda matrix, n: n)


@helper
def new_operand(matrix: Storage, n: int) -> Operand:
    return Operand(np.empty(n, np.uint64), np.empty(_packed_length(matrix, n)))


@helper
def dense_block(matrix: Storage, members: Indices) -> Floats:
    """The principal block, as a fresh array of its columns."""
    columns = np.empty((len(members), len(members)))
    _fill_block(matrix, members, columns)
    return columns


@parallel_kernel
def multiply(matrix: Storage, x: Floats, operand: Operand, out: Floats, size: Floats, threads: int) -> None:
    """Write M x to `out` and |M| |x| to `size`."""
    count = prepare(matrix, x, operand)
    if threads > 1 and product_cost(matrix, count) > PARALLEL_COST:
        for part in prange(threads):
            lo, hi = share(len(x), intp(part), threads)
            product_rows(matrix, x, operand, count, lo, out[lo:hi], size[lo:hi])
    else:
        product_rows(matrix, x, operand, count, intp(0), out, size)
