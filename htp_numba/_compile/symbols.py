"""Calls from compiled code to a function that is compiled and cached on its own.

Numba would compile the callee first, copy it into each caller and optimise it again, which for the
whole chain takes a minute. Here the caller only reads the callee's address from a slot. An empty slot
raises `Unlinked`, upon which Python compiles the callee and calls again.
"""

import ctypes
import zlib
from collections.abc import Callable
from functools import partial
from importlib import import_module
from typing import Any, NamedTuple, get_args, get_type_hints

from llvmlite import binding, ir
from numba.core import cgutils, types
from numba.core.imputils import lower_builtin
from numba.core.typing.templates import AbstractTemplate

from .clock import off_the_clock

_NUMBERS = {bool: types.boolean, int: types.intp, float: types.float64}
_slots: dict[str, ctypes.c_void_p] = {}


class Callee(NamedTuple):
    """One build of a link. A caller's cache holds this, and calls it before the caller is loaded."""

    module: str
    name: str
    arguments: tuple[Any, ...]
    result: Any

    @property
    def symbol(self) -> str:
        return f"{self.module}.{self.name}.{zlib.crc32(repr(self.arguments).encode())}"

    def __call__(self) -> ctypes.c_void_p:
        """Its slot, made known to LLVM."""
        slot = _slots.setdefault(self.symbol, ctypes.c_void_p())
        binding.add_symbol(f"{self.symbol}.slot", ctypes.addressof(slot))
        return slot

    def link(self) -> Any:
        """Compile or load it, and fill its slot."""
        dispatcher = getattr(import_module(self.module), self.name).compiled.dispatcher
        build = compiled_for(dispatcher, self.arguments)
        if build.signature.return_type != self.result:
            raise RuntimeError(
                "a cached function was compiled for another htp_numba; delete its .nbi and .nbc files"
            )
        with off_the_clock():
            self().value = build.library.get_pointer_to_function(build.fndesc.llvm_func_name)
        return build

    def link_all(self) -> None:
        """Also whatever it may call."""
        for needed in self.link().reload_init:
            if isinstance(needed, Callee):
                needed.link_all()


class Unlinked(Exception):
    """Its argument is the `Callee` whose slot was empty."""


def _annotated_result(dispatcher: Any) -> Any:
    """None unless it is a number or a tuple of numbers."""
    hint = get_type_hints(dispatcher.py_func)["return"]
    parts = [_NUMBERS[part] for part in get_args(hint)]
    return types.BaseTuple.from_types(parts) if parts else _NUMBERS.get(hint)


def compiled_for(dispatcher: Any, arguments: tuple[Any, ...]) -> Any:
    result = _annotated_result(dispatcher)
    dispatcher.compile(arguments if result is None else result(*arguments))
    return dispatcher.overloads[arguments]


def linking_as_needed(call: Callable[..., Any], *arguments: Any) -> Any:
    """Call compiled code that may meet empty slots. It must bear being started again."""
    while True:
        try:
            return call(*arguments)
        except Unlinked as missing:
            callee = missing.args[0]
        callee.link()


def call_by_symbol(dispatcher: Any, stand_in: Any, *, ahead: bool) -> None:
    """Make compiled code call `dispatcher` where its source names `stand_in`.

    Where no Python is there to catch `Unlinked`, everything must be linked `ahead`.
    """
    function = dispatcher.py_func

    class Template(AbstractTemplate):
        key = stand_in

        def generic(self, arguments: Any, keywords: Any) -> Any:
            arguments = tuple(map(types.unliteral, arguments))
            if ahead:
                return compiled_for(dispatcher, arguments).signature
            return _annotated_result(dispatcher)(*arguments)

    @lower_builtin(stand_in, types.VarArg(types.Any))
    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        callee = Callee(function.__module__, function.__name__, signature.args, signature.return_type)
        prepare = partial(_define, *callee) if ahead else callee
        prepare()
        context.active_code_library._reload_init.add(prepare)
        return _call_through_slot(context.call_conv, builder, callee, arguments)

    stand_in.dispatcher, stand_in._numba_type_ = dispatcher, types.Function(Template)


def _call_through_slot(convention: Any, builder: Any, callee: Callee, arguments: Any) -> Any:
    name, kind = f"{callee.symbol}.slot", convention.get_function_type(callee.result, callee.arguments)
    slot = builder.module.globals.get(name) or ir.GlobalVariable(builder.module, kind.as_pointer(), name)
    address = builder.load(slot)
    with cgutils.if_unlikely(builder, cgutils.is_null(builder, address)):
        convention.return_user_exc(builder, Unlinked, (callee,))
    status, value = convention.call_function(builder, address, callee.result, callee.arguments, arguments)
    with cgutils.if_unlikely(builder, status.is_error):
        convention.return_status_propagate(builder, status)
    return value


def _define(module: str, name: str, arguments: tuple[Any, ...], result: Any) -> None:
    """Users' caches name this function, so it must keep its name and arguments."""
    callee = Callee(module, name, arguments, result)
    callee.link_all()
    binding.add_symbol(callee.symbol, callee().value)  # for those that call it without the slot
