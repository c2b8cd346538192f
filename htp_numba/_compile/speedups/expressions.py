"""Short LLVM code for the commonest expressions: records, entries and views of arrays, ranges and calls.

Values are laid out as Numba lays them out. The functions in `_OPERATIONS` return a value with its type, or
None for a form that they leave to Numba.
"""

from functools import reduce
from typing import Any

import numba
from llvmlite import ir as llvm
from numba import prange, types
from numba.core import cgutils, ir

# The fields of Numba's array.
_BUFFER, _PARENT, _ITEMS, _ITEM_BYTES, _DATA, _SHAPE, _STRIDES = range(7)
_EXCEPTION = 1  # the argument through which a compiled function describes an exception


def _read(lower: Any, variable: ir.Var, kind: Any) -> Any:
    return lower._cast_var(variable, kind)


def _packed(lower: Any, kind: Any, fields: list[Any]) -> Any:
    value = lower.context.get_value_type(kind)(llvm.Undefined)
    for place, field in enumerate(fields):
        value = lower.builder.insert_value(value, field, place)
    return value


def borrowed(lower: Any, source: Any, kind: Any) -> Any:
    """Return the value of an expression that calls no function, without counting a reference to it."""
    if isinstance(source, ir.Var):
        return _read(lower, source, kind)
    if isinstance(source, ir.Arg) and lower.typeof(f"arg.{source.name}") == kind:
        return lower.fnargs[source.index]
    found = _OPERATIONS[source.op](lower, source, kind) if getattr(source, "op", 0) in _OPERATIONS else None
    return found and lower.context.cast(lower.builder, *found, kind)


def _same(lower: Any, source: ir.Expr, _kind: Any) -> Any:
    own = lower.typeof(source.value.name)
    if source.op == "cast" or isinstance(own, types.BaseTuple):
        return lower.loadvar(source.value.name), own
    return None


def _tuple(lower: Any, source: ir.Expr, kind: Any) -> Any:
    items = source.items if source.op == "build_tuple" else source.args
    return _packed(lower, kind, [_read(lower, *pair) for pair in zip(items, kind, strict=True)]), kind


def _field(lower: Any, variable: ir.Var, place: Any, kind: Any) -> Any:
    return lower.builder.extract_value(lower.loadvar(variable.name), place), kind


def _attribute(lower: Any, source: ir.Expr, _kind: Any) -> Any:
    owner = lower.typeof(source.value.name)
    if isinstance(owner, types.BaseNamedTuple) and source.attr in owner.fields:
        place = owner.fields.index(source.attr)
        return _field(lower, source.value, place, owner[place])
    if isinstance(owner, types.Array) and source.attr == "shape":
        return _field(lower, source.value, _SHAPE, types.UniTuple(types.intp, owner.ndim))
    return None


def _half_of_pair(lower: Any, source: ir.Expr, _kind: Any) -> Any:
    pair = lower.typeof(source.value.name)
    place, kind = (0, pair.first_type) if source.op == "pair_first" else (1, pair.second_type)
    return _field(lower, source.value, place, kind)


def _simple_call(lower: Any, source: ir.Expr, _kind: Any) -> Any:
    if source.kws or source.vararg or not source.args:
        return None
    function, first = lower.typeof(source.func.name), lower.typeof(source.args[0].name)
    key, result = getattr(function, "typing_key", None), lower.fndesc.calltypes[source].return_type
    if isinstance(function, types.NamedTupleClass) and len(source.args) == len(result):
        return _tuple(lower, source, result)
    if key is len and isinstance(first, types.Array):
        return _field(lower, source.args[0], [_SHAPE, 0], types.intp)
    if key is bool and isinstance(first, types.Boolean):
        return _read(lower, source.args[0], types.boolean), types.boolean
    if key in (range, prange) and len(source.args) <= 2:
        ends = [_read(lower, end, result.dtype) for end in source.args]
        return _packed(lower, result, [ends[0].type(0), *ends, ends[0].type(1)][-3:]), result
    return None


def _start_range(lower: Any, source: ir.Expr, kind: Any) -> Any:
    """Begin a loop whose step is 1. The iterator notes the next value, and how many are left."""
    made = lower.func_ir._definitions[source.value.name]
    is_call = len(made) == 1 and getattr(made[0], "op", None) == "call" and not made[0].vararg
    function = lower.typeof(made[0].func.name) if is_call else None
    if getattr(function, "typing_key", None) not in (range, prange) or len(made[0].args) > 2:
        return None
    start, stop, step = cgutils.unpack_tuple(lower.builder, lower.loadvar(source.value.name), 3)
    value = cgutils.alloca_once_value(lower.builder, start)
    left = cgutils.alloca_once_value(lower.builder, lower.builder.sub(stop, start))
    return _packed(lower, kind, [value, stop, step, left]), kind


def _advance_range(lower: Any, source: ir.Expr, kind: Any) -> Any:
    if not isinstance(lower.typeof(source.value.name), types.RangeIteratorType):
        return None
    builder = lower.builder
    next_value, _, step, next_left = cgutils.unpack_tuple(builder, lower.loadvar(source.value.name), 4)
    value, left = builder.load(next_value), builder.load(next_left)
    builder.store(builder.add(value, step), next_value)
    builder.store(builder.sub(left, left.type(1), flags=["nsw"]), next_left)
    return _packed(lower, kind, [value, builder.icmp_signed(">", left, left.type(0))]), kind


