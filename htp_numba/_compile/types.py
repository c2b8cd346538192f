"""Type names, and conversions that save compilations or microseconds."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numba
import numpy as np
from numba.extending import intrinsic, overload
from numpy.typing import NDArray

from .gate import USES_PRIVATE_PARTS

Floats: TypeAlias = NDArray[np.float64]
Flags: TypeAlias = NDArray[np.bool_]
Indices: TypeAlias = NDArray[np.integer[Any]]
Kernel: TypeAlias = Callable[..., Any]

# Numba compiles a callee anew for each literal that it is given. `intp(0)` and `flag(True)` are no literals.
# A kernel also recognises the type of `intp(member)` far sooner than that of an enum's member.
intp: Callable[[Any], Any] = np.intp
flag: Callable[[Any], bool] = np.bool_  # type: ignore[assignment]

# record(Point, (x, w, scale)) makes a NamedTuple in a third of the usual time, which the smallest calls feel.
record: Callable[[Any, tuple[Any, ...]], Any] = tuple.__new__


def read_only(array: NDArray[Any]) -> NDArray[Any]:
    """A read-only view. Matrices are always passed so, to need one compilation instead of two."""
    view = array.view()
    view.setflags(False)  # type: ignore[call-arg]  # a keyword would take twice as long
    return view


@intrinsic
def _retype_read_only(_context: Any, array: Any) -> Any:  # pragma: no cover
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if context.enable_nrt:
            context.nrt.incref(builder, signature.return_type, arguments[0])
        return arguments[0]

    return array.copy(readonly=True)(array), generate


@overload(read_only, strict=False)
def _compile_read_only(array: Any) -> Kernel:  # pragma: no cover
    if USES_PRIVATE_PARTS:
        return lambda array: _retype_read_only(array)
    kind = array.copy(readonly=True)
    convert = numba.njit(kind(kind))(lambda array: array)
    return lambda array: convert(array)
