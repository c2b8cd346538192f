"""The kinds of compiled function.

| decorator         | called from Python               | called from compiled code                      |
|-------------------|----------------------------------|------------------------------------------------|
| `helper`          | runs as Python                   | is copied into the caller                      |
| `kernel`          | is compiled                      | is copied into the caller                      |
| `parallel_kernel` | is compiled with `parallel=True` | is copied into the caller, and is serial       |
| `link`            | is compiled                      | is called by address, and compiled when needed |

A helper that has no loop over entries serves both the compiled chain and large problems, where Python
calls the kernels one by one so that they can use threads. `threaded` makes a link serve both in the same way.

Kernels return nothing or numbers, or plain tuples of them. To return an array or a record Numba runs Python
code, and it crashes if Ctrl-C strikes there. A link may return a record of numbers, since it hands Python the
plain tuple of its fields and the record is made here.
"""

import functools
from types import FunctionType
from typing import Any, get_type_hints

import numba
import numpy as np
from numba.extending import overload, typeof_impl

from .builds import HELPER_OPTIONS, build_for_python
from .digest import source_digest
from .linking import LinkError, call_by_address, cause_of_link_error
from .types import Kernel, record

KERNELS: list["CompiledKernel"] = []  # all kernels and links that have been imported


class _Helper:
    def __init__(self, function: Kernel) -> None:
        functools.update_wrapper(self, function)
        self.py_func = function

    def __call__(self, *arguments: Any) -> Any:
        return self.py_func(*arguments)

    @functools.cached_property
    def copied(self) -> Any:
        return numba.njit(**HELPER_OPTIONS)(self.py_func)

    @property
    def in_compiled_code(self) -> Any:
        """Numba's type for what compiled code calls."""
        return numba.typeof(self.copied)


@typeof_impl.register(_Helper)
def _type_of_function(function: _Helper, _context: Any) -> Any:
    return function.in_compiled_code


class CompiledKernel(_Helper):
    def __init__(self, function: Kernel, parallel: bool = False) -> None:
        super().__init__(function)
        self._parallel = parallel
        self.digest = source_digest(function.__module__)  # now, since the files may change later
        KERNELS.append(self)

    @functools.cached_property
    def dispatcher(self) -> Any:
        return build_for_python(self.py_func, self.py_func, self.digest, self._parallel)

    @property
    def signatures(self) -> list[tuple[Any, ...]]:
        """The types of the arguments for which it has been compiled."""
        return list(self.dispatcher.signatures)

    def compile(self, signature: tuple[Any, ...]) -> Kernel:
        return self.dispatcher.compile(signature)

    def __call__(self, *arguments: Any) -> Any:
        if not isinstance(arguments[0], tuple | np.ndarray):  # a matrix that only Python can multiply by
            return self.py_func(*arguments[:-1], 1)
        try:
            return self.dispatcher(*arguments)
        except LinkError:
            raise cause_of_link_error() from None


_callee: Any = None  # `Link` gives the next two functions other globals under this name


def _result(arguments: Any) -> Any:  # pragma: no cover
    return _callee(*arguments)


def _fields_of_result(arguments: Any) -> Any:  # pragma: no cover
    return _callee(*arguments)[:]


class Link(CompiledKernel):
    """Python's call skips Numba's look at the types, which saves nine tenths of its cost.

    So the `kind` of the first argument must determine the types of all; NUMBA_BOUNDSCHECK=1 checks that.
    A plain tuple may stand for a record.
    """

    def __init__(self, function: Kernel) -> None:
        super().__init__(function)
        self._entries: dict[str, Kernel] = {}
        self._signatures: dict[str, tuple[Any, ...]] = {}
        result = function.__annotations__["return"]
        self.record = result if hasattr(result, "_fields") else None

    @functools.cached_property
    def dispatcher(self) -> Any:
        """Python's entry calls the link by address as well, so that its machine code is made only once."""
        code = (_result if self.record is None else _fields_of_result).__code__
        entry = FunctionType(code, {"__name__": __name__, "_callee": self})
        return build_for_python(entry, self.py_func, self.digest, False)

    @property
    def signatures(self) -> list[tuple[Any, ...]]:
        return list(self._signatures.values())

    def compile(self, signature: tuple[Any, ...]) -> Kernel:
        entry, result = self.dispatcher.compile((numba.types.Tuple(signature),)), self.record
        if result is None:
            return lambda *arguments: entry(arguments)
        return lambda *arguments: record(result, entry(arguments))

    @functools.cached_property
    def in_compiled_code(self) -> Any:
        return call_by_address(self.py_func)

    def __call__(self, *arguments: Any) -> Any:
        try:
            return (self._entries.get(arguments[0].kind) or self._entry(arguments))(*arguments)
        except LinkError:
            raise cause_of_link_error() from None

    def _entry(self, arguments: tuple[Any, ...]) -> Kernel:
        kind = arguments[0].kind
        if not isinstance(arguments[0], tuple):  # a matrix that only Python can multiply by
            return self.py_func
        signature = tuple(map(numba.typeof, _with_records(self.py_func, arguments)))
        if self._signatures.setdefault(kind, signature) != signature:
            raise TypeError(f"{self.py_func.__name__} got {signature} after {self._signatures[kind]}")
        entry = self.compile(signature)
        if not numba.config.BOUNDSCHECK:
            self._entries[kind] = entry
        return entry


def _with_records(function: Kernel, arguments: tuple[Any, ...]) -> list[Any]:
    pairs = zip(arguments, get_type_hints(function).values(), strict=False)
    return [
        hint(*value) if type(value) is tuple and hasattr(hint, "_fields") else value for value, hint in pairs
    ]


class _Interpreted(_Helper):
    """A kernel or link under NUMBA_DISABLE_JIT. Like compiled code, it overflows without a warning."""

    def __call__(self, *arguments: Any) -> Any:
        with np.errstate(all="ignore"):
            return self.py_func(*_with_records(self.py_func, arguments))


def helper(function: Kernel) -> Any:
    return _Helper(function)


def kernel(function: Kernel) -> Any:
    return (_Interpreted if numba.config.DISABLE_JIT else CompiledKernel)(function)


def parallel_kernel(function: Kernel) -> Any:
    """The function takes `threads` last, and must not enter its `prange` loops if that is 1."""
    return _Interpreted(function) if numba.config.DISABLE_JIT else CompiledKernel(function, parallel=True)


def link(function: Kernel) -> Any:
    return (_Interpreted if numba.config.DISABLE_JIT else Link)(function)


class _Threaded(_Helper):
    def __init__(self, serial: Any) -> None:
        super().__init__(serial.py_func)
        self._serial = serial

    @property
    def in_compiled_code(self) -> Any:
        return self._serial.in_compiled_code


def threaded(serial: Any) -> Any:
    """Return a function that is this link in compiled code, and that runs its source when Python calls it."""
    return _Threaded(serial)


def primitive(name: str, versions: dict[type, Any]) -> Kernel:
    """A function that runs the version for the type of its first argument, or else that object's method."""

    def call(matrix: Any, *arguments: Any) -> Any:
        version = versions.get(type(matrix))
        return version(matrix, *arguments) if version else getattr(matrix, name)(*arguments)

    @overload(call, strict=False, jit_options=HELPER_OPTIONS)
    def choose(*types: Any) -> Kernel:
        version = versions[types[0].instance_class]
        return getattr(version, "py_func", version)

    return call
