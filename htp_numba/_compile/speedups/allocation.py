"""`np.empty` and `np.zeros` as LLVM code. Numba compiles several functions for each shape and dtype."""

from functools import reduce
from typing import Any

import numpy as np
from numba import TypingError, types
from numba.core import cgutils
from numba.extending import intrinsic

_ALIGNMENT_BYTES = 32  # as in Numba's own arrays


def _allocator(is_zeroed: bool) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind, given = signature.return_type, signature.args[0]
        if isinstance(given, types.BaseTuple):
            lengths = list(zip(cgutils.unpack_tuple(builder, values[0]), given, strict=True))
        else:
            lengths = [(values[0], given)]
        shape = [context.cast(builder, length, own, types.intp) for length, own in lengths]
        entry = context.get_data_type(kind.dtype)
        steps = [context.get_constant(types.intp, context.get_abi_sizeof(entry))]
        for length in reversed(shape):
            steps.insert(0, builder.mul(steps[0], length))
        buffer = context.nrt.meminfo_alloc_aligned(builder, steps[0], _ALIGNMENT_BYTES)
        data = context.nrt.meminfo_data(builder, buffer)
        if is_zeroed:
            cgutils.memset(builder, data, steps[0], 0)
        parent, first = context.get_constant_null(types.pyobject), builder.bitcast(data, entry.as_pointer())
        axes = cgutils.pack_array(builder, shape), cgutils.pack_array(builder, steps[1:])
        fields = buffer, parent, reduce(builder.mul, shape), steps[-1], first
        return cgutils.pack_struct(builder, [*fields, *axes])

    @intrinsic
    def allocate(_context: Any, shape: Any, dtype: Any = None) -> Any:
        lengths = list(shape) if isinstance(shape, types.BaseTuple) else [shape]
        entry = types.float64 if dtype is None else getattr(dtype, "dtype", None)
        if entry is None or not all(isinstance(length, types.Integer) for length in lengths):
            raise TypingError("a shape must consist of integers, and a dtype must be one of NumPy's")
        return types.Array(entry, len(lengths), "C")(shape, types.none if dtype is None else dtype), generate

    return allocate


ALLOCATORS = {np.empty: _allocator(False), np.zeros: _allocator(True)}