def _indices(lower: Any, array: Any, index: ir.Var | None) -> list[tuple[Any, Any]] | None:
    """List the values and types of an index into a C array: integers, and perhaps a slice at the end."""
    is_plain = isinstance(array, types.Array) and array.layout == "C" and array.aligned
    if index is None or not is_plain or lower.context.enable_boundscheck or numba.config.BOUNDSCHECK:
        return None
    kind = lower.typeof(index.name)
    kinds = list(kind) if isinstance(kind, types.BaseTuple) else [kind]
    integers = kinds[:-1] if kinds[-1:] == [types.slice2_type] else kinds
    if not (kinds and all(isinstance(each, types.Integer) for each in integers)):
        return None
    value = lower.loadvar(index.name)
    values = cgutils.unpack_tuple(lower.builder, value, len(kinds)) if kinds != [kind] else [value]
    return list(zip(values, kinds, strict=True))


def _from_the_end(builder: Any, index: Any, length: Any) -> Any:
    return builder.select(builder.icmp_signed("<", index, index.type(0)), builder.add(index, length), index)


def _slice_end(builder: Any, end: Any, length: Any) -> Any:
    end = _from_the_end(builder, end, length)
    end = builder.select(builder.icmp_signed("<", end, end.type(0)), end.type(0), end)
    return builder.select(builder.icmp_signed("<", end, length), end, length)


def _locate(lower: Any, array: Any, indices: list[tuple[Any, Any]]) -> tuple[Any, list[Any]]:
    """Return the address of the first entry that the indices select, and the shape of all of them."""
    builder, terms, shape = lower.builder, [], []
    lengths = cgutils.unpack_tuple(builder, builder.extract_value(array, _SHAPE))
    for axis, (value, kind) in enumerate(indices):
        if kind == types.slice2_type:
            first = _slice_end(builder, builder.extract_value(value, 0), lengths[axis])
            last = _slice_end(builder, builder.extract_value(value, 1), lengths[axis])
            is_empty = builder.icmp_signed(">", first, last)
            shape = [builder.select(is_empty, last.type(0), builder.sub(last, first))]
        else:
            first = lower.context.cast(builder, value, kind, types.intp if kind.signed else types.uintp)
            first = _from_the_end(builder, first, lengths[axis]) if kind.signed else first
        later = lengths[axis + 1 :]
        terms.append(builder.mul(first, reduce(builder.mul, later)) if later else first)
    address = builder.gep(builder.extract_value(array, _DATA), [reduce(builder.add, terms)])
    return address, shape + lengths[len(indices) :]


def _item(lower: Any, source: ir.Expr, _kind: Any) -> Any:
    owner, is_static = lower.typeof(source.value.name), source.op == "static_getitem"
    if isinstance(owner, types.BaseTuple) and is_static and isinstance(source.index, int):
        return _field(lower, source.value, source.index % len(owner), owner[source.index])
    if (indices := _indices(lower, owner, source.index_var if is_static else source.index)) is None:
        return None
    builder, array = lower.builder, lower.loadvar(source.value.name)
    address, shape = _locate(lower, array, indices)
    if not shape:
        return lower.context.unpack_value(builder, owner.dtype, address), owner.dtype
    strides = [builder.extract_value(array, [_STRIDES, axis]) for axis in range(owner.ndim)[-len(shape) :]]
    buffer, parent, item_bytes = (builder.extract_value(array, k) for k in (_BUFFER, _PARENT, _ITEM_BYTES))
    fields = buffer, parent, reduce(builder.mul, shape), item_bytes, address
    view = lower.fndesc.calltypes[source].return_type
    axes = cgutils.pack_array(builder, shape), cgutils.pack_array(builder, strides)
    return _packed(lower, view, [*fields, *axes]), view


def store_entry(lower: Any, statement: Any) -> bool:
    """Lower an assignment to one entry of an array, and say whether the statement was that."""
    if not isinstance(statement, ir.SetItem | ir.StaticSetItem):
        return False
    owner = lower.typeof(statement.target.name)
    index = statement.index if isinstance(statement, ir.SetItem) else statement.index_var
    indices = _indices(lower, owner, index)
    if indices is None or len(indices) < owner.ndim or indices[-1][1] == types.slice2_type:
        return False
    address, _ = _locate(lower, lower.loadvar(statement.target.name), indices)
    lower.context.pack_value(lower.builder, owner.dtype, _read(lower, statement.value, owner.dtype), address)
    return True


def call_helper(lower: Any, source: Any, kind: Any) -> Any:
    """Call a compiled function, and pass on its exception. The result is a new reference."""
    function = lower.typeof(source.func.name) if getattr(source, "op", None) == "call" else None
    if not isinstance(function, types.Dispatcher) or hasattr(lower.builder, "_in_try_block"):
        return None
    signature, context, builder = lower.fndesc.calltypes[source], lower.context, lower.builder
    callee = function.dispatcher.overloads.get(signature.args)
    if callee is None or isinstance(signature.return_type, types.Optional):
        return None
    values = lower.fold_call_args(function, signature, source.args, source.vararg, source.kws)
    arguments = context.get_arg_packer(callee.fndesc.argtypes).as_arguments(builder, values)
    target = context.declare_function(builder.module, callee.fndesc)
    context.add_linking_libs([callee.library])
    with builder.goto_entry_block():
        result = builder.alloca(target.args[0].type.pointee)
    status = builder.call(target, [result, builder.function.args[_EXCEPTION], *arguments])
    with builder.if_then(builder.icmp_signed("!=", status, status.type(0)), likely=False):
        builder.ret(status)
    value = context.get_returned_value(builder, signature.return_type, builder.load(result))
    return context.cast(builder, value, signature.return_type, kind)


_OPERATIONS = {
    "cast": _same,
    "exhaust_iter": _same,
    "build_tuple": _tuple,
    "getattr": _attribute,
    "pair_first": _half_of_pair,
    "pair_second": _half_of_pair,
    "call": _simple_call,
    "getiter": _start_range,
    "iternext": _advance_range,
    "getitem": _item,
    "static_getitem": _item,
}
