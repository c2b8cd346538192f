"""Calls from compiled code to a function that is compiled and cached on its own.

Numba would compile the callee first, copy it into each caller and optimise it again, which for the whole
chain takes minutes. Here each caller keeps the callee's address in a variable that starts as null. A null
address is asked of `_resolve`, which runs in Python and compiles or loads the callee. So the machine code
names one symbol only, and that is known from the moment this module is imported.
"""

import ctypes
import pickle
import threading
from collections.abc import Iterator
from importlib import import_module
from typing import Any, get_args, get_type_hints

import numba
from llvmlite import binding, ir
from numba import types
from numba.extending import intrinsic

from .builds import HELPER_OPTIONS, build_for_address
from .clock import off_the_clock
from .codes import Code
from .gate import USES_PRIVATE_PARTS

if USES_PRIVATE_PARTS:
    from . import speedups

_SYMBOL = "htp_numba_resolve"  # users' caches name it, so it must keep its name and arguments
# Users' caches also name the modules of the links that they call. These have moved since a release.
_MOVED_MODULES = {"htp_numba._api.contact": "htp_numba._contact.call"}
_FAILURE = "htp_numba ran out of memory, or was interrupted while it was compiling"
_BYTE, _LENGTH = ir.IntType(8), ir.IntType(64)

_builds: dict[tuple[Any, ...], Any] = {}
_mentioned: dict[tuple[Any, ...], Any] = {}  # the result type of each link that code compiled here can call
_callers: list[Any] = []  # Numba's type for a function does not keep it alive
_lock = threading.RLock()
_failure = threading.local()


class LinkError(RuntimeError):
    """A C function cannot pass an exception on, so its caller raises this one."""


def cause_of_link_error() -> BaseException:
    """What kept this thread from compiling a link. Compiled code itself can only run out of memory."""
    return _failure.__dict__.pop("error", MemoryError())


def _result_of(function: Any) -> tuple[Any, Any]:
    """Return Numba's type for the annotated result, and a value of that type."""
    value = _example_of(get_type_hints(function)["return"])
    # Users' caches hold the type of a tuple in this form, which `typeof` gives only for mixed entries.
    kind = types.Tuple(list(map(numba.typeof, value))) if type(value) is tuple else numba.typeof(value)
    return kind, value


def _example_of(hint: Any) -> Any:
    if parts := get_args(hint):
        return tuple(map(_example_of, parts))
    if hasattr(hint, "_fields"):
        return hint(*map(_example_of, get_type_hints(hint).values()))
    return 0 if issubclass(hint, Code) else hint()


def _address(module: str, name: str, arguments: Any, result: Any) -> int:
    module = _MOVED_MODULES.get(module, module)
    key = module, name, arguments, result
    if key not in _builds:
        link = getattr(import_module(module), name)
        kind, no_result = _result_of(link.py_func)
        if kind != result:
            raise RuntimeError("a cached function was made for another htp_numba; delete its .nbi and .nbc")
        _builds[key] = build_for_address(link, types.Tuple([types.boolean, result])(arguments), no_result)
    return int(_builds[key].address)


def mentioned_links() -> Iterator[tuple[str, str, Any, bool]]:
    """List the links that code compiled here can call: module, name, arguments, and whether it is built."""
    for (module, name, arguments), result in _mentioned.items():
        yield module, name, arguments, (module, name, arguments, result) in _builds


def build_link(module: str, name: str, arguments: Any) -> None:
    """Compile a link's C function before any caller asks for its address."""
    with off_the_clock(), _lock:
        _address(module, name, arguments, _result_of(getattr(import_module(module), name).py_func)[0])


@ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_int64, ctypes.POINTER(ctypes.c_void_p))
def _resolve(key: int, length: int, address: Any) -> None:
    try:
        with off_the_clock(), _lock:
            address[0] = _address(*pickle.loads(ctypes.string_at(key, length)))
    except BaseException as error:  # ctypes would print it and go on
        _failure.error, address[0] = error, None


binding.add_symbol(_SYMBOL, ctypes.cast(_resolve, ctypes.c_void_p).value)


def _private_global(module: Any, value: Any) -> Any:
    variable = ir.GlobalVariable(module, value.type, module.get_unique_name("htp_numba_link"))
    variable.initializer, variable.linkage = value, "internal"
    return variable


def _emit_call(builder: Any, key: bytes, argument: Any, outcome: Any) -> Any:
    """Call the link that `key` names. The result is all zeros if it has no address."""
    module, pointer = builder.module, _BYTE.as_pointer()
    slot = _private_global(module, pointer(None))
    with builder.if_then(builder.icmp_unsigned("==", builder.load(slot), pointer(None)), likely=False):
        text = _private_global(module, ir.ArrayType(_BYTE, len(key))(bytearray(key)))
        resolver = ir.FunctionType(ir.VoidType(), [pointer, _LENGTH, slot.type])
        resolve = module.globals.get(_SYMBOL) or ir.Function(module, resolver, _SYMBOL)
        builder.call(resolve, [builder.bitcast(text, pointer), _LENGTH(len(key)), slot])
    address, before = builder.load(slot), builder.block
    with builder.if_then(builder.icmp_unsigned("!=", address, pointer(None)), likely=True):
        callee = builder.bitcast(address, ir.FunctionType(outcome, [argument.type]).as_pointer())
        value, inside = builder.call(callee, [argument]), builder.block
    merged = builder.phi(outcome)
    merged.add_incoming(outcome(None), before)
    merged.add_incoming(value, inside)
    return merged


def call_by_address(function: Any) -> Any:
    """Return Numba's type for what compiled code calls in the place of a link."""
    result = _result_of(function)[0]
    outcome = types.Tuple([types.boolean, result])

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        key = function.__module__, function.__name__, types.Tuple(signature.args[0].types), result
        _mentioned[key[:3]] = result
        return _emit_call(builder, pickle.dumps(key), values[0], context.get_value_type(outcome))

    if USES_PRIVATE_PARTS:
        return speedups.checked_call(emit, result, LinkError, _FAILURE)

    @intrinsic
    def call(_context: Any, arguments: Any) -> Any:  # pragma: no cover
        return outcome(types.Tuple([types.unliteral(kind) for kind in arguments])), emit

    def caller(*arguments: Any) -> Any:  # pragma: no cover
        succeeded, value = call(arguments)
        if not succeeded:
            raise LinkError(_FAILURE)
        return value

    # Users' older caches define `call_<name>` with another layout of arguments, so this name must differ.
    caller.__qualname__ = f"link_{function.__name__}"
    _callers.append(numba.njit(**HELPER_OPTIONS)(caller))
    return numba.typeof(_callers[-1])
