"""Calls from compiled code to a function that is compiled and cached on its own.

Numba would copy the callee into each caller and optimise it again, which for the whole chain takes
half a minute. Here the caller only names a symbol, and remembers how to define it when it is loaded.
"""

import zlib
from functools import partial
from importlib import import_module
from typing import Any

from llvmlite import binding
from numba.core import cgutils, types
from numba.core.imputils import lower_builtin
from numba.core.typing.templates import AbstractTemplate


def call_by_symbol(dispatcher: Any, stand_in: Any) -> None:
    """Make compiled code call `dispatcher` where its source names `stand_in`."""
    function = dispatcher.py_func

    class Template(AbstractTemplate):
        key = stand_in

        def generic(self, arguments: Any, keywords: Any) -> Any:
            return _compiled(dispatcher, tuple(map(types.unliteral, arguments))).signature

    @lower_builtin(stand_in, types.VarArg(types.Any))
    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        reloads = getattr(context.active_code_library, "_reload_init", None)
        if reloads is None:  # an older Numba could not define the symbol for a cached caller
            callee = _compiled(dispatcher, signature.args)
            context.add_linking_libs([callee.library])
            return context.call_internal(builder, callee.fndesc, signature, arguments)
        define = partial(
            _define, function.__module__, function.__name__, signature.args, signature.return_type
        )
        reloads.add(define)
        convention, result = context.call_conv, signature.return_type
        symbol = cgutils.get_or_insert_function(
            builder.module, convention.get_function_type(result, signature.args), define()
        )
        status, value = convention.call_function(builder, symbol, result, signature.args, arguments)
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return value

    stand_in.dispatcher, stand_in._numba_type_ = dispatcher, types.Function(Template)


def _compiled(dispatcher: Any, arguments: tuple[Any, ...]) -> Any:
    dispatcher.compile(arguments)
    return dispatcher.overloads[arguments]


def _define(module: str, name: str, arguments: tuple[Any, ...], result: Any) -> str:
    """Callers' caches name this function, so it must keep its name and arguments."""
    callee = _compiled(getattr(import_module(module), name).compiled.dispatcher, arguments)
    if callee.signature.return_type != result:
        raise RuntimeError(
            "a cached function was compiled for another htp_numba; delete its .nbi and .nbc files"
        )
    symbol = f"{module}.{name}.{zlib.crc32(repr(arguments).encode())}"
    binding.add_symbol(symbol, callee.library.get_pointer_to_function(callee.fndesc.llvm_func_name))
    return symbol
