"""Both ends of a call to a link, written as LLVM code. In the plain way each is a function to compile."""

import pickle
from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target
from numba.extending import intrinsic

from .. import store
from .libraries import EntryLibrary
from .stored import file_name


def checked_call(emit: Any, result: Any, error: type[Exception], message: str) -> Any:
    """Return the type of a function that runs the code of `emit`, and raises the error if that fails."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        outcome = emit(context, builder, signature, values)
        with builder.if_then(builder.not_(builder.extract_value(outcome, 0)), likely=False):
            context.call_conv.return_user_exc(builder, error, (message,))
        return builder.extract_value(outcome, 1)

    @intrinsic
    def call(_context: Any, *arguments: Any) -> Any:
        return result(types.StarArgTuple([types.unliteral(kind) for kind in arguments])), generate

    cpu_target.typing_context.refresh()
    return cpu_target.typing_context.resolve_value_type(call)


class StoredLink:
    """A link's C function. It takes a tuple of arguments, and returns its success and its result."""

    @global_compiler_lock
    def __init__(self, helper: Any, name: str, signature: Any, is_stored: bool) -> None:
        context, file = helper.targetctx, file_name(name, "link", signature)
        symbol = f"htp_numba.{file}"
        context.refresh()
        if is_stored and (payload := store.read(file)) is not None:
            self._library = context.codegen().unserialize_library(pickle.loads(payload))
        else:
            self._library = _link_library(helper, symbol, signature)
            if is_stored and not self._library.has_dynamic_globals:
                store.write(file, pickle.dumps(self._library.serialize_using_object_code()))
        self.address = self._library.get_pointer_to_function(symbol)


def _link_library(helper: Any, symbol: str, signature: Any) -> Any:
    (arguments,), outcome = signature.args, signature.return_type
    helper.compile(tuple(arguments))
    callee, context = helper.overloads[tuple(arguments)], helper.targetctx
    library = EntryLibrary(context.codegen(), "link")
    library.enable_object_caching()
    kind = ir.FunctionType(context.get_value_type(outcome), [context.get_value_type(arguments)])
    function = ir.Function(library.create_ir_module("link"), kind, symbol)
    builder = ir.IRBuilder(function.append_basic_block())
    values = cgutils.unpack_tuple(builder, function.args[0], len(arguments))
    status, result = context.call_internal_no_propagate(builder, callee.fndesc, callee.signature, values)
    if numba.config.BOUNDSCHECK:
        _print_exception(context, builder, status)
    result = context.cast(builder, result, callee.signature.return_type, outcome[1])
    builder.ret(context.make_tuple(builder, outcome, [status.is_ok, result]))
    library.add_ir_module(function.module)
    library.add_linking_library(callee.library)
    library.finalize()
    return library


def _print_exception(context: Any, builder: Any, status: Any) -> None:
    with builder.if_then(status.is_error):
        python = context.get_python_api(builder)
        lock = python.gil_ensure()
        context.call_conv.raise_error(builder, python, status)
        python.err_write_unraisable(python.get_null_object())
        python.gil_release(lock)
