"""The kinds of compiled function. They differ in what happens when Python calls them.

| decorator           | called from Python                        | called from compiled code |
|---------------------|-------------------------------------------|---------------------------|
| `leaf`, `glue`      | runs as Python                            | compiled                  |
| `link`              | runs as Python, or compiled by `.compiled`| copied in, or `.compiled` |
| `kernel`            | compiled                                  | compiled                  |
| `shared`            | compiled                                  | that same build           |
| `threaded`          | compiled with `parallel=True`             | compiled, serial          |
| `primitive`         | the version for the storage               | the same                  |

Glue has no loop over entries, so one source serves both the compiled chain and large problems,
where Python calls the kernels one by one. A leaf or a kernel has no reference counting, so it must
neither allocate nor return an array; glue may do both, and an `allocating_kernel` the first.

What Python calls returns only numbers, or plain tuples of them. To return an array or a record Numba
runs Python code, and it crashes if Ctrl-C strikes there.
"""

import functools
from typing import Any, get_type_hints

import numba
import numpy as np
from numba.extending import overload

from .cache import cache_for, source_digest
from .clock import off_the_clock
from .linking import EntryPoint, LinkOnly
from .symbols import Unlinked, call_by_symbol, compiled_for, linking_as_needed
from .types import Kernel

# These two flags vectorise sums and, unlike fastmath=True, keep NaN checks.
_OPTIONS = {"fastmath": {"reassoc", "contract"}, "error_model": "numpy", "no_cfunc_wrapper": True}
_ONLY_PRANGE = dict.fromkeys(
    ("comprehension", "reduction", "inplace_binop", "setitem", "numpy", "stencil", "fusion"), False
)


def _inner_options(allocates: bool) -> dict[str, Any]:
    return {**_OPTIONS, "_nrt": allocates, "no_cpython_wrapper": True, "pipeline_class": LinkOnly}


def _inner(function: Any, *, allocates: bool) -> Any:
    """The build that compiled code calls."""
    return numba.njit(**_inner_options(allocates))(function)


def _outer(function: Any, *, allocates: bool, parallel: bool = False, from_python: bool = True) -> Any:
    """The build that Python calls: cached on disk, and free of the GIL."""
    dispatcher = numba.njit(
        nogil=True,
        parallel=parallel and dict(_ONLY_PRANGE),
        _nrt=allocates,
        no_cpython_wrapper=not from_python,
        pipeline_class=EntryPoint,
        **_OPTIONS,
    )(function)
    if numba.config.DISABLE_JIT:
        return dispatcher
    digest, compile_now, needs_cache = source_digest(function.__module__), dispatcher.compile, True

    def compile_off_the_clock(signature: Any) -> Any:
        nonlocal needs_cache
        with off_the_clock():
            if needs_cache:
                dispatcher._cache, needs_cache = cache_for(function, digest), False
            return compile_now(signature)

    dispatcher.compile = compile_off_the_clock
    return dispatcher


def _standing_for(dispatcher: Any, function: Any) -> Any:
    """Make compiled code call `dispatcher` where its source names `function`."""
    function.dispatcher = dispatcher  # the type holds only a weak reference
    function._numba_type_ = numba.types.Dispatcher(dispatcher)
    return function


def leaf(function: Kernel) -> Kernel:
    return _standing_for(_inner(function, allocates=False), function)


def glue(function: Kernel) -> Kernel:
    return _standing_for(_inner(function, allocates=True), function)


def _kernel(function: Kernel, allocates: bool) -> Kernel:
    outer = _outer(function, allocates=allocates)
    return _standing_for(
        _inner(function, allocates=allocates), functools.wraps(function)(lambda *a: outer(*a))
    )


def kernel(function: Kernel) -> Kernel:
    return _kernel(function, allocates=False)


def allocating_kernel(function: Kernel) -> Kernel:
    return _kernel(function, allocates=True)


def shared(function: Any) -> Any:
    """A kernel that compiled code calls where it is, instead of holding a copy.

    It is for long vector loops inside a `prange`, each copy of which Numba would optimise three times.
    """
    dispatcher = _outer(function, allocates=False)
    call: Any = functools.wraps(function)(lambda *arguments: dispatcher(*arguments))
    call.compiled = call
    if not numba.config.DISABLE_JIT:
        call_by_symbol(dispatcher, call, ahead=True)
    return call


def link(function: Any, *, ahead: bool = False) -> Any:
    """Glue that also has a build of its own, `function.compiled`, for Python and compiled code alike.

    That compiles when it is first reached, and its compiled caller is then started again. So a link
    must not change its arguments before its last call of another link, unless only links call it.
    Python's call skips Numba's look at the types, which saves nine tenths of its cost. So the `kind`
    of the first argument must determine the types of all. A plain tuple may stand for a record.
    """
    dispatcher = _outer(function, allocates=True, from_python=not ahead)
    entries: dict[str, Kernel] = {}

    def compiled(*arguments: Any) -> Any:
        try:
            entry = entries[arguments[0].kind]
        except KeyError:
            entry = entries[arguments[0].kind] = _entry_point(dispatcher, arguments)
        try:
            return entry(*arguments)
        except Unlinked:
            return linking_as_needed(entry, *arguments)

    function.compiled = compiled
    if not numba.config.DISABLE_JIT:
        call_by_symbol(dispatcher, compiled, ahead=ahead)
    return glue(function)


def public_link(function: Any) -> Any:
    """A link that only the user's compiled code calls. All that it may need is compiled at once."""
    return link(function, ahead=True)


def _entry_point(dispatcher: Any, arguments: tuple[Any, ...]) -> Kernel:
    if numba.config.DISABLE_JIT:
        return dispatcher
    hints = get_type_hints(dispatcher.py_func).values()
    records = (
        hint(*value) if type(value) is tuple else value for value, hint in zip(arguments, hints, strict=False)
    )
    return compiled_for(dispatcher, tuple(map(numba.typeof, records))).entry_point


def threaded(function: Any) -> Any:
    """For a function with `prange` loops, which it must not enter if its last argument, `threads`, is 1.

    Compiling `parallel=True` is slow and is no use inside a caller's own `prange`, hence two builds.
    """
    parallel = _outer(function, allocates=True, parallel=True)

    @functools.wraps(function)
    def call(first: Any, *rest: Any) -> Any:
        if isinstance(first, tuple | np.ndarray):
            return parallel(first, *rest)
        return function(first, *rest[:-1], 1)  # a matrix that lives in Python has its own primitives

    return _standing_for(_inner(function, allocates=False), call)


def primitive(name: str, versions: dict[type, Any], *, allocates: bool = False) -> Kernel:
    """A function that runs the version for the type of its first argument, or else that object's method."""

    def call(matrix: Any, *arguments: Any) -> Any:
        version = versions.get(type(matrix))
        return version(matrix, *arguments) if version else getattr(matrix, name)(*arguments)

    @overload(call, strict=False, jit_options=_inner_options(allocates))
    def choose(*types: Any) -> Kernel:
        version = versions[types[0].instance_class]
        return getattr(version, "__wrapped__", version)

    return call
