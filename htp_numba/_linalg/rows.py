"""The inner loop of pivoting and of small eliminations: one row less a multiple of another.

Rows are so short that the set-up and the tail of a loop that LLVM vectorises would cost more than its
body. So they are padded to whole vectors, and the vector instructions are spelled out. That takes private
parts of Numba, so there is also a plain loop.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, overload

from .._compile import USES_PRIVATE_PARTS, Floats, Kernel, helper

SUBTRACT_NS_PER_ENTRY = 0.25
_VECTOR_LANES = 8
_CANCELLED = 1e-11  # A difference this small beside its terms is zero.


@helper
def padded(length: int) -> int:
    """The length that `subtract` needs. The extra entries should be zeros."""
    return (length + _VECTOR_LANES - 1) // _VECTOR_LANES * _VECTOR_LANES


@helper
def vector_start(index: int) -> int:
    """Where a part of a row must begin if it is to hold this entry, and `subtract` is to take it."""
    return index // _VECTOR_LANES * _VECTOR_LANES


def subtract(line: Floats, factor: float, other: Floats) -> None:
    """Exact zeros keep sparse problems sparse, and rounding out of the ratio test."""
    values = line - factor * other
    line[:] = np.where(np.abs(values) > _CANCELLED * np.abs(line), values, 0.0)


@overload(subtract, strict=False)
def _compile_subtract(line: Any, factor: Any, other: Any) -> Kernel:  # pragma: no cover
    if USES_PRIVATE_PARTS:
        return lambda line, factor, other: _subtract_vectors(line, factor, other)

    def subtract_entries(line: Any, factor: Any, other: Any) -> None:
        for i in range(len(line)):
            value = line[i] - factor * other[i]
            line[i] = value if abs(value) > _CANCELLED * abs(line[i]) else 0.0

    return subtract_entries


@intrinsic
def _subtract_vectors(_context: Any, line: Any, factor: Any, other: Any) -> Any:  # pragma: no cover
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        from numba.core import cgutils

        target, source = (
            context.make_array(signature.args[k])(context, builder, arguments[k]) for k in (0, 2)
        )
        vector = ir.VectorType(ir.DoubleType(), _VECTOR_LANES)
        fabs = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(vector, [vector]), f"llvm.fabs.v{_VECTOR_LANES}f64"
        )
        factors = vector(None)
        for lane in range(_VECTOR_LANES):
            factors = builder.insert_element(factors, arguments[1], cgutils.int32_t(lane))
        with cgutils.for_range(
            builder, builder.udiv(target.nitems, target.nitems.type(_VECTOR_LANES))
        ) as loop:
            here, there = (
                builder.gep(builder.bitcast(row.data, vector.as_pointer()), [loop.index])
                for row in (target, source)
            )
            old = builder.load(here, align=8)
            new = builder.fsub(old, builder.fmul(factors, builder.load(there, align=8)))
            least = builder.fmul(vector([_CANCELLED] * _VECTOR_LANES), builder.call(fabs, [old]))
            is_kept = builder.fcmp_ordered(">", builder.call(fabs, [new]), least)
            builder.store(builder.select(is_kept, new, vector(None)), here, align=8)

    if line.layout == other.layout == "C":
        return types.none(line, types.float64, other), generate
    return None
