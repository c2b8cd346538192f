"""How kernels are compiled and cached."""

import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numba import njit
from numba.extending import intrinsic, overload
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.integer[Any]]
Kernel: TypeAlias = Callable[..., Any]

# Numba compiles a callee anew for each literal integer that it is given. `intp(0)` is no literal.
intp: Callable[[Any], int] = np.intp  # type: ignore[assignment]

# These two flags vectorise sums and, unlike fastmath=True, keep NaN checks.
OPTIONS = {"fastmath": {"reassoc", "contract"}, "error_model": "numpy", "no_cfunc_wrapper": True}
# Reference counting costs more than the arithmetic on small problems.
LEAF_OPTIONS = {**OPTIONS, "_nrt": False}

# Below this many nanoseconds of work, starting threads costs more than it saves.
PARALLEL_COST = 30_000.0
# Sums are taken chunk by chunk, so that they do not depend on the number of threads.
CHUNK = 256

_SOURCE_DIGEST = zlib.crc32(
    b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
)


def entry(*, parallel: bool = False) -> Callable[[Any], Kernel]:
    """Compile a function that Python calls: cached on disk, and free of the GIL."""

    def compile_lazily(function: Any) -> Kernel:
        # Numba misses edits to a callee in another file, but it files its cache by this name.
        function.__qualname__ += f"_{_SOURCE_DIGEST:08x}"
        options = {**OPTIONS, "nogil": True, "parallel": parallel}
        try:
            return njit(cache=True, **options)(function)
        except RuntimeError:  # no writable cache folder
            return njit(**options)(function)

    return compile_lazily


def helper(function: Kernel) -> Kernel:
    """Compile a function that only kernels call."""
    return njit(no_cpython_wrapper=True, **OPTIONS)(function)


def spliced(function: Kernel) -> Kernel:
    """Paste a helper into its one caller. Numba optimises a callee again at each level of calls above it."""
    return njit(inline="always", **OPTIONS)(function)


def leaf(function: Kernel) -> Kernel:
    """Compile a helper that cannot allocate."""
    return njit(no_cpython_wrapper=True, **LEAF_OPTIONS)(function)


def read_only(array: NDArray[Any]) -> NDArray[Any]:
    """A read-only view. Matrices are always passed so, to need one compilation instead of two."""
    view = array.view()
    view.setflags(write=False)
    return view


@intrinsic
def _retype_read_only(_context: Any, array: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        context.nrt.incref(builder, signature.return_type, arguments[0])
        return arguments[0]

    return array.copy(readonly=True)(array), generate


@overload(read_only, strict=False)
def _compile_read_only(array: Any) -> Kernel:
    return lambda array: _retype_read_only(array)


@leaf
def share(n: int, part: int, parts: int) -> tuple[int, int]:
    """The range of rows, in whole chunks, that one of `parts` threads takes."""
    chunks = (n + CHUNK - 1) // CHUNK
    end = chunks * (part + 1) // parts * CHUNK
    return chunks * part // parts * CHUNK, end if end < n else n
