"""The matrix primitives through which every kernel reads M, chosen by storage type at compile time."""

from typing import Any, TypeAlias

from numba.extending import overload

from . import csr, dense, factored
from .csr import Csr
from .dense import Dense
from .factored import Factored
from .jit import LEAF_OPTIONS, OPTIONS, Floats, Kernel

Storage: TypeAlias = Dense | Csr | Factored


def primitive(versions: dict[type, Kernel], *, allocates: bool = False) -> Kernel:
    """A function that runs the version for the type of its first argument."""

    def call(matrix: Any, *arguments: Any) -> Any:
        return versions[type(matrix)](matrix, *arguments)

    @overload(call, strict=False, jit_options=OPTIONS if allocates else LEAF_OPTIONS)
    def choose(*types: Any) -> Kernel:
        return versions[types[0].instance_class]

    return call


def _same_length(matrix: Storage, n: int) -> int:
    return n


def _not_known(matrix: Storage, diagonal: Floats, x: Floats) -> bool:
    return False


def _no_mirror(matrix: Storage, block: Storage) -> tuple[Storage, bool]:
    return matrix, False


# (matrix, n): the length of the `packed` scratch array. The `support` array has length n.
packed_length = primitive({Dense: _same_length, Csr: _same_length, Factored: factored.packed_length})

# (matrix, x, support, packed) -> count: note x's support in the scratch arrays, once for all rows.
prepare = primitive({Dense: dense.prepare, Csr: csr.prepare, Factored: factored.prepare})

# (matrix, x, support, packed, count, lo, out, size): rows lo, lo + 1, ... of M x into `out`,
# and of |M| |x| into `size` unless that is None.
product_rows = primitive({Dense: dense.product_rows, Csr: csr.product_rows, Factored: factored.product_rows})

# (matrix, count): nominal nanoseconds for one product. Budgets use it, so results never depend on a clock.
product_cost = primitive({Dense: dense.product_cost, Csr: csr.product_cost, Factored: factored.product_cost})

# (matrix, members): the principal block, in the storage that is best to iterate on.
restrict = primitive({Dense: dense.restrict, Csr: csr.restrict, Factored: factored.restrict}, allocates=True)

# (matrix, members): the principal block, dense and by columns.
dense_block = primitive(
    {Dense: dense.restrict, Csr: csr.dense_block, Factored: factored.restrict}, allocates=True
)

# (block, diagonal, x): whether the block on x's support is known to be diagonally dominant, hence regular.
is_dominant = primitive({Dense: _not_known, Csr: csr.is_dominant})

# (matrix, block) -> (stand-in, is transpose): M' if the block looks symmetric and M' is faster to read.
mirror = primitive({Dense: dense.mirror, Csr: _no_mirror, Factored: _no_mirror}, allocates=True)
