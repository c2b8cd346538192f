"""Keeps machine code in the package's own store, in the place of Numba's cache."""

import pickle
from typing import Any

from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps
from numba.core.sigutils import normalize_signature

from .. import store


def file_name(name: str, entry: str, signature: Any) -> str:
    """The name stands for the function's sources and their mode."""
    kinds = [str(kind) for kind in normalize_signature(signature)[0]]
    return f"{name}-{store.short_hash(entry, kinds)}.nbc"


class _StoredBuilds(NullCache):
    def __init__(self, function: Any) -> None:
        self._names = function.__qualname__, function.__code__.co_name

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        payload = store.read(file_name(*self._names, signature))
        return None if payload is None else CompileResult._rebuild(context, *pickle.loads(payload))

    def save_overload(self, signature: Any, result: Any) -> None:
        if not result.library.has_dynamic_globals:  # whose addresses hold only in this process
            store.write(file_name(*self._names, signature), dumps(result._reduce()))


def use_store(dispatcher: Any, function: Any) -> None:
    dispatcher._cache = _StoredBuilds(function)
