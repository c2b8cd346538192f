"""The three ways in which Numba compiles a function here, each with a disk cache that never fails a call.

The plain way calls two methods of Numba's dispatcher that its manual does not list: `compile`, which is
wrapped, and `enable_caching`. There is no other way to recover from a damaged cache within a call.
"""

import contextlib
from collections.abc import Callable
from types import FunctionType
from typing import Any

import numba

from .clock import compiling
from .gate import USES_PRIVATE_PARTS
from .store import warn_that_nothing_is_stored
from .turns import turn

# These two flags vectorise sums and, unlike fastmath=True, keep NaN checks.
_OPTIONS: dict[str, Any] = {"fastmath": {"reassoc", "contract"}, "error_model": "numpy"}
HELPER_OPTIONS = _KERNEL_OPTIONS = _OPTIONS
if USES_PRIVATE_PARTS:
    from . import speedups

    _KERNEL_OPTIONS = _OPTIONS | {"pipeline_class": speedups.EntryCompiler, "no_cfunc_wrapper": True}
    HELPER_OPTIONS = _KERNEL_OPTIONS | {"pipeline_class": speedups.HelperCompiler, "no_cpython_wrapper": True}

_ONLY_PRANGE = dict.fromkeys(
    ("comprehension", "reduction", "inplace_binop", "setitem", "numpy", "stencil", "fusion"), False
)


def mode() -> str:
    """Name the switches that change the machine code."""
    return ("p" if USES_PRIVATE_PARTS else "") + ("b" if numba.config.BOUNDSCHECK else "")


def _cache_name(function: Any, digest: int | None) -> str:
    """Make a name that changes with all that the function's machine code depends on."""
    return f"{function.__name__}_{digest or 0:08x}{mode()}"


def _named_for_cache(function: Any, original: Any, digest: int | None) -> Any:
    """Copy the function under that name, since Numba names the files after it."""
    copy = FunctionType(function.__code__, function.__globals__, original.__name__)
    copy.__qualname__ = _cache_name(original, digest)
    return copy


def _surviving_the_cache(cached: Callable[[], Any], uncached: Callable[[], Any], function: Any) -> Any:
    if USES_PRIVATE_PARTS:  # the package's own store raises nothing
        return cached()
    try:
        return cached()
    except numba.NumbaError:
        raise
    except Exception:  # a damaged file can raise anything, and the folder may be full or read-only
        with contextlib.suppress(Exception):
            numba.njit(cache=True)(function).recompile()  # empties the function's index
            return cached()
        warn_that_nothing_is_stored()
        return uncached()


def build_for_python(function: Any, original: Any, digest: int | None, parallel: bool) -> Any:
    """Make a dispatcher that releases the GIL, and that takes its name from `original`."""
    named = _named_for_cache(function, original, digest)
    jit = numba.njit(nogil=True, parallel=dict(_ONLY_PRANGE) if parallel else False, **_KERNEL_OPTIONS)
    dispatcher = jit(named)
    compile_now = dispatcher.compile

    def cached(signature: Any) -> Any:
        if digest is not None and USES_PRIVATE_PARTS:
            speedups.use_store(dispatcher, named)
        elif digest is not None:
            dispatcher.enable_caching()
        return compile_now(signature)

    def compile_announced(signature: Any) -> Any:
        with compiling(original.__name__), turn(named.__qualname__):
            # A build that could not be saved is still in the dispatcher, and is not compiled again.
            return _surviving_the_cache(lambda: cached(signature), lambda: compile_now(signature), named)

    dispatcher.compile = compile_announced
    return dispatcher


# What a link's C function runs in the plain way. `_plain_link` gives it other globals under these two names.
_callee: Any = None
_no_result: Any = None


def _guarded(arguments: Any) -> Any:  # pragma: no cover
    try:
        return True, _callee(*arguments)
    except Exception:
        return False, _no_result


def _unguarded(arguments: Any) -> Any:  # pragma: no cover
    """Numba prints the exception, and returns zeros."""
    return True, _callee(*arguments)


def _plain_link(link: Any, signature: Any, no_result: Any) -> Any:
    code = (_unguarded if numba.config.BOUNDSCHECK else _guarded).__code__
    entry = FunctionType(code, {"__name__": __name__, "_callee": link.copied, "_no_result": no_result})
    named = _named_for_cache(entry, link.py_func, link.digest)

    def build(cache: bool) -> Any:
        return numba.cfunc(signature, cache=cache, **_OPTIONS)(named)

    if link.digest is None:
        return build(False)
    return _surviving_the_cache(lambda: build(True), lambda: build(False), named)


def build_for_address(link: Any, signature: Any, no_result: Any) -> Any:
    """Make a C function that returns whether the link has succeeded, and its result or else `no_result`."""
    name = _cache_name(link.py_func, link.digest)
    with compiling(link.__name__), turn(name):
        if USES_PRIVATE_PARTS:
            return speedups.StoredLink(link.copied, name, signature, link.digest is not None)
        return _plain_link(link, signature, no_result)
